"""All that is judged for the user: the terms on offer, the starting recipe and the warnings."""

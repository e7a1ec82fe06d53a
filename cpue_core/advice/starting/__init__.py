"""The starting recipe: the recommended model, the trial fits that choose it, and the list of its choices."""

"""Which column plays which role, judged from its header and its values."""

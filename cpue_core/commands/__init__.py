"""What the commands do. `cli.py` has their options, and imports these only when one runs."""

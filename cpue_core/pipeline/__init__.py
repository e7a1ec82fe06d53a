"""The steps from a logbook and a recipe to an index, and what each step remembers."""

"""The steps from a logbook and a recipe to an index, what each remembers, and the starting recipe."""

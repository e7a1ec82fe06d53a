"""Fishing tactics, found from the composition of the catch."""

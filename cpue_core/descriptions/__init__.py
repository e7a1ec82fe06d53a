"""A logbook in words: what was read, its units, and the names of its species."""

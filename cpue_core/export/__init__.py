"""Files for people and for assessment models. Each is made in memory; only the command writes to disk."""

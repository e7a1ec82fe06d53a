"""Several runs side by side: variants of a recipe, and one recipe over several species, fleets or regions."""

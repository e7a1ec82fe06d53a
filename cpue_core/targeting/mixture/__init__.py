"""Tactics from a joint model of all species, in which each species has a trend of its own."""

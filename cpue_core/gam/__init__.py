"""Penalized GLMs fitted by REML on a compact design. Nothing here knows of fish, files or plots."""

"""Stored values that were wrong, and have been corrected on purpose. docs/upgrading.md explains each heading.

A case maps to the heading, and to the tables or `table.column` that no longer hold their released values.
The right values are tested elsewhere, against the truth or R. Names, columns and keys are never excused.
"""

CORRECTED = {}

"""Summing the records into larger ones, such as trips."""

from cpue_core.recipe.section import Names, Section
from cpue_core.support.text import listing


class RollUp(Section):
    """After the filters, the records that share the keys `by` become one. Catch and effort are summed."""

    by: Names

    def describe(self) -> str:
        return f"Catch and effort were summed by {listing(self.by)}."

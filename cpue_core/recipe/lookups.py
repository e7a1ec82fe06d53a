"""Other tables that are joined to the logbook."""

from cpue_core.recipe.section import Name, Names, Section
from cpue_core.support.text import listing


class Lookup(Section):
    """The columns of `file`, which is one of the inputs, are added to the records that have the same keys `on`."""

    file: Name
    on: Names

    def describe(self) -> str:
        return f"The table {self.file} was joined by {listing(self.on)}."

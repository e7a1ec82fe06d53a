"""Other tables that are joined to the logbook."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from cpue_core.recipe.data import Reading
from cpue_core.recipe.section import Name, Names, Section
from cpue_core.support.text import fold, listing

_OneOrMore = Annotated[Names, BeforeValidator(lambda names: [names] if isinstance(names, str) else names)]


class Lookup(Section):
    """The columns of `file`, which is one of the inputs, are added to the records that have the same keys `on`.

    `file_on` has the keys' headers in that file, where they differ. `columns` chooses some of its columns, and
    `reading` says how to read it.
    """

    file: Name
    on: _OneOrMore
    file_on: _OneOrMore | None = None
    columns: _OneOrMore | None = None
    reading: Reading = Reading()

    @model_validator(mode="after")
    def _keys_pair_up(self) -> Self:
        if self.file_on and len(self.file_on) != len(self.on):
            raise ValueError("file_on needs one header for each key of on, in the same order")
        if len(set(self.on)) < len(self.on):
            raise ValueError("a key is listed twice")
        return self

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Each key's name in the logbook, and in the file."""
        return list(zip(self.on, self.file_on or self.on, strict=True))

    @property
    def key_wording(self) -> str:
        keys = [ours if fold(ours) == fold(theirs) else f"{ours} (there {theirs})" for ours, theirs in self.pairs]
        return listing(keys, 20)

    def describe(self) -> str:
        added = (
            f"the column{'s' * (len(self.columns) > 1)} {listing(self.columns, 50)}" if self.columns else "its columns"
        )
        return f"The records were matched to the rows of {self.file} by {self.key_wording}, to add {added}."

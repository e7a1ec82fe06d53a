"""The records as a filter sees them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.derived import numbers_of
from cpue_core.logbook.records import Records, level_label
from cpue_core.recipe.filters import CODED, REDACTED
from cpue_core.recipe.section import Level
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import label, quoted, suggestion
from cpue_core.support.values import matching_levels


@dataclass(frozen=True)
class FilterInput:
    """`needed_by` names the filter in a message about a column that is not there."""

    dataset: Dataset
    records: Records
    needed_by: str
    warn: Callable[[str], None]

    def numbers(self, name: str) -> Floats:
        return numbers_of(self.dataset, self.records, name, self.needed_by)

    def codes(self, name: str) -> Ints:
        if name not in self.records:
            raise missing_column(name, self.needed_by, self.records.names)
        return self.records.codes(name)

    def among(self, name: str, values: tuple[Level, ...]) -> Mask:
        levels = self.records.levels(name)
        chosen = np.zeros(len(levels) + 1, bool)  # the last stands for a blank
        whole = self.dataset.records if name in self.dataset.records else self.records
        for value in values:
            chosen[:-1] |= matching_levels(levels, value)
            if not matching_levels(whole.levels(name), value).any():
                if CODED.fullmatch(label(value)):
                    raise InputError(REDACTED)
                close = suggestion(label(value), [level_label(name, level) for level in levels[:2000]])
                self.warn(f"A filter names {name} = {quoted(value)}, which no record has.{close}")
        return chosen[self.codes(name)]

    def strays(self) -> Mask:
        found = self.dataset.strays
        return self.records.own(found.any) if found else np.zeros(len(self.records), bool)

"""Codes for the levels that belong to a few vessels. The records are recoded, so no later step sees a name."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_core.confidentiality.rule import Rule, Shares
from cpue_core.logbook.records import Records
from cpue_core.recipe.filters import WITHHELD
from cpue_core.support.arrays import Ints, Mask
from cpue_core.support.cache import lazy
from cpue_core.support.text import label
from cpue_core.support.values import level_key, relabelled


@dataclass(frozen=True, eq=False)
class ColumnCodes:
    """`shown` has each of the logbook's `levels` as it may be shown: as itself, or as a code."""

    levels: list[str]
    shown: list[str]
    is_coded: Mask

    @lazy
    def codes(self) -> dict[str, str]:
        """Real value to code."""
        return {self.levels[i]: self.shown[i] for i in np.flatnonzero(self.is_coded)}

    @lazy
    def _by_spelling(self) -> dict[str, str]:
        pairs = list(zip(self.levels, self.shown, strict=True))
        return {level_key(level): shown for level, shown in pairs} | dict(pairs)

    def of(self, value: str | float) -> str | float:
        """Return a value as it may be shown. One that the logbook lacks may be a misspelled name, and is withheld."""
        shown = self._by_spelling.get(label(value)) or self._by_spelling.get(level_key(value), WITHHELD)
        return value if level_key(shown) == level_key(value) else shown


@dataclass(frozen=True, eq=False)
class Codebook:
    columns: dict[str, ColumnCodes] = field(default_factory=dict)

    def codes(self, name: str) -> dict[str, str]:
        return self.columns[name].codes if name in self.columns else {}

    def real(self, name: str) -> dict[str, str]:
        """Code to real value."""
        return {code: level for level, code in self.codes(name).items()}

    def of(self, name: str, value: str | float) -> str | float:
        return self.columns[name].of(value) if name in self.columns else value

    def in_real_order(self, name: str, shown: Iterable[str], is_number: bool) -> list[str]:
        """Sort labels as their real values would be sorted, so that protection changes no order."""
        real = self.real(name)
        values = {level: real.get(level, level) for level in shown}
        return sorted(values, key=lambda level: float(values[level]) if is_number else values[level])

    def applied(self, records: Records, names: Iterable[str]) -> Records:
        """Code these columns. The levels keep their order, so every fit and index stays the same to the last digit."""
        whole = records.whole()
        coded = {
            name: relabelled(whole.codes(name), self.columns[name].shown, sort=False)
            for name in names
            if self.codes(name)
        }
        return whole.with_columns(coded).take(records.rows)

    def key(self) -> pd.DataFrame:
        """Return every code with its real value, for the owner of the logbook alone."""
        rows = [(name, code, level) for name in self.columns for code, level in sorted(self.real(name).items())]
        return pd.DataFrame(rows, columns=["column", "code", "real_value"])


def column_codes(records: Records, name: str, rule: Rule) -> ColumnCodes:
    """Code the levels that fail the rule among these records, or in the whole logbook if a filter has removed them."""
    whole = records.whole()
    codes = whole.codes(name)
    levels = [label(level) for level in whole.levels(name)]
    is_coded = np.ones(len(levels), bool)
    if name != "vessel" and "vessel" in whole:
        effort = np.fmax(whole.numbers("effort"), 0) if "effort" in whole else np.ones(len(whole))
        everywhere, here = (
            Shares.of(codes[rows], whole.codes("vessel")[rows], [effort[rows]], len(levels))
            for rows in (whole.rows, records.rows)
        )
        is_coded = np.where(here.totals() > 0, rule.fails(here), rule.fails(everywhere))
    prefix = "Vessel" if name == "vessel" else "Code"
    width = len(str(len(levels)))
    numbers = _shuffled(codes, levels)
    # A code must not be a real level too, or two levels would become one.
    while any(level.startswith(f"{prefix} ") for level, coded in zip(levels, is_coded, strict=True) if not coded):
        prefix = f"New {prefix.lower()}"
    shown = [
        f"{prefix} {number:0{width}d}" if coded else level
        for level, number, coded in zip(levels, numbers.tolist(), is_coded.tolist(), strict=True)
    ]
    return ColumnCodes(levels, shown, is_coded)


def _shuffled(codes: Ints, levels: list[str]) -> Ints:
    """Number the levels at random. The seed comes from the logbook, so a public list of vessels does not give it."""
    seed = hashlib.sha256(np.bincount(codes + 1).astype("<i8").tobytes() + "".join(levels).encode()).digest()
    return np.random.default_rng(list(seed)).permutation(len(levels)) + 1

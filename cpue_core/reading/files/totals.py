"""Rows that add up other rows. The word alone proves nothing: a length, a vessel or a remark can also say total."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cpue_core.reading.files.cells import TOTAL, Cells, matches
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.cache import lazy


@dataclass(frozen=True)
class Labelled:
    """Rows that say total in the column `header`. They are `unusual` if they lack a field that the others have."""

    header: str
    rows: Ints
    are_totals: bool
    unusual: bool


class TotalSearch:
    """Judges together the rows that say total in one column, since one row can look like a sum by chance."""

    def __init__(self, columns: Mapping[str, Cells | Floats], blanks: Mapping[str, Mask], numeric: set[str]) -> None:
        self._columns = columns
        self._blanks = blanks
        self._numeric = numeric

    def labelled(self) -> Iterator[Labelled]:
        for header, column in self._columns.items():
            if not isinstance(column, Cells):
                continue
            says_total = matches(column.texts, f"(?i)^{TOTAL.pattern}| total$") & (column.counts > 0)
            if not says_total.any():
                continue
            others = ~column.on_rows(says_total)
            # The vessel Total Eclipse and a last row called Total are judged apart.
            is_bare = matches(column.texts, rf"(?i)^{TOTAL.pattern}( g[eé]n[eé]ral| geral)?[^\pL]*$")
            is_date = matches(column.texts, r"\d") & ~says_total
            among_dates = column.counts[is_date].sum() > 0.9 * others.sum() > 0
            for chosen in (says_total & is_bare, says_total & ~is_bare):
                rows = np.flatnonzero(column.on_rows(chosen))
                if len(rows):
                    yield self._judged(header, rows, others, among_dates)

    def _judged(self, header: str, rows: Ints, others: Mask, among_dates: bool) -> Labelled:
        usual = [present for present in self._present if others.any() and present[others].mean() >= 0.8]
        gaps = sum(present[rows].mean() <= 0.1 for present in usual)
        are_totals = header in self._numeric or any(_adds_up(values, rows) for values in self._amounts)
        if gaps and not are_totals:
            is_large = any(_holds_the_bulk(values, rows, others) for values in self._amounts)
            are_totals = is_large or among_dates or gaps >= len(usual) / 2
        return Labelled(header, rows, are_totals, gaps > 0)

    @lazy
    def _present(self) -> list[Mask]:
        return [
            ~column.on_rows(self._blanks[header]) if isinstance(column, Cells) else ~np.isnan(column)
            for header, column in self._columns.items()
        ]

    @lazy
    def _amounts(self) -> list[Floats]:
        return [
            np.nan_to_num(column.numbers(".")[column.codes] if isinstance(column, Cells) else column)
            for header, column in self._columns.items()
            if header in self._numeric or not isinstance(column, Cells)
        ]


def _adds_up(values: Floats, rows: Ints) -> bool:
    """Whether most of these rows hold the sum of the rows since the last of them, or of those up to the next."""
    running = np.append(0, np.cumsum(values))
    above = np.append(0, rows[:-1] + 1), rows
    below = rows + 1, np.append(rows[1:], len(values))
    for starts, ends in (above, below):
        is_sum = np.isclose(running[ends] - running[starts], values[rows]) & (ends > starts)
        # A year equals the one above it, and small counts add up by chance.
        telling = (ends - starts > 1) & (values[rows] != 0)
        is_proven = (is_sum & telling & (values[rows] > 20)).any() and is_sum[telling].mean() >= 0.5
        if is_proven and is_sum.mean() >= 0.5:
            return True
    return False


def _holds_the_bulk(values: Floats, rows: Ints, others: Mask) -> bool:
    """Whether these rows are much larger than the others, and together come near to their sum."""
    ours, theirs = values[rows], values[others]
    if (theirs > 0).mean() < 0.5 or theirs.sum() <= 0 or ours.mean() < 1.9 * theirs.mean():
        return False
    ratio = ours.sum() / theirs.sum()
    # Subtotals and a grand total give each record twice. A lone total may be out of date.
    is_lone = len(ours) <= 3 and len(theirs) >= 10
    return bool(np.isclose(ratio, [0.5, 1, 2], rtol=0.05).any() or (is_lone and ratio >= 0.4))

"""Which rows of a table, and which cells of a map, rest on too few vessels or would reveal those that do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import spatial

from cpue_core.confidentiality.keys import Cells, Columns
from cpue_core.confidentiality.rule import Rule, Shares
from cpue_core.logbook.summaries import Catches
from cpue_core.support.arrays import Ints, Mask, combine
from cpue_core.support.text import label


@dataclass(frozen=True)
class Suppression:
    """The rule, applied to some records. Their vessels are counted by the column `vessel`."""

    rule: Rule
    catches: Catches
    vessel: str

    def shares(self, groups: Ints, count: int) -> Shares:
        catches = self.catches
        return Shares.of(groups, catches.records.codes(self.vessel), [catches.units, catches.catch], count)

    def hidden_rows(self, frame: pd.DataFrame, keys: Columns, with_complements: bool) -> Mask:
        """Return which rows are hidden. A row that no record belongs to is hidden too."""
        records = self.catches.records
        columns = [records[source] if isinstance(source, str) else pd.Series(source) for source in keys.values()]
        groups, first = combine(columns)
        levels = [column.iloc[first] for column in columns]
        shares = self.shares(groups, len(first))
        hidden = self.rule.fails(shares)
        if with_complements:
            hidden = self.rule.with_complements(shares, hidden, _margins(levels))
        shown = set(_labelled([level[~hidden] for level in levels]))
        return np.array([key not in shown for key in _labelled([frame[name] for name in keys])], bool)

    def hidden_cells(self, marks: pd.DataFrame, cells: Cells) -> Mask:
        """Return which of a map's marks are hidden. A cell that is hidden in all years together is hidden in each."""
        records = self.catches.records
        cell_of_mark, first = combine([marks["lon"], marks["lat"]])
        # Records in no cell form one more cell, which is never shown.
        outside = len(first)
        cell_of_record = np.full(len(records), outside)
        located = records.located()
        positions = np.column_stack([records.numbers(axis)[located] for axis in ("lon", "lat")]) + 1e-7
        centres = spatial.KDTree(marks[["lon", "lat"]].to_numpy()[first])
        cell_of_record[located] = centres.query(positions, p=np.inf, distance_upper_bound=cells.size * 0.501)[1]
        shares = self.shares(cell_of_record, outside + 1)
        hidden = self.rule.fails(shares)
        hidden[outside] = True
        hidden = self.rule.with_complements(shares, hidden, [np.zeros(outside + 1, np.intp)])
        if not cells.by_year:
            return hidden[cell_of_mark]
        years = records.levels("year")
        cell_years, groups = np.unique(cell_of_record * len(years) + records.codes("year"), return_inverse=True)
        cell, year = np.divmod(cell_years, len(years))
        shares = self.shares(groups, len(cell_years))
        hidden = self.rule.with_complements(shares, self.rule.fails(shares) | hidden[cell], [year, cell])
        return ~np.isin(cell_of_mark * len(years) + years.get_indexer(marks["year"]), cell_years[~hidden])


def _margins(levels: Sequence[pd.Series]) -> list[Ints]:
    """Return, for each key, the total that each group is part of when the table is summed over that key."""
    if len(levels) == 1:
        return [np.zeros(len(levels[0]), np.intp)]
    return [combine([level for level in levels if level is not summed])[0] for summed in levels]


def _labelled(columns: Sequence[pd.Series]) -> list[tuple[str, ...]]:
    texts = [[label(value) for value in column.tolist()] for column in columns]
    return list(zip(*texts, strict=True))

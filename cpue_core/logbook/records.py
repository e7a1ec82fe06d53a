"""A set of records whose columns are copied only when they are asked for."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.text import label
from cpue_core.support.values import as_numbers, is_text


class Records:
    """Some `rows` of some columns. With `levels_from`, factors keep that set's levels, seen here or not.

    `strays` marks the rows of the whole table whose position is probably wrong.
    """

    def __init__(
        self,
        columns: Mapping[str, pd.Series],
        rows: Ints | None = None,
        levels_from: "Records | None" = None,
        strays: Mask | None = None,
    ) -> None:
        self._columns = dict(columns.items())
        self._rows = rows
        self._levels_from = levels_from
        self._strays = strays
        self._taken: dict[str, pd.Series] = {}
        self._factors: dict[str, tuple[Ints, pd.Index]] = {}
        self._whole = len(next(iter(self._columns.values())))

    def __len__(self) -> int:
        return self._whole if self._rows is None else len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> pd.Series:
        if self._rows is None:
            return self._columns[name]
        if name not in self._taken:
            self._taken[name] = pd.Series(self._columns[name].array.take(self._rows), copy=False)
        return self._taken[name]

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    @property
    def rows(self) -> Ints:
        """Where each record lies in the logbook's table."""
        return np.arange(self._whole) if self._rows is None else self._rows

    def select_from(self, for_whole_table: np.ndarray) -> np.ndarray:
        """Return these records' entries of an array that covers the whole table."""
        return for_whole_table if self._rows is None else for_whole_table[self._rows]

    def whole(self) -> "Records":
        """Return every row of the logbook's table."""
        return self if self._rows is None else Records(self._columns, strays=self._strays)

    def take(self, which: Mask | Ints, keep_levels: bool = False) -> "Records":
        if which.dtype == bool and which.all():
            return self
        return Records(self._columns, self.rows[which], self if keep_levels else None, self._strays)

    def with_columns(self, columns: Mapping[str, pd.Series | Floats]) -> "Records":
        """Return these records with more columns, each given for these records alone."""
        added = {name: pd.Series(values, copy=False) for name, values in columns.items()}
        whole = added
        if self._rows is not None:
            position = np.full(self._whole, -1)
            position[self._rows] = np.arange(len(self._rows))
            whole = {name: pd.Series(v.array.take(position, allow_fill=True), copy=False) for name, v in added.items()}
        result = Records(self._columns | whole, self._rows, self._levels_from, self._strays)
        result._taken = self._taken | added
        return result

    def strays(self) -> Mask:
        """Return which have a doubtful position. If a filter has kept mostly those, they are the fishery."""
        doubtful = np.zeros(len(self), bool) if self._strays is None else self.select_from(self._strays)
        return doubtful & (2 * doubtful.sum() <= len(self))

    def located(self) -> Mask:
        """Return which have a position that can stand on a map or in a grid."""
        return np.isfinite(self.numbers("lon") + self.numbers("lat")) & ~self.strays()

    def numbers(self, name: str) -> Floats:
        return as_numbers(self[name])

    def codes(self, name: str) -> Ints:
        return self._factor(name)[0]

    def levels(self, name: str) -> pd.Index:
        return self._factor(name)[1]

    def groups(self, names: Iterable[str]) -> tuple[Ints, Ints]:
        """Return each record's combination of these columns' levels, and the first record of each."""
        return combine([self.codes(name) for name in names])

    def _factor(self, name: str) -> tuple[Ints, pd.Index]:
        if name not in self._factors:
            column = self[name]
            codes, levels = pd.factorize(column.cat.codes.to_numpy() if is_text(column) else column, sort=True)
            if is_text(column):
                if len(levels) and levels[0] < 0:  # blanks were given the first level
                    codes, levels = codes - 1, levels[1:]
                levels = column.cat.categories[levels]
            if self._levels_from is not None:
                known = self._levels_from.levels(name)
                codes, levels = np.append(known.get_indexer(levels), -1)[codes], known
            self._factors[name] = codes, pd.Index(levels)
        return self._factors[name]


def level_label(name: str, value: object) -> str:
    """Return a level of a column as it is shown to people."""
    if name in TIME_STEPS and isinstance(value, float) and np.isfinite(value):
        return TIME_STEPS[name].label(value)
    return label(value)

"""The one gate through which text, tables and maps pass on their way to a screen, a download or a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import spatial

from cpue_core.confidentiality.codebook import Codebook
from cpue_core.confidentiality.labels import NEVER_CODED, reveals_vessels
from cpue_core.confidentiality.rule import Rule, Shares
from cpue_core.logbook.summaries import Catches
from cpue_core.support.arrays import Ints, Mask, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import label
from cpue_core.support.values import is_text

NO_VESSELS = "The vessels are not known, so places with few vessels cannot be hidden."
TIMES = ("year", "quarter", "year_quarter", "time")

# For each column that keys a table's rows, the records' column of that name, or each record's own value.
Keys = Mapping[str, str | np.ndarray]


def _no_records() -> Catches:
    raise InputError("There are no records to judge this by.")


@dataclass(frozen=True)
class Gate:
    """With no `rule` it is open. `basis` gives the records that exhibits rest on, which have `columns`.

    `places` are those that name places. A table that has one of the columns is refused if there is no basis.
    Labels have been coded in the records already. What is left to the gate is whatever a place would give away,
    and any name that reaches it by another way.
    """

    rule: Rule | None = None
    book: Codebook = field(default_factory=Codebook)
    text: Callable[[str], str] = str
    basis: Callable[[], Catches] = _no_records
    places: frozenset[str] = frozenset()
    columns: frozenset[str] = frozenset()

    def on(self, catches: Catches) -> "Gate":
        return replace(self, basis=lambda: catches)

    def table(self, frame: pd.DataFrame, keys: Keys | None = None) -> tuple[pd.DataFrame, str]:
        """What may be shown of a table, and a note on the rest. By default, its keys are its columns of labels."""
        if self.rule is None:
            return frame, ""
        rows, note = self.rows(frame, keys)
        frame = frame.iloc[rows].reset_index(drop=True)
        for position, kind in enumerate(frame.dtypes):
            if not pd.api.types.is_numeric_dtype(kind):
                column = frame.iloc[:, position].astype(object)
                texts = {value: self.text(value) for value in column.unique() if isinstance(value, str)}
                frame.isetitem(position, column.map(lambda value, texts=texts: texts.get(value, value)))
        return frame.rename(columns=lambda name: self.text(name) if isinstance(name, str) else name), note

    def rows(self, frame: pd.DataFrame, keys: Keys | None = None) -> tuple[Ints, str]:
        """The positions of the rows that may be shown. Codes are put in their own order, which hides that of names."""
        rows, note = np.arange(len(frame)), ""
        keys = {} if self.rule is None else self._labels_in(frame) if keys is None else keys
        if self.rule is None or not keys or frame.empty:
            return rows, note
        names = {column: own if isinstance(own, str) else column for column, own in keys.items()}
        guarded = [
            column
            for column, own in keys.items()
            if column not in TIMES and (names[column] in self.places or not isinstance(own, str) or self._is_raw(own))
        ]
        if guarded and "vessel" not in self.basis().records:
            note = NO_VESSELS
        elif guarded:
            hidden = self._hidden_rows(frame, keys)
            rows, note = rows[~hidden], self._note(hidden, "rows")
        for column in (column for column in reversed(list(keys)) if self.book.codes(names[column])):
            values = frame[column].iloc[rows].astype(str)
            codes = values.where(values.isin(self.book.real(names[column]).keys()), "")
            rows = rows[np.argsort(codes.to_numpy(str), kind="stable")]
        return rows, note

    def cells(self, marks: pd.DataFrame, size: float, by_year: bool) -> tuple[Mask, str]:
        """Which of a map's square cells may be shown. A cell that is hidden in all years is hidden in each."""
        if self.rule is None or marks.empty:
            return np.ones(len(marks), bool), ""
        records = self.basis().records
        if "vessel" not in records:
            return np.ones(len(marks), bool), NO_VESSELS
        of_mark, first = combine([marks["lon"], marks["lat"]])
        centres, located = marks[["lon", "lat"]].to_numpy()[first], records.located()
        # Records in no cell form one more, which is never shown.
        of_record = np.full(len(records), len(first))
        positions = np.column_stack([records.numbers(axis)[located] for axis in ("lon", "lat")]) + 1e-7
        of_record[located] = spatial.KDTree(centres).query(positions, p=np.inf, distance_upper_bound=size * 0.501)[1]
        shares, last = self._shares(of_record, len(first) + 1), np.arange(len(first) + 1) == len(first)
        hidden = self.rule.with_complements(shares, self.rule.fails(shares) | last, [np.zeros(len(last), np.intp)])
        if not by_year:
            return ~hidden[of_mark], self._note(hidden[:-1], "cells")
        years = records.levels("year")
        groups, own = np.unique(of_record * len(years) + records.codes("year"), return_inverse=True)
        shares, (cell, year) = self._shares(own, len(groups)), np.divmod(groups, len(years))
        hidden = self.rule.with_complements(shares, self.rule.fails(shares) | hidden[cell], [year, cell])
        shown = np.isin(of_mark * len(years) + years.get_indexer(marks["year"]), groups[~hidden])
        return shown, self._note(~shown, "cell-years")

    def reveals_vessels(self, name: str) -> bool:
        if self.rule is None or "vessel" not in self.basis().records:
            return False
        return reveals_vessels(self.basis().records, name)

    def span(self, name: str, low: float, high: float) -> tuple[float, float]:
        """The range to draw a number over: for a telling one, round values that enough vessels lie beyond."""
        if self.rule is None or not self.reveals_vessels(name):
            return low, high
        records, place = self.basis().records, self.rule.min_vessels - 1
        each = pd.Series(records.numbers(name)).groupby(records["vessel"], observed=True)
        lows, highs = np.sort(each.min().dropna()), np.sort(each.max().dropna())[::-1]
        if len(lows) <= place or lows[place] >= highs[place]:
            raise InputError(f"The effect of {name} is not shown, since it would reveal the values of single vessels.")
        unit = 10 ** np.floor(np.log10((highs[place] - lows[place]) / 3))
        return np.ceil(max(low, lows[place]) / unit) * unit, np.floor(min(high, highs[place]) / unit) * unit

    def hides_any(self, keys: Mapping[str, str]) -> bool:
        """Whether a table of the records by these columns would lose a row."""
        if self.rule is None:
            return False
        records = self.basis().records
        first = records.groups(keys.values())[1]
        cells = pd.DataFrame({column: np.asarray(records[name].iloc[first]) for column, name in keys.items()})
        return len(self.rows(cells, keys)[0]) < len(cells)

    def failing(self, groups: Ints) -> Mask:
        """Which groups of the records rest on too few vessels. It is none if the gate is open or cannot know."""
        count = groups.max(initial=-1) + 1
        if self.rule is None or "vessel" not in self.basis().records:
            return np.zeros(count, bool)
        return self.rule.fails(self._shares(groups, count))

    def wrote(self, note: str) -> bool:
        """Whether an exhibit's note has one of the gate's in it."""
        return self.rule is not None and (str(self.rule) in note or NO_VESSELS in note)

    def _shares(self, groups: Ints, count: int) -> Shares:
        catches = self.basis()
        return Shares.of(groups, catches.records.codes("vessel"), [catches.units, catches.catch], count)

    def _labels_in(self, frame: pd.DataFrame) -> Keys:
        """The columns that hold levels of the records' columns of the same name. Times count only beside those."""
        if not self.columns.intersection(frame.columns):
            return {}
        records = self.basis().records

        def is_label(name: str) -> bool:
            if name in NEVER_CODED:
                return name in ("lon", "lat", *TIMES) and is_keyed
            return is_text(records[name]) or frame[name].isin(records.levels(name)).all()

        names = [name for name in frame.columns if name in records and not frame.columns.duplicated().any()]
        is_keyed = any(name not in NEVER_CODED for name in names) or {"lon", "lat"} <= set(names)
        return {name: name for name in names if is_label(name)}

    def _is_raw(self, name: str) -> bool:
        """Whether a column has escaped the codebook, and has a level of a few vessels."""
        records = self.basis().records
        if name in NEVER_CODED or (self.book.codes(name) and is_text(records[name])):
            return False
        return bool(self.failing(records.codes(name)).any())

    def _hidden_rows(self, frame: pd.DataFrame, keys: Keys) -> Mask:
        assert self.rule is not None
        records = self.basis().records
        columns = [records[own] if isinstance(own, str) else pd.Series(own) for own in keys.values()]
        groups, first = combine(columns)
        shares = self._shares(groups, len(first))
        others = [[own.iloc[first] for own in columns if own is not left] for left in columns]
        margins = [combine(own)[0] if own else np.zeros(len(first), np.intp) for own in others]
        hidden = self.rule.with_complements(shares, self.rule.fails(shares), margins)
        shown = set(_labelled([own.iloc[first[~hidden]] for own in columns]))
        return np.array([key not in shown for key in _labelled([frame[column] for column in keys])], bool)

    def _note(self, hidden: Mask, what: str) -> str:
        if not hidden.any():
            return ""
        return (
            f"{hidden.sum():,} of {len(hidden):,} {what} are hidden: those {self.rule}, and any that would allow "
            "them to be calculated by subtraction."
        )


def require_rows(shown: pd.DataFrame, note: str) -> None:
    if shown.empty:
        raise InputError(f"Nothing can be drawn. {note}")


def _labelled(columns: Sequence[pd.Series]) -> list[tuple[str, ...]]:
    return list(zip(*([label(value) for value in column.tolist()] for column in columns), strict=True))

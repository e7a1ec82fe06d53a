"""The one gate through which text, tables and figures pass on their way to a screen, a download or a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue_core.confidentiality.codebook import Codebook
from cpue_core.confidentiality.keys import Cells, Columns, KeyedTable, Keys, Released, keyed_by
from cpue_core.confidentiality.labels import NEVER_CODED, has_values_of_a_place, reveals_vessels, vessel_substitute
from cpue_core.confidentiality.rule import Rule
from cpue_core.confidentiality.suppression import Suppression
from cpue_core.logbook.summaries import Catches
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Ints, Mask
from cpue_core.support.cache import lazy
from cpue_core.support.errors import InputError
from cpue_core.support.values import is_text

NO_VESSELS = "The vessels are not known, so places with few vessels cannot be hidden."
TIMES = frozenset({*TIME_STEPS, "quarter", "month", "time"})


@dataclass(frozen=True)
class Gate:
    """Applies the `rule` to whatever leaves. `basis` gives the records, and `text` removes names from a text.

    Labels have been coded in the records already. The gate hides what a place would give away, and any name that
    reaches it by another way. `columns` are the names of the records' columns, and `places` are those that the
    recipe or a header shows to be places.
    """

    rule: Rule | None
    book: Codebook
    text: Callable[[str], str]
    basis: Callable[[], Catches]
    places: frozenset[str]
    columns: frozenset[str]

    def release(self, table: KeyedTable) -> KeyedTable:
        """Return what may be shown of a table, with a note on the rest. Its rows keep their index."""
        released = Released(self.rule)
        if isinstance(table.keys, Released):
            self.require_whole(table.keys)
            return table
        if self.rule is None:
            return replace(table, keys=released)
        keys = table.keys
        if isinstance(keys, Mapping) and not self._has_place(keys):
            keys = {**keys, **self._undeclared_keys(table.rows, keys)}
        rows, note = self._without_hidden_rows(replace(table, keys=keys))
        if isinstance(keys, Mapping):
            rows = self._in_order_of_codes(rows, keys)
        return KeyedTable(self._without_names(rows), released, self.text(f"{table.note} {note}".strip()))

    def require_whole(self, keys: Keys) -> None:
        """Refuse what cannot lose single rows, such as a finished chart, if any of its rows would be hidden."""
        if isinstance(keys, Released):
            if self.rule is not None and keys.rule != self.rule:
                raise RuntimeError("A table or a chart was released under another rule.")
        elif isinstance(keys, Cells) or self.hides_any(keys):
            raise InputError(f"This is not shown, since it has places {self.rule}.")

    def hides_any(self, keys: Columns) -> bool:
        """Return whether a table of all the records by these keys would lose a row."""
        if self.rule is None or not self._has_place(keys):
            return False
        names = [source for source in keys.values() if isinstance(source, str)]
        return len(names) < len(keys) or bool(self.failing(self.basis().records.groups(names)[0]).any())

    def failing(self, groups: Ints) -> Mask:
        """Return which groups of the records rest on too few vessels. None does if the vessels are not known."""
        count = groups.max(initial=-1) + 1
        if self._suppression is None:
            return np.zeros(count, bool)
        return self._suppression.rule.fails(self._suppression.shares(groups, count))

    def on(self, catches: Catches) -> "Gate":
        return replace(self, basis=lambda: catches)

    @lazy
    def vessel(self) -> str | None:
        """The column by which vessels are counted. If none has that role, a coded label may take its place."""
        records = self.basis().records
        return "vessel" if "vessel" in records else vessel_substitute(records, self.book)

    def reveals_vessels(self, name: str) -> bool:
        return self._suppression is not None and reveals_vessels(self.basis().records, name)

    def span(self, name: str, low: float, high: float) -> tuple[float, float]:
        """Return the range to draw a number over. If its extremes reveal vessels, enough vessels lie beyond it."""
        if self.rule is None or self.vessel is None or not self.reveals_vessels(name):
            return low, high
        records = self.basis().records
        by_vessel = pd.Series(records.numbers(name)).groupby(records[self.vessel], observed=True)
        lows = np.sort(by_vessel.min().dropna())
        highs = np.sort(by_vessel.max().dropna())[::-1]
        rank = self.rule.min_vessels - 1
        if len(lows) <= rank or lows[rank] >= highs[rank]:
            raise InputError(f"The effect of {name} is not shown, since it would reveal the values of single vessels.")
        unit = 10 ** np.floor(np.log10((highs[rank] - lows[rank]) / 3))
        return np.ceil(max(low, lows[rank]) / unit) * unit, np.floor(min(high, highs[rank]) / unit) * unit

    def is_cited_in(self, note: str) -> bool:
        """Return whether a note says that the gate hid something, or could not."""
        return self.rule is not None and (str(self.rule) in note or NO_VESSELS in note)

    @lazy
    def _suppression(self) -> Suppression | None:
        if self.rule is None or self.vessel is None:
            return None
        return Suppression(self.rule, self.basis(), self.vessel)

    def _without_hidden_rows(self, table: KeyedTable) -> tuple[pd.DataFrame, str]:
        rows, keys = table.rows, table.keys
        assert not isinstance(keys, Released)
        if rows.empty or (isinstance(keys, Mapping) and not self._has_place(keys)):
            return rows, ""
        if self._suppression is None:
            return rows, NO_VESSELS
        if isinstance(keys, Cells):
            hidden = self._suppression.hidden_cells(rows, keys)
            what = "cell-years" if "year" in rows else "cells"
        elif set(keys) <= set(rows):
            hidden = self._suppression.hidden_rows(rows, keys, with_complements=table.totals is None)
            what = "rows"
        else:
            self.require_whole(keys)  # the levels of a key are columns of the table
            return rows, ""
        if not hidden.any():
            return rows, ""
        note = f"{hidden.sum():,} of {len(hidden):,} {what} are hidden: those {self.rule}"
        if table.totals is None:
            return rows[~hidden], f"{note}, and any that would allow them to be calculated by subtraction."
        if totals := [name for name in table.totals if name in rows]:
            note += ". The totals from which they could be calculated are withheld"
        return rows[~hidden].assign(**dict.fromkeys(totals, np.nan)), f"{note}."

    def _has_place(self, keys: Columns) -> bool:
        return any(not isinstance(source, str) or self._is_place(source) for source in keys.values())

    def _is_place(self, name: str) -> bool:
        """Return whether a column's levels of few vessels must be hidden, because a code does not protect them."""
        if name in self.places:
            return True
        if name in NEVER_CODED or name in TIMES:
            return False
        records = self.basis().records
        if self.book.codes(name) and is_text(records[name]):
            return has_values_of_a_place(records, name, self.book.columns[name].levels, self.vessel)
        # A level of few vessels has escaped the codebook, or another key could split this column into such levels.
        escaped = self.failing(records.codes(name)).any()
        return bool(escaped) or has_values_of_a_place(records, name, records.levels(name), self.vessel)

    def _undeclared_keys(self, frame: pd.DataFrame, declared: Columns) -> Columns:
        """Return the columns whose levels or positions a table has, although its keys name no place."""
        if set(declared) <= set(frame):
            headings = {str(heading).strip() for heading in frame}
            if in_headings := [name for name in self.book.columns if not headings.isdisjoint(self.book.real(name))]:
                return keyed_by(*in_headings)
        names = self.columns.intersection(frame.columns)
        if not names - TIMES - set(declared):
            return {}
        records = self.basis().records
        keys = ["lon", "lat"] if {"lon", "lat"} <= names else []
        labels = [name for name in sorted(names - NEVER_CODED) if name in records]
        keys += [name for name in labels if frame[name].isin(records.levels(name)).to_numpy().all()]
        return keyed_by(*keys, *sorted(names & TIMES)) if keys else {}

    def _in_order_of_codes(self, frame: pd.DataFrame, keys: Columns) -> pd.DataFrame:
        """Put coded levels last, in the order of their codes. The order of their names would identify them."""
        for column, source in reversed(list(keys.items())):
            codes = self.book.real(source if isinstance(source, str) else column)
            if codes and column in frame:
                values = frame[column].astype(str)
                frame = frame.iloc[np.argsort(values.where(values.isin(codes.keys()), "").to_numpy(str), kind="stable")]
        return frame

    def _without_names(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.copy()
        for position, kind in enumerate(frame.dtypes):
            if not pd.api.types.is_numeric_dtype(kind):
                column = frame.iloc[:, position].astype(object)
                texts = {value: self.text(value) for value in column.unique() if isinstance(value, str)}
                frame.isetitem(position, column.map(lambda value, texts=texts: texts.get(value, value)))
        return frame.rename(columns=self._heading)

    def _heading(self, name: object) -> object:
        """Programs read our own headings, which are in lower case, so a vessel called Catch must not change them."""
        is_ours = not isinstance(name, str) or (name.isidentifier() and name.islower())
        return name if is_ours else self.text(str(name))


def _no_records() -> Catches:
    raise InputError("There are no records to judge this by.")


# For the owner of the logbook, who has switched protection off or asked for a confidential file.
UNPROTECTED = Gate(None, Codebook(), str, _no_records, frozenset(), frozenset())


def require_rows(table: KeyedTable) -> pd.DataFrame:
    """Return the rows of a released table to draw, or refuse with its note if there are none."""
    if table.rows.empty:
        raise InputError(f"Nothing can be drawn. {table.note}")
    return table.rows

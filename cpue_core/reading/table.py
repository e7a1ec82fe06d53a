"""The whole logbook as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_core.reading.doubts import Doubt
from cpue_core.reading.limits import SizeLimits
from cpue_core.support.arrays import Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, listing, quoted, suggestion


@dataclass(frozen=True)
class Code:
    """A value that probably means unknown, such as -9, and where it was found."""

    column: str
    value: float
    count: int
    where: str


@dataclass(frozen=True)
class Origin:
    """A joined column's table, how many records share each one's row, and how many rows none has."""

    file: str
    sharers: Ints
    unused_rows: int

    @property
    def shares_rows(self) -> bool:
        return bool(self.sharers.max(initial=1) > 1)


@dataclass
class Table:
    """The logbook under the files' own headers. Record i is row `rows[i]` of `sheets[files[i]]`."""

    frame: pd.DataFrame
    sheets: list[str]
    files: Ints
    rows: Ints
    absent: dict[str, list[int]]
    aliases: dict[str, str]
    unrecorded: set[str]
    limits: SizeLimits
    # For each column, the records that have one of reading.missing_values.
    coded: dict[str, Mask] = field(default_factory=dict)
    # The columns that the layout made, each with every name of its species, and those of them that are rates.
    catch: dict[str, tuple[str, ...]] = field(default_factory=dict)
    rates: set[str] = field(default_factory=set)
    # Each table as it was in its file: its name, its number of rows and its format.
    described: list[tuple[str, int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What was done to prepare it, for the table of data steps, as in ("Join", "enso.csv, by year and month").
    steps: list[tuple[str, str]] = field(default_factory=list)
    joined: dict[str, Origin] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    codes: list[Code] = field(default_factory=list)

    def copy(self) -> "Table":
        """Return the same records, with lists and dictionaries that can be added to."""
        copies: dict[str, Any] = {
            name: held.copy() for name, held in vars(self).items() if isinstance(held, dict | list)
        }
        return replace(self, **copies)

    def find(self, name: str) -> str | None:
        """Return the header that is `name`, or the only one that differs just in case, accents or punctuation."""
        headers = {header: header for header in self.frame.columns}
        headers = {alias: h for alias, h in self.aliases.items() if h in headers} | headers
        alike = {header for key, header in headers.items() if fold(key) == fold(name)}
        return headers.get(name) or (alike.pop() if len(alike) == 1 else None)

    def header(self, name: str, needed_by: str) -> str:
        header = self.find(name)
        if header is None:
            raise missing_header(name, needed_by, list(self.frame.columns))
        return header

    def lacks(self, header: str) -> Mask:
        """Return the records whose file has no such column."""
        return np.isin(self.files, self.absent.get(header, []))

    def where(self, records: Ints) -> str:
        """Return where some records are in their files, such as "rows 86, 87 of 2021.csv and 4 more"."""
        first = records[self.files[records] == self.files[records[0]]][:6]
        rows = [str(row) for row in self.rows[first]]
        more = len(records) - len(first)
        in_file = f" of {self.sheets[self.files[first[0]]]}" if len(self.sheets) > 1 else ""
        text = f"{', '.join(rows)}{in_file} and {more:,} more" if more else listing(rows) + in_file
        return f"row{'s' if len(records) > 1 else ''} {text}"


def missing_header(name: str, needed_by: str, choices: Sequence[str]) -> InputError:
    return InputError(
        f"{needed_by} names the column {quoted(name)}, which is not in the logbook.{suggestion(name, choices)} "
        f"The columns are {listing(choices, 30)}."
    )

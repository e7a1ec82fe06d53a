"""The keys of a table or a chart, which say whose records each of its rows rests on."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
import pandas as pd

from cpue_core.confidentiality.rule import Rule

# For each column that keys a table's rows: the name of the records' column, or each record's value, which is a place.
Columns = Mapping[str, str | np.ndarray]


@dataclass(frozen=True)
class Cells:
    """Each row is a square cell of `size` degrees, with its centre in lon and lat, and perhaps a year."""

    size: float
    by_year: bool


@dataclass(frozen=True)
class Released:
    """The keys of what a gate with this `rule` has returned. Only the gate makes them."""

    rule: Rule | None


Keys = Columns | Cells | Released
WHOLE_FLEET: Columns = MappingProxyType({})  # each row rests on all the vessels, in one time step or in all


def keyed_by(*names: str) -> Columns:
    """Return the keys of a table whose columns have the same names as the records' columns."""
    return {name: name for name in names}


@dataclass(frozen=True)
class KeyedTable:
    """A table with its keys, and a note for its reader.

    A hidden row can often be calculated from the others and a total, so the gate hides further rows. If that
    calculation needs some columns, such as the numbers of records, list them as `totals`. The gate then leaves those
    columns blank, and hides no further row.
    """

    rows: pd.DataFrame
    keys: Keys
    note: str = ""
    totals: tuple[str, ...] | None = None


def whole_fleet(rows: pd.DataFrame, note: str = "") -> KeyedTable:
    """Declare that each row of a table rests on all the vessels."""
    return KeyedTable(rows, WHOLE_FLEET, note)

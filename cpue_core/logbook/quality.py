"""What a scientist should look at before trusting a logbook. Nothing here changes the data."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.logbook.dataset import Dataset
from cpue_core.reading.codes import sentinel_records
from cpue_core.reading.positions import read_degrees
from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.text import words
from cpue_core.support.values import as_numbers, is_numeric, is_text

_SET_ASIDE = "Set aside wherever this column is used"
_KEPT = "Kept; correct them or add a filter"
_Check = tuple[str, str, Mask, str]  # a `Problem`, with a mask that may mark no record


@dataclass(frozen=True)
class Problem:
    """`records` are positions in the table."""

    column: str
    what: str
    records: Ints
    handling: str


def find_problems(dataset: Dataset) -> list[Problem]:
    """Return every kind of doubtful value that some record has."""
    checks = _checks(dataset)
    return [Problem(name, what, np.flatnonzero(mask), handling) for name, what, mask, handling in checks if mask.any()]


def _checks(dataset: Dataset) -> Iterator[_Check]:
    records = dataset.records
    for header in dataset.table.frame.columns:
        yield from _column_checks(dataset, header)
    yield "position", "0, 0", dataset.at_origin, _SET_ASIDE
    if dataset.strays:
        yield "position", "far inland", dataset.strays.inland, _KEPT
        yield "position", "far from the fleet", dataset.strays.far & ~dataset.strays.inland, _KEPT
    effort = records.numbers("effort") if "effort" in records else np.ones(len(records))
    if "effort" in records:
        yield dataset.effort_source, "zero or negative", effort <= 0, "Set aside"
        yield dataset.effort_source, "outlying", _outlying(effort, both_sides=True), _KEPT
    for name in dataset.catch_columns:
        catch = records.numbers(name)
        rate = catch if dataset.is_rate(name) else catch / np.where(effort > 0, effort, np.nan)
        yield name, "negative", catch < 0, _SET_ASIDE
        yield name, "outlying for its effort", _outlying(rate), _KEPT
    rows, first = combine([dataset.table.files, pd.util.hash_pandas_object(dataset.table.frame, index=False)])
    yield "all", "identical to an earlier row", first[rows] < np.arange(len(rows)), "Kept: two sets can look alike"


def _column_checks(dataset: Dataset, header: str) -> Iterator[_Check]:
    column = dataset.table.frame[header]
    name = dataset.names[header]
    blank = column.isna().to_numpy()
    is_zero = name in dataset.catch_columns and dataset.reading.blank_catch == "zero"
    yield header, "missing", blank, "Zero, as the recipe says" if is_zero else _SET_ASIDE
    if name in ("lat", "lon"):
        unreadable = np.isnan(read_degrees(column, name, dataset.reading.packed_positions)) & ~blank
        lost = dataset.records[name].isna().to_numpy() & ~blank
        yield header, "unreadable", unreadable, _SET_ASIDE
        yield header, "impossible", lost & ~unreadable & ~dataset.at_origin, _SET_ASIDE
    elif name in ("date", "year", "month", "quarter", "effort"):
        lost = dataset.records[name].isna().to_numpy() & ~blank
        if name in ("year", "quarter") and dataset.unplaced is not None:
            lost &= ~dataset.unplaced  # with no month there is no fishing year, which is no fault of this column
        yield header, "unreadable or impossible", lost, _SET_ASIDE
    elif is_text(column) and is_numeric(column) and name not in ("vessel", "flag"):
        yield header, "not a number", np.isnan(as_numbers(column)) & ~blank, _SET_ASIDE
    if is_numeric(column) and name not in ("vessel", "flag", "lat", "lon"):
        handling = "Kept; if it means unknown, list it in reading.missing_values"
        yield header, "a code such as -999", sentinel_records(as_numbers(column)), handling


def _outlying(values: Floats, both_sides: bool = False) -> Mask:
    """Return the values beyond Tukey's outer fences on the log scale, and at least fivefold from the quartile."""
    positive = values[values > 0]
    if len(positive) < 20:
        return np.zeros(len(values), bool)
    low, high = np.quantile(positive[:: len(positive) // 200_000 + 1], [0.25, 0.75])
    factor = max((high / low) ** 3, 5)
    return (values > high * factor) | (both_sides & (values > 0) & (values < low / factor))


def problem_table(dataset: Dataset, problems: list[Problem]) -> pd.DataFrame:
    table = dataset.table

    def where(records: Ints) -> str:
        file = table.files[records[0]]
        shown = table.rows[records[table.files[records] == file][:5]]
        text = ", ".join(map(str, shown)) + (", …" if len(records) > len(shown) else "")
        return f"{text} ({table.sheets[file]})" if len(table.sheets) > 1 else text

    rows = [(p.column, p.what, len(p.records), where(p.records), p.handling) for p in problems]
    return pd.DataFrame(rows, columns=["column", "problem", "records", "first_rows", "handling"])


def problem_rows(dataset: Dataset, problems: list[Problem]) -> pd.DataFrame:
    """Return the rows concerned, as they were read, each with its file, row number and problem."""
    table = dataset.table
    records = np.concatenate([problem.records for problem in problems])
    files = [f"{number}: {name}" for number, name in enumerate(table.sheets, 1)]
    where = {
        "in file": pd.Categorical.from_codes(table.files[records], files),
        "on row": table.rows[records],
        "problem found": np.repeat([f"{p.column}: {p.what}" for p in problems], [len(p.records) for p in problems]),
    }
    return pd.concat([pd.DataFrame(where), table.frame.iloc[records].reset_index(drop=True)], axis=1)


def spelling_variants(dataset: Dataset) -> dict[str, str]:
    """Return vessel names that differ only in spaces, punctuation, accents or zeros, each with the commonest."""
    if "vessel" not in dataset.records:
        return {}
    codes, names = dataset.records.codes("vessel"), dataset.records.levels("vessel")
    groups = defaultdict(list)
    for position in np.argsort(-np.bincount(codes[codes >= 0]), kind="stable"):
        groups[_spelling_key(names[position])].append(names[position])
    return {name: group[0] for group in groups.values() for name in group[1:]}


def _spelling_key(name: str) -> str:
    parts = [part.lstrip("0") + "." if part.isdigit() else part for part in words(name)]
    return "".join(part for part in parts if part not in ("no", "nr")).removeprefix("fv") or name

"""What a scientist should look at before trusting a logbook. Nothing here changes the data."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.logbook.dataset import Dataset
from cpue_core.reading.codes import sentinel_records
from cpue_core.reading.positions import read_degrees
from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.text import listing, words
from cpue_core.support.values import as_numbers, is_numeric, is_text

_SET_ASIDE = "Set aside wherever this column is used"
_KEPT = "Kept; correct them or add a filter"


@dataclass(frozen=True)
class Problem:
    """`records` are positions in the table."""

    column: str
    what: str
    records: Ints
    handling: str


def find_problems(dataset: Dataset) -> list[Problem]:
    problems = [p for header in dataset.table.frame.columns for p in _column_problems(dataset, header)]
    records = dataset.records
    found: list[tuple[str, str, Mask, str]] = [("position", "0, 0", dataset.at_origin, _SET_ASIDE)]
    if dataset.strays:
        found.append(("position", "far inland", dataset.strays.inland, _KEPT))
        found.append(("position", "far from the fleet", dataset.strays.far & ~dataset.strays.inland, _KEPT))
    effort = records.numbers("effort") if "effort" in records else np.ones(len(records))
    if "effort" in records:
        found.append((dataset.effort_source, "zero or negative", effort <= 0, "Set aside"))
        found.append((dataset.effort_source, "outlying", _outlying(effort, both_sides=True), _KEPT))
    for name in dataset.catch_columns:
        catch = records.numbers(name)
        found.append((name, "negative", catch < 0, _SET_ASIDE))
        rate = catch if dataset.is_rate(name) else catch / np.where(effort > 0, effort, np.nan)
        found.append((name, "outlying for its effort", _outlying(rate), _KEPT))
    frame = dataset.table.frame
    rows, first = combine([dataset.table.files, pd.util.hash_pandas_object(frame, index=False)])
    found.append(
        ("all", "identical to an earlier row", first[rows] < np.arange(len(rows)), "Kept: two sets can look alike")
    )
    return problems + [
        Problem(c, what, np.flatnonzero(mask), handling) for c, what, mask, handling in found if mask.any()
    ]


def _column_problems(dataset: Dataset, header: str) -> list[Problem]:
    column, name = dataset.table.frame[header], dataset.names[header]
    blank = column.isna().to_numpy()
    is_catch = name in dataset.catch_columns
    found = {"missing": blank}
    if name in ("lat", "lon"):
        unreadable = np.isnan(read_degrees(column, name)) & ~blank
        lost = dataset.records[name].isna().to_numpy()
        found |= {"unreadable": unreadable, "impossible": lost & ~blank & ~unreadable & ~dataset.at_origin}
    elif name in ("date", "year", "month", "quarter", "effort"):
        found["unreadable or impossible"] = dataset.records[name].isna().to_numpy() & ~blank
    elif is_text(column) and is_numeric(column) and name not in ("vessel", "flag"):
        found["not a number"] = np.isnan(as_numbers(column)) & ~blank
    handlings = dict.fromkeys(found, _SET_ASIDE)
    if is_catch and dataset.reading.blank_catch == "zero":
        handlings["missing"] = "Zero, as the recipe says"
    problems = [
        Problem(header, what, np.flatnonzero(mask), handlings[what]) for what, mask in found.items() if mask.any()
    ]
    if (
        is_numeric(column)
        and name not in ("vessel", "flag", "lat", "lon")
        and (codes := sentinel_records(as_numbers(column))).any()
    ):
        handling = "Kept; if it means unknown, list it in reading.missing_values"
        problems.append(Problem(header, "a code such as -999", np.flatnonzero(codes), handling))
    return problems


def _outlying(values: Floats, both_sides: bool = False) -> Mask:
    """Beyond Tukey's outer fences on the log scale, and at least fivefold from the quartile."""
    positive = values[values > 0]
    if len(positive) < 20:
        return np.zeros(len(values), bool)
    low, high = np.quantile(positive[:: len(positive) // 200_000 + 1], [0.25, 0.75])
    reach = max((high / low) ** 3, 5)
    return (values > high * reach) | (both_sides & (values > 0) & (values < low / reach))


def problem_table(dataset: Dataset, problems: list[Problem]) -> pd.DataFrame:
    table = dataset.table

    def where(records: Ints) -> str:
        first = records[table.files[records] == table.files[records[0]]]
        text = listing(table.rows[first[:5]], 5).replace(" and ", ", ") + (
            ", …" if len(records) > len(first[:5]) else ""
        )
        return text + (f" ({table.sheets[table.files[records[0]]]})" if len(table.sheets) > 1 else "")

    rows = [(p.column, p.what, len(p.records), where(p.records), p.handling) for p in problems]
    return pd.DataFrame(rows, columns=["column", "problem", "records", "first_rows", "handling"])


def problem_rows(dataset: Dataset, problems: list[Problem]) -> pd.DataFrame:
    """The rows concerned, as they were read, each with its file, row number and problem."""
    table, records = dataset.table, np.concatenate([problem.records for problem in problems])
    where = pd.DataFrame(
        {
            "in file": pd.Categorical.from_codes(
                table.files[records], [f"{i + 1}: {n}" for i, n in enumerate(table.sheets)]
            ),
            "on row": table.rows[records],
            "problem found": np.repeat([f"{p.column}: {p.what}" for p in problems], [len(p.records) for p in problems]),
        }
    )
    return pd.concat([where, table.frame.iloc[records].reset_index(drop=True)], axis=1)


def spelling_variants(dataset: Dataset) -> dict[str, str]:
    """Vessel names that differ only in spaces, punctuation, accents or leading zeros, each with the commonest."""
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

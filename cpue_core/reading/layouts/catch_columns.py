"""Catches that were given on a row for each species, as a column for each species."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_core.reading.codes import sentinel_records
from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.layouts.long_columns import unit_columns
from cpue_core.reading.layouts.long_form import LongForm
from cpue_core.reading.roles.evidence import is_repeated_within
from cpue_core.reading.species import is_rate, species_of
from cpue_core.reading.table import Code, Table
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import as_numbers, as_text, relabelled

_SUFFIX = {"number": "_n", "kg": "_kg", "t": "_t", "lb": "_lb", "weight": "_wt", None: ""}


class _Amount(NamedTuple):
    """One column of amounts, or the `rows` of it that are in one unit."""

    header: str
    suffix: str
    values: Floats
    rows: Mask


def totals_by_set(sets: Ints, amounts: Floats, count: int) -> Floats:
    """A set with no row has zero. A blank leaves its total unknown, and a negative code must not hide in a sum."""
    sets, amounts = sets[sets >= 0], amounts[sets >= 0]
    totals = np.bincount(sets, amounts, count).astype(float)
    totals[sets[amounts < 0]] = amounts[amounts < 0]
    return totals


def find_codes(table: Table, header: str) -> list[Code]:
    """Negative amounts and codes such as 9999, which can be seen only before the rows are added."""
    values = as_numbers(table.frame[header])
    suspect = np.unique(values[(values < 0) | sentinel_records(values)])
    return [
        Code(header, value, int((values == value).sum()), table.where_true(values == value))
        for value in suspect[:5].tolist()
    ]


def with_catches(wide: Table, long: Table, sets: Ints, form: LongForm, reading: Reading) -> Table:
    """`sets` gives the record of `wide` that each row of `long` belongs to, or -1."""
    names, count = _one_name_each(form.species_of_rows(long.frame), wide.notes), len(wide.frame)
    codes, levels = names.cat.codes.to_numpy(), names.cat.categories
    kept = [code for code, name in enumerate(levels) if not form.only or name in form.only]
    if form.only:
        wide.notes.append(
            f"Of {len(levels):,} species, the {len(kept):,} commonest have a column. Name any other in model.species."
        )
    amounts = _amounts(long.frame, form)
    wide.limits.check_shape("With a column a species, the logbook", count, len(kept) * max(1, len(form.amounts)))
    rows_of = pd.Series(codes).groupby(codes).indices
    columns: dict[str, Floats] = {}
    catch: dict[str, tuple[str, ...]] = {}
    rates = set()
    for amount in amounts:
        if (nameless := amount.rows & (codes < 0) & (amount.values > 0)).any():
            wide.warnings.append(f"{quoted(amount.header)} has catch but no species on {long.where_true(nameless)}.")
        used = amount.rows & ~_copies(wide, long, amount, sets, codes, reading)
        for code in kept:
            name, rows = levels[code], rows_of.get(code, np.zeros(0, np.intp))
            header = name + amount.suffix if name else amount.header or "fish_n"
            header = f"{name}_{amount.header}" if header in columns or header in wide.frame else header
            own = rows[used[rows]]
            columns[header] = totals_by_set(sets[own], amount.values[own], count)
            catch[header] = (name, *_other_names(long.frame, form.species[1:], rows)) if name else ()
            wide.aliases |= {other + header.removeprefix(name): header for other in catch[header][1:]}
            rates |= {header} if is_rate(amount.header) else set()
            _mark_absent(wide, long, name, header, columns[header], rows)
    wide.codes += [code for header in form.amounts for code in find_codes(long, header)]
    zeros = "A species with no row in a set has zero catch there; rows of one species in a set are added."
    wide.notes.append(zeros if form.species else "The rows of each set are added.")
    if len(levels) == 1 and count >= 20 and all((values != 0).all() for values in columns.values()):
        wide.warnings.append(
            "Every set has a catch. If the sets that caught none are not in the file, the "
            "index is too high and its trend too flat. Add a table of all the sets."
        )
    frame = pd.concat([wide.frame.reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    return replace(wide, frame=frame, catch=catch, rates=rates, unrecorded=wide.unrecorded | set(columns))


def _other_names(frame: pd.DataFrame, headers: tuple[str, ...], rows: Ints) -> list[str]:
    """The scientific name or the code that these rows, and no others, have in the other columns of species."""
    names = []
    for header in headers:
        own = frame[header].iloc[rows].dropna()
        if own.nunique() == 1 and (frame[header] == own.iloc[0]).sum() == len(own):
            names.append(str(as_text(own.head(1)).iloc[0]))
    return names


def _mark_absent(wide: Table, long: Table, name: str, header: str, totals: Floats, rows: Ints) -> None:
    lacking = sorted(set(range(len(long.sheets))) - set(np.unique(long.files[rows])))
    if lacking and long.sheets == wide.sheets:
        wide.absent[header] = lacking
        totals[np.isin(wide.files, lacking)] = np.nan
    elif lacking:
        files = listing(long.sheets[i] for i in lacking)
        wide.warnings.append(f"{quoted(name)} has no row in {files}, which was read as none caught.")


def _copies(wide: Table, long: Table, amount: _Amount, sets: Ints, species: Ints, reading: Reading) -> Mask:
    """The rows that give their species' total again, as the rows of a length sample often do."""
    none = np.zeros(len(sets), bool)
    if amount.header not in long.frame or reading.repeated_species in ("sum", "separate"):
        return none
    pairs = combine([sets, species, amount.rows])[0]
    if not is_repeated_within(pairs, long.frame[amount.header], fewest=1 if reading.repeated_species else 10):
        return none
    copies = pd.DataFrame({"pair": pairs, "value": amount.values}).duplicated().to_numpy()
    if reading.repeated_species is None:
        question = f"The rows of one species in a set have the same {quoted(amount.header)}. What is it?"
        answers = Answer("once", "the species' total, which counts once"), Answer("sum", "a part, to be added")
        wide.doubts.append(Doubt(question, ("reading", "repeated_species"), answers))
    wide.notes.append(
        f"{count_of(int(copies.sum()), 'row')} gave the same {quoted(amount.header)} again, and counted once."
    )
    return copies


def _one_name_each(column: pd.Series, notes: list[str]) -> pd.Series:
    """SWO and Swordfish are one species."""
    spelling: dict[object, str] = {}
    keys = [species_of(name) if species_of(name).name else name for name in column.cat.categories]
    names = [spelling.setdefault(key, name) for key, name in zip(keys, column.cat.categories, strict=True)]
    notes += [
        f"{quoted(a)} was read as {quoted(b)}." for a, b in zip(column.cat.categories, names, strict=True) if a != b
    ]
    return relabelled(column.cat.codes.to_numpy(), names)


def _amounts(frame: pd.DataFrame, form: LongForm) -> list[_Amount]:
    """A column of units splits each amount, so that kg and fish are never added."""
    every = np.ones(len(frame), bool)
    if not form.amounts:
        return [_Amount("", _SUFFIX["number"], every.astype(float), every)]
    parts: dict[str | None, Mask] = {}
    for header in unit_columns(frame):
        units = frame[header].map(lambda text: species_of(text).unit, na_action="ignore").astype(object)
        if len(set(units.dropna()) - {"number"}) > 1:
            raise InputError(
                f"{quoted(header)} has {listing(frame[header].cat.categories)}. Convert the weights to one unit."
            )
        parts = {unit: (units == unit).to_numpy() for unit in units.dropna().unique()}
    amounts = []
    for header in form.amounts:
        said, values = species_of(header), as_numbers(frame[header])
        for unit, rows in (parts or {said.unit: every}).items():
            suffix = f"_{header}" if is_rate(header) else (f"_{said.fate}" if said.fate else "") + _SUFFIX[unit]
            amounts.append(_Amount(header, suffix, values, rows))
    return amounts

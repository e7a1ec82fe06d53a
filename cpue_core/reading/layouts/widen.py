"""From a row for each species in a set to a row for each set, with a column for each species."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_core.reading.codes import sentinel_records
from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.layouts.long_columns import (
    continued,
    full_key,
    is_of_the_fish,
    number_sets,
    numbers_rows,
    unit_columns,
)
from cpue_core.reading.layouts.long_form import LongForm
from cpue_core.reading.roles.evidence import count_distinct, is_repeated_within, varies_within
from cpue_core.reading.species import is_derived, is_rate, species_of
from cpue_core.reading.table import Code, Table
from cpue_core.reading.unit_columns import stated_units
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats, Ints, Mask, combine, distinct_per_group
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import as_numbers, as_text, relabelled

_REPEATED_SPECIES = ("reading", "repeated_species")
_SUFFIX = {"number": "_n", "kg": "_kg", "t": "_t", "lb": "_lb", "weight": "_wt", None: ""}


def widen(table: Table, form: LongForm, reading: Reading) -> Table:
    """Return a long table with one record for each set, so that its effort counts once."""
    roles = dict(form.roles)
    skipped = {*form.amounts, *form.species, *unit_columns(table.frame)}
    others = [header for header in table.frame.columns if header not in skipped]
    frame, continuing = continued(table, others, list(roles.values()), form.ids)
    if continuing:
        table.notes.append(f"{count_of(continuing, 'row')} with only a catch continued the set above.")
    key = full_key(others, form.ids, roles)
    sets, first = number_sets(table.files, frame, key)
    if "effort" in roles and varies_within(sets, frame[roles["effort"]]):
        raise InputError(
            f"Rows with the same {listing(map(quoted, form.ids))} differ in {quoted(roles['effort'])}, so they are not "
            "one set. Name the columns that identify a set in reading.set_key, or correct the effort."
        )
    varying = [h for h in others if varies_within(sets, frame[h])]
    covariates = [h for h in varying if not (is_derived(h) or is_rate(h) or numbers_rows(frame[h]))]
    if not form.ids:
        kinds = combine([form.species_of_rows(frame), *(frame[header] for header in unit_columns(frame))])[0]
        if _are_separate(table, form, covariates, count_distinct(sets, kinds) < len(frame), reading):
            # Sets that share a key are told apart by their other columns, and then by the order of their rows.
            of_sets = [header for header in covariates if not is_of_the_fish(header)]
            of_rows = [header for header in of_sets if _differs_by_species(sets, kinds, frame[header])]
            if of_rows:
                table.warnings.append(
                    f"The species of one set usually differ in {listing(map(quoted, of_rows))}, so that was not used "
                    "to tell the sets apart. If it does identify a set, name it in reading.set_key."
                )
            sets = combine([sets, *(frame[header] for header in of_sets if header not in of_rows)])[0]
            sets, first = combine([sets, pd.Series(sets).groupby([sets, kinds]).cumcount()])
            varying = [header for header in varying if varies_within(sets, frame[header])]
    _warn_of_units(table, frame, varying, form.species_of_rows(frame))
    lost = [header for header in covariates if header in varying]
    if lost:
        messages = table.notes if all(map(is_of_the_fish, lost)) else table.warnings
        messages.append(f"{listing(map(quoted, lost))} varied within a set, and cannot be used as covariates.")
    by = f", told apart by {listing(map(quoted, key), 12)}" if others else ""
    table.notes.append(f"Long form: {count_of(len(frame), 'row')} make {count_of(len(first), 'set')}{by}.")
    carried = frame[[header for header in others if header not in varying]].groupby(sets).first()
    wide = replace(table, frame=carried, files=table.files[first], rows=table.rows[first], coded={})
    return with_catches(wide, table, sets, form, reading)


def _differs_by_species(sets: Ints, species: Ints, column: pd.Series) -> bool:
    """Whether a column belongs to the rows and not to the sets, so that it would part the species of most sets."""
    rows = np.bincount(sets)
    kinds = distinct_per_group(sets, species)
    mixed = kinds > 1
    if mixed.sum() < max(10, 0.2 * len(rows)):
        return False
    parts, first = combine([sets, column])
    if count_distinct(parts, species) < 1.05 * len(first):
        return True
    # Rows that give no species twice are usually one set, and a property of the set is the same on all of them.
    single = mixed & (kinds == rows)
    values = np.bincount(sets[first])
    return bool(single.sum() > 0.8 * mixed.sum() and (values[single] > 1).mean() > 0.4)


def _warn_of_units(table: Table, frame: pd.DataFrame, headers: list[str], species: pd.Series) -> None:
    """Warn of a column, lost in widening, by which one species' amounts are in several units."""
    for header in headers:
        levels = stated_units(header, frame[header])
        if levels and varies_within(combine([species])[0], frame[header]):
            table.warnings.append(
                f"{quoted(header)} has {listing(levels)} for one species, so its catches may be in different units. "
                "They were used as they are. Convert them to one unit."
            )


def _are_separate(table: Table, form: LongForm, covariates: list[str], has_repeats: bool, reading: Reading) -> bool:
    """Whether rows that agree in date, vessel, position and effort are yet different sets."""
    of_sets = [header for header in covariates if not is_of_the_fish(header)]
    if reading.repeated_species or not (of_sets or has_repeats):
        return reading.repeated_species == "separate"
    answers = {"Catch from the same set: add them up": "sum", "Different sets": "separate"}
    start = "Some rows with the same date, vessel, position and effort"
    if of_sets or (form.amounts and not covariates):
        how = f"differ in {listing(map(quoted, of_sets))}" if of_sets else "give a species twice"
        raise Question(
            f"{start} {how}, and no column numbers the sets. What are those rows?", _REPEATED_SPECIES, answers
        )
    choices = Answer("sum", "catch from the same set"), Answer("separate", "different sets")
    table.doubts.append(Doubt(f"{start} give a species twice. What are those rows?", _REPEATED_SPECIES, choices))
    return False


class _Amount(NamedTuple):
    """One column of amounts, or the `rows` of it that are in one unit."""

    header: str
    suffix: str
    values: Floats
    rows: Mask


def totals_by_set(sets: Ints, amounts: Floats, count: int) -> Floats:
    """Return each set's total, which is zero with no row, NaN with a blank, and negative with a negative code."""
    sets, amounts = sets[sets >= 0], amounts[sets >= 0]
    totals = np.bincount(sets, amounts, count).astype(float)
    totals[sets[amounts < 0]] = amounts[amounts < 0]
    return totals


def find_codes(table: Table, header: str) -> Iterator[Code]:
    """Yield negative amounts and codes such as 9999, which can be seen only before the rows are added."""
    values = as_numbers(table.frame[header])
    for code in np.unique(values[(values < 0) | sentinel_records(values)])[:5].tolist():
        rows = np.flatnonzero(values == code)
        yield Code(header, code, len(rows), table.where(rows))


def with_catches(wide: Table, long: Table, sets: Ints, form: LongForm, reading: Reading) -> Table:
    """Return `wide` with a column a species. `sets` gives the record that each row of `long` belongs to, or -1."""
    count = len(wide.frame)
    names = _one_name_each(form.species_of_rows(long.frame), wide.notes)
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
        nameless = np.flatnonzero(amount.rows & (codes < 0) & (amount.values > 0))
        if len(nameless):
            wide.warnings.append(f"{quoted(amount.header)} has catch but no species on {long.where(nameless)}.")
        used = amount.rows & ~_copies(wide, long, amount, sets, codes, reading)
        for code in kept:
            name = levels[code]
            rows = rows_of.get(code, np.zeros(0, np.intp))
            header = name + amount.suffix if name else amount.header or "fish_n"
            header = f"{name}_{amount.header}" if header in columns or header in wide.frame else header
            counted = rows[used[rows]]
            columns[header] = totals_by_set(sets[counted], amount.values[counted], count)
            catch[header] = (name, *_other_names(long.frame, form.species[1:], rows)) if name else ()
            wide.aliases |= {other + header.removeprefix(name): header for other in catch[header][1:]}
            if is_rate(amount.header):
                rates.add(header)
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
    """Return the scientific name or the code that these rows, and no others, have in the other species columns."""
    names = []
    for header in headers:
        values = frame[header].iloc[rows].dropna()
        if values.nunique() == 1 and (frame[header] == values.iloc[0]).sum() == len(values):
            names.append(str(as_text(values.head(1)).iloc[0]))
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
    """Return the rows that give their species' total again, as the rows of a length sample often do."""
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
        wide.doubts.append(Doubt(question, _REPEATED_SPECIES, answers))
    wide.notes.append(
        f"{count_of(int(copies.sum()), 'row')} gave the same {quoted(amount.header)} again, and counted once."
    )
    return copies


def _one_name_each(column: pd.Series, notes: list[str]) -> pd.Series:
    """Return the column with one name for each species, so that SWO and Swordfish are added."""
    spelling: dict[object, str] = {}
    names = []
    for name in column.cat.categories:
        names.append(spelling.setdefault(species_of(name) if species_of(name).name else name, name))
        if names[-1] != name:
            notes.append(f"{quoted(name)} was read as {quoted(names[-1])}.")
    return relabelled(column.cat.codes.to_numpy(), names)


def _amounts(frame: pd.DataFrame, form: LongForm) -> list[_Amount]:
    """Return the amounts. A column of units splits each of them, so that kg and fish are never added."""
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
        species = species_of(header)
        fate = f"_{species.fate}" if species.fate else ""
        for unit, rows in (parts or {species.unit: every}).items():
            suffix = f"_{header}" if is_rate(header) else fate + _SUFFIX[unit]
            amounts.append(_Amount(header, suffix, as_numbers(frame[header]), rows))
    return amounts

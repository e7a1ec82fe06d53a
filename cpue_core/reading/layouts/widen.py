"""The rows of a long table become one record for each set, so that its effort counts once."""

from dataclasses import replace

import pandas as pd

from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.layouts.catch_columns import with_catches
from cpue_core.reading.layouts.long_columns import is_of_the_fish, numbers_rows, unit_columns
from cpue_core.reading.layouts.long_form import LongForm
from cpue_core.reading.layouts.set_key import continued, full_key
from cpue_core.reading.roles.evidence import varies_within
from cpue_core.reading.species import is_derived, is_rate
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Ints, combine
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing, quoted

_KEY = ("reading", "repeated_species")


def widen(table: Table, form: LongForm, reading: Reading) -> Table:
    roles, skipped = dict(form.roles), {*form.amounts, *form.species, *unit_columns(table.frame)}
    others = [header for header in table.frame.columns if header not in skipped]
    frame, continuing = continued(table, others, list(roles.values()), form.ids)
    if continuing:
        table.notes.append(f"{count_of(continuing, 'row')} with only a catch continued the set above.")
    sets, first = combine([table.files, *(frame[header] for header in full_key(others, form.ids, roles))])
    if "effort" in roles and varies_within(sets, frame[roles["effort"]]):
        raise InputError(
            f"Rows with the same {listing(map(quoted, form.ids))} differ in {quoted(roles['effort'])}, so they are not "
            "one set. Name the columns that identify a set in reading.set_key, or correct the effort."
        )
    varying = [h for h in others if varies_within(sets, frame[h])]
    telling = [h for h in varying if not (is_derived(h) or is_rate(h) or numbers_rows(frame[h]))]
    if not form.ids and _are_separate(table, frame, sets, form, telling, reading):
        kinds = combine([form.species_of_rows(frame), *(frame[header] for header in unit_columns(frame))])[0]
        sets, first = _separate(sets, kinds, [frame[header] for header in telling if not is_of_the_fish(header)])
        varying = [header for header in varying if varies_within(sets, frame[header])]
    if lost := [header for header in telling if header in varying]:
        about_sets = any(not is_of_the_fish(header) for header in lost)
        messages = table.warnings if about_sets else table.notes
        messages.append(f"{listing(map(quoted, lost))} varied within a set, and cannot be used as covariates.")
    by = f", told apart by {listing(map(quoted, full_key(others, form.ids, roles)), 12)}" if others else ""
    table.notes.append(f"Long form: {count_of(len(frame), 'row')} make {count_of(len(first), 'set')}{by}.")
    carried = frame[[header for header in others if header not in varying]].groupby(sets).first()
    wide = replace(table, frame=carried, files=table.files[first], rows=table.rows[first], coded={})
    return with_catches(wide, table, sets, form, reading)


def _are_separate(
    table: Table, frame: pd.DataFrame, sets: Ints, form: LongForm, telling: list[str], reading: Reading
) -> bool:
    """Whether rows that agree in date, vessel, position and effort are yet different sets."""
    kinds = [form.species_of_rows(frame), *(frame[header] for header in unit_columns(frame))]
    has_repeats = len(combine([sets, *kinds])[1]) < len(frame)
    of_sets = [header for header in telling if not is_of_the_fish(header)]
    if reading.repeated_species or not (of_sets or has_repeats):
        return reading.repeated_species == "separate"
    answers = {"Catch from the same set: add them up": "sum", "Different sets": "separate"}
    start = "Some rows with the same date, vessel, position and effort"
    if of_sets or (form.amounts and not telling):
        how = f"differ in {listing(map(quoted, of_sets))}" if of_sets else "give a species twice"
        raise Question(f"{start} {how}, and no column numbers the sets. What are those rows?", _KEY, answers)
    choices = Answer("sum", "catch from the same set"), Answer("separate", "different sets")
    table.doubts.append(Doubt(f"{start} give a species twice. What are those rows?", _KEY, choices))
    return False


def _separate(sets: Ints, species: Ints, others: list[pd.Series]) -> tuple[Ints, Ints]:
    """Sets that share a key are told apart by their other columns, and then by the order of their rows."""
    sets = combine([sets, *others])[0]
    return combine([sets, pd.Series(sets).groupby([sets, species]).cumcount()])

"""Sets and catches given as two tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.reading.dates import rough_years
from cpue_core.reading.layouts.long_columns import SET_KEY, TRIP_KEY
from cpue_core.reading.layouts.long_form import LongForm
from cpue_core.reading.layouts.stack import overlap_question, repeated_later
from cpue_core.reading.layouts.widen import find_codes, totals_by_set, with_catches
from cpue_core.reading.roles.evidence import count_distinct
from cpue_core.reading.roles.headers import is_label
from cpue_core.reading.roles.recognise import recognise
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.support.arrays import Ints, combine
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted, words
from cpue_core.support.values import as_numbers, as_text, level_key

Key = tuple[tuple[str, str], ...]  # each column's header among the sets, and among the catches


def shared_headers(sets: pd.DataFrame, catches: pd.DataFrame, reading: Reading) -> dict[str, str]:
    theirs = {fold(header): header for header in catches.columns}
    theirs |= {fold(same): header for header, same in reading.same_columns.items() if header in catches}
    return {header: theirs[fold(header)] for header in sets.columns if fold(header) in theirs}


def set_of_each_row(sets: pd.DataFrame, catches: pd.DataFrame, key: Key) -> Ints:
    """Return the position of each catch row's set, or -1."""
    codes = combine([pd.concat([_keys(sets[ours]), _keys(catches[theirs])]) for ours, theirs in key])[0]
    return np.where(codes[len(sets) :] < len(sets), codes[len(sets) :], -1)


def _keys(column: pd.Series) -> pd.Series:
    text = as_text(column)
    return pd.Series(np.array([*map(level_key, text.cat.categories), ""], object)[text.cat.codes])


def join_key(sets: Table, catches: Table, reading: Reading) -> Key:
    """Return the first likely group of shared columns that is different for every set."""
    frame = sets.frame
    shared = shared_headers(sets.frame, catches.frame, reading)
    usable = [h for h in shared if not h.startswith("column ") and words(h) not in (["x"], ["1"], ["unnamed", "0"])]
    named = [h for h in usable if SET_KEY.fullmatch(fold(h)) and fold(h) != "id"]
    trips = [h for h in usable if TRIP_KEY.fullmatch(fold(h))]
    labels = [header for header in usable if is_label(header) and fold(header) != "id"]
    year = recognise(frame[usable], catch=()).roles.get("year") if usable else None
    years = [year] if year else []
    given = [sets.header(name, "reading.set_key") for name in as_tuple(reading.set_key)]
    if lacking := [header for header in given if header not in shared]:
        raise InputError(
            f"reading.set_key names {quoted(lacking[0])}, which is not in {listing(catches.sheets)}. If it has another "
            f'header there, set reading.same_columns to {{ THAT_HEADER = "{lacking[0]}" }}.'
        )
    if given:
        options = [given, [*given, *trips, *years]]
    else:
        options = [[header, *trips] for header in named] + [named + trips]
        options += [[header] for header in labels] + [labels + years if labels else [], usable]
    for headers in options:
        if headers and count_distinct(*(frame[header] for header in headers)) == len(frame):
            key = tuple((header, shared[header]) for header in dict.fromkeys(headers))
            return _with_year(frame, catches.frame, key, (year, shared[year])) if year else key
    unique = [header for header in shared if frame[header].is_unique]
    if unique:
        raise Question("Which column joins the catches to their sets?", ("reading", "set_key"), {h: h for h in unique})
    raise InputError(
        f"{listing(sets.sheets)} has no column, shared with the catches, that is different for every set. "
        "Give both tables a set number under the same header, or name the catch table's header in "
        "reading.same_columns, and remove any set that is listed twice."
    )


def _with_year(sets: pd.DataFrame, catches: pd.DataFrame, key: Key, year: tuple[str, str]) -> Key:
    """Add the year to a key that pairs rows of different years, as set numbers that start again each year can."""
    set_of_row = set_of_each_row(sets, catches, key)
    matched = set_of_row >= 0
    gaps = as_numbers(sets[year[0]])[set_of_row[matched]] - as_numbers(catches[year[1]])[matched]
    return (*key, year) if len(gaps) and (np.abs(gaps) > 0).mean() > 0.1 else key


def join(sets: Table, catches: Table, key: Key, form: LongForm | None, reading: Reading) -> Table:
    """Return the sets with their catches, matched on the columns of the key."""
    set_of_row = set_of_each_row(sets.frame, catches.frame, key)
    unmatched = catches.rows[set_of_row < 0]
    on = listing(quoted(ours) for ours, _ in key)
    if len(unmatched) == len(set_of_row):
        raise InputError(f"No catch row matches a set on {on}. Set reading.set_key.")
    if len(unmatched):
        sets.warnings.append(
            f"{count_of(len(unmatched), 'catch row')} matched no set and were left out "
            f"(row {listing(unmatched[:1000])} of {listing(catches.sheets)})."
        )
    sets.notes += [*catches.notes, f"Catches were joined to sets on {on}."]
    _report_empty_sets(sets, set_of_row)
    set_of_row = _without_overlap(sets, catches, set_of_row, form, reading)
    if form:
        return with_catches(sets, catches, set_of_row, form, reading)
    frame = sets.frame.copy(deep=False)
    shared = shared_headers(sets.frame, catches.frame, reading).values()
    recognised = recognise(catches.frame.drop(columns=list(shared)), {"effort": ""})
    coded = dict(sets.coded)
    for header in recognised.catch:
        frame[header] = totals_by_set(set_of_row, as_numbers(catches.frame[header]), len(frame))
        sets.codes += find_codes(catches, header)
        # A cell that has text or a code is unknown, whatever a blank means.
        is_unknown = catches.frame[header].notna().to_numpy() & np.isnan(as_numbers(catches.frame[header]))
        coded[header] = totals_by_set(set_of_row, 1.0 * (is_unknown | catches.coded.get(header, False)), len(frame)) > 0
    return replace(
        sets, frame=frame, coded=coded, catch=dict.fromkeys(recognised.catch, ()), rates=set(recognised.rates)
    )


def _without_overlap(sets: Table, catches: Table, set_of_row: Ints, form: LongForm | None, reading: Reading) -> Ints:
    """Return each catch row's set, with -1 for the rows that a later file gives again."""
    key = combine([set_of_row, *([form.species_of_rows(catches.frame)] if form else [])])[0]
    repeated = repeated_later(key, catches.files) & (set_of_row >= 0)
    if not repeated.any() or reading.overlap == "keep-all":
        return set_of_row
    rows = count_of(int(repeated.sum()), "catch row")
    if reading.overlap is None:
        raise overlap_question(f"a later file has {rows} again")
    sets.warnings.append(f"Left out {rows} that a later file has again.")
    return np.where(repeated, -1, set_of_row)


def _report_empty_sets(sets: Table, set_of_row: Ints) -> None:
    """Warn if the catch table seems to stop early or to lack a year, which would turn those sets into zeros."""
    caught = np.unique(set_of_row[set_of_row >= 0])
    count = len(sets.frame)
    after = count - 1 - caught[-1]
    sets.notes.append(f"{count - len(caught):,} of {count_of(count, 'set')} have no catch row, and count as zeros.")
    if after >= 10 and (1 - len(caught) / (caught[-1] + 1)) ** after < 1e-9:
        sets.warnings.append(
            f"The last {after:,} sets have no catch row, which is unlikely by chance, and count as zeros. "
            "Check that the catch table covers them."
        )
        return
    roles = recognise(sets.frame, {"effort": ""}, catch=()).roles
    time = roles.get("year") or roles.get("date")
    years = rough_years(sets.frame[time]) if time else np.full(count, np.nan)
    empty = np.setdiff1d(years[np.isfinite(years)], years[caught]).tolist()
    if empty:
        sets.warnings.append(
            f"No set of {listing(empty, 12)} has a catch row, so they all count as zeros. "
            "Check that the catch table covers them."
        )

"""Sets and catches given as two tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.reading.dates import rough_years
from cpue_core.reading.layouts.catch_columns import find_codes, totals_by_set, with_catches
from cpue_core.reading.layouts.long_form import LongForm
from cpue_core.reading.layouts.set_key import SET_KEY, TRIP_KEY
from cpue_core.reading.layouts.stack import OVERLAP_ANSWERS, repeated_later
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
    """For each catch row, the position of its set, or -1."""
    codes = combine([pd.concat([_keys(sets[ours]), _keys(catches[theirs])]) for ours, theirs in key])[0]
    return np.where(codes[len(sets) :] < len(sets), codes[len(sets) :], -1)


def _keys(column: pd.Series) -> pd.Series:
    text = as_text(column)
    return pd.Series(np.array([*map(level_key, text.cat.categories), ""], object)[text.cat.codes])


def join_key(sets: Table, catches: Table, reading: Reading) -> Key:
    frame, shared = sets.frame, shared_headers(sets.frame, catches.frame, reading)
    usable = [h for h in shared if not h.startswith("column ") and words(h) not in (["x"], ["1"], ["unnamed", "0"])]
    named = [h for h in usable if SET_KEY.fullmatch(fold(h)) and fold(h) != "id"]
    trips = [h for h in usable if TRIP_KEY.fullmatch(fold(h))]
    labels = [header for header in usable if is_label(header) and fold(header) != "id"]
    years = (
        [header for header in usable if header == recognise(frame[usable], catch=()).roles.get("year")]
        if usable
        else []
    )
    given = [sets.header(name, "reading.set_key") for name in as_tuple(reading.set_key)]
    if lacking := [header for header in given if header not in shared]:
        raise InputError(
            f"reading.set_key names {quoted(lacking[0])}, which is not in {listing(catches.sheets)}. If it has another "
            f'header there, set reading.same_columns to {{ THAT_HEADER = "{lacking[0]}" }}.'
        )
    if given:
        options = [given, [*given, *trips, *years]]
    else:
        options = [
            *([h, *trips] for h in named),
            named + trips,
            *([h] for h in labels),
            labels and labels + years,
            usable,
        ]
    for headers in options:
        if headers and len(combine([frame[header] for header in headers])[1]) == len(frame):
            return _with_year(sets, catches, tuple((h, shared[h]) for h in dict.fromkeys(headers)), years, shared)
    unique = [header for header in shared if frame[header].is_unique]
    if unique:
        raise Question("Which column joins the catches to their sets?", ("reading", "set_key"), {h: h for h in unique})
    raise InputError(
        f"{listing(sets.sheets)} has no column, shared with the catches, that is different for every set. "
        "Give both tables a set number under the same header, or name the catch table's header in "
        "reading.same_columns, and remove any set that is listed twice."
    )


def _with_year(sets: Table, catches: Table, key: Key, years: Sequence[str], shared: dict[str, str]) -> Key:
    """Set numbers can start again each year, in a catch table that covers more years than the sets do."""
    for header in years:
        own = set_of_each_row(sets.frame, catches.frame, key)
        ours, theirs = (
            as_numbers(sets.frame[header])[own[own >= 0]],
            as_numbers(catches.frame[shared[header]])[own >= 0],
        )
        if len(ours) and (np.abs(ours - theirs) > 0).mean() > 0.1:
            return (*key, (header, shared[header]))
    return key


def join(sets: Table, catches: Table, key: Key, form: LongForm | None, reading: Reading) -> Table:
    """A table of sets and a table of catches, matched on the columns that identify a set."""
    own, on = set_of_each_row(sets.frame, catches.frame, key), listing(quoted(ours) for ours, _ in key)
    if (own < 0).all():
        raise InputError(f"No catch row matches a set on {on}. Set reading.set_key.")
    if (own < 0).any():
        sets.warnings.append(
            f"{count_of(int((own < 0).sum()), 'catch row')} matched no set and were left out "
            f"(row {listing(catches.rows[own < 0][:1000])} of {listing(catches.sheets)})."
        )
    sets.notes += [*catches.notes, f"Catches were joined to sets on {on}."]
    _report_bare_sets(sets, own)
    own = _without_overlap(sets, catches, own, form, reading)
    if form:
        return with_catches(sets, catches, own, form, reading)
    frame, shared = sets.frame.copy(deep=False), shared_headers(sets.frame, catches.frame, reading).values()
    found = recognise(catches.frame.drop(columns=list(shared)), {"effort": ""})
    coded = dict(sets.coded)
    for header in found.catch:
        frame[header] = totals_by_set(own, as_numbers(catches.frame[header]), len(frame))
        sets.codes += find_codes(catches, header)
        # A cell that has text or a code is unknown, whatever a blank means.
        is_unknown = catches.frame[header].notna().to_numpy() & np.isnan(as_numbers(catches.frame[header]))
        coded[header] = totals_by_set(own, 1.0 * (is_unknown | catches.coded.get(header, False)), len(frame)) > 0
    return replace(sets, frame=frame, coded=coded, catch=dict.fromkeys(found.catch, ()), rates=set(found.rates))


def _without_overlap(sets: Table, catches: Table, own: Ints, form: LongForm | None, reading: Reading) -> Ints:
    """Catch rows that a later file gives again are taken from their set."""
    key = combine([own, *([form.species_of_rows(catches.frame)] if form else [])])[0]
    repeated = repeated_later(key, catches.files) & (own >= 0)
    if not repeated.any() or reading.overlap == "keep-all":
        return own
    rows = count_of(int(repeated.sum()), "catch row")
    if reading.overlap is None:
        raise Question(
            f"The extracts overlap: a later file has {rows} again. What should be done?",
            ("reading", "overlap"),
            OVERLAP_ANSWERS,
        )
    sets.warnings.append(f"Left out {rows} that a later file has again.")
    return np.where(repeated, -1, own)


def _report_bare_sets(sets: Table, own: Ints) -> None:
    """A catch table that stops early, or lacks a year, would turn those sets into zeros."""
    caught = np.unique(own[own >= 0])
    count, after = len(sets.frame), len(sets.frame) - 1 - caught[-1]
    sets.notes.append(f"{count - len(caught):,} of {count_of(count, 'set')} have no catch row, and count as zeros.")
    if after >= 10 and (1 - len(caught) / (caught[-1] + 1)) ** after < 1e-9:
        sets.warnings.append(
            f"The last {after:,} sets have no catch row, which is unlikely by chance, and count as zeros. "
            "Check that the catch table covers them."
        )
        return
    roles = recognise(sets.frame, {"effort": ""}, catch=()).roles
    if time := roles.get("year") or roles.get("date"):
        years = rough_years(sets.frame[time])
        if len(bare := np.setdiff1d(years[np.isfinite(years)], years[caught])):
            sets.warnings.append(
                f"No set of {listing(bare.tolist(), 12)} has a catch row, so they all count as zeros. "
                "Check that the catch table covers them."
            )

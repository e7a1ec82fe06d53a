"""Sets and catches given as two tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.reading.layouts.longform import SET_KEY, TRIP_KEY, long_columns, totals_by_set, with_catches
from cpue_core.reading.layouts.stack import OVERLAP_ANSWERS, Table, repeated_later
from cpue_core.reading.roles.recognise import recognise_catch
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Ints, combine
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted, words
from cpue_core.support.values import as_numbers, as_text, level_key


def join(sets: Table, catches: Table, reading: Reading) -> Table:
    """A table of sets and a table of catches, matched on the columns that identify a set."""
    theirs = {fold(header): header for header in catches.frame.columns}
    shared = {header: theirs[fold(header)] for header in sets.frame.columns if fold(header) in theirs}
    key = _join_key(sets, shared, reading)
    both = [pd.concat([_keys(sets.frame[h]), _keys(catches.frame[shared[h]])]) for h in key]
    codes = combine(both)[0]
    own = np.where(codes[len(sets.frame) :] < len(sets.frame), codes[len(sets.frame) :], -1)
    if (own < 0).all():
        raise InputError(f"No catch row matches a set on {listing(map(quoted, key))}. Set reading.set_key.")
    if (own < 0).any():
        sets.warnings.append(
            f"{count_of(int((own < 0).sum()), 'catch row')} matched no set and were left out "
            f"(row {listing(catches.rows[own < 0][:1000])} of {listing(catches.sheets)})."
        )
    sets.notes += [*catches.notes, f"Catches were joined to sets on {listing(map(quoted, key))}."]
    _report_bare_sets(sets, own)
    own = _without_overlap(sets, catches, own, reading)
    if found := long_columns(catches.frame):
        return with_catches(sets, catches, own, *found)
    frame = sets.frame.copy(deep=False)
    catch = [h for h in recognise_catch(catches.frame, {}) if h not in shared.values()]
    for header in catch:
        frame[header] = totals_by_set(own, as_numbers(catches.frame[header]), len(frame))
    return replace(sets, frame=frame, catch=catch)


def _keys(column: pd.Series) -> pd.Series:
    text = as_text(column)
    return pd.Series(np.array([*map(level_key, text.cat.categories), ""], object)[text.cat.codes])


def _join_key(sets: Table, shared: dict[str, str], reading: Reading) -> list[str]:
    frame = sets.frame
    usable = [h for h in shared if not h.startswith("column ") and words(h) not in (["x"], ["1"], ["unnamed", "0"])]
    named = [h for h in usable if SET_KEY.fullmatch(fold(h)) and fold(h) != "id"]
    trips = [h for h in usable if TRIP_KEY.fullmatch(fold(h))]
    options = (
        [[reading.set_key]] if reading.set_key in shared else [*([h, *trips] for h in named), named + trips, usable]
    )
    for key in options:
        if key and len(combine([frame[header] for header in key])[1]) == len(frame):
            return key
    unique = [header for header in shared if frame[header].is_unique]
    if unique and reading.set_key not in unique:
        raise Question("Which column joins the catches to their sets?", ("reading", "set_key"), {h: h for h in unique})
    raise InputError(
        f"{listing(sets.sheets)} has no column, shared with the catches, that is different for every set. "
        "Give both tables a set number under the same header, and remove any set that is listed twice."
    )


def _without_overlap(sets: Table, catches: Table, own: Ints, reading: Reading) -> Ints:
    """Catch rows that a later file gives again are taken from their set."""
    found = long_columns(catches.frame)
    key = combine([own, *([catches.frame[found[0]]] if found else [])])[0]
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
    """A catch table that stops early would turn the last sets into zeros."""
    caught = np.unique(own[own >= 0])
    count, after = len(sets.frame), len(sets.frame) - 1 - caught[-1]
    sets.notes.append(f"{count - len(caught):,} of {count_of(count, 'set')} have no catch row, and count as zeros.")
    if after >= 10 and (1 - len(caught) / (caught[-1] + 1)) ** after < 1e-9:
        sets.warnings.append(
            f"The last {after:,} sets have no catch row, which is unlikely by chance, and count as zeros. "
            "Check that the catch table covers them."
        )

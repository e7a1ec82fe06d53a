"""Joining other tables to the logbook. A join adds columns, and never adds or removes a record."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import NoReturn

import numpy as np
import pandas as pd

from cpue_core.reading.layouts.keys import (
    FISHING_YEAR,
    STANDARD_KEYS,
    KeyColumn,
    KeyColumns,
    Match,
    is_by_season,
    key_codes,
)
from cpue_core.reading.layouts.likely_keys import likely_keys
from cpue_core.reading.layouts.stack import stack
from cpue_core.reading.logbook import Logbook
from cpue_core.reading.side_tables import asking_about, reading_of, short_name, side_sheets
from cpue_core.reading.table import Origin, Table
from cpue_core.recipe.data import Columns, Reading
from cpue_core.recipe.lookups import Lookup
from cpue_core.recipe.time import Time
from cpue_core.support.arrays import Ints
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, fold, listing, quoted, suggestion
from cpue_core.support.values import is_text

JOIN = "Join"


class RepeatedKeys(InputError):
    """Rows of the other table have the same keys and different values."""


def with_joined_tables(
    table: Table, lookups: Sequence[Lookup], logbook: Logbook, reading: Reading, columns: Columns, time: Time
) -> Table:
    """Return the table with the columns of each lookup in turn, so that one can use those of an earlier one."""

    def form(lookup: Lookup) -> tuple[object, ...]:
        sheets = side_sheets(logbook, lookup.file, lookup.reading, reading)
        headers = {fold(header) for sheet in sheets for header in sheet.frame.columns}
        return lookup.pairs, lookup.columns, lookup.reading, headers

    def joined(table: Table, parts: list[Lookup]) -> Table:
        ours = KeyColumns(table, columns, reading.date_order, time)
        theirs = side_keys(logbook, [part.file for part in parts], parts[0].reading, reading, time)
        cells = table.frame.size + theirs.table.frame.size
        logbook.limits.check_shape(f"The logbook with {parts[0].file}", len(table.frame), cells // len(table.frame))
        return _joined(ours, theirs, parts[0], listing(part.file for part in parts))

    for _, alike in groupby(lookups, form):
        parts = list(alike)
        if len(parts) > 1:
            # Tables with the same headers are parts of one, such as each year's trips, unless they disagree.
            with suppress(RepeatedKeys):
                table = joined(table, parts)
                continue
        for part in parts:
            table = joined(table, [part])
    return table


def side_keys(logbook: Logbook, files: Sequence[str], given: Reading, of_logbook: Reading, time: Time) -> KeyColumns:
    """Return the keys of the table that some files make together."""
    sheets = [sheet for file in files for sheet in side_sheets(logbook, file, given, of_logbook)]
    reading = reading_of(files[0], given, of_logbook)
    with asking_about(files[0]):
        table = stack(sheets, reading, logbook.limits)
    table.notes += [f"{sheet.name}: {note}" for sheet in sheets for note in sheet.notes]
    table.warnings += [warning for sheet in sheets for warning in sheet.warnings]
    return KeyColumns(
        table, Columns(), reading.date_order, Time(year_starts=time.year_starts), partial(asking_about, files[0])
    )


def suggested_lookup(ours: KeyColumns, theirs: KeyColumns, file: str) -> Lookup | None:
    """Return the lookup of a file by its likeliest keys, if it has any."""
    keys = likely_keys(ours, theirs)
    if not keys:
        return None
    on, file_on = zip(*keys, strict=True)
    is_plain = all(fold(our_name) == fold(their_name) for our_name, their_name in keys)
    return Lookup(file=file, on=on, file_on=None if is_plain else file_on)


def match_of(ours: KeyColumns, theirs: KeyColumns, lookup: Lookup) -> tuple[Match, list[str]]:
    """Return each record's row in the other table, and the headers that it adds. Refuse a match that is not single."""
    keys = _keys(ours, theirs, lookup)
    codes = [key_codes(ours, our_key, theirs, their_key) for our_key, their_key in keys]
    match = Match.of(codes, len(ours.table.frame))
    if not match.share:
        raise InputError(
            f"No record matches a row of {lookup.file} by {lookup.key_wording}. Check that both tables write these "
            "keys in the same way, or choose other keys."
        )
    side = theirs.table
    key_headers = {their_key.header for _, their_key in keys}
    if None in key_headers:
        key_headers.add(theirs.roles.get("date"))  # the date of a month's row is no date of a record
    headers = [header for header in side.frame.columns if header not in key_headers]
    if lookup.columns:
        headers = [side.find(name) or _missing(name, side, lookup.file, "columns") for name in lookup.columns]
    if not headers:
        raise InputError(f"{lookup.file} has no column besides its keys, so there is nothing to join. Use fewer keys.")
    for header, rows in match.conflicts(side.frame[list(dict.fromkeys(headers))]):
        used = match.theirs[rows][np.isin(match.theirs[rows], match.ours)]
        if len(used):
            where = side.where(np.flatnonzero(match.theirs == used[0]))
            others = len(np.unique(used)) - 1
            more = f" The same is true of {count_of(others, 'other key')}." if others else ""
            raise RepeatedKeys(
                f"{lookup.file} has more than one row for the same {lookup.key_wording}, so a record would be "
                f"multiplied: {where} differ in {quoted(header)}.{more} Join by a further key that tells these rows "
                "apart, or keep one row for each key."
            )
    return match, list(dict.fromkeys(headers))


def _keys(ours: KeyColumns, theirs: KeyColumns, lookup: Lookup) -> list[tuple[KeyColumn, KeyColumn]]:
    keys = []
    for our_name, their_name in lookup.pairs:
        their_key = theirs.find(their_name)
        our_key = ours.find(our_name, their_key.role if their_key and not lookup.file_on else None)
        if our_key is None:
            headers = list(ours.table.frame.columns)
            source = f", or set columns.{our_name}" if our_name in STANDARD_KEYS else ""
            widened = " Each species has become a column, so use a formula for a value by species." * bool(
                ours.table.catch
            )
            raise InputError(
                f"{lookup.file} is joined by {quoted(our_name)}, which is not in the logbook."
                f"{suggestion(our_name, headers)} Choose among {listing(headers, 30)}{source}. If another table has "
                f"that column, join it first.{widened}"
            )
        if their_key is None and not lookup.file_on:
            their_key = theirs.find(our_key.header or their_name, our_key.role)
        if their_key is None:
            _missing(their_name, theirs.table, lookup.file, "file_on")
        keys.append((our_key, their_key))
    return keys


def _missing(name: str, side: Table, file: str, key: str) -> NoReturn:
    headers = list(side.frame.columns)
    raise InputError(
        f"{file} has no column {quoted(name)}.{suggestion(name, headers)} Its columns are {listing(headers, 30)}. "
        f"Name the right ones in {key}, under its [[lookups]]."
    )


def _joined(ours: KeyColumns, theirs: KeyColumns, lookup: Lookup, file: str) -> Table:
    match, headers = match_of(ours, theirs, lookup)
    side = theirs.table
    table = ours.table.copy()
    table.limits.check_shape(f"The logbook with {file}", len(table.frame), len(table.frame.columns) + len(headers))
    table.frame = table.frame.copy(deep=False)
    table.notes += side.notes
    table.warnings += side.warnings
    uses = np.bincount(match.ours[match.ours >= 0], minlength=len(side.frame))
    sharers = np.where(match.ours >= 0, uses[match.ours], 1)
    origin = Origin(file, sharers, int((uses[match.theirs[match.theirs >= 0]] == 0).sum()))
    added = []
    for header in headers:
        name = _free_name(table, header, short_name(lookup.file))
        if name != header:
            table.notes.append(f"{quoted(header)} of {file} is called {quoted(name)}, because its name was in use.")
        table.frame[name] = _taken(side.frame[header], match.ours)
        table.joined[name] = origin
        if header in side.coded:
            table.coded[name] = side.coded[header][match.ours] & (match.ours >= 0)
        added.append(name)
    _report(table, match, file, lookup.key_wording, added)
    (our_key, their_key), *others = _keys(ours, theirs, lookup)
    is_by_year = not others and "year" in (our_key.role, their_key.role)
    if is_by_year and ours.time.has_fishing_year and not is_by_season(our_key, theirs, their_key):
        table.warnings.append(
            f"{file} was joined by the calendar year. If its years are fishing years, join it on {FISHING_YEAR}."
        )
    return table


def _free_name(table: Table, header: str, suffix: str) -> str:
    in_use = {fold(name) for name in (*table.frame.columns, *table.aliases)}
    name = header
    while fold(name) in in_use:
        name = f"{name}_{suffix}"
    return name


def _taken(column: pd.Series, rows: Ints) -> pd.Series:
    """Return a column's values in some rows, with a blank for the row -1."""
    values = pd.Series(column.array.take(rows, allow_fill=True))
    return values.cat.remove_unused_categories() if is_text(values) else values.astype(float)


def _report(table: Table, match: Match, file: str, keys: str, added: list[str]) -> None:
    unmatched = np.flatnonzero(match.ours < 0)
    outcome = f"{count_of(len(unmatched))} found no match" if len(unmatched) else "every record found a match"
    table.steps.append((JOIN, f"{file}, where {outcome} by {keys}"))
    table.notes.append(f"{file} added {listing(map(quoted, added), 12)}, and {outcome} by {keys}.")
    if repeats := int((match.theirs >= 0).sum()) - len(np.unique(match.theirs[match.theirs >= 0])):
        table.notes.append(f"In {file}, {count_of(repeats, 'row')} repeated a key and added no record.")
    if len(unmatched):
        table.warnings.append(
            f"{len(unmatched):,} of {count_of(len(match.ours))} found no match in {file} by {keys} "
            f"({table.where(unmatched)}). They stay, with {listing(map(quoted, added))} blank, and are set aside only "
            "if the analysis needs such a column."
        )

"""The keys by which another table is probably joined to the logbook."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

from cpue_core.reading.layouts.keys import TIME_KEYS, KeyColumn, KeyColumns, Match, key_codes
from cpue_core.reading.roles.catch import CatchCertainty, catch_certainty
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.headers import is_label
from cpue_core.support.arrays import Ints
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, words
from cpue_core.support.values import is_text, is_whole, known_numbers, level_key, thinned

Pair = tuple[str, str]  # a key's name in the logbook, and in the other table
_PERIODS = (("year",), ("year", "quarter"), ("year", "month"), ("date",))
_SEASONS = (("quarter",), ("month",))
_MOST_NAMES = 6


def likely_keys(ours: KeyColumns, theirs: KeyColumns) -> tuple[Pair, ...]:
    """Return the simplest keys that tell the other table's rows apart and match most records, or else the most."""
    count = len(ours.table.frame)
    codes: dict[Pair, Ints] = {}
    headers: dict[Pair, str | None] = {}
    for pair, our_key, their_key in _candidates(ours, theirs):
        with suppress(InputError):  # dates whose order is in question are no key yet
            codes[pair] = key_codes(ours, our_key, theirs, their_key)
            headers[pair] = their_key.header

    def share(keys: tuple[Pair, ...]) -> float:
        match = Match.of([codes[pair] for pair in keys], count)
        others = theirs.table.frame.drop(columns=[headers[pair] for pair in keys if headers[pair]])
        # A few rows in conflict are a fault in the table, which the join reports. Many mean other keys.
        is_ambiguous = any(len(rows) > 0.1 * len(others) for _, rows in match.conflicts(others))
        return 0.0 if is_ambiguous or others.columns.empty else match.share

    names = [pair for pair in codes if pair[0] not in TIME_KEYS and Match.of([codes[pair]], count).share > 0]
    shares = {}
    for keys in _options(names[:_MOST_NAMES], has_year=theirs.find("year") is not None):
        if all(pair in codes for pair in keys):
            shares[keys] = share(keys)
            if shares[keys] > 0.5:
                break
    best = max(shares, key=lambda keys: shares[keys], default=())
    if not best or not shares[best]:
        return ()
    # Numbers of trips or sets may start again with each year or vessel. Then rows of different ones would be paired.
    for pair in codes:
        is_scope = pair[0] == "year" or pair[0] == ours.roles.get("vessel")
        if is_scope and pair not in best and 0 < share((*best, pair)) < 0.9 * share(best):
            best = (*best, pair)
    return best


def _options(names: list[Pair], has_year: bool) -> Iterator[tuple[Pair, ...]]:
    """Yield the groups of keys to try: names and numbers first, alone or with a period, and then a period alone."""
    periods = [tuple((part, part) for part in parts) for parts in (_PERIODS if has_year else _SEASONS)]
    groups = [group for size in (1, 2, 3) for group in combinations(names, size)]
    yield from groups
    yield from ((*group, *period) for group in groups if len(group) < 3 for period in periods)
    yield from periods


def _candidates(ours: KeyColumns, theirs: KeyColumns) -> list[tuple[Pair, KeyColumn, KeyColumn]]:
    """Return the keys that both tables have, with the likeliest names first."""
    named = []
    for header in ours.table.frame.columns:
        our_key = ours.find(header)
        if our_key and our_key.role not in TIME_KEYS and _can_identify(ours, our_key):
            their_key = theirs.find(header, our_key.role) or _with_same_values(ours, header, theirs)
            if their_key and their_key.header:
                named.append(((header, their_key.header), our_key, their_key))
    named.sort(key=lambda one: (not is_label(one[0][0]), fold(one[0][0]) != fold(one[0][1]), not one[1].role))
    for part in ("year", "quarter", "month", "date"):
        our_key, their_key = ours.find(part), theirs.find(part)
        if our_key and their_key:
            named.append(((part, part), our_key, their_key))
    return named


def _can_identify(keys: KeyColumns, key: KeyColumn) -> bool:
    """Whether a column can name something in another table. A measure cannot, nor can a table's own row numbers."""
    header = key.header or ""
    column = keys.table.frame[header]
    if header.startswith("column ") or words(header) in (["id"], ["x"], ["1"], ["unnamed", "0"]):
        return False
    if key.role or is_label(header) or is_text(column):
        return True
    is_amount = effort_header(header) or catch_certainty(header, column) >= CatchCertainty.CODED
    return not is_amount and is_whole(known_numbers(column))


def _with_same_values(ours: KeyColumns, header: str, theirs: KeyColumns) -> KeyColumn | None:
    """Return their column that has most of the texts in ours, or their own numbers if ours are named after them."""
    column = ours.table.frame[header]
    if not is_text(column):
        own_numbers = theirs.table.find("id")
        table_name = fold(theirs.table.sheets[0])
        is_named_after = is_label(header) and len(words(header)) > 1 and words(header)[0] in table_name
        return KeyColumn(own_numbers, None) if own_numbers and is_named_after else None
    levels = set(map(level_key, thinned(column, 500).dropna().unique()))
    for other, values in theirs.table.frame.items():
        if is_text(values) and len(levels) > 2 and len(values.cat.categories) <= 100_000:
            shared = levels.intersection(map(level_key, values.cat.categories))
            if len(shared) > len(levels) / 2:
                return KeyColumn(str(other), None)
    return None

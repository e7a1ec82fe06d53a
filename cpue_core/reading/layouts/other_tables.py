"""Telling the tables that describe the records, such as trips, vessels or a climate index, from those of records."""

from collections.abc import Sequence
from dataclasses import dataclass

from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.layouts.keys import KeyColumns
from cpue_core.reading.layouts.likely_keys import likely_keys
from cpue_core.reading.layouts.long_columns import SET_KEY, is_size_class
from cpue_core.reading.layouts.long_form import Hints, LongFormSearch
from cpue_core.reading.layouts.stack import stack
from cpue_core.reading.limits import SizeLimits
from cpue_core.reading.roles.catch import CatchCertainty
from cpue_core.reading.roles.headers import is_label
from cpue_core.reading.roles.recognise import recognise
from cpue_core.reading.species import species_of
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Columns, Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.support.text import fold


@dataclass(frozen=True, eq=False)
class Contents:
    """What one table holds. `amounts` are the folded headers of its effort and of whatever may be a catch."""

    sheet: Sheet
    table: Table
    is_long: bool
    has_effort: bool
    has_time: bool
    catch: list[str]
    amounts: frozenset[str]

    @classmethod
    def of(cls, sheet: Sheet, reading: Reading, limits: SizeLimits) -> "Contents":
        table = stack([sheet], reading, limits)
        recognised = recognise(sheet.frame)
        named = [*as_tuple(reading.species_column), *as_tuple(reading.amount_column)]
        if reading.layout == "wide" or named:
            is_long = bool(named) and reading.layout != "wide" and all(map(table.find, named))
        else:
            is_long = LongFormSearch(table, Reading(), Hints({})).form is not None
        roles = recognised.roles
        catch = [header for header, certainty in recognised.catch.items() if certainty >= CatchCertainty.CODED]
        amounts = frozenset(map(fold, filter(None, [roles.get("effort"), *(catch or recognised.catch)])))
        return cls(sheet, table, is_long, "effort" in roles, bool({"year", "date"} & roles.keys()), catch, amounts)

    @property
    def has_sizes(self) -> bool:
        return any(map(is_size_class, self.sheet.frame.columns))

    @property
    def headers(self) -> frozenset[str]:
        return frozenset(map(fold, self.sheet.frame.columns))

    @property
    def has_species(self) -> bool:
        return self.is_long or any(species_of(header).name for header in self.catch)


def other_tables(contents: Sequence[Contents], reading: Reading) -> list[Contents]:
    """Return the tables that are neither extracts of the logbook, nor its sets, nor their catches."""
    main = max(contents, key=_standing)
    sets = _sets_of(main, contents, reading)
    core = [main, sets] if sets else [main]
    return [
        one
        for one in contents
        if not any(_is_like(one, other, reading) for other in core) and _describes(one, sets or main, reading)
    ]


def _standing(one: Contents) -> tuple[bool, bool, bool, bool, int]:
    """Rank the tables by how surely they hold the catches. A sample of sizes has more rows, and ranks lower."""
    says_catch = one.has_species or any(species_of(header).says_catch for header in one.catch)
    return (
        says_catch or (one.has_effort and bool(one.catch)),
        says_catch or bool(one.catch) or one.has_effort,
        one.has_effort or not one.has_sizes,
        says_catch or bool(one.catch),
        len(one.sheet.frame),
    )


def _sets_of(catches: Contents, contents: Sequence[Contents], reading: Reading) -> Contents | None:
    """Return the table that has a row for each set of these catches. Of trips and sets, that is the longer."""
    others = [one for one in contents if not one.is_long and not _is_like(one, catches, reading)]
    set_key = set(map(fold, as_tuple(reading.set_key)))

    def holds_sets(one: Contents) -> bool:
        if set_key:
            return set_key <= one.headers
        if one.has_effort and not catches.has_effort:
            return True
        shared = one.headers & catches.headers
        has_set_key = any(SET_KEY.fullmatch(header) for header in shared)
        needs_sets = not (catches.has_time or catches.has_effort) and any(map(is_label, shared))
        return catches.is_long and (has_set_key or needs_sets)

    chosen = [one for one in others if holds_sets(one)] or (others if reading.files == "join" else [])
    return max(chosen, key=lambda one: len(one.sheet.frame), default=None)


def _is_like(one: Contents, other: Contents, reading: Reading) -> bool:
    """Whether two tables are probably extracts of one."""
    if any(header in reading.same_columns for header in one.sheet.frame.columns):
        return True
    shared = one.headers & other.headers
    if one.headers == shared or len(shared) >= 0.7 * len(one.headers | other.headers):
        return True
    return bool(one.amounts & other.amounts) and one.has_time == other.has_time


def _describes(one: Contents, records: Contents, reading: Reading) -> bool:
    """Whether a table holds facts about the records, and no records of its own."""
    if one.is_long:
        return False
    has_amounts = one.has_effort or bool(one.catch)
    if not has_amounts and (not one.has_time or records.has_effort):
        return True
    ours, theirs = (KeyColumns(each.table, Columns(), reading.date_order) for each in (records, one))
    keys = likely_keys(ours, theirs)
    if not has_amounts:
        return bool(keys)
    # With an effort or a catch it may be an extract under other headers, so its rows must each serve several records.
    is_numbered = any(is_label(name) for name, _ in keys)
    could_be_extract = one.has_time == records.has_time and (one.has_species or (one.has_effort and bool(one.catch)))
    is_shorter = len(one.sheet.frame) < len(records.sheet.frame)
    if could_be_extract:
        is_numbered |= [name for name, _ in keys] == [ours.roles.get("vessel")] and not one.has_species
        return is_numbered and len(one.sheet.frame) < len(records.sheet.frame) / 1.5
    return bool(keys) and (is_shorter or not one.has_species)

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
from cpue_core.reading.species import names_an_animal, species_of
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Columns, Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.recipe.time import Time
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
    def names_catch(self) -> bool:
        """Whether it says that it holds catches. Rainfall or tonnage only look like them."""
        is_named = any(species.name or species.says_catch for species in map(species_of, self.catch))
        return self.is_long or is_named or any(map(names_an_animal, self.catch))


def other_tables(contents: Sequence[Contents], reading: Reading) -> list[Contents]:
    """Return the tables that are neither extracts of the logbook, nor its sets, nor their catches."""
    main = _main(contents)
    sets = _sets_of(main, contents, reading)
    core = [main, sets] if sets else [main]
    return [
        one
        for one in contents
        if not any(_is_like(one, other, reading) for other in core) and _describes(one, sets or main, reading)
    ]


def _main(contents: Sequence[Contents]) -> Contents:
    """Return the table that most surely holds the catches."""
    longest = max(len(one.sheet.frame) for one in contents)

    def standing(one: Contents) -> tuple[int, ...]:
        rows = len(one.sheet.frame)
        # A short table of tonnages or quotas has no catches, whatever its numbers look like.
        is_placed = one.has_time or any(map(is_label, one.headers))
        has_catch = one.names_catch or (bool(one.catch) and (one.has_effort or (is_placed and rows > longest / 10)))
        is_sample = one.has_sizes and not one.has_effort
        return has_catch, one.names_catch, has_catch or one.has_effort, not is_sample, rows

    return max(contents, key=standing)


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
    is_linked = any(map(is_label, one.headers & records.headers))
    if not (one.has_time or one.has_effort or one.names_catch or is_linked):
        return True
    ours, theirs = (KeyColumns(each.table, Columns(), reading.date_order, Time()) for each in (records, one))
    names = [name for name, _ in likely_keys(ours, theirs)]
    is_like_records = one.names_catch or (one.has_effort and bool(one.catch) and not records.names_catch)
    if not is_like_records:
        return bool(names)
    # It may be an extract under other headers, unless each of its rows serves several records.
    serves_several = len(one.sheet.frame) < len(records.sheet.frame) / 1.5
    if one.has_time == records.has_time:
        return serves_several and any(map(is_label, names))
    return bool(names) and (serves_several or not one.names_catch)


def stacking_warnings(contents: Sequence[Contents], table: Table) -> list[str]:
    """Warn of each stacked table that has neither the effort nor any catch of the main one."""
    amounts = _main(contents).amounts
    headers = {table.find(header) for header in amounts} - {None}
    lacking = [set(table.absent.get(header or "", ())) for header in headers]
    return [
        f"{table.sheets[file]} was added as more records, although it has neither the effort nor the catch columns "
        "of the logbook. If it describes the records, name it under [[lookups]] in the recipe, or remove it and use "
        "Join another table on the Filters page."
        for file in sorted(set.intersection(*lacking) if lacking else ())
    ]

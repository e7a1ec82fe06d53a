"""Whether the files are stacked or joined, and whether they are in long form."""

from dataclasses import dataclass
from typing import Any

from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.layouts.join import Key, join, join_key, set_of_each_row
from cpue_core.reading.layouts.long_columns import is_size_class
from cpue_core.reading.layouts.long_form import Hints, LongForm, LongFormSearch
from cpue_core.reading.layouts.stack import stack
from cpue_core.reading.layouts.widen import widen
from cpue_core.reading.limits import SizeLimits
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.catch import CatchCertainty
from cpue_core.reading.roles.headers import is_label
from cpue_core.reading.roles.recognise import recognise
from cpue_core.reading.species import species_of
from cpue_core.reading.table import Table
from cpue_core.recipe.data import ROLES, Columns, Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, listing


@dataclass(frozen=True)
class Stacks:
    """The files, stacked into one table, or into a table of sets and one of catches."""

    sets: Table
    catches: Table | None = None
    # Every table of the workbooks and R files that have several.
    titles: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """How the stacks become a table with a row for each set, and what there is to say about that."""

    key: Key
    long: LongForm | None
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def settings(self) -> dict[str, Any]:
        """Return the keys under [reading] that give this layout without a guess."""
        keys: dict[str, Any] = {}
        if self.long:
            keys["layout"] = "long"
            keys["species_column"] = _one_or_all(self.long.species[:1])
            keys["amount_column"] = _one_or_all(self.long.amounts)
            keys["set_key"] = _one_or_all(self.long.ids) or None
        if self.key:
            keys |= {"files": "join", "set_key": _one_or_all(tuple(ours for ours, _ in self.key))}
        return keys


def _one_or_all(names: tuple[str, ...]) -> str | tuple[str, ...]:
    return names if len(names) > 1 else "".join(names)


@dataclass(frozen=True, eq=False)
class _Contents:
    """What one table holds."""

    sheet: Sheet
    is_long: bool
    has_effort: bool
    has_time: bool
    catch: list[str]

    @classmethod
    def of(cls, sheet: Sheet, reading: Reading, limits: SizeLimits) -> "_Contents":
        table = stack([sheet], reading, limits)
        recognised = recognise(sheet.frame)
        named = [*as_tuple(reading.species_column), *as_tuple(reading.amount_column)]
        if reading.layout == "wide" or named:
            is_long = bool(named) and reading.layout != "wide" and all(map(table.find, named))
        else:
            is_long = LongFormSearch(table, Reading(), Hints({})).form is not None
        catch = [header for header, certainty in recognised.catch.items() if certainty >= CatchCertainty.CODED]
        return cls(
            sheet, is_long, "effort" in recognised.roles, bool({"year", "date"} & recognised.roles.keys()), catch
        )

    @property
    def has_sizes(self) -> bool:
        return any(map(is_size_class, self.sheet.frame.columns))


def stack_files(sheets: list[Sheet], reading: Reading, limits: SizeLimits) -> Stacks:
    """Stack the files into one table, or into two if some hold sets and others their catches."""
    is_alike = len({frozenset(map(fold, sheet.frame.columns)) for sheet in sheets}) == 1
    if reading.files == "join" and is_alike:
        raise InputError(
            'reading.files is "join", which needs a table of sets and a table of catches with other columns. '
            "Add the other table, or remove that key."
        )
    if is_alike or reading.files == "stack":
        return Stacks(stack(sheets, reading, limits))
    contents, warnings = _without_code_lists([_Contents.of(sheet, reading, limits) for sheet in sheets])
    catches = _catch_tables(contents, reading)
    sets = [one for one in contents if one not in catches]
    stacks = None
    if catches:
        _require_one_level(sets)
        totals = [one for one in catches if not one.has_sizes] or catches
        samples = [one.sheet.name for one in catches if one not in totals]
        warnings += [f"{name} is a sample of the catch by size or sex, and was not read." for name in samples]
        stacks = _joined(sets, totals, reading, limits)
    stacks = stacks or Stacks(stack([one.sheet for one in contents], reading, limits))
    stacks.sets.warnings += warnings
    return stacks


def _without_code_lists(contents: list[_Contents]) -> tuple[list[_Contents], list[str]]:
    """Return the tables that can be stacked or joined, and a warning for each list of fields or of codes."""

    def belongs(one: _Contents) -> bool:
        others = {fold(h) for other in contents if other is not one for h in other.sheet.frame.columns}
        links = [header for header in one.sheet.frame.columns if fold(header) in others and is_label(header)]
        return one.has_time or one.has_effort or one.is_long or bool(one.catch or links)

    kept = [one for one in contents if belongs(one)] or contents
    left = [one.sheet.name for one in contents if one not in kept]
    return kept, [f"{name} has no year, date, effort or catch, and was not read." for name in left]


def _require_one_level(sets: list[_Contents]) -> None:
    timed = [one.sheet.name for one in sets if one.has_time and not one.has_effort]
    with_effort = [one.sheet.name for one in sets if one.has_effort and not one.has_time]
    if timed and with_effort:
        raise InputError(
            f"The dates are in {listing(timed)}, the effort is in {listing(with_effort)}, and the catches are in a "
            "third table. Only two tables can be joined. Put the dates into the table that has the effort."
        )


def _catch_tables(contents: list[_Contents], reading: Reading) -> list[_Contents]:
    without_effort = [one for one in contents if not one.has_effort and (one.is_long or one.catch)]
    choices = [[one for one in contents if one.is_long], without_effort]
    if reading.files == "join" or reading.set_key:
        first = set(map(fold, contents[0].sheet.frame.columns))
        choices.append([one for one in contents if set(map(fold, one.sheet.frame.columns)) != first])
    return next((chosen for chosen in choices if 0 < len(chosen) < len(contents)), [])


def _joined(sets: list[_Contents], catches: list[_Contents], reading: Reading, limits: SizeLimits) -> Stacks | None:
    """Return the two tables to join, or None if these are extracts of which some lack the effort or are long."""
    is_plain = _are_plainly_sets_and_catches(sets, catches)
    if not (is_plain or reading.files or any(one.is_long for one in catches) or reading.set_key):
        return None
    set_table = stack([one.sheet for one in sets], reading, limits)
    catch_table = stack([one.sheet for one in catches], reading, limits)
    if not (is_plain or reading.files or _rows_match(set_table, catch_table, reading)):
        return None
    if not (is_plain or reading.files or reading.set_key):
        question = f"Do the rows of {listing(catch_table.sheets)} belong to the sets of {listing(set_table.sheets)}?"
        answers = Answer("join", "that they do, so the tables are joined"), Answer("stack", "that they are other sets")
        set_table.doubts.append(Doubt(question, ("reading", "files"), answers))
    return Stacks(set_table, catch_table)


def _are_plainly_sets_and_catches(sets: list[_Contents], catches: list[_Contents]) -> bool:
    """Whether the tables of catches have no effort, and the tables of sets have no catch of a species."""
    if any(one.is_long for one in sets) or any(one.has_effort or not (one.is_long or one.catch) for one in catches):
        return False
    species = {fold(header) for one in catches for header in one.catch}
    return not any(species_of(header).name or fold(header) in species for one in sets for header in one.catch)


def _rows_match(sets: Table, catches: Table, reading: Reading) -> bool:
    try:
        key = join_key(sets, catches, reading)
    except InputError:
        return False
    return (set_of_each_row(sets.frame, catches.frame, key) >= 0).mean() > 0.5


def find_layout(
    stacks: Stacks, reading: Reading, columns: Columns, wanted: tuple[str, ...], scope: HeaderScope
) -> Layout:
    """Decide how the stacks become a row for each set. `wanted` are the catches that the recipe names."""
    if stacks.catches is not None:
        key = join_key(stacks.sets, stacks.catches, reading)
        hints = Hints({"effort": ""}, wanted, scope)
        search = LongFormSearch(stacks.catches, reading, hints, [theirs for _, theirs in key])
    else:
        named = {role: name for role in ROLES if (name := getattr(columns, role)) is not None}
        roles = {role: stacks.sets.find(name) or "" for role, name in named.items()}
        key = ()
        search = LongFormSearch(stacks.sets, reading, Hints(roles, wanted, scope))
    return Layout(key, search.form, tuple(search.doubts), tuple(search.notes), tuple(search.warnings))


def arrange(stacks: Stacks, layout: Layout, reading: Reading) -> Table:
    """Return the table with a row for each set, joined or widened as the layout says."""
    table = stacks.sets.copy()
    table.doubts += layout.doubts
    table.notes += layout.notes
    table.warnings += layout.warnings
    if stacks.catches is not None:
        return join(table, stacks.catches, layout.key, layout.long, reading)
    return widen(table, layout.long, reading) if layout.long else table

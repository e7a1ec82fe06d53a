"""Whether the files are stacked or joined, and whether they are in long form."""

from dataclasses import dataclass, replace
from typing import Any

from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.layouts.join import Key, join, join_key, set_of_each_row
from cpue_core.reading.layouts.long_form import Hints, LongForm, LongFormSearch
from cpue_core.reading.layouts.other_tables import Contents, other_tables, stacking_warnings
from cpue_core.reading.layouts.stack import stack
from cpue_core.reading.layouts.widen import widen
from cpue_core.reading.limits import SizeLimits
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.species import species_of
from cpue_core.reading.table import Table
from cpue_core.recipe.data import ROLES, Columns, Reading
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, listing

_HOW_TO_JOIN = "To join it, use Join another table on the Filters page, or name it under [[lookups]] in the recipe."


@dataclass(frozen=True)
class Stacks:
    """The files, stacked into one table, or into a table of sets and one of catches."""

    sets: Table
    catches: Table | None = None
    # Every table of the workbooks and R files that have several.
    titles: tuple[str, ...] = ()
    # The tables that hold no records, and that the recipe does not join. Those with the same headers are together.
    side_tables: tuple[tuple[str, ...], ...] = ()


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
    contents = [Contents.of(sheet, reading, limits) for sheet in sheets]
    others = other_tables(contents, reading)
    contents = [one for one in contents if one not in others]
    warnings = [_not_records(other) for other in others]
    catches = _catch_tables(contents, reading)
    sets = [one for one in contents if one not in catches]
    stacks = None
    if catches:
        _require_one_level(sets)
        totals = [one for one in catches if not one.has_sizes] or catches
        samples = [one.sheet.name for one in catches if one not in totals]
        warnings += [f"{name} is a sample of the catch by size or sex, and was not read." for name in samples]
        stacks = _joined(sets, totals, reading, limits)
    if stacks is None:
        stacks = Stacks(stack([one.sheet for one in contents], reading, limits))
        warnings += stacking_warnings(contents, stacks.sets)
    stacks.sets.warnings += warnings
    return replace(stacks, side_tables=_names_by_headers(others))


def _not_records(other: Contents) -> str:
    name = other.sheet.name
    if not (other.has_time or other.has_effort or other.catch):
        return f"{name} has no year, date, effort or catch, and was not read. {_HOW_TO_JOIN}"
    return (
        f"{name} does not have the columns of the logbook, and was not read as records. {_HOW_TO_JOIN} If it is an "
        'extract of the logbook, set reading.files to "stack".'
    )


def _names_by_headers(tables: list[Contents]) -> tuple[tuple[str, ...], ...]:
    names: dict[frozenset[str], list[str]] = {}
    for one in tables:
        names.setdefault(one.headers, []).append(one.sheet.name)
    return tuple(map(tuple, names.values()))


def _require_one_level(sets: list[Contents]) -> None:
    timed = [one.sheet.name for one in sets if one.has_time and not one.has_effort]
    with_effort = [one.sheet.name for one in sets if one.has_effort and not one.has_time]
    if timed and with_effort:
        raise InputError(
            f"The dates are in {listing(timed)}, the effort is in {listing(with_effort)}, and the catches are in a "
            "third table. No key was found that gives each set one date. Name the table of dates and its keys under "
            "[[lookups]] in the recipe."
        )


def _catch_tables(contents: list[Contents], reading: Reading) -> list[Contents]:
    without_effort = [one for one in contents if not one.has_effort and (one.is_long or one.catch)]
    choices = [[one for one in contents if one.is_long], without_effort]
    if reading.files == "join" or reading.set_key:
        first = set(map(fold, contents[0].sheet.frame.columns))
        choices.append([one for one in contents if set(map(fold, one.sheet.frame.columns)) != first])
    return next((chosen for chosen in choices if 0 < len(chosen) < len(contents)), [])


def _joined(sets: list[Contents], catches: list[Contents], reading: Reading, limits: SizeLimits) -> Stacks | None:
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


def _are_plainly_sets_and_catches(sets: list[Contents], catches: list[Contents]) -> bool:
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

"""The joins of a starting recipe: those of the tables that were given beside the logbook."""

from collections.abc import Sequence
from contextlib import suppress

from cpue_core.logbook.lookups import side_keys, suggested_lookup, with_joined_tables
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.layouts.keys import KeyColumns
from cpue_core.reading.logbook import Logbook
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.joined import roles_with_joins
from cpue_core.recipe.data import ROLES, Reading
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.lookups import Lookup
from cpue_core.support.errors import InputError


def joined_keys(data: Preparation) -> KeyColumns:
    """Return the keys that a further table can be joined by. The logbook need not have its year or its effort yet."""
    return KeyColumns(data.table, data.given.columns, data.given.reading.date_order, data.given.time)


def with_likely_joins(logbook: Logbook, recipe: Recipe) -> Recipe:
    """Add a lookup for each table that holds no records and has keys. One table may bring the keys of the next."""
    data = Preparation(logbook, recipe, starting=True)
    waiting = list(data.stacks.side_tables)
    if not waiting:
        return recipe
    ours = joined_keys(data)
    lookups: list[Lookup] = []
    is_growing = True
    while is_growing:
        is_growing = False
        for files in list(waiting):
            theirs = side_keys(logbook, files, Reading(), recipe.reading, recipe.time)
            if lookup := suggested_lookup(ours, theirs, files[0]):
                parts = [lookup.changed(file=file) for file in files]
                table = with_joined_tables(ours.table, parts, logbook, recipe.reading, recipe.columns, recipe.time)
                ours = KeyColumns(table, recipe.columns, recipe.reading.date_order, recipe.time)
                lookups += parts
                waiting.remove(files)
                is_growing = True
    return recipe.changed(lookups=(*recipe.lookups, *lookups))


def with_changed_joins(logbook: Logbook, recipe: Recipe, lookups: Sequence[Lookup]) -> Recipe:
    """Return the recipe with other lookups. The roles of columns that go are freed, and those that come are named."""
    data = Preparation(logbook, recipe)
    recipe = recipe.changed(lookups=lookups)
    named = recipe.columns.model_dump(include=set(ROLES), exclude_none=True)
    # A recipe that gives no records yet may take several steps to correct.
    with suppress(InputError):
        before = data.table
        after = Preparation(logbook, recipe).table
        gone = [role for role, name in named.items() if before.find(name) in before.joined and not after.find(name)]
        recipe = recipe.with_values({("columns", role): None for role in gone})
        roles = roles_with_joins(after, recipe.columns, HeaderScope.ANY)
        doubtful = {doubt.key[-1] for doubt in roles.doubts}
        new = {role: header for role, header in roles.roles.items() if header in after.joined and role not in doubtful}
        recipe = recipe.changed(columns=recipe.columns.changed(**new))
    return recipe

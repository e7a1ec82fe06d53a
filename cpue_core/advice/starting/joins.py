"""The joins of a starting recipe: those of the tables that were given beside the logbook."""

from cpue_core.logbook.lookups import side_keys, suggested_lookup, with_joined_tables
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.layouts.keys import KeyColumns
from cpue_core.reading.logbook import Logbook
from cpue_core.recipe.data import Reading
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.lookups import Lookup


def joined_keys(data: Preparation) -> KeyColumns:
    """Return the keys that a further table can be joined by. The logbook need not have its year or its effort yet."""
    recipe = data.given
    table = with_joined_tables(
        data.files.table(data.layout), recipe.lookups, data.logbook, recipe.reading, recipe.columns
    )
    return KeyColumns(table, recipe.columns, recipe.reading.date_order)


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
            theirs = side_keys(logbook, files, Reading(), recipe.reading)
            if lookup := suggested_lookup(ours, theirs, files[0]):
                parts = [lookup.changed(file=file) for file in files]
                table = with_joined_tables(ours.table, parts, logbook, recipe.reading, recipe.columns)
                ours = KeyColumns(table, recipe.columns, recipe.reading.date_order)
                lookups += parts
                waiting.remove(files)
                is_growing = True
    return recipe.changed(lookups=(*recipe.lookups, *lookups))

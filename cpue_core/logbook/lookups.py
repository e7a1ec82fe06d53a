"""Joining other tables to the logbook."""

from collections.abc import Callable, Sequence

from cpue_core.logbook.dataset import Dataset
from cpue_core.reading.logbook import Logbook
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Reading
from cpue_core.recipe.lookups import Lookup


def with_lookups(
    table: Table, lookups: Sequence[Lookup], logbook: Logbook, reading: Reading, identify: Callable[[Table], Dataset]
) -> Table:
    if lookups:
        raise NotImplementedError
    return table

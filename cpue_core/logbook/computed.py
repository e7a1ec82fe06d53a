"""Columns that are computed from a record's own values or its date."""

from collections.abc import Callable, Sequence

import pandas as pd

from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.records import Records
from cpue_core.reading.table import Table
from cpue_core.recipe.computed import Computed
from cpue_core.recipe.data import Derived
from cpue_core.recipe.document import Recipe
from cpue_core.support.arrays import Floats


def computed_column(dataset: Dataset, records: Records, rule: Computed) -> pd.Series | Floats:
    raise NotImplementedError


def rules_for_effort(recipe: Recipe) -> tuple[Derived, ...]:
    """Return the derived columns that must be made before the effort is known."""
    return ()


def with_computed_effort(table: Table, rules: Sequence[Derived], identify: Callable[[Table], Dataset]) -> Table:
    return table

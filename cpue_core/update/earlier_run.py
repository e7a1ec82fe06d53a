"""What is kept of a run, so that a later one can be compared with it."""

from typing import Self

import pandas as pd
from pydantic import Field, field_validator, model_validator

from cpue_core.pipeline.run import Run
from cpue_core.recipe.time_steps import TIME_COLUMNS
from cpue_core.update.fingerprint import Fingerprint, fingerprint
from cpue_core.update.stored import Stored, StoredFile, StoredIndex, StoredRecipe
from cpue_core.version import __version__

INDEX_COLUMNS = (*TIME_COLUMNS, "n", "nominal", "catch_over_effort", "index")


class EarlierRun(Stored):
    """A folder of results has its grid's checksum but not the grid, and one of the first release has no fingerprint."""

    recipe: StoredRecipe
    index: StoredIndex
    version: str = ""
    fingerprint: Fingerprint | None = None
    grid: StoredFile | None = None
    grid_sha256: str = ""
    # The checksum of each input that the recipe joins or samples.
    side_files: dict[str, str] = Field(default_factory=dict, exclude_if=lambda files: not files)

    @field_validator("index")
    @classmethod
    def _has_totals(cls, table: pd.DataFrame) -> pd.DataFrame:
        if not {"n", "nominal"} <= set(table):
            raise ValueError("the index lacks its numbers of records or its nominal CPUE")
        return table.filter(INDEX_COLUMNS)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        stored, years = self.fingerprint, self.index["year"]
        disagrees = stored and (len(stored.steps) != len(years) or stored.last_year < years.max())
        if disagrees or not (self.index["index"] >= 0).all():
            raise ValueError("the index does not agree with its fingerprint")
        return self

    @classmethod
    def of(cls, run: Run) -> "EarlierRun":
        grid = run.grid_source
        return cls(
            recipe=run.data.real_recipe.with_value(("index", "grid"), grid.name if grid else None),
            index=run.result.table,
            version=__version__,
            fingerprint=fingerprint(run),
            grid_sha256=grid.sha256 if grid else "",
            side_files={name: source.sha256 for name, source in run.data.dataset.side_files.items()},
        )

"""From the prepared records to the index: fit, then standardize."""

from copy import copy
from dataclasses import replace
from typing import Self

import pandas as pd

from cpue_core.index.deviance import sequential_table
from cpue_core.index.estimate import Estimate, estimate
from cpue_core.index.kind_of_year import with_kind_of_year
from cpue_core.index.part_fit import PartFit
from cpue_core.pipeline.grid import grid_of, read_grid
from cpue_core.pipeline.memory import Stage, argument_key, remembered
from cpue_core.pipeline.preparation import Preparation, without_outputs
from cpue_core.pipeline.protection import shown_result
from cpue_core.pipeline.stages import Complete
from cpue_core.reading.logbook import Logbook, Source
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Index, Model
from cpue_core.support.cache import Key, lazy
from cpue_core.support.errors import InputError


class Run(Stage):
    """A recipe's fits and index. `warm` starts each fit from the last: that is quicker, and agrees to six figures."""

    def __init__(
        self,
        logbook: Logbook,
        recipe: Recipe,
        confidential: bool = False,
        warm: bool = False,
        grid: Source | None = None,
    ) -> None:
        super().__init__(logbook)
        self.warm = warm
        self.grid_source = grid
        self.data = data = Preparation(logbook, recipe, confidential)
        self.recipe = data.recipe
        model = data.recipe.model
        if not any(model.time_step in term.covariates and term.is_predicted for term in model.terms):
            raise InputError(
                'The model has no year term, so it gives no index. Add { kind = "factor", column = "year" }.'
            )
        if recipe.index.grid and grid is None:
            raise InputError(
                f"The recipe was run with the prediction grid {recipe.index.grid}, and none is given now. Give that "
                "grid (under Index settings, or with --grid), or remove index.grid to average over the fished cells."
            )
        if grid is not None:
            self.recipe = self.recipe.with_value(("index", "grid"), data.gate.text(grid.name))
        self.sample = data.sample
        self.grid = grid_of(data, grid) if grid else None
        self.gate = data.gate.on(self.sample.catches)
        estimated = _estimate(data.complete, model, self.recipe.index, warm, grid)
        self.fits = estimated.fits
        self.result = shown_result(estimated.result, self.gate)
        fitter = data.complete.fitter(model, warm, self.grid)
        self.fitter = fitter.with_prior() if estimated.has_prior else fitter

    @lazy
    @remembered(has_labels=False)
    def deviance(self) -> pd.DataFrame:
        return sequential_table(self.fitter, self.fits)

    def part(self, name: str) -> PartFit:
        return next(fitted for fitted in self.fits if fitted.name == name)

    def again(self, recipe: Recipe) -> "Run":
        """Return the run of another recipe, with the same logbook, protection and grid."""
        return Run(self.logbook, recipe, self.data.confidential, self.warm, self.grid_source)

    @lazy
    def key(self) -> Key:
        return Key((self.data.key, self.warm, argument_key(self.grid_source)))

    @lazy
    def key_without_protection(self) -> Key:
        return Key((self.data.key_without_protection, self.warm, argument_key(self.grid_source)))

    def as_keyed(self) -> Self:
        run = copy(self)
        run.data = self.data.as_keyed()
        run.recipe = without_outputs(self.recipe, self.data.confidential)
        return run


@remembered
def _estimate(complete: Complete, model: Model, index: Index, warm: bool, source: Source | None) -> Estimate:
    grid = read_grid(complete, source, model.time_step, index.cell_size, index.grid_crs) if source else None
    fitter = complete.fitter(model, warm, grid)
    estimated = estimate(fitter, index)
    dataset = complete.caught.coded.selection.dataset
    return replace(estimated, result=with_kind_of_year(estimated.result, dataset, fitter))

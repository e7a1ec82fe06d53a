"""From the prepared records to the index: fit, then standardize."""

from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from cpue_core.index.deviance import sequential_table
from cpue_core.index.estimate import Estimate, estimate
from cpue_core.index.part_fit import PartFit
from cpue_core.pipeline.grid import grid_of
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.protection import shown_result
from cpue_core.pipeline.steps import Step
from cpue_core.reading.logbook import Logbook, Source
from cpue_core.recipe.document import Recipe
from cpue_core.support.errors import InputError

T = TypeVar("T")


def remembered(function: Callable[..., T]) -> Step[T]:
    """Work out a function of a run once for each setting."""
    return Step(
        function, ("data.sample", "recipe.model", "recipe.index", "warm", "grid_source"), keep=512, shared="results"
    )


def remembered_numbers(function: Callable[..., T]) -> Step[T]:
    """The same, for a result that has no label in it, and so serves both with and without protection."""
    settings = (f"data.own_recipe.{section}" for section in ("targeting", "model", "index"))
    return Step(function, ("data.named_selection", *settings, "warm", "grid_source"), keep=512, shared="results")


class Run:
    """`warm` starts each fit from the last one, which is quicker and agrees to about six figures."""

    def __init__(
        self,
        logbook: Logbook,
        recipe: Recipe,
        confidential: bool = False,
        warm: bool = False,
        grid: Source | None = None,
    ) -> None:
        self.logbook, self.warm, self.grid_source = logbook, warm, grid
        self.data = data = Preparation(logbook, recipe, confidential)
        self.recipe, model = data.recipe, data.recipe.model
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
        self.sample, self.grid = data.sample, grid_of(data, grid) if grid else None
        self.fitter = data.fitter(warm, self.grid)
        self.gate = data.gate.on(self.sample.catches)
        found = _estimate(self)
        self.fits, self.result = found.fits, shown_result(found.result, self.gate)
        if found.has_prior:
            self.fitter = self.fitter.with_prior()

    @remembered_numbers
    def deviance(self) -> pd.DataFrame:
        return sequential_table(self.fitter, self.fits)

    def part(self, name: str) -> PartFit:
        return next(fitted for fitted in self.fits if fitted.name == name)

    def again(self, recipe: Recipe) -> "Run":
        return Run(self.logbook, recipe, self.data.confidential, self.warm, self.grid_source)


@remembered
def _estimate(run: Run) -> Estimate:
    return estimate(run.fitter, run.recipe.index)

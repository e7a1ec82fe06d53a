"""An analysis is a logbook plus a recipe."""

import os
from typing import Any

import numpy as np
import pandas as pd

from cpue_core.advice.warnings.cautions import cautions
from cpue_core.diagnostics.checks import failed_checks, outcome_of, run_checks, warning_of
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.protection import shared_recipe
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Input, Logbook, source_of, sources
from cpue_core.recipe.document import Recipe
from cpue_core.studies.omitted import missing_terms, omission_warning
from cpue_core.studies.term_tests import deviance_table
from cpue_core.update.fingerprint import fingerprint
from cpue_core.version import __version__


def all_warnings(run: Run) -> list[str]:
    """Return what was assumed, and then the failed checks and missing terms in the order of their effects."""
    weights = {warning_of(run, check): outcome_of(run, check).weight for check in failed_checks(run)}
    if missing := missing_terms(run):
        weights[omission_warning(run)] = abs(missing[0].change)
    return [run.gate.text(warning) for warning in (*cautions(run), *sorted(weights, key=lambda text: -weights[text]))]


class Analysis:
    """The result of `analyse`. Its tables are copies, laid out as the files that `cpue run` writes."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def recipe(self) -> Recipe:
        """The recipe as it was run, with the columns that were recognised filled in."""
        return shared_recipe(self._run.recipe, self._run.gate)

    @property
    def index(self) -> pd.DataFrame:
        """A row for each time step that has records."""
        return self._run.result.table.copy()

    @property
    def deviance(self) -> pd.DataFrame:
        """The sequential deviance table. It refits each step, so it is made only when asked for."""
        return deviance_table(self._run).copy()

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the log index between time steps."""
        time = self.recipe.model.time_step
        labels = [level_label(time, value) for value in self._run.sample.catches.records.levels(time)]
        return pd.DataFrame(self._run.result.covariance, pd.Index(labels, name=time), labels, copy=True)

    @property
    def regions(self) -> pd.DataFrame | None:
        """The index in each region, if the recipe sets index.regions."""
        return None if self._run.result.regions is None else self._run.result.regions.copy()

    @property
    def centre_of_gravity(self) -> pd.DataFrame | None:
        """With its standard errors, if the index is a mean over cells. A field adds the effective area occupied."""
        return None if self._run.result.centre is None else self._run.result.centre.copy()

    @property
    def data_steps(self) -> pd.DataFrame:
        """The records and effort that each filter removed, and those set aside for each reason."""
        return self._run.sample.selection.step_table()

    @property
    def warnings(self) -> list[str]:
        """They include failed checks and missing terms, which take further fits when first asked for."""
        return all_warnings(self._run)

    @property
    def summary(self) -> dict[str, Any]:
        run, last = self._run, self._run.fits[-1]
        each_sd = {fitted.name: {t.formula: sd for t, sd in fitted.random_sd().items()} for fitted in run.fits}
        steps = run.sample.selection.steps
        return {
            "records": len(run.sample.catches.catch),
            "records_read": len(run.data.table.frame),
            "set_aside": {step.description: step.removed for step in steps if step.is_set_aside},
            **last.fit.parameters,
            "constant": run.fitter.parts[last.name].constant,
            "random_sd": {part: next(iter(sds.values())) for part, sds in each_sd.items() if sds},
            "random_sd_by_term": {part: sds for part, sds in each_sd.items() if sds},
            "aic": sum(fitted.aic for fitted in run.fits),
            "bic": sum(fitted.bic for fitted in run.fits),
            "reference": {row.covariate: row.value for row in run.result.reference.itertuples()},
            "warnings": self.warnings,
            "version": __version__,
            "inputs": [
                {"name": run.gate.text(source.name), "sha256": source.sha256} for source in sources(run.logbook)
            ],
            "index_statement": run.result.statement,
            "error_statement": run.result.error_statement,
            "checks": run_checks(run).astype(object).replace(np.nan, None).to_dict("records"),
            "field": {fitted.name: fitted.field for fitted in run.fits if fitted.field},
            "grid": run.grid
            and {"name": run.recipe.index.grid, "sha256": run.grid.sha256, "cells": len(run.grid.cells)},
            # Whoever has a list of vessels could test it against the checksums, so a shared copy has none.
            "fingerprint": None if run.gate.rule else fingerprint(run).model_dump(),
        }


def analyse(logbook: Logbook | Input, recipe: Recipe | str | os.PathLike[str], grid: Input | None = None) -> Analysis:
    """Standardize a logbook (or one file or data frame) by a recipe (or the path of one).

    `grid` gives the cells to average over: a table with lon and lat, or a GeoJSON outline.
    Raises InputError, with the cause and the remedy, when they cannot give a sound index.
    """
    logbook = logbook if isinstance(logbook, Logbook) else Logbook(logbook)
    recipe = recipe if isinstance(recipe, Recipe) else Recipe.load(recipe)
    return Analysis(Run(logbook, recipe, grid=None if grid is None else source_of(grid)))

"""An analysis is a logbook plus a recipe."""

import os
from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import pandas as pd

from cpue_core.cache import Cache
from cpue_core.cautions import cautions
from cpue_core.errors import InputError
from cpue_core.index.deviance import sequential_table
from cpue_core.index.fitting import Fitter, PartFit
from cpue_core.index.standardize import standardize
from cpue_core.index.terms import is_predicted
from cpue_core.logbook.logbook import Input, Logbook, remember, sources
from cpue_core.logbook.records import level_label
from cpue_core.preparation import Preparation
from cpue_core.recipe.document import Recipe
from cpue_core.version import __version__

T = TypeVar("T")
P = ParamSpec("P")


class Run:
    """The pipeline: files -> records -> filters -> targeting -> fit -> index.

    `warm` starts each fit from the last one, which is quicker and agrees to about six figures.
    """

    def __init__(self, logbook: Logbook, recipe: Recipe, confidential: bool = False, warm: bool = False) -> None:
        self.data = data = Preparation(logbook, recipe, confidential)
        self.recipe, self.warm = data.recipe, warm
        model = self.recipe.model
        if not any(model.time_step in term.covariates and is_predicted(term) for term in model.terms):
            raise InputError(
                'The model has no year term, so it gives no index. Add { kind = "factor", column = "year" }.'
            )
        self.sample = data.sample(*data.needs)
        records_key = data.sample_key(*data.needs)
        self._key = records_key, model, warm
        fits = remember(logbook, "fits", 1, None, lambda: Cache(256))
        self.fitter = Fitter(self.sample.catches, model, self.sample.workshop, fits, records_key, warm)
        self.fits = self.fitter.fit_model()
        self.result = self.remember("index", lambda: standardize(self.fitter, self.fits, self.recipe.index))

    def remember(self, name: Hashable, make: Callable[[], T]) -> T:
        """Keep a summary of this model and index for the next time that these settings are seen."""
        return self.data.remember("results", (name, self._key, self.recipe.index), make, 256)

    def part(self, name: str) -> PartFit:
        return next(fitted for fitted in self.fits if fitted.name == name)

    def again(self, recipe: Recipe) -> "Run":
        return Run(self.data.logbook, recipe, self.data.confidential, self.warm)

    @property
    def deviance(self) -> pd.DataFrame:
        return self.remember("deviance", lambda: sequential_table(self.fitter, self.fits))

    @cached_property
    def warnings(self) -> list[str]:
        return self.remember("warnings", lambda: cautions(self.data, self.sample, self.fits, self.result))


def remembered(function: Callable[Concatenate[Run, P], T]) -> Callable[Concatenate[Run, P], T]:
    """Work a function of a run out once for each setting."""

    @wraps(function)
    def wrapper(run: Run, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run.remember((function, args, tuple(kwargs.items())), lambda: function(run, *args, **kwargs))

    return wrapper


class Analysis:
    """The result of `analyse`. Its tables are copies, laid out as the files that `cpue run` writes."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def recipe(self) -> Recipe:
        """The recipe as it was run, with the columns that were recognised filled in."""
        return self._run.recipe

    @property
    def index(self) -> pd.DataFrame:
        """A row for each time step that has records."""
        return self._run.result.table.copy()

    @property
    def deviance(self) -> pd.DataFrame:
        """The sequential deviance table. It refits each step, so it is made only when asked for."""
        return self._run.deviance.copy()

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the log index between time steps."""
        time = self.recipe.model.time_step
        labels = [level_label(time, value) for value in self._run.sample.catches.records.levels(time)]
        return pd.DataFrame(self._run.result.covariance, pd.Index(labels, name=time), labels, copy=True)

    @property
    def data_steps(self) -> pd.DataFrame:
        """The records and effort that each filter removed, and those set aside for each reason."""
        return self._run.sample.selection.step_table()

    @property
    def warnings(self) -> list[str]:
        return list(self._run.warnings)

    @property
    def summary(self) -> dict[str, Any]:
        run, last = self._run, self._run.fits[-1]
        each_sd = {fitted.name: {t.formula: sd for t, sd in fitted.random_sd().items()} for fitted in run.fits}
        steps = run.sample.selection.steps
        return {
            "records": len(run.sample.catches.catch),
            "records_read": len(run.data.table.frame),
            "set_aside": {step.description: step.removed for step in steps if not step.is_filter},
            **last.fit.parameters,
            "constant": run.fitter.parts[last.name].constant,
            "random_sd": {part: next(iter(sds.values())) for part, sds in each_sd.items() if sds},
            "random_sd_by_term": {part: sds for part, sds in each_sd.items() if sds},
            "aic": sum(fitted.aic for fitted in run.fits),
            "bic": sum(fitted.bic for fitted in run.fits),
            "reference": {row.covariate: row.value for row in run.result.reference.itertuples()},
            "warnings": self.warnings,
            "version": __version__,
            "inputs": [{"name": source.name, "sha256": source.sha256} for source in sources(run.data.logbook)],
        }


def analyse(logbook: Logbook | Input, recipe: Recipe | str | os.PathLike[str]) -> Analysis:
    """Standardize a logbook (or one file or data frame) by a recipe (or the path of one).

    Raises InputError, with the cause and the remedy, when they cannot give a sound index.
    """
    logbook = logbook if isinstance(logbook, Logbook) else Logbook(logbook)
    return Analysis(Run(logbook, recipe if isinstance(recipe, Recipe) else Recipe.load(recipe)))

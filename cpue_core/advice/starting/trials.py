"""Trial fits on a sample of the trips, which judge the terms that a starting model might have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.advice.terms.dependence import VESSEL_YEAR, group_count
from cpue_core.index.change import largest_change
from cpue_core.index.estimate import estimate, quick
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.part_tests import PartTests
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Model, Term
from cpue_core.support.arrays import Mask, combine
from cpue_core.support.cache import Key
from cpue_core.support.errors import InputError

MOST_RECORDS = 15_000
MOST_EXACT = 60  # clusters, in the design effect of a test
FEWEST_VESSEL_YEARS = 100


@dataclass(frozen=True)
class Trial:
    """A model's fits, and its index."""

    fitter: Fitter
    fits: list[PartFit]
    table: pd.DataFrame

    def p_value(self, term: Term) -> float:
        """Return a term's p-value beside all the others, allowing for trips, in the part where it is strongest."""
        p_values = [1.0]
        for fitted in self.fits:
            others = [other for other in fitted.terms if other != term]
            result = PartTests(self.fitter, fitted, MOST_EXACT).test(others, term)
            p_values.append(float(result["p_value"]) * len(self.fits))
        return float(np.nanmin(p_values))

    def slope(self, term: Term) -> float:
        """Return the coefficient of a straight line in the last part, whose sign says which way the term acts."""
        fit = self.fits[-1].fit
        return float(fit.beta[fit.layout.spans[self.fits[-1].terms.index(term) + 1]][0])

    def change_from(self, before: "Trial") -> float:
        """Return the largest relative change in the scaled index, in size."""
        return abs(largest_change(before.table, self.table)[1])


class Trials:
    """Fits recipes that differ in their models, all to the same trips. Models on the same records share their work."""

    def __init__(self, data: Preparation) -> None:
        self._logbook = data.logbook
        self._is_sampled = _sampled_rows(data)
        self._fitters: dict[Key, Fitter] = {}

    def of(self, recipe: Recipe, like: Trial | None = None) -> Trial | None:
        """Return a recipe's trial, or None if it gives no index. With `like`, the power or theta is that trial's."""
        try:
            data = Preparation(self._logbook, recipe)
            key = data.complete.key
            if key not in self._fitters:
                is_sampled = self._is_sampled[data.sample.catches.records.rows]
                self._fitters[key] = data.complete.fitter(data.recipe.model).on(is_sampled)
            fitter = self._fitters[key].with_model(_quicker(data))
            index = quick(data.recipe.index).changed(average_over=())
            fitted = estimate(fitter, index, like.fits if like else ())
        except InputError:
            return None
        return Trial(fitter.with_prior() if fitted.has_prior else fitter, fitted.fits, fitted.result.table)


def _quicker(data: Preparation) -> Model:
    """Return the model without its random trips, if it has many vessel-years. The tests are robust to those."""
    model = data.recipe.model
    records = data.sample.catches.records
    if VESSEL_YEAR not in model.terms or group_count(records, VESSEL_YEAR.names) < FEWEST_VESSEL_YEARS:
        return model
    return model.changed(terms=[term for term in model.terms if term == VESSEL_YEAR or not is_dependence_term(term)])


def _sampled_rows(data: Preparation) -> Mask:
    """Return which rows of the logbook are in the sample: whole trips, and about as many records in each year."""
    records = data.usable.catches.records
    is_sampled = np.zeros(len(data.dataset.records), bool)
    trip = data.dataset.trip_column(records)
    groups, first = combine([records.codes(trip) if trip else np.arange(len(records)), records.codes("year")])
    years = records.codes("year")[first]
    shares = MOST_RECORDS / (years.max() + 1) / np.bincount(records.codes("year"))
    draws = np.random.default_rng(0).random(len(first))
    is_sampled[records.rows] = (draws < shares[years])[groups] | (len(records) <= MOST_RECORDS)
    return is_sampled

"""Tests of terms that allow for trips, vessel-years and weights, where the records are not independent.

A label that is constant within a trip looks significant whenever trips differ. So each term is tested in a model
that has random trips, vessel-years and vessels at every step, whatever their place in the recipe.

Derived trips are inexact, and then random effects alone are not enough. So each statistic is also divided by the
term's design effect, if that is over one: its robust variance by vessel-year over its model variance, averaged
over its coefficients (Rao and Scott 1984).
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.diagnostics.dependence import correlations
from cpue_core.gam.fit import pearson_statistic
from cpue_core.gam.jackknife import Jackknife, jackknife
from cpue_core.gam.working import WorkingModel
from cpue_core.index.deviance import single_term_table, variance_test
from cpue_core.index.fitting import AtOptimum, Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.parts import subset
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.uncertainty import cluster_columns, concentration
from cpue_core.pipeline.dependence import lacking_terms
from cpue_core.pipeline.run import Run, remembered, remembered_numbers
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import combine, seeded_subset
from cpue_core.support.errors import InputError

FEWEST_CLUSTERS = 30
MOST_COLUMNS = 60  # of a term, from which its design effect is estimated
Result = dict[str, float | str]
UNTESTED: Result = {"test": "not possible", "statistic": np.nan, "p_value": np.nan}
NOTE = "Tests allow for trips and vessel-years, which are in the model at every step."


def is_dependent(run: Run) -> bool:
    """Whether tests that take the records as independent and equally weighted would mislead."""
    model = run.recipe.model
    reweighted = any(part.reweighted for part in run.fitter.parts.values())
    if reweighted or model.field or run.recipe.index.errors == "robust" or any(map(is_dependence_term, model.terms)):
        return True
    return any(one.is_ignored for one in correlations(run))


def _jackknife(fitter: Fitter, fitted: PartFit, state: AtOptimum) -> Jackknife | None:
    """By vessel-year, or failing that by trip. None if the model has neither, or too few."""
    records = fitter.parts[fitted.name].records
    for term in sorted(filter(is_dependence_term, fitted.terms), key=lambda term: "vessel" not in term.names):
        clusters = combine([subset(records.codes(name), state.use) for name in term.names])[0]
        if clusters.max() + 1 >= FEWEST_CLUSTERS:
            times = subset(records.codes(fitter.model.time_step), state.use)
            shares = concentration(clusters, times, state.weight, clusters.max() + 1, times.max() + 1)[0]
            return jackknife(fitted.fit, state.blocks, state.score, state.weight, clusters, shares)
    return None


class PartTests:
    """One part's fixed terms, compared on the working model of its full fit. Its `kept` effects never leave."""

    def __init__(self, fitter: Fitter, fitted: PartFit) -> None:
        state = fitter.at_optimum(fitted)
        self.fitter, self.fitted = fitter, fitted
        self.kept = [term for term in fitted.terms if not term.is_predicted or term.traits.field]
        self._working = WorkingModel(fitted.fit, state.blocks, state.score, state.weight)
        self._measured: dict[frozenset[Term], tuple[float, np.ndarray]] = {}
        self._effects: dict[Term, float] = {}
        self._jackknife, self._dispersion = _jackknife(fitter, fitted, state), 1.0
        if self._jackknife is None and not fitted.fit.parameters and not fitted.is_presence:
            # A Poisson has no dispersion of its own.
            pearson = pearson_statistic(state.family, state.eta, state.theta)
            self._dispersion = max(pearson / max(fitted.count - fitted.edf, 1), 1.0)
        if state.family.weights is not None and fitter.parts[fitted.name].reweighted:
            self._dispersion = float(np.mean(state.family.weights**2))

    def _design_effect(self, term: Term) -> float:
        fit = self.fitted.fit
        span = fit.layout.spans[self.fitted.terms.index(term) + 1]
        columns = span.start + np.flatnonzero(fit.active[span])[:MOST_COLUMNS]
        if self._jackknife is None or term.traits.random or not len(columns):
            return self._dispersion
        if term not in self._effects:
            rows = np.zeros((len(columns), fit.layout.size))
            rows[np.arange(len(columns)), columns] = 1
            (moves, alone, prior), model = self._jackknife.apply(rows), fit.covariance(rows)
            scale = np.diag(model) ** -0.5
            inverse = np.outer(scale, scale) * np.linalg.pinv(model * np.outer(scale, scale), hermitian=True)
            expected = np.sum(inverse * (model - alone - prior))
            ratio = np.sum(inverse * (moves.T @ moves)) / expected if expected > 1e-3 else 1.0
            self._effects[term] = max(float(ratio), 1.0)
        return self._effects[term]

    def _measure(self, terms: Collection[Term]) -> tuple[float, np.ndarray]:
        key = frozenset(term for term in self.fitted.terms if term in terms or term in self.kept)
        if key not in self._measured:
            self._measured[key] = self._working.measure([self.fitted.terms.index(term) + 1 for term in key])
        return self._measured[key]

    def criterion(self, terms: Collection[Term], penalty: float) -> float:
        """−2 log-likelihood, less the full model's, plus `penalty` for each degree of freedom outside `kept`."""
        own = [i for i, term in enumerate(self.fitted.terms, 1) if term not in self.kept]
        (squares, df), (least, most) = self._measure(terms), self._measure(self.fitted.terms)
        absent = [term for term in self.fitted.terms if term not in terms and term not in self.kept]
        effect = np.mean([self._design_effect(term) for term in absent]) if absent else 1.0
        return float((squares - least) / effect) + penalty * float(df[own].sum() - most[own].sum())

    def test(self, before: Collection[Term], term: Term) -> Result:
        if term.traits.random or term.traits.field:
            without = self.fitter.fit_part(self.fitted.name, [t for t in self.fitted.terms if t != term])
            return variance_test(without, self.fitted) if without else UNTESTED
        (smaller, _), (larger, df) = self._measure(before), self._measure([*before, term])
        own = df[self.fitted.terms.index(term) + 1]
        if own < 1e-3:
            return UNTESTED
        tested = max(own, 1.0)
        statistic = max(smaller - larger, 0) / tested / self._design_effect(term)
        return {
            "test": "F",
            "statistic": statistic,
            "p_value": special.fdtrc(tested, self._residual_df(term, own), statistic),
        }

    def _residual_df(self, term: Term, df: float) -> float:
        """A term that is constant within vessels has only as many observations as there are vessels, and so on."""
        records, least = self.fitter.parts[self.fitted.name].records, self.fitted.count - self.fitted.edf
        some = records.take(seeded_subset(len(records), 50_000))
        for effect in self.kept:
            groups = [some.codes(name) for name in effect.names]
            count = len(combine(groups)[1])
            if len(combine([*groups, *(some[name] for name in term.covariates)])[1]) == count:
                least = min(least, count - df - 1)
        return max(least, 1.0)


@remembered
def tests_of(run: Run, dependent: bool) -> dict[str, PartTests]:
    """By part. If `dependent`, the model gains the random effects that it lacks, and loses weights that are not
    precisions. It is empty if that model cannot be fitted."""
    model, records, fitter = run.recipe.model, run.sample.catches.records, run.fitter
    if dependent:
        added = lacking_terms(run.data, model.terms)
        clusters = cluster_columns(run.recipe.index, records) if run.recipe.index.errors == "robust" else ()
        if clusters and all(set(clusters) != set(term.covariates) for term in (*model.terms, *added)):
            named = {"column": clusters[0]} if len(clusters) == 1 else {"columns": clusters}
            added.append(Term.from_dict({"kind": "random", "predict": False, **named}))
        added = [term for term in added if not any(records[name].hasnans for name in term.names)]
        # A term of one part alone is replaced by the one for both.
        own = [term for term in model.terms if all(set(term.covariates) != set(new.names) for new in added)]
        weights = None if model.is_reweighted else model.weights
        fitter = fitter.with_model(model.changed(terms=(*own, *added), weights=weights, weight_cell_size=None))
    try:
        return {fitted.name: PartTests(fitter, fitted) for fitted in fitter.fit_model()}
    except InputError:
        return {}


def _test(run: Run, part: str, before: Sequence[Term], term: Term) -> Result:
    tests = tests_of(run, True).get(part)
    try:
        return tests.test(before, term) if tests and term in tests.fitted.terms else UNTESTED
    except (InputError, np.linalg.LinAlgError):
        return UNTESTED


def _retested(table: pd.DataFrame, results: Sequence[Result | None]) -> pd.DataFrame:
    table = table.astype({"test": object})
    for row, result in enumerate(results):
        if result is not None:
            table.loc[row, list(result)] = list(result.values())
    return table


@remembered_numbers
def deviance_table(run: Run, random_too: bool = True) -> pd.DataFrame:
    """The sequential table, with tests that allow for any dependence. That of a random effect takes one more fit."""
    table = run.deviance
    if not is_dependent(run):
        return table
    results: list[Result | None] = []
    for fitted in run.fits:
        results.append(None)
        for i, term in enumerate(fitted.terms):
            is_left = not random_too and (term.traits.random or term.traits.field)
            results.append(UNTESTED if is_left else _test(run, fitted.name, fitted.terms[:i], term))
    return _retested(table, results)


@remembered
def single_terms(run: Run) -> pd.DataFrame:
    """Each term alone against the null model."""
    table = single_term_table(run.fitter, run.fits)
    if not is_dependent(run):
        return table
    return _retested(table, [_test(run, fitted.name, (), term) for fitted in run.fits for term in fitted.terms])

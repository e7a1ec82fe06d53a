"""Tests of one part's terms, on the working model of its full fit.

Derived trips are inexact, and then random effects alone are not enough. So each statistic is also divided by the
term's design effect, if that is over one: its robust variance by vessel-year over its model variance, averaged
over its coefficients (Rao and Scott 1984).
"""

from collections.abc import Collection

import numpy as np
from scipy import special

from cpue_core.gam.fit import pearson_statistic
from cpue_core.gam.jackknife import MOST_EXACT, Jackknife, jackknife
from cpue_core.gam.working import WorkingModel
from cpue_core.index.deviance import variance_test
from cpue_core.index.fitting import AtOptimum, Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.uncertainty import concentration
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import combine, seeded_subset

FEWEST_CLUSTERS = 30
MOST_COLUMNS = 60  # of a term, from which its design effect is estimated
Result = dict[str, float | str]
UNTESTED: Result = {"test": "not possible", "statistic": np.nan, "p_value": np.nan}


def _jackknife(fitter: Fitter, fitted: PartFit, state: AtOptimum, most_exact: int) -> Jackknife | None:
    """Return the jackknife by vessel-year, or failing that by trip. None if the model has neither, or too few."""
    for term in sorted(filter(is_dependence_term, fitted.terms), key=lambda term: "vessel" not in term.names):
        clusters = combine([fitter.records.codes(name)[state.rows] for name in term.names])[0]
        if clusters.max() + 1 >= FEWEST_CLUSTERS:
            times = fitter.time_codes[state.rows]
            shares = concentration(clusters, times, state.weight, clusters.max() + 1, times.max() + 1)[0]
            return jackknife(fitted.fit, state.blocks, state.score, state.weight, clusters, shares, most_exact)
    return None


class PartTests:
    """One part's fixed terms, compared on the working model of its full fit. Its `kept` effects never leave."""

    def __init__(self, fitter: Fitter, fitted: PartFit, most_exact: int = MOST_EXACT) -> None:
        """`most_exact` is the number of clusters whose exact leverage goes into the design effects."""
        state = fitter.at_optimum(fitted)
        self.fitter, self.fitted = fitter, fitted
        self.kept = [term for term in fitted.terms if not term.is_predicted or term.traits.field]
        self._working = WorkingModel(fitted.fit, state.blocks, state.score, state.weight)
        self._measured: dict[frozenset[Term], tuple[float, np.ndarray]] = {}
        self._effects: dict[Term, float] = {}
        self._jackknife = _jackknife(fitter, fitted, state, most_exact)
        self._dispersion = 1.0
        if self._jackknife is None and not fitted.fit.parameters and not fitted.is_presence:
            # A Poisson has no dispersion of its own.
            pearson = pearson_statistic(state.family, state.eta, state.theta)
            self._dispersion = max(pearson / max(fitted.count - fitted.edf, 1), 1.0)
        if state.family.weights is not None and fitter.parts[fitted.name].reweighted:
            self._dispersion = float(np.mean(state.family.weights**2))

    def _design_effect(self, term: Term) -> float:
        fit = self.fitted.fit
        span = fit.layout.spans[self.fitted.position(term)]
        columns = span.start + np.flatnonzero(fit.active[span])[:MOST_COLUMNS]
        if self._jackknife is None or term.traits.random or not len(columns):
            return self._dispersion
        if term not in self._effects:
            rows = np.zeros((len(columns), fit.layout.size))
            rows[np.arange(len(columns)), columns] = 1
            moves, alone, prior = self._jackknife.apply(rows)
            model = fit.covariance(rows)
            scale = np.diag(model) ** -0.5
            inverse = np.outer(scale, scale) * np.linalg.pinv(model * np.outer(scale, scale), hermitian=True)
            expected = np.sum(inverse * (model - alone - prior))
            ratio = np.sum(inverse * (moves.T @ moves)) / expected if expected > 1e-3 else 1.0
            self._effects[term] = max(float(ratio), 1.0)
        return self._effects[term]

    def _measure(self, terms: Collection[Term]) -> tuple[float, np.ndarray]:
        """Return the weighted sum of squares with these terms and the `kept` ones, and the df of each term."""
        key = frozenset(term for term in self.fitted.terms if term in terms or term in self.kept)
        if key not in self._measured:
            self._measured[key] = self._working.measure([self.fitted.position(term) for term in key])
        return self._measured[key]

    def criterion(self, terms: Collection[Term], penalty: float) -> float:
        """Return −2 log-likelihood, less the full model's, plus `penalty` for each df outside `kept`."""
        fixed = [i for i, term in enumerate(self.fitted.terms, 1) if term not in self.kept]
        squares, df = self._measure(terms)
        full_squares, full_df = self._measure(self.fitted.terms)
        absent = [term for term in self.fitted.terms if term not in terms and term not in self.kept]
        effect = np.mean([self._design_effect(term) for term in absent]) if absent else 1.0
        return float((squares - full_squares) / effect) + penalty * float(df[fixed].sum() - full_df[fixed].sum())

    def test(self, before: Collection[Term], term: Term) -> Result:
        if term.traits.random or term.traits.field:
            without = self.fitter.fit_part(self.fitted.name, [t for t in self.fitted.terms if t != term])
            return variance_test(without, self.fitted) if without else UNTESTED
        smaller = self._measure(before)[0]
        larger, df = self._measure([*before, term])
        term_df = df[self.fitted.position(term)]
        if term_df < 1e-3:
            return UNTESTED
        tested = max(term_df, 1.0)
        statistic = max(smaller - larger, 0) / tested / self._design_effect(term)
        p_value = special.fdtrc(tested, self._residual_df(term, term_df), statistic)
        return {"test": "F", "statistic": statistic, "p_value": p_value}

    def _residual_df(self, term: Term, df: float) -> float:
        """Return the residual df. A term that is constant within vessels has one observation a vessel, and so on."""
        records = self.fitter.parts[self.fitted.name].records
        sample = records.take(seeded_subset(len(records), 50_000))
        least = self.fitted.count - self.fitted.edf
        for effect in self.kept:
            groups, first = sample.groups(effect.names)
            if len(combine([groups, *(sample[name] for name in term.covariates)])[1]) == len(first):
                least = min(least, len(first) - df - 1)
        return max(least, 1.0)

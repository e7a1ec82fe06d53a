"""What the index assumes of a time step and level that has few records, or none."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from cpue_core.gam.bases import Cells
from cpue_core.gam.block import Block
from cpue_core.index.extremes import limits_on
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.logbook.records import Records
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, Ints, Mask, combine

FILLING_RULE = "the sum of its time step's and its level's average effects"


@dataclass(frozen=True)
class Filled:
    """A term's block on some rows. `stratum` numbers the empty ones, and is −1 for a row with records."""

    block: Block
    stratum: Ints
    variance: float

    def covariance(self, pull: Floats, times: Ints, count: int) -> Floats:
        """What the filling adds, for a quantity of each time step with this derivative by each row's predictor.

        Each stratum departs from the additive fit independently: the empty ones, and those that they are filled from.
        """
        empty, totals = self.stratum >= 0, np.zeros((count, len(self.block.values)))
        np.add.at(totals, (times[empty], self.stratum[empty]), self.block.scaled(pull)[empty])
        sources = totals @ self.block.values
        return self.variance * (totals @ totals.T + sources @ sources.T)


def fill_interaction(fitter: Fitter, fitted: PartFit, position: int, rows: Records) -> Filled | None:
    """A fixed interaction with time, where an empty stratum gets the additive fit to the strata with records.

    With γ the strata's coefficients and A their rows in the model without this interaction, an empty stratum's row
    `a` gives a A⁺ γ. That is linear in γ, so errors carry through. The residual variance of the additive fit is
    added to them, as the stratum's own unknown departure. None if no stratum is empty.
    """
    basis, records = fitted.fit.bases[position], fitter.parts[fitted.name].records
    if not isinstance(basis, Cells) or basis.random or len(basis.factors) < 2:
        return None
    ordinary = np.isnan(limits_on(fitted.extremes, records))
    seen = np.unique(basis.positions(records)[ordinary])
    own = basis.positions(rows)
    applying = [extreme for extreme in fitted.extremes if all(name in rows for name in extreme.basis.factors)]
    empty = ~np.isin(own, seen) & np.isnan(limits_on(applying, rows))
    if not empty.any():
        return None
    strata, first = rows.groups(basis.factors)
    levels = {
        name: np.concatenate([codes[seen], rows.codes(name)[first]])
        for name, codes in zip(basis.factors, basis.level_codes(), strict=True)
    }
    present = {frozenset(term.names) for term in fitted.terms if term.traits.crosses}
    margins = [names for size in range(2, len(levels)) for names in combinations(levels, size)]
    margins = [*((name,) for name in levels), *(names for names in margins if frozenset(names) in present)]
    margin_codes = [combine([levels[name] for name in names])[0] for names in margins]
    additive = np.hstack([codes[:, None] == np.arange(codes.max() + 1) for codes in margin_codes]).astype(float)
    known, wanted = additive[: len(seen)], additive[len(seen) :]
    inverse = np.linalg.pinv(known, 1e-9)
    # A stratum that the additive model does not determine stays empty, and is then refused by name.
    fillable = empty[first] & (np.abs(wanted @ inverse @ known - wanted).max(axis=1) < 1e-6)
    values = np.zeros((len(first), len(basis.cells)))
    values[np.ix_(fillable, seen)] = wanted[fillable] @ inverse
    kept = np.flatnonzero(~fillable & (own[first] >= 0))
    values[kept, own[first][kept]] = 1
    coefficients = fitted.fit.beta[fitted.fit.layout.spans[position]][seen]
    residuals = coefficients - known @ (inverse @ coefficients)
    variance = residuals @ residuals / max(len(seen) - np.trace(inverse @ known), 1)
    multiplier = None if basis.number is None else rows.numbers(basis.number) / basis.spread
    block = Block(strata, values, len(basis.cells), multiplier=multiplier)
    return Filled(block, np.where(fillable[strata], strata, -1), float(variance))


def empty_strata(fitter: Fitter, rows: Records) -> Mask:
    """The rows at a time step and level that no record has, for a factor that is crossed with time."""
    empty = np.zeros(len(rows), bool)
    for term in fitter.model.terms:
        factors = [name for name in term.covariates if name in fitter.factors]
        if term.crosses_time and len(factors) > 1:
            empty |= Cells.of(fitter.catches.records, factors).positions(rows) < 0
    return empty


def empty_fixed_strata(fitter: Fitter) -> list[Term]:
    """The fixed interactions with time that have a stratum without records."""
    found = []
    for term in (term for term in fitter.model.terms if term.crosses_time and term.traits.crosses):
        basis = Cells.of(fitter.catches.records, [name for name in term.names if name in fitter.factors])
        if len(basis.cells) < np.prod(basis.shape):
            found.append(term)
    return found


def random_spread(fitter: Fitter, fitted: PartFit, rows: Records) -> tuple[Floats, Floats]:
    """For random effects crossed with time: each row's posterior mean less its mode, and its posterior variance.

    A level with the information w, the third derivative κ and the penalty λ has the variance v = 1 / (w + λ), and
    its mean lies κ v² / 2 below its mode (Tierney and Kadane 1986). With no records, v is the effect's variance.
    """
    shift, variance = np.zeros(len(rows)), np.zeros(len(rows))
    terms = [i for i, term in enumerate(fitted.terms, 1) if term.traits.random and term.crosses_time]
    terms = [i for i in terms if i in fitted.fit.strengths]
    if terms:
        state = fitter.at_optimum(fitted)
        weight, skew = state.weight, state.family.skew(state.eta, state.theta)
        for i in terms:
            own = 1 / (state.blocks[i].totals(weight) + fitted.fit.strengths[i])
            levels = fitted.fit.bases[i].block(rows).codes
            shift -= (state.blocks[i].totals(skew) * own**2 / 2)[levels]
            variance += own[levels]
    return shift, variance


def expected_mean(fitted: PartFit, eta: Floats, variance: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """The mean when the linear predictor is normal, and the derivative of its log by eta.

    Under a log link that is exp(η + variance / 2). For presence it is found by Gauss-Hermite quadrature, and is
    also averaged over the `offsets`.
    """
    if not fitted.is_presence:
        return fitted.mean(eta + variance / 2), fitted.distribution.log_slope(eta)
    nodes, weights = np.polynomial.hermite_e.hermegauss(15 if variance.any() else 1)
    mean, slope = np.zeros(len(eta)), np.zeros(len(eta))
    for (node, weight), offset in product(zip(nodes, weights / weights.sum(), strict=True), offsets):
        moved = eta + offset + node * np.sqrt(variance)
        share = weight / len(offsets) * fitted.mean(moved)
        mean, slope = mean + share, slope + share * fitted.distribution.log_slope(moved)
    return mean, slope / mean

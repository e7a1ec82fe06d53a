"""What the index assumes of a time step and level that has few records, or none."""

from dataclasses import dataclass
from itertools import combinations, product
from math import prod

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

    def covariance(self, derivative: Floats, times: Ints, count: int) -> Floats:
        """Return what the filling adds, for a quantity of each time step with this derivative by each row's predictor.

        Each stratum departs from the additive fit independently: the empty ones, and those that they are filled from.
        """
        empty = self.stratum >= 0
        totals = np.zeros((count, len(self.block.values)))
        np.add.at(totals, (times[empty], self.stratum[empty]), self.block.scaled(derivative)[empty])
        sources = totals @ self.block.values
        return self.variance * (totals @ totals.T + sources @ sources.T)


def fill_interaction(fitter: Fitter, fitted: PartFit, position: int, rows: Records) -> Filled | None:
    """Fill each empty stratum of a fixed interaction with time from the additive fit to the strata with records.

    With γ the strata's coefficients and A their rows in the model without this interaction, an empty stratum's row
    `a` gives a A⁺ γ. That is linear in γ, so errors carry through. The residual variance of the additive fit is
    added to them, as the stratum's own unknown departure. None if no stratum is empty.
    """
    basis = fitted.fit.bases[position]
    if not isinstance(basis, Cells) or basis.random or len(basis.factors) < 2:
        return None
    records = fitter.parts[fitted.name].records
    ordinary = np.isnan(limits_on(fitted.extremes, records))
    seen = np.unique(basis.positions(records)[ordinary])
    columns = basis.positions(rows)
    applying = [extreme for extreme in fitted.extremes if all(name in rows for name in extreme.basis.factors)]
    empty = ~np.isin(columns, seen) & np.isnan(limits_on(applying, rows))
    if not empty.any():
        return None
    strata, first = rows.groups(basis.factors)
    levels = {
        name: np.concatenate([codes[seen], rows.codes(name)[first]])
        for name, codes in zip(basis.factors, basis.level_codes(), strict=True)
    }
    present = {frozenset(term.names) for term in fitted.terms if term.traits.crosses}
    subsets = [names for size in range(1, len(levels)) for names in combinations(levels, size)]
    margins = [names for names in subsets if len(names) == 1 or frozenset(names) in present]
    margin_codes = [combine([levels[name] for name in names])[0] for names in margins]
    additive = np.hstack([codes[:, None] == np.arange(codes.max() + 1) for codes in margin_codes]).astype(float)
    known, wanted = additive[: len(seen)], additive[len(seen) :]
    inverse = np.linalg.pinv(known, 1e-9)
    # A stratum that the additive model does not determine stays empty, and is then refused by name.
    fillable = empty[first] & (np.abs(wanted @ inverse @ known - wanted).max(axis=1) < 1e-6)
    values = np.zeros((len(first), len(basis.cells)))
    values[np.ix_(fillable, seen)] = wanted[fillable] @ inverse
    kept = np.flatnonzero(~fillable & (columns[first] >= 0))
    values[kept, columns[first][kept]] = 1
    coefficients = fitted.fit.beta[fitted.fit.layout.spans[position]][seen]
    residuals = coefficients - known @ (inverse @ coefficients)
    variance = residuals @ residuals / max(len(seen) - np.trace(inverse @ known), 1)
    multiplier = None if basis.number is None else rows.numbers(basis.number) / basis.spread
    block = Block(strata, values, len(basis.cells), multiplier=multiplier)
    return Filled(block, np.where(fillable[strata], strata, -1), float(variance))


def empty_strata(fitter: Fitter, rows: Records) -> Mask:
    """Mark the rows at a time step and level that no record has, for a factor that is crossed with time."""
    empty = np.zeros(len(rows), bool)
    for term in fitter.model.terms:
        factors = [name for name in term.covariates if name in fitter.factors]
        if term.crosses_time and len(factors) > 1:
            empty |= Cells.of(fitter.records, factors).positions(rows) < 0
    return empty


def empty_fixed_strata(fitter: Fitter) -> list[Term]:
    """Return the fixed interactions with time that have a stratum without records."""

    def has_gap(term: Term) -> bool:
        basis = Cells.of(fitter.records, [name for name in term.names if name in fitter.factors])
        return len(basis.cells) < prod(basis.shape)

    return [term for term in fitter.model.terms if term.crosses_time and term.traits.crosses and has_gap(term)]


def random_spread(fitter: Fitter, fitted: PartFit, rows: Records) -> tuple[Floats, Floats]:
    """Return each row's posterior mean less its mode, and its variance, from the random effects crossed with time.

    A level with the information w, the third derivative κ and the penalty λ has the variance v = 1 / (w + λ), and
    its mean lies κ v² / 2 below its mode (Tierney and Kadane 1986). With no records, v is the effect's variance.
    """
    shift, variance = np.zeros(len(rows)), np.zeros(len(rows))
    positions = [fitted.position(term) for term in fitted.random_sd() if term.crosses_time]
    if positions:
        state = fitter.at_optimum(fitted)
        skew = state.family.skew(state.eta, state.theta)
        for i in positions:
            level_variance = 1 / (state.blocks[i].totals(state.weight) + fitted.fit.strengths[i])
            levels = fitted.fit.bases[i].block(rows).codes
            shift -= (state.blocks[i].totals(skew) * level_variance**2 / 2)[levels]
            variance += level_variance[levels]
    return shift, variance


def expected_mean(fitted: PartFit, eta: Floats, variance: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Return the mean when the linear predictor is normal, and the derivative of its log by eta.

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
        mean += share
        slope += share * fitted.distribution.log_slope(moved)
    return mean, slope / mean

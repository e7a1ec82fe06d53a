"""From the index of a typical trip to the mean over trips, which is what abundance is.

With random trips and vessel-years at zero, the prediction is a geometric mean. It parts from the arithmetic mean when
catches become patchier, or fewer trips find fish. So each time step's linear predictor gets the shift δ that solves

    Σ c (y − m(η₀ + δ)) = 0

over its records, where η₀ is the fit without those effects and m is the mean. Under a log link, exp(δ) is a weighted
mean of observed over fitted catches, as in Duan's (1983) smearing estimate. The weights c are those of generalized
least squares (Liang and Zeger 1986): a group whose records have the information W and whose effect has the variance
σ² counts 1 / (1 + σ² W) of what independent records would, first for trips and then for vessel-years. Where
few fish are expected, observed over fitted mostly shows the model's misfit, so the weight also falls with the mean.

An arithmetic mean of skewed catches is noisy. So the straight line through the shifts is kept whole, and their
departures from it are multiplied by the factor that gives the index the least expected squared error,

    κ = (τ² − C) / (τ² + V), held between 0 and 1.

V is the sampling variance of a shift, C its covariance with the typical trip's index, and τ² what the departures'
mean square has beyond V.
"""

from dataclasses import dataclass

import numpy as np

from cpue_core.gam.block import sum_by
from cpue_core.gam.design import Design
from cpue_core.index.fitting import AtOptimum, Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.terms import is_dependence_term
from cpue_core.recipe.model import Index, Model, Term
from cpue_core.support.arrays import Floats, Ints, combine, group_mean

MOST_NEWTON_STEPS = 50
FEWEST_SMOOTHED = 4  # time steps
SCARCE = 0.5  # of the time step's mean expected catch


@dataclass(frozen=True)
class TripMean:
    """One part's `shift` for each time step, and what its error needs.

    `smoother` turns each time step's own shift into the one that is used. Each fitted record has its time step, its
    share of that step's weight, and its weighted residual. `mean_rows` has each step's weighted mean row of the design.
    `noise` is what a step's own shift adds to the variance of the index, and `squared_bias` what smoothing loses.
    """

    shift: Floats
    smoother: Floats
    times: Ints
    shares: Floats
    residuals: Floats
    mean_rows: Floats
    noise: Floats
    squared_bias: float

    def deletions(self, coefficient_moves: Floats, clusters: Ints) -> Floats:
        """Return how far each cluster, in a row, moves each shift, given how far it moves `mean_rows @ beta`."""
        shape = coefficient_moves.shape
        cells = np.ravel_multi_index((clusters, self.times), shape)
        residual = np.bincount(cells, self.residuals, coefficient_moves.size).reshape(shape)
        rest = 1 - np.bincount(cells, self.shares, coefficient_moves.size).reshape(shape)
        # A time step that lies within one cluster has no records left to estimate its shift from.
        is_left = rest > 1e-6
        moves = np.where(is_left, residual / np.where(is_left, rest, 1) - coefficient_moves, 0)
        return moves @ self.smoother.T

    def covariance(self, with_noise: bool) -> Floats:
        """Return what the shifts add to the covariance on the link scale. Robust errors have the noise already."""
        bias = self.squared_bias * np.eye(len(self.shift))
        return bias + (self.smoother * self.noise) @ self.smoother.T if with_noise else bias


def averages_trips(model: Model, index: Index) -> bool:
    """Whether the index is the mean over trips. A field has a bias correction of its own, which this would repeat."""
    return index.trips == "mean" and model.field is None and any(map(is_dependence_term, model.terms))


def has_free_time_steps(model: Model) -> bool:
    """Whether each time step has its own coefficient. If not, the shifts are a straight line."""
    fixed = [term for term in model.terms if not term.traits.numeric and not term.traits.random]
    return any(model.time_step in term.names for term in fixed)


def pooled_terms(fitter: Fitter, fitted: PartFit) -> list[Term]:
    """Return a part's random trips and vessel-years. Presence has none if its zeros are so few that it has a prior."""
    if fitted.is_presence and fitter.has_prior:
        return []
    return [term for term in fitted.random_sd() if is_dependence_term(term)]


def trip_mean(fitter: Fitter, fitted: PartFit) -> TripMean | None:
    """Return a part's shift to the mean over trips, or None if it has no random trips or vessel-years."""
    effects = [fitted.position(term) for term in pooled_terms(fitter, fitted)]
    if not effects:
        return None
    fit = fitted.fit
    state = fitter.at_optimum(fitted)
    effects.sort(key=lambda i: -state.blocks[i].width)
    times = fitter.time_codes[state.rows]
    steps = fitter.times

    def over_step(values: Floats) -> Floats:
        """Return for each record the sum of the values in its time step."""
        return np.maximum(np.bincount(times, values), 1e-300)[times]

    eta = state.eta - sum(state.blocks[i].predict(fit.beta[fit.layout.spans[i]]) for i in effects)
    information = _reduced(state.family.information(eta, state.theta), fitted, state, effects)
    if not fitted.is_presence:
        expected = fitted.mean(eta)
        information *= np.minimum(expected / group_mean(times, expected)[times] / SCARCE, 1)
    weights = information / np.maximum(_mean_slope(fitted, eta), 1e-300)
    observed = np.exp(state.family.y) if fitted.logged else state.family.y
    own_shift = _solve(fitted, eta, observed, weights, times, len(steps))
    slopes = weights * _mean_slope(fitted, eta + own_shift[times])
    shares = slopes / over_step(slopes)
    residuals = weights * (observed - fitted.mean(eta + own_shift[times])) / over_step(slopes)

    # Each independent group's influence on its time step: on the typical trip's index, and on the shift.
    groups, first = combine([times, state.blocks[effects[-1]].codes])
    typical = np.bincount(groups, state.score / over_step(_reduced(state.weight, fitted, state, effects)))
    on_shift = np.bincount(groups, residuals) - typical
    variance = sum_by(times[first], on_shift**2, len(steps))
    covariance = sum_by(times[first], on_shift * typical, len(steps))
    # A time step with one or two vessels shows no variance between them, but its trips show their own skewness.
    working = state.eta - eta + state.score / np.maximum(state.weight, 1e-300)
    linear = shares * (working - sum_by(times, shares * working, len(steps))[times])
    trips, first = combine([times, state.blocks[effects[0]].codes])
    skewness = sum_by(trips, residuals - linear, len(first))
    variance = np.maximum(variance, sum_by(times[first], skewness**2, len(steps)))
    is_seen = np.bincount(times, observed, len(steps)) > 0
    line = _line_through(steps, is_seen)
    kept, squared_bias = _shrinkage((own_shift - line @ own_shift)[is_seen], variance[is_seen], covariance[is_seen])
    if not has_free_time_steps(fitter.model):
        kept, squared_bias = 0.0, 0.0
    smoother = line + kept * (np.diag(is_seen) - line)

    # Smoothing on the link scale would lower the level, so the total over all time steps is matched again.
    shift = smoother @ own_shift
    shift += _solve(fitted, eta + shift[times], observed, weights, np.zeros_like(times), 1)
    design = Design([None if i in effects else block for i, block in enumerate(state.blocks)], fit.layout)
    mean_rows = design.project_by(shares, times, len(steps))
    # A time step that happens to lack a large catch has both too low a shift and too small a variance.
    noise = variance + 2 * covariance
    noise = np.maximum(noise, max(noise[is_seen].mean(), 0))
    return TripMean(shift, smoother, times, shares, residuals, mean_rows, noise, squared_bias)


def _mean_slope(fitted: PartFit, eta: Floats) -> Floats:
    """Return the derivative of the mean by the linear predictor."""
    return fitted.mean(eta) * fitted.distribution.log_slope(eta)


def _reduced(information: Floats, fitted: PartFit, state: AtOptimum, effects: list[int]) -> Floats:
    """Return each record's information, reduced for each of the random `effects` in turn."""
    for i in effects:
        block = state.blocks[i]
        information = information / (1 + block.totals(information) / fitted.fit.strengths[i])[block.codes]
    return information


def _solve(fitted: PartFit, eta: Floats, observed: Floats, weights: Floats, groups: Ints, count: int) -> Floats:
    """Find each group's shift by Newton's method, in steps of at most one. A group with no catch keeps zero."""
    target = np.bincount(groups, weights * observed, count)
    shift = np.zeros(count)
    for _ in range(MOST_NEWTON_STEPS):
        moved = eta + shift[groups]
        gap = target - np.bincount(groups, weights * fitted.mean(moved), count)
        slope = np.bincount(groups, weights * _mean_slope(fitted, moved), count)
        step = np.divide(gap, slope, out=np.zeros(count), where=(target > 0) & (slope > 0))
        shift += np.clip(step, -1, 1)
        if np.abs(step).max() < 1e-10:
            break
    return shift


def _line_through(steps: Floats, is_seen: np.ndarray) -> Floats:
    """Return the matrix that turns values at the time steps into the least-squares line through those that are seen."""
    line = np.column_stack([np.ones(len(steps)), steps - steps.mean()])
    return line @ np.linalg.pinv(line * is_seen[:, None])


def _shrinkage(departures: Floats, variance: Floats, covariance: Floats) -> tuple[float, float]:
    """Return κ of the module's formula, and the squared bias (1 − κ)² τ² that it leaves."""
    if len(departures) < FEWEST_SMOOTHED or not variance.any():
        return 1.0, 0.0
    real = max(departures @ departures / (len(departures) - 2) - variance.mean(), 0.0)
    kept = float(np.clip((real - covariance.mean()) / (real + variance.mean()), 0, 1))
    return kept, float((1 - kept) ** 2 * real)

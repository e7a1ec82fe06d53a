"""The search for the optimum of the Laplace-approximate restricted likelihood (Wood 2011). It minimizes

    V(rho, theta) = loss(b, theta) + b'Sb / 2 + log|H| / 2 - log|S| / 2,    H = X'WX + S

where b minimizes the first two terms and W holds the observed weights. As in mgcv's outer iteration, `_pirls` finds b
for each trial of rho and theta. `_propose` chooses the next trial from the exact gradient of V, so the search ends on
the true criterion and not on a working model's. A "gain" is the fall in V that a step is predicted to bring.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from cpue_core.gam.design import Design
from cpue_core.gam.family import Family
from cpue_core.gam.penalties import Penalties
from cpue_core.gam.precision import Bordered, Precision
from cpue_core.gam.smoothing import MOST_SCANNED, LocalModel, Proposal
from cpue_core.support.arrays import Floats
from cpue_core.support.cache import lazy
from cpue_core.support.progress import give_way

MOST_ROUNDS = 200
MOST_NEWTON_STEPS = 200
WIDEST_MOVE = 60.0
START_SHIFT = -2.0  # the search starts with less smoothing than `Penalties.neutral`
TOLERANCE = 1e-7  # the gain at which the search stops
ABSENT = 25.0  # a mean this far below the highest, on the link scale, is practically zero
CLEAR_GAIN = 3.0


class NotConverged(Exception):
    pass


@dataclass(frozen=True)
class Start:
    """Where an earlier fit to the same records ended. Smoothing parameters always start afresh,
    so that a warm search settles on the same optimum as a cold one."""

    eta: Floats
    theta: Floats


@dataclass(frozen=True)
class Optimum:
    beta: Floats
    theta: Floats
    rho: Floats
    criterion: float
    rounds: int
    # Rows whose outer products add to the covariance of beta what comes from not knowing theta.
    theta_spread: Floats


@dataclass(frozen=True)
class PenalizedModel:
    """What a search is given, with or without a field."""

    design: Design
    family: Family
    penalties: Penalties
    offset: Floats | None

    def eta(self, beta: Floats) -> Floats:
        eta = self.design.predict(beta)
        if self.offset is not None:
            eta += self.offset
        return eta


class _Point:
    """The loss at some coefficients and theta. `eta` may be given if it is known."""

    def __init__(self, model: PenalizedModel, beta: Floats, theta: Floats, eta: Floats | None = None) -> None:
        self._design = model.design
        self.beta, self.theta = beta, theta
        self.eta = model.eta(beta) if eta is None else eta
        self.loss, self._score, self._weight = model.family.evaluate(self.eta, theta)

    @lazy
    def derivatives(self) -> tuple[Floats, Bordered]:
        """X'score and X'WX. The arrays of the records are then let go."""
        result = self._design.project(self._score), self._design.gram(self._weight)
        del self._score, self._weight
        return result


@dataclass(frozen=True)
class _State:
    """The coefficients at their optimum for one (rho, theta), but for the last small `step`."""

    point: _Point
    gram: Bordered
    rho: Floats
    precision: Precision
    step: Floats
    criterion: float
    step_gain: float  # which is also how inexact `criterion` may be


@dataclass(frozen=True)
class _Move:
    """The next trial of theta and rho, with the coefficients that are predicted there."""

    beta: Floats
    theta: Floats
    rho: Floats
    gain: float
    theta_spread: Floats
    local: LocalModel | None = None


class Search(PenalizedModel):
    @np.errstate(all="ignore")
    def run(self, start: Start | None = None) -> Optimum:
        """Find a local minimum, then search again from any other that the local model puts lower."""
        try:
            best, lower = self._minimize(self._first_state(start), WIDEST_MOVE)
        except LinAlgError as error:
            raise NotConverged from error
        with suppress(NotConverged, LinAlgError):
            for _ in self.penalties.groups:
                if lower is None:
                    break
                other, lower = self._minimize(self._pirls(_Point(self, lower.beta, best.theta), lower.rho, 0.01), 2.0)
                if other.criterion > best.criterion - 1e-3:
                    break
                best = other
        return self._less_smooth(best)

    @property
    def _nested_levels(self) -> int:
        """The number of levels in a chain of nested effects, or zero if there is no chain."""
        nesting = self.design.layout.nesting
        return sum(nesting.sizes) if nesting.parents else 0

    def _first_rho(self, gram: Bordered) -> Floats:
        return np.maximum(self.penalties.neutral(gram.whole_diagonal()) + START_SHIFT, self.penalties.floor)

    def _with_rough_theta(self, beta: Floats) -> _Point:
        eta = self.eta(beta)
        return _Point(self, beta, self.family.bounded(self.family.start(eta)), eta)

    def _first_state(self, start: Start | None) -> _State:
        """Start from the intercept alone, or from an earlier fit if that is better."""
        beta = np.zeros(self.design.layout.size)
        beta[0] = self.family.intercept(self.offset)
        if self._nested_levels:
            return self._nested_start(self._with_rough_theta(beta))
        if start is None:
            point = self._with_rough_theta(beta)
            point = self._pirls(point, self._first_rho(point.derivatives[1]), max(1.0, 0.02 * len(point.eta))).point
            if len(self.family.free):
                point = self._with_rough_theta(point.beta)
        else:
            theta = self.family.bounded(start.theta)
            weight = self.family.information(start.eta, theta)
            gram = self.design.gram(weight)
            target = weight * (start.eta - (0 if self.offset is None else self.offset))
            precision = Precision(gram, self.penalties.ridge(self._first_rho(gram)), self.penalties.active)
            warm = _Point(self, precision.solve(self.design.project(target)), theta)
            point = min(_Point(self, beta, theta), warm, key=lambda point: point.loss)
        return self._pirls(point, self._first_rho(point.derivatives[1]), 1.0)

    def _nested_start(self, point: _Point) -> _State:
        """With many nested effects each round is costly, so the search starts from two rough updates of rho.

        An earlier fit would save nothing, and is not used.
        """
        state = self._pirls(point, self._first_rho(point.derivatives[1]), max(1.0, 0.1 * len(point.eta)))
        for _ in range(2):
            beta = state.point.beta + state.step
            rho = self.penalties.fellner_schall(state.rho, beta, state.precision)
            state = self._pirls(self._with_rough_theta(beta), rho, max(1.0, 0.002 * len(point.eta)))
        return state

    def _pirls(self, point: _Point, rho: Floats, tolerance: float) -> _State:
        """Fit the coefficients by Newton's method with step halving, until the gain is under `tolerance`."""
        ridge = self.penalties.ridge(rho)
        for _ in range(MOST_NEWTON_STEPS):
            give_way()
            if not np.isfinite(point.loss):
                break
            score, gram = point.derivatives
            try:
                precision = Precision(gram, ridge, self.penalties.active)
            except LinAlgError:
                # Observed weights can be negative far from the optimum; expected ones cannot.
                gram = self.design.gram(self.family.information(point.eta, point.theta))
                precision = Precision(gram, ridge, self.penalties.active)
            slope = score - ridge * point.beta
            step = precision.solve(slope)
            gain = float(slope @ step / 2)
            value = point.loss + ridge @ point.beta**2 / 2
            rounding = 1e-13 * abs(value)
            if gain < tolerance + rounding:
                log_determinants = (precision.log_determinant - self.penalties.log_determinant(rho)) / 2
                criterion = value - gain + self.family.normalizer(point.theta) + log_determinants
                return _State(point, gram, rho, precision, step, float(criterion), max(float(gain - rounding), 0.0))
            for halving in range(40):
                trial = _Point(self, point.beta + step / 2**halving, point.theta)
                if trial.loss + ridge @ trial.beta**2 / 2 <= value + rounding:
                    break
            else:
                break
            point = trial
        raise NotConverged

    def _less_smooth(self, best: Optimum) -> Optimum:
        """Try much less smoothing on the true criterion, if the model puts some means at practically zero.

        Such records have no weight, so the local model cannot tell what a sharper edge to them would gain.
        """
        if np.ptp(self.eta(best.beta)) < ABSENT or np.isfinite(self.penalties.floor).any():
            return best
        for j, group in enumerate(self.penalties.groups):
            if len(group.columns) > MOST_SCANNED:
                continue
            with suppress(NotConverged, LinAlgError):
                point = _Point(self, best.beta, best.theta)
                for fall in range(2, 18, 2):
                    state = self._pirls(point, best.rho - fall * np.eye(len(best.rho))[j], 0.01)
                    if state.criterion < best.criterion - CLEAR_GAIN:
                        best = min(best, self._minimize(state, 2.0)[0], key=lambda optimum: optimum.criterion)
                        break
                    if state.criterion > best.criterion + 4 * CLEAR_GAIN:
                        break
                    point = state.point
        return best

    def _minimize(self, state: _State, radius: float) -> tuple[Optimum, Proposal | None]:
        """Return the nearest minimum, and a lower one if the local model sees any.

        A move changes no rho by more than `radius`, and only the `share` of it is tried.
        """
        # The information on a variance grows with its levels, so this asks for the same precision in it at any size.
        tolerance = TOLERANCE + 1e-7 * self._nested_levels
        share = 1.0
        last_direction, last_gain = None, 0.0
        for rounds in range(1, MOST_ROUNDS + 1):
            move = self._propose(state, radius)
            if move.gain < tolerance + 1e-13 * abs(state.criterion) and state.step_gain < tolerance:
                beta = state.point.beta + state.step
                optimum = Optimum(beta, state.point.theta, state.rho, state.criterion, rounds, move.theta_spread)
                if move.local is None:
                    return optimum, None
                return optimum, move.local.lower_minimum(move.local.at(state.rho, state.precision, state.step))
            direction = np.concatenate([move.theta - state.point.theta, np.clip(move.rho - state.rho, -1, 1)])
            if last_direction is not None:
                overlap = direction @ last_direction
                if overlap < 0 and move.gain > last_gain / 4:
                    share /= 2  # with few records, successive moves can overshoot in opposite directions
                elif self._nested_levels and move.gain < last_gain / 4 and np.abs(last_direction).max() < 0.5:
                    # Many effects tie their variance to the scale, and each move overshoots by a steady ratio.
                    share = min(1.0, share / (1 - np.clip(overlap / (last_direction @ last_direction), -0.5, 0.5)))
                else:
                    share = min(1.0, share * 1.25)
            last_direction, last_gain = direction, move.gain
            length = np.abs(move.rho - state.rho).max(initial=0)
            state, taken = self._line_search(state, move, share)
            if taken < share:  # the local model misled, so it is trusted less far
                radius = max(0.5, min(radius, length * taken))
        raise NotConverged

    def _propose(self, state: _State, radius: float) -> _Move:
        """Take new rho from the local model, and a Newton step for theta.

        With the leverages h = diag(X H⁻¹ X'), the slope of log|H| by the coefficients is tilt = X'(h dw/dη).
        The gradient of V by theta is dloss/dθ + (h'dw/dθ + tilt'db/dθ) / 2, where db/dθ = H⁻¹ X' dscore/dθ.
        """
        point = state.point
        no_spread = np.zeros((0, len(point.beta)))
        if not len(self.family.free) and not self.penalties.groups:
            return _Move(point.beta + state.step, point.theta, state.rho, 0.0, no_spread)
        slopes = self.family.slopes(point.eta, point.theta)
        leverage = self.design.quadratic(state.precision)
        tilt = self.design.project(leverage * slopes.weight_by_eta)
        local = LocalModel(self.penalties, state.gram, point.derivatives[0], point.beta, tilt)
        here = local.at(state.rho, state.precision, state.step)
        best = local.minimize(here, radius)
        if not len(self.family.free):
            return _Move(best.beta, point.theta, best.rho, here.value - best.value, no_spread, local)
        cross = np.array([self.design.project(score) for score in slopes.score_by_theta])
        beta_by_theta = state.precision.solve(cross)
        gradient = slopes.gradient - cross @ state.step + beta_by_theta @ tilt / 2
        gradient += np.array([leverage @ weight for weight in slopes.weight_by_theta]) / 2
        hessian = slopes.hessian - beta_by_theta @ cross.T
        step, inside = self.family.newton_step(point.theta, gradient, hessian)
        theta = point.theta.copy()
        theta[self.family.free] += step
        gain = here.value - best.value + abs(float(gradient @ step)) / 2
        values, vectors = np.linalg.eigh(hessian[np.ix_(inside, inside)])
        spread = (vectors[:, values > 0] / np.sqrt(values[values > 0])).T @ beta_by_theta[inside]
        return _Move(best.beta + step @ beta_by_theta, theta, best.rho, gain, spread, local)

    def _line_search(self, state: _State, move: _Move, share: float) -> tuple[_State, float]:
        """Halve the share of the move until the criterion is no higher. Return the new state and that share."""
        # Far from the optimum there is no need to fit the coefficients exactly.
        tolerance = float(np.clip(move.gain * 1e-3, TOLERANCE, max(0.1, 1e-4 * self._nested_levels)))
        beta = state.point.beta + state.step
        for _ in range(20):
            theta = self.family.bounded(state.point.theta + share * (move.theta - state.point.theta))
            with suppress(NotConverged, LinAlgError):
                trial = _Point(self, beta + share * (move.beta - beta), theta)
                new = self._pirls(trial, state.rho + share * (move.rho - state.rho), tolerance)
                slack = 1e-4 + 2 * np.sqrt(state.step_gain + new.step_gain) + 1e-11 * abs(state.criterion)
                if new.criterion <= state.criterion + slack:
                    return new, share
            share /= 2
        raise NotConverged

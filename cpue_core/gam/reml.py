"""The search for the Laplace-approximate restricted likelihood's optimum (Wood 2011). It minimizes

    V(rho, theta) = loss(b, theta) + b'Sb / 2 + log|X'WX + S| / 2 - log|S| / 2

where b minimizes the first two terms and W holds the observed weights. Each round takes the exact
gradient of V, so the search ends on the true criterion and not on a working model's.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.design import Design
from cpue_core.gam.family import Family
from cpue_core.gam.linalg import descent_step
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
# Both in units of log-likelihood: the predicted further gain at which the search stops.
TOLERANCE = 1e-7
NEWTON_TOLERANCE = 1e-7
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


class _Point:
    """The loss and its derivatives by the coefficients."""

    def __init__(self, search: "Search", eta: Floats, beta: Floats, theta: Floats) -> None:
        self.design, self.eta, self.beta, self.theta = search.design, eta, beta, theta
        self.loss, self._score, self._weight = search.family.evaluate(eta, theta)

    @lazy
    def derivatives(self) -> tuple[Floats, Bordered]:
        result = self.design.project(self._score), self.design.gram(self._weight)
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
    doubt: float  # the gain that `step` is predicted to bring, and so how inexact `criterion` may be


@dataclass(frozen=True)
class _Move:
    beta: Floats
    theta: Floats
    rho: Floats
    gain: float
    theta_spread: Floats
    local: LocalModel | None = None


@dataclass(frozen=True)
class Search:
    design: Design
    family: Family
    penalties: Penalties
    offset: Floats | None = None

    def run(self, start: Start | None = None) -> Optimum:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore", under="ignore"):
            try:
                return self._deepest(self._first_state(start))
            except np.linalg.LinAlgError as error:
                raise NotConverged from error

    def eta(self, beta: Floats) -> Floats:
        eta = self.design.predict(beta)
        if self.offset is not None:
            eta += self.offset
        return eta

    @property
    def _nested(self) -> int:
        """The number of levels in a chain of nested effects, or zero if there is no chain."""
        nesting = self.design.layout.nesting
        return sum(nesting.sizes) if nesting.parents else 0

    def _point(self, beta: Floats, theta: Floats) -> _Point:
        return _Point(self, self.eta(beta), beta, theta)

    def _bounded(self, theta: Floats) -> Floats:
        return self.family.hold(np.clip(theta, *np.reshape(self.family.bounds, (-1, 2)).T))

    def _first_state(self, start: Start | None) -> _State:
        family, penalties = self.family, self.penalties
        beta = np.zeros(self.design.layout.size)
        beta[0] = family.intercept(self.offset)
        eta = self.eta(beta)
        theta = self._bounded(family.start(eta) if start is None or self._nested else start.theta)
        point = _Point(self, eta, beta, theta)
        if self._nested:
            return self._nested_start(point)
        if start is None:
            rho = penalties.start(point.derivatives[1], START_SHIFT)
            point = self._settle(point, rho, max(1.0, 0.02 * len(eta))).point
            if len(family.free):
                point = _Point(self, point.eta, point.beta, self._bounded(family.start(point.eta)))
        else:
            weight = family.information(start.eta, theta)
            gram = self.design.gram(weight)
            target = weight * (start.eta - (0 if self.offset is None else self.offset))
            precision = Precision(gram, penalties.ridge(penalties.start(gram, START_SHIFT)), penalties.active)
            warm = self._point(precision.solve(self.design.project(target)), theta)
            point = warm if warm.loss < point.loss else point
        return self._settle(point, penalties.start(point.derivatives[1], START_SHIFT), 1.0)

    def _nested_start(self, point: _Point) -> _State:
        """With many nested effects each round is costly, so the search starts from two rough updates of rho.

        An earlier fit would save nothing, and is not used.
        """
        rho = self.penalties.start(point.derivatives[1], START_SHIFT)
        state = self._settle(point, rho, max(1.0, 0.1 * len(point.eta)))
        for _ in range(2):
            beta = state.point.beta + state.step
            rho, eta = self.penalties.rough_update(state.rho, beta, state.precision), self.eta(beta)
            theta = self._bounded(self.family.start(eta))
            state = self._settle(_Point(self, eta, beta, theta), rho, max(1.0, 0.002 * len(eta)))
        return state

    def _settle(self, point: _Point, rho: Floats, tolerance: float) -> _State:
        """Newton's method for the coefficients, until the predicted gain is under `tolerance`."""
        ridge, active = self.penalties.ridge(rho), self.penalties.active
        for _ in range(MOST_NEWTON_STEPS):
            give_way()
            if not np.isfinite(point.loss):
                break
            score, gram = point.derivatives
            try:
                precision = Precision(gram, ridge, active)
            except np.linalg.LinAlgError:
                # Observed weights can be negative far from the optimum; expected ones cannot.
                gram = self.design.gram(self.family.information(point.eta, point.theta))
                precision = Precision(gram, ridge, active)
            slope = score - ridge * point.beta
            step = precision.solve(slope)
            gain, value = float(slope @ step / 2), point.loss + ridge @ point.beta**2 / 2
            rounding = 1e-13 * abs(value)
            if gain < tolerance + rounding:
                log_determinants = (precision.log_determinant - self.penalties.log_determinant(rho)) / 2
                criterion = value - gain + self.family.normalizer(point.theta) + log_determinants
                return _State(point, gram, rho, precision, step, float(criterion), max(float(gain - rounding), 0.0))
            for halving in range(40):
                trial = self._point(point.beta + step / 2**halving, point.theta)
                if trial.loss + ridge @ trial.beta**2 / 2 <= value + rounding:
                    break
            else:
                break
            point = trial
        raise NotConverged

    def _deepest(self, state: _State) -> Optimum:
        """Find a local minimum, then search again from any other that the local model puts lower."""
        best, rival = self._descend(state, WIDEST_MOVE)
        del state
        for _ in self.penalties.groups:
            if rival is None:
                break
            try:
                other, rival = self._descend(self._settle(self._point(rival.beta, best.theta), rival.rho, 0.01), 2.0)
            except (NotConverged, np.linalg.LinAlgError):
                break
            if other.criterion > best.criterion - 1e-3:
                break
            best = other
        return self._less_smooth(best)

    def _less_smooth(self, best: Optimum) -> Optimum:
        """Try much less smoothing on the true criterion, if the model puts some means at practically zero.

        Such records have no weight, so the local model cannot tell what a sharper edge to them would gain.
        """
        eta = self.eta(best.beta)
        if eta.min() > eta.max() - ABSENT or np.isfinite(self.penalties.floor).any():
            return best
        for j, group in enumerate(self.penalties.groups):
            if len(group.columns) > MOST_SCANNED:
                continue
            with suppress(NotConverged, np.linalg.LinAlgError):
                point, rho = self._point(best.beta, best.theta), best.rho
                for _ in range(8):
                    rho = rho - 2 * np.eye(len(rho))[j]
                    state = self._settle(point, rho, 0.01)
                    if state.criterion < best.criterion - CLEAR_GAIN:
                        best = min(best, self._descend(state, 2.0)[0], key=lambda optimum: optimum.criterion)
                        break
                    if state.criterion > best.criterion + 4 * CLEAR_GAIN:
                        break
                    point = state.point
        return best

    def _descend(self, state: _State, radius: float) -> tuple[Optimum, Proposal | None]:
        reach, last = 1.0, None
        # The information on a variance grows with its levels, so this asks for the same precision in it at any size.
        nested = self._nested
        tolerance = TOLERANCE + 1e-7 * nested
        for rounds in range(1, MOST_ROUNDS + 1):
            move = self._propose(state, radius)
            if move.gain < tolerance + 1e-13 * abs(state.criterion) and state.doubt < NEWTON_TOLERANCE + 1e-7 * nested:
                beta, local = state.point.beta + state.step, move.local
                optimum = Optimum(beta, state.point.theta, state.rho, state.criterion, rounds, move.theta_spread)
                return optimum, local.rival(local.at(state.rho, state.precision, state.step)) if local else None
            # With few records, successive moves can overshoot in opposite directions. They are then shortened.
            direction = np.concatenate([move.theta - state.point.theta, np.clip(move.rho - state.rho, -1, 1)])
            if last is not None:
                swinging = direction @ last[0] < 0 and move.gain > last[1] / 4
                if swinging:
                    reach /= 2
                elif nested and move.gain < last[1] / 4 and np.abs(last[0]).max() < 0.5:
                    # Many effects tie their variance to the scale, and each move overshoots by a steady ratio.
                    reach = min(1.0, reach / (1 - np.clip(direction @ last[0] / (last[0] @ last[0]), -0.5, 0.5)))
                else:
                    reach = min(1.0, reach * 1.25)
            last, length = (direction, move.gain), np.abs(move.rho - state.rho).max(initial=0)
            state, share = self._advance(state, move, reach)
            if share < reach:  # the local model misled, so it is trusted less far
                radius = max(0.5, min(radius, length * share))
        raise NotConverged

    def _propose(self, state: _State, radius: float) -> _Move:
        """New rho from the local model, and a Newton step for theta.

        With the leverages h = diag(X H⁻¹ X'), log|H| changes with the coefficients by tilt = X'(h dw/dη).
        The gradient of V by theta is dloss/dθ + (h'dw/dθ + tilt'db/dθ) / 2, where db/dθ = H⁻¹ X' dscore/dθ.
        """
        family, design, point, precision = self.family, self.design, state.point, state.precision
        theta, tilt, spread = point.theta.copy(), np.zeros(len(point.beta)), np.zeros((0, len(point.beta)))
        if not len(family.free) and not self.penalties.groups:
            return _Move(point.beta + state.step, theta, state.rho, 0.0, spread)
        slopes = family.slopes(point.eta, theta)
        leverage = design.quadratic(precision)
        tilt = design.project(leverage * slopes.weight_by_eta)
        local = LocalModel(self.penalties, state.gram, point.derivatives[0], point.beta, tilt)
        here = local.at(state.rho, precision, state.step)
        best = local.minimize(here, radius)
        beta, gain = best.beta, here.value - best.value
        if len(family.free):
            cross = np.array([design.project(score) for score in slopes.score_by_theta])
            beta_by_theta = precision.solve(cross)
            gradient = slopes.gradient - cross @ state.step + beta_by_theta @ tilt / 2
            gradient += np.array([leverage @ weight for weight in slopes.weight_by_theta]) / 2
            hessian = slopes.hessian - beta_by_theta @ cross.T
            step, inside = self._theta_step(theta, gradient, hessian)
            theta[family.free] += step
            beta, gain = beta + step @ beta_by_theta, gain + abs(float(gradient @ step)) / 2
            values, vectors = np.linalg.eigh(hessian[np.ix_(inside, inside)])
            spread = (vectors[:, values > 0] / np.sqrt(values[values > 0])).T @ beta_by_theta[inside]
        return _Move(beta, theta, best.rho, float(gain), spread, local)

    def _theta_step(self, theta: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, np.ndarray]:
        """A Newton step that keeps within the bounds, and which parameters are not pressed against one."""
        low, high = np.array(self.family.bounds)[self.family.free].T
        now = theta[self.family.free]
        inside = np.where(gradient > 0, now > low, now < high)
        if self.family.names[0] == "scale" and not inside[0]:
            inside[:] = False  # with the scale at its bound the fit is exact, and the shape cannot be estimated
        step = np.zeros(len(now))
        while inside.any():
            step[:] = 0
            step[inside] = descent_step(gradient[inside], hessian[np.ix_(inside, inside)])
            blocked = np.where(step < 0, now <= low, now >= high) & inside
            if not blocked.any():
                break
            inside &= ~blocked
            step[:] = 0
        room = np.minimum(np.where(step < 0, now - low, high - now), np.minimum(2, (high - low) / 5))
        step /= max(1.0, np.max(np.abs(step) / np.maximum(room, 1e-300)))
        landed = np.where(now + step < low + 1e-9, low, np.where(now + step > high - 1e-9, high, now + step))
        return landed - now, inside

    def _advance(self, state: _State, move: _Move, reach: float) -> tuple[_State, float]:
        """The next state, and the share of the move that led to it."""
        point = state.point
        # Far from the optimum there is no need to settle the coefficients exactly.
        tolerance = float(np.clip(move.gain * 1e-3, NEWTON_TOLERANCE, max(0.1, 1e-4 * self._nested)))
        settled = point.beta + state.step
        for halving in range(20):
            share = reach / 2**halving
            theta = self._bounded(point.theta + share * (move.theta - point.theta))
            try:
                trial = self._point(settled + share * (move.beta - settled), theta)
                new = self._settle(trial, state.rho + share * (move.rho - state.rho), tolerance)
            except (NotConverged, np.linalg.LinAlgError):
                continue
            slack = 1e-4 + 2 * np.sqrt(state.doubt + new.doubt) + 1e-11 * abs(state.criterion)
            if new.criterion <= state.criterion + slack:
                return new, share
        raise NotConverged

"""The search for the optimum of the criterion in `reml.py`, for a model with a field.

All the parameters x move together: the family's θ, each term's log λ, and the field's. With S[i] the derivative of
the penalty by a parameter, r[i] = S[i] b, and tilt as in `reml.py`, the exact gradient is

    (b'r[i] + tr(H⁻¹ S[i]) − d log|S| − tilt' H⁻¹ r[i]) / 2

The steps use the average information (Gilmour, Thompson and Cullis 1995), which needs only solves,

    (r[i]' S⁻¹ r[j] − r[i]' H⁻¹ r[j]) / 2

corrected by BFGS updates from the last few steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from cpue_core.gam.fields.precision import FieldPrecision
from cpue_core.gam.fields.prior import Prior, PriorFamily
from cpue_core.gam.fields.system import Plan, Stage
from cpue_core.gam.linalg import absolute_eigen, descent_step
from cpue_core.gam.reml import NotConverged, PenalizedModel
from cpue_core.support import progress
from cpue_core.support.arrays import Floats

MOST_ROUNDS = 100
MOST_NEWTON_STEPS = 60
# In units of log-likelihood. A gain this small leaves each parameter within 3% of a standard error.
TOLERANCE = 5e-4
_MEMORY = 3


@dataclass(frozen=True)
class State:
    """The coefficients at their optimum for the parameters `x`, but for the last small `step`."""

    x: Floats
    beta: Floats
    eta: Floats
    step: Floats
    precision: FieldPrecision
    criterion: float
    step_gain: float  # which is also how inexact `criterion` may be


@dataclass(frozen=True)
class Slopes:
    """`beta_by_x` has a row for each parameter. `skew` is the posterior mean of the coefficients less their mode."""

    criterion: float
    gradient: Floats
    information: Floats
    beta_by_x: Floats
    skew: Floats


@dataclass(frozen=True)
class FieldSearch(PenalizedModel):
    """`bounds` has a row for each of the parameters, and `theta` gives those of the family's that are held."""

    plan: Plan
    stages: dict[int, Stage]
    priors: PriorFamily
    theta: Floats
    bounds: Floats

    def split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return θ, log λ and the field's parameters."""
        free, rho, of_field = np.split(x, np.cumsum([len(self.family.free), len(self.penalties.groups)]))
        theta = self.theta.copy()
        theta[self.family.free] = free
        return theta, rho, of_field

    @np.errstate(all="ignore")
    def run(self, x: Floats, beta: Floats) -> tuple[State, Slopes, int]:
        """Return the optimum, the slopes there, and the number of rounds. Steps stay within a trust region."""
        state = self._pirls(np.clip(x, *self.bounds.T), beta, 0.1)
        slopes = self._slopes(state)
        radius = 1.0  # as a share of the longest steps
        history: list[tuple[Floats, Floats]] = []
        for rounds in range(1, MOST_ROUNDS + 1):
            step = self._step(state.x, slopes.gradient, _bfgs(slopes.information, history), radius)
            gain = -float(slopes.gradient @ step) / 2
            progress.tick(rounds)
            if gain < TOLERANCE and state.step_gain < TOLERANCE and (radius > 0.2 or not history):
                return state, slopes, rounds
            tolerance = float(np.clip(gain / 100, TOLERANCE / 100, 0.1))
            try:
                new = self._pirls(state.x + step, self._predicted(state, slopes, step), tolerance, state.precision)
                new_slopes = self._slopes(new)
            except (NotConverged, np.linalg.LinAlgError):
                radius /= 4
                if radius < 1e-4:
                    raise
                continue
            history = [*history, (step, new_slopes.gradient - slopes.gradient)][-_MEMORY:]
            if new_slopes.criterion <= slopes.criterion + 10 * (state.step_gain + new.step_gain) + TOLERANCE:
                state, slopes = new, new_slopes
                radius = min(1.0, 2 * radius)
            elif gain < 10 * TOLERANCE:  # what is left is rounding error
                return state, slopes, rounds
            else:
                radius = min(radius, float(np.nanmax(np.abs(step / self._longest)))) / 2
        raise NotConverged

    def _pirls(self, x: Floats, beta: Floats, tolerance: float, precision: FieldPrecision | None = None) -> State:
        """Fit the coefficients by Newton's method with step halving, until the gain is under `tolerance`.

        A factorization is costly. So the last `precision` serves for up to four more steps, by conjugate gradients.
        """
        theta, rho, parameters = self.split(x)
        ridge = self.penalties.ridge(rho)
        prior = Prior(self.priors, parameters)
        penalty = partial(prior.penalty, ridge)
        factorize = partial(FieldPrecision, self.plan, self.stages, ridge, prior, self.penalties.active)

        def evaluate(beta: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
            """Return the penalized loss, η, the scores, the weights and Sb."""
            eta = self.eta(beta)
            pull = penalty(beta)
            loss, score, weight = self.family.evaluate(eta, theta)
            return loss + float(beta @ pull) / 2, eta, score, weight, pull

        point = evaluate(beta)
        cheap_steps = 0
        for _ in range(MOST_NEWTON_STEPS):
            value, eta, score, weight, pull = point
            if not np.isfinite(value):
                break
            progress.tick()
            slope = self.design.project(score) - pull
            rounding = 1e-13 * abs(value)
            step = None
            if precision is not None and cheap_steps < 4:
                step = self._conjugate_gradients(slope, weight, penalty, precision, tolerance)
                cheap_steps += 1
            if step is None:
                try:
                    precision = factorize(weight)
                except np.linalg.LinAlgError:
                    # Observed weights can be negative far from the optimum; expected ones cannot.
                    precision = factorize(self.family.information(eta, theta))
                cheap_steps = 0
                step = precision.solve(slope)
                gain = float(slope @ step / 2)
                if gain < tolerance + rounding:
                    of_penalty = self.penalties.log_determinant(rho) + prior.log_determinant
                    value += self.family.normalizer(theta) + (precision.log_determinant - of_penalty) / 2
                    return State(x, beta, eta, step, precision, float(value - gain), max(gain - rounding, 0.0))
            for halving in range(30):
                point = evaluate(beta + step / 2**halving)
                if point[0] <= value + rounding:
                    break
            else:
                break
            beta = beta + step / 2**halving
        raise NotConverged

    def _conjugate_gradients(
        self, slope: Floats, weight: Floats, penalty: Callable, earlier: FieldPrecision, tolerance: float
    ) -> Floats | None:
        """Return a Newton step, with an `earlier` factor as the preconditioner, or None if it would gain too little."""
        step = np.zeros(len(slope))
        residual = slope * self.penalties.active
        direction = earlier.solve(residual)
        first_norm = norm = float(residual @ direction)
        if first_norm < tolerance / 2:
            return None
        for _ in range(8):
            moved = self.design.project(weight * self.design.predict(direction)) + penalty(direction)
            curvature = direction @ moved
            if curvature <= 0:
                break
            step += norm / curvature * direction
            residual -= norm / curvature * moved * self.penalties.active
            solved = earlier.solve(residual)
            direction = solved + (residual @ solved) / norm * direction
            norm = float(residual @ solved)
            if norm < max(0.003 * first_norm, tolerance / 4):
                break
        return step

    def _slopes(self, state: State) -> Slopes:
        """Return the gradient and the average information of the module's formulas. The rows of `pulls` are r."""
        precision, prior = state.precision, state.precision.prior
        theta, rho, _ = self.split(state.x)
        beta = state.beta + state.step
        leverage = precision.invert(self.stages, self.design.count)
        of_family = self.family.slopes(state.eta, theta)
        tilt = self.design.project(leverage * of_family.weight_by_eta)

        theta_pulls = -np.reshape([self.design.project(score) for score in of_family.score_by_theta], (-1, len(beta)))
        by_theta = of_family.gradient + theta_pulls @ state.step
        by_theta += [leverage @ weight / 2 for weight in of_family.weight_by_theta]

        ridge = self.penalties.ridge(rho)
        ridge_slopes = self.penalties.ridge_slopes(rho)
        rho_pulls = ridge_slopes * beta
        by_rho = (ridge_slopes @ (beta**2 + precision.inverse.diagonal) - self.penalties.determinant_slopes(rho)[0]) / 2
        rho_information = rho_pulls / np.where(ridge > 0, ridge, 1) @ rho_pulls.T / 2

        field_pulls = prior.pulls(beta[self.plan.span])
        determinants = prior.determinant_slopes(precision.inverse.traces, precision.inverse.weighted)
        by_field = (field_pulls @ beta[self.plan.span] + determinants) / 2
        field_information = prior.covariance_times(field_pulls) @ field_pulls.T / 2

        pulls = np.vstack([theta_pulls, rho_pulls, np.pad(field_pulls, [(0, 0), (self.plan.span.start, 0)])])
        solved = -precision.solve(np.vstack([pulls, tilt / 2]))
        beta_by_x, skew = solved[:-1], solved[-1]
        gradient = np.concatenate([by_theta, by_rho, by_field]) + beta_by_x @ tilt / 2
        information = block_diag(of_family.hessian, rho_information, field_information) + beta_by_x @ pulls.T / 2
        return Slopes(state.criterion + float(tilt @ state.step) / 2, gradient, information, beta_by_x, skew)

    def _predicted(self, state: State, slopes: Slopes, step: Floats) -> Floats:
        """The coefficients after a step in the parameters. Their linear change is trusted only while it is small."""
        change = step @ slopes.beta_by_x
        return state.beta + state.step + change / max(1.0, np.abs(self.design.predict(change)).max() / 2)

    @property
    def _longest(self) -> Floats:
        """The longest step in each parameter."""
        longest = np.minimum(1.0, np.diff(self.bounds)[:, 0] / 6)
        longest[len(self.family.free) :][: len(self.penalties.groups)] = 3.0
        return longest

    def _step(self, x: Floats, gradient: Floats, hessian: Floats, radius: float) -> Floats:
        """A Newton step within a box. A parameter that would pass the box stays at its edge, and the rest adapt."""
        low = np.maximum(self.bounds[:, 0] - x, -radius * self._longest)
        high = np.minimum(self.bounds[:, 1] - x, radius * self._longest)
        step = np.zeros(len(x))
        free = np.where(gradient > 0, low < 0, high > 0)
        while free.any():
            held = gradient[free] + hessian[np.ix_(free, ~free)] @ step[~free]
            wanted = step.copy()
            wanted[free] = descent_step(held, hessian[np.ix_(free, free)])
            room = np.where(wanted > step, high - step, low - step)
            shares = np.where(free & (wanted != step), room / (wanted - step), np.inf)
            step += min(1.0, shares.min()) * (wanted - step)
            if shares.min() >= 1:
                break
            free[shares.argmin()] = False
        return step


def _bfgs(information: Floats, history: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Update the information by each step, and its change of gradient, over which the criterion was near quadratic."""
    scale, values, vectors = absolute_eigen(information)
    hessian = (vectors * values) @ vectors.T * np.outer(scale, scale)
    for step, change in history:
        moved = hessian @ step
        if 0.1 < (step @ change) / (step @ moved) < 10 and step @ moved < 30:
            hessian = hessian + np.outer(change, change) / (step @ change) - np.outer(moved, moved) / (step @ moved)
    return hessian

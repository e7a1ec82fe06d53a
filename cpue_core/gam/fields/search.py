"""The search for the optimum of the criterion in `reml.py`, for a model with a field.

All the parameters x move together: the family's θ, each term's log λ, and the field's. With S[i] the derivative of
the penalty by a parameter, r[i] = S[i] b, and tilt as in `reml.py`, the exact gradient is

    (b'r[i] + tr(H⁻¹ S[i]) − d log|S| − tilt' H⁻¹ r[i]) / 2

The steps use the average information (Gilmour, Thompson and Cullis 1995), which needs only solves,

    (r[i]' S⁻¹ r[j] − r[i]' H⁻¹ r[j]) / 2

corrected by BFGS updates from the last few steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.design import Design
from cpue_core.gam.family import Family
from cpue_core.gam.fields.precision import FieldPrecision
from cpue_core.gam.fields.prior import Prior, PriorFamily
from cpue_core.gam.fields.system import Plan, Stage
from cpue_core.gam.linalg import descent_step
from cpue_core.gam.penalties import Penalties
from cpue_core.gam.reml import NotConverged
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
    theta: Floats
    beta: Floats
    eta: Floats
    step: Floats
    precision: FieldPrecision
    criterion: float
    doubt: float


@dataclass(frozen=True)
class Slopes:
    """`beta_by_x` has a row for each parameter. `skew` is the posterior mean of the coefficients less their mode."""

    criterion: float
    gradient: Floats
    information: Floats
    beta_by_x: Floats
    skew: Floats


@dataclass(frozen=True)
class FieldSearch:
    """`bounds` has a row for each of the parameters, and `theta` gives those of the family's that are held."""

    design: Design
    family: Family
    penalties: Penalties
    offset: Floats | None
    plan: Plan
    stages: Sequence[Stage | None]
    priors: PriorFamily
    theta: Floats
    bounds: Floats

    def eta(self, beta: Floats) -> Floats:
        eta = self.design.predict(beta)
        return eta if self.offset is None else eta + self.offset

    def split(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """θ, log λ and the field's parameters."""
        free, theta = len(self.family.free), self.theta.copy()
        theta[self.family.free] = x[:free]
        return theta, x[free : free + len(self.penalties.groups)], x[free + len(self.penalties.groups) :]

    def settle(self, x: Floats, beta: Floats, tolerance: float, earlier: FieldPrecision | None = None) -> State:
        """Newton's method for the coefficients, until the predicted gain is under `tolerance`."""
        family, design, active, span = self.family, self.design, self.penalties.active, self.plan.span
        theta, rho, parameters = self.split(x)
        ridge, prior = self.penalties.ridge(rho), Prior(self.priors, parameters)

        def penalty(beta: Floats) -> Floats:
            result = ridge * beta
            result[span] = prior.times(beta[span])
            return result

        def at(beta: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
            eta, pull = self.eta(beta), penalty(beta)
            loss, score, weight = family.evaluate(eta, theta)
            return loss + float(beta @ pull) / 2, eta, score, weight, pull

        def iterated(slope: Floats, weight: Floats, earlier: FieldPrecision) -> Floats | None:
            """A Newton step by conjugate gradients, from an earlier factor. It is far cheaper than a new one."""
            step, left = np.zeros(len(slope)), slope * active
            direction = earlier.solve(left)
            first = size = float(left @ direction)
            if first < tolerance / 2:
                return None
            for _ in range(8):
                moved = (design.project(weight * design.predict(direction)) + penalty(direction)) * active
                if (curvature := direction @ moved) <= 0:
                    break
                step, left = step + size / curvature * direction, left - size / curvature * moved
                solved = earlier.solve(left)
                direction, size = solved + (left @ solved) / size * direction, float(left @ solved)
                if size < max(0.003 * first, tolerance / 4):
                    break
            return step

        value, eta, score, weight, pull = at(beta)
        cheap_steps = 0
        for _ in range(MOST_NEWTON_STEPS):
            if not np.isfinite(value):
                break
            progress.tick()
            slope, rounding = design.project(score) - pull, 1e-13 * abs(value)
            step = iterated(slope, weight, earlier) if earlier is not None and cheap_steps < 4 else None
            cheap_steps += 1
            if step is None:
                try:
                    earlier = FieldPrecision(self.plan, self.stages, weight, ridge, prior, active)
                except np.linalg.LinAlgError:
                    # Observed weights can be negative far from the optimum; expected ones cannot.
                    earlier = FieldPrecision(
                        self.plan, self.stages, family.information(eta, theta), ridge, prior, active
                    )
                step, cheap_steps = earlier.solve(slope), 0
                if (gain := float(slope @ step / 2)) < tolerance + rounding:
                    determinants = earlier.log_determinant - self.penalties.log_determinant(rho) - prior.log_determinant
                    criterion = value - gain + family.normalizer(theta) + determinants / 2
                    return State(x, theta, beta, eta, step, earlier, float(criterion), max(gain - rounding, 0.0))
            for halving in range(30):
                trial = at(beta + step / 2**halving)
                if trial[0] <= value + rounding:
                    break
            else:
                break
            beta, (value, eta, score, weight, pull) = beta + step / 2**halving, trial
        raise NotConverged

    def slopes(self, state: State) -> Slopes:
        family, design, precision, span = self.family, self.design, state.precision, self.plan.span
        groups, prior, free = self.penalties.groups, precision.prior, len(family.free)
        leverage, by_eta = precision.invert(self.stages, design.count), family.slopes(state.eta, state.theta)
        tilt, beta = design.project(leverage * by_eta.weight_by_eta), state.beta + state.step
        strengths, own = np.exp(self.split(state.x)[1]), slice(free + len(groups), None)
        # The derivative by each parameter of the penalized loss's gradient.
        pulls = np.zeros((len(state.x), len(beta)))
        gradient, information = np.zeros(len(state.x)), np.zeros((len(state.x), len(state.x)))
        for i, (score, weight) in enumerate(zip(by_eta.score_by_theta, by_eta.weight_by_theta, strict=True)):
            pulls[i] = -design.project(score)
            gradient[i] = by_eta.gradient[i] + pulls[i] @ state.step + leverage @ weight / 2
        information[:free, :free] = by_eta.hessian
        rho = self.split(state.x)[1]
        ranks = self.penalties.determinant_slopes(rho)[0]
        for i, (group, strength, rank) in enumerate(zip(groups, strengths, ranks, strict=True), free):
            pulls[i, group.columns] = strength * group.weighted(beta)
            trace = group.weighted(precision.inverse.diagonal).sum()
            gradient[i] = (pulls[i] @ beta + strength * trace - rank) / 2
        smoothing, ridge = slice(free, own.start), self.penalties.ridge(rho)
        information[smoothing, smoothing] = pulls[smoothing] / np.where(ridge > 0, ridge, 1) @ pulls[smoothing].T / 2
        pulls[own, span] = of_field = prior.pulls(beta[span])
        determinants = prior.determinant_slopes(precision.inverse.traces, precision.inverse.weighted)
        gradient[own] = (of_field @ beta[span] + determinants) / 2
        information[own, own] = prior.covariance_times(of_field) @ of_field.T / 2
        solved = -precision.solve(np.vstack([pulls, tilt / 2]))
        information += solved[:-1] @ pulls.T / 2
        gradient += solved[:-1] @ tilt / 2
        return Slopes(state.criterion + float(tilt @ state.step) / 2, gradient, information, solved[:-1], solved[-1])

    def run(self, x: Floats, beta: Floats) -> tuple[State, Slopes, int]:
        """The optimum, the slopes there, and the number of rounds."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore", under="ignore"):
            try:
                return self._descend(self.settle(np.clip(x, *self.bounds.T), beta, 0.1))
            except np.linalg.LinAlgError as error:
                raise NotConverged from error

    def _descend(self, state: State) -> tuple[State, Slopes, int]:
        slopes, reach, history = self.slopes(state), 1.0, list[tuple[Floats, Floats]]()
        for rounds in range(1, MOST_ROUNDS + 1):
            step = self._step(state.x, slopes.gradient, _updated(slopes.information, history), reach)
            gain = -float(slopes.gradient @ step) / 2
            progress.tick(rounds)
            if gain < TOLERANCE and state.doubt < TOLERANCE and (reach > 0.2 or not history):
                return state, slopes, rounds
            tolerance = float(np.clip(gain / 100, TOLERANCE / 100, 0.1))
            try:
                new = self.settle(state.x + step, self._predicted(state, slopes, step), tolerance, state.precision)
                new_slopes = self.slopes(new)
            except (NotConverged, np.linalg.LinAlgError):
                reach /= 4
                if reach < 1e-4:
                    raise
                continue
            history = [*history, (step, new_slopes.gradient - slopes.gradient)][-_MEMORY:]
            if new_slopes.criterion <= slopes.criterion + 10 * (state.doubt + new.doubt) + TOLERANCE:
                state, slopes, reach = new, new_slopes, min(1.0, 2 * reach)
            else:
                reach = min(reach, float(np.nanmax(np.abs(step / self._longest)))) / 2
                if gain < 10 * TOLERANCE:  # what is left is rounding error
                    return state, slopes, rounds
        raise NotConverged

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

    def _step(self, x: Floats, gradient: Floats, hessian: Floats, reach: float) -> Floats:
        """A Newton step within a box. A parameter that would pass the box stays at its edge, and the rest adapt."""
        low = np.maximum(self.bounds[:, 0] - x, -reach * self._longest)
        high = np.minimum(self.bounds[:, 1] - x, reach * self._longest)
        step, free = np.zeros(len(x)), np.where(gradient > 0, low < 0, high > 0)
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


def _updated(information: Floats, history: Sequence[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates, for those steps that were short enough for the criterion to be nearly quadratic over them."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-14))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    hessian = (vectors * np.maximum(np.abs(values), 1e-4)) @ vectors.T * np.outer(scale, scale)
    for step, change in history:
        moved = hessian @ step
        if 0.1 < (step @ change) / (step @ moved) < 10 and step @ moved < 30:
            hessian = hessian + np.outer(change, change) / (step @ change) - np.outer(moved, moved) / (step @ moved)
    return hessian

"""Fit a model with a field, starting from the fit without it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from cpue_core.gam.bases import Basis
from cpue_core.gam.block import Block
from cpue_core.gam.design import Design
from cpue_core.gam.family import Family
from cpue_core.gam.fields.basis import Field
from cpue_core.gam.fields.precision import FieldPrecision
from cpue_core.gam.fields.prior import PriorFamily
from cpue_core.gam.fields.search import FieldSearch
from cpue_core.gam.fields.system import Plan
from cpue_core.gam.fit import Fit, fit, layout_of, prior_floor
from cpue_core.gam.linalg import one_thread
from cpue_core.gam.penalties import Penalties, penalties_of
from cpue_core.support.arrays import Floats, Ints

# The SD of a vague prior on the parameters' working scales, which bounds their effect where the data say nothing.
_VAGUE_SD = 1.0


@dataclass(frozen=True)
class FieldFit(Fit):
    """`working` has the field's parameters on their working scales, and `at_bound` names those at a bound.

    `skew` is the posterior mean of the coefficients less their mode, to first order (Tierney and Kadane 1986).
    """

    precision: FieldPrecision  # type: ignore[assignment]
    working: tuple[float, ...]
    at_bound: tuple[str, ...]
    skew: Floats

    def penalty(self, rows: Floats) -> Floats:
        return self.precision.prior.penalty(self.ridge, rows)

    @property
    def position(self) -> int:
        assert self.layout.field is not None
        return self.layout.field

    @property
    def field(self) -> Field:
        basis = self.bases[self.position]
        assert isinstance(basis, Field)
        return basis

    @property
    def field_parameters(self) -> dict[str, float]:
        return PriorFamily.natural(np.array(self.working))


@one_thread()
def fit_field(
    bases: Sequence[Basis],
    blocks: Sequence[Block],
    family: Family,
    steps: tuple[Ints, int],
    offset: Floats | None = None,
    prior_sd: float | None = None,
    known: Floats | None = None,
) -> tuple[FieldFit, Floats]:
    """As `fit`. `steps` has each record's time step and their number.

    In a simulation, the terms' log λ and then the field's working parameters may be `known`, and are then held.

    The covariance is from the observed weights, and includes the uncertainty in the parameters (Kass and Steffey 1989).
    """
    layout = layout_of(bases, blocks)
    position, field = next((i, basis) for i, basis in enumerate(bases) if isinstance(basis, Field))
    plan = Plan(field, blocks, layout, *steps)
    priors = PriorFamily(field)
    others = [i for i in range(len(bases)) if i != position]
    plain = fit([bases[i] for i in others], [blocks[i] for i in others], family, offset, None, prior_sd)[0]

    def placed(values: np.ndarray, elsewhere: float = 0) -> np.ndarray:
        """Move values from the columns of the plain fit to those of this one."""
        result = np.full((*values.shape[:-1], layout.size), elsewhere, values.dtype)
        for i, span in zip(others, plain.layout.spans, strict=True):
            result[..., layout.spans[i]] = values[..., span]
        return result

    penalties = Penalties(penalties_of(bases, layout), placed(plain.active, True), placed(plain.ridge))
    smoothed = [group.term for group in penalties.groups]
    design = Design(blocks, layout)
    beta = placed(plain.beta)
    weights = family.information(design.predict(beta) + (0 if offset is None else offset), plain.theta)
    diagonal = np.zeros(layout.size)  # of X'WX
    for i in smoothed:
        block = blocks[i]
        diagonal[layout.spans[i]] = block.totals(block.scaled(weights)) @ (block.matrix * block.matrix)
    neutral = penalties.neutral(diagonal)
    lowest = [prior_floor(bases[i], blocks[i], prior_sd) for i in smoothed] if prior_sd else neutral - 25
    theta_bounds = np.reshape(family.bounds, (-1, 2))[family.free]
    bounds = np.vstack([theta_bounds, np.column_stack([lowest, neutral + 20]), priors.bounds])
    if known is not None:
        bounds[len(family.free) :] = known[:, None]
    # A term that was shrunk to nothing starts where its gradient can still be felt.
    x = np.concatenate([plain.theta[family.free], np.minimum(plain.rho, neutral + 4), priors.start])
    stages = plan.stages(blocks, penalties.active)
    search = FieldSearch(design, family, penalties, offset, plan, stages, priors, plain.theta, bounds)
    state, slopes, rounds = search.run(x, beta)

    theta, rho, working = search.split(state.x)
    beta = state.beta + state.step
    eta = search.eta(beta)
    ridge = penalties.ridge(rho)
    shares = penalties.active * (1 - ridge * state.precision.inverse.diagonal)
    edf = np.array([shares[span].sum() for span in layout.spans])
    edf[position] -= np.vdot(state.precision.prior.layers, state.precision.inverse.traces)
    is_inside = (state.x > bounds[:, 0] + 1e-6) & (state.x < bounds[:, 1] - 1e-6)
    values, vectors = np.linalg.eigh(slopes.information[np.ix_(is_inside, is_inside)])
    result = FieldFit(
        bases=tuple(bases),
        layout=layout,
        beta=beta,
        active=penalties.active,
        null_space=placed(plain.null_space),
        theta=theta,
        parameters=family.parameters(theta),
        estimated=plain.estimated,
        strengths=dict(zip(smoothed, np.exp(rho).tolist(), strict=True)),
        rho=rho,
        edf=edf,
        criterion=slopes.criterion,
        log_likelihood=-family.evaluate(eta, theta)[0] - family.normalizer(theta),
        rounds=rounds,
        precision=state.precision,
        inflation=1.0,
        theta_spread=(vectors / np.sqrt(np.abs(values) + _VAGUE_SD**-2)).T @ slopes.beta_by_x[is_inside],
        ridge=ridge,
        working=tuple(working.tolist()),
        at_bound=tuple(compress(priors.natural(working), ~is_inside[-len(working) :])),
        skew=slopes.skew,
    )
    return result, eta

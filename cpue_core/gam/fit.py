"""Fit a penalized GLM, and keep what prediction and inference need: nothing the size of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.bases import Basis, Cells
from cpue_core.gam.block import Block, SparseBlock
from cpue_core.gam.design import Design
from cpue_core.gam.family import Family
from cpue_core.gam.layout import Layout
from cpue_core.gam.linalg import aliased_columns, one_thread
from cpue_core.gam.penalties import Penalties, penalties_of
from cpue_core.gam.precision import Precision
from cpue_core.gam.reml import Search, Start
from cpue_core.support.arrays import Floats, Mask, chunks

MOST_DENSE_COLUMNS = 5_000
MOST_CROSS_ENTRIES = 150_000_000
ESTIMABLE = 1e-5


class TooManyCoefficients(Exception):
    pass


@dataclass(frozen=True)
class Fit:
    """Aliased columns are not `active`, and each row of `null_space` combines columns to zero on every record.

    `theta` has the family's `parameters` on their working scales. `precision` is X'WX + S, and `ridge` the diagonal of
    S. The outer products of the rows of `theta_spread` add to the covariance what comes from not knowing theta.
    """

    bases: tuple[Basis, ...]
    layout: Layout
    beta: Floats
    active: Mask
    null_space: Floats
    theta: Floats
    parameters: dict[str, float]
    estimated: tuple[str, ...]
    # The λ of each penalized term, which for a tensor product is its last margin's, and the log of every λ.
    strengths: dict[int, float]
    rho: Floats
    edf: Floats
    criterion: float
    log_likelihood: float
    rounds: int
    precision: Precision
    inflation: float
    theta_spread: Floats
    ridge: Floats

    def covariance(self, rows: Floats) -> Floats:
        """The covariance of `rows @ beta`, from the Bayesian V = (X'WX + S)⁻¹ (Wood 2017, section 6.10).

        W holds Fisher's weights over the scale. `inflation` replaces the REML scale in it by Pearson's.
        """
        extra = rows @ self.theta_spread.T
        if not rows[:, self.layout.split :].any():
            rows = rows[:, : self.layout.split]
            return self.inflation * rows @ self.precision.dense_inverse @ rows.T + extra @ extra.T
        return self.inflation * self.precision.solve(rows) @ rows.T + extra @ extra.T

    def penalty(self, rows: Floats) -> Floats:
        """S times each row."""
        return rows * self.ridge

    def variances(self, design: Design) -> Floats:
        """The variance of the linear predictor on each row of a design."""
        given_theta = self.inflation * design.quadratic(self.precision)
        return np.maximum(given_theta, 0) + sum(design.predict(row) ** 2 for row in self.theta_spread)

    def estimable(self, rows: Floats) -> Mask:
        """Whether each of `rows @ beta` is the same whichever aliased columns were dropped."""
        return np.abs(rows @ self.null_space.T).max(axis=1, initial=0) < ESTIMABLE

    def estimable_on(self, design: Design, centre: Floats | None = None) -> Mask:
        """The same for every row of a design, less `centre`, in one pass over a random mix of the null space."""
        mix = np.random.default_rng(0).uniform(1, 2, len(self.null_space)) @ self.null_space
        return np.abs(design.predict(mix) - (0 if centre is None else centre @ mix)) < ESTIMABLE


def layout_of(bases: Sequence[Basis], blocks: Sequence[Block]) -> Layout:
    # An effect that is predicted where it has no records has levels whose parent is unknown.
    alone = [i for i, basis in enumerate(bases) if isinstance(basis, Cells) and basis.unseen]
    random = [isinstance(basis, Cells) and basis.random for basis in bases]
    if any(isinstance(block, SparseBlock) for block in blocks):
        # Its covariance with a field is needed too, which is kept for the dense columns alone.
        random = [is_random and i not in alone for i, is_random in enumerate(random)]
    layout = Layout.of(blocks, random, alone)
    if layout.split > MOST_DENSE_COLUMNS or layout.split * max(layout.nesting.sizes, default=0) > MOST_CROSS_ENTRIES:
        raise TooManyCoefficients
    return layout


@one_thread()
def fit(
    bases: Sequence[Basis],
    blocks: Sequence[Block],
    family: Family,
    offset: Floats | None = None,
    start: Start | None = None,
    prior_sd: float | None = None,
) -> tuple[Fit, Floats]:
    """Return the fit and its linear predictor, or raise `NotConverged` or `LinAlgError`. The intercept comes first.

    With `prior_sd`, every other unpenalized coefficient has a normal prior, so that none is aliased or infinite,
    and no penalized term can vary more than that.
    A term's edf is the sum over its columns of the diagonal of I − (X'WX + S)⁻¹ S (Wood 2017, section 6.1.2).
    """
    layout = layout_of(bases, blocks)
    design = Design(blocks, layout)
    groups = penalties_of(bases, layout)
    smoothed = [group.term for group in groups]
    if prior_sd is None:
        active, null_space = identify(bases, layout, design.dense_gram(np.ones(design.count)))
        penalties = Penalties(groups, active)
    else:
        active, null_space = np.ones(layout.size, bool), np.zeros((0, layout.size))
        prior = np.append(0, np.full(layout.size - 1, prior_sd**-2))
        floor = np.array([prior_floor(bases[i], blocks[i], prior_sd) for i in smoothed])
        penalties = Penalties(groups, active, prior, floor)
    if active.sum() - sum(basis.penalized.sum() for basis in bases) >= design.count and len(family.free):
        raise TooManyCoefficients
    search = Search(design, family, penalties, offset)
    optimum = search.run(start)
    eta = search.eta(optimum.beta)
    theta = optimum.theta
    ridge = penalties.ridge(optimum.rho)
    precision = Precision(design.gram(family.information(eta, theta)), ridge, active)
    shares = active[: layout.split] - ridge[: layout.split] * np.diag(precision.dense_inverse)
    edf = np.array([shares[span].sum() for span in layout.spans])
    for i in layout.eliminated:
        columns = layout.columns(i)
        edf[i] = len(columns) - ridge[columns[0]] * precision.trace(columns)
    parameters = family.parameters(theta)
    inflation = 1.0
    if family.pearson_scale:
        pearson = pearson_statistic(family, eta, theta) / float(design.count - edf.sum())
        inflation = pearson / parameters["scale"]
        parameters["scale"] = pearson
    result = Fit(
        bases=tuple(bases),
        layout=layout,
        beta=optimum.beta,
        active=active,
        null_space=null_space,
        theta=theta,
        parameters=parameters,
        estimated=tuple(family.names[i] for i in family.free),
        strengths=dict(zip(smoothed, np.exp(optimum.rho).tolist(), strict=True)),
        rho=optimum.rho,
        edf=edf,
        criterion=optimum.criterion,
        log_likelihood=-family.evaluate(eta, theta)[0] - family.normalizer(theta),
        rounds=optimum.rounds,
        precision=precision,
        inflation=inflation,
        theta_spread=optimum.theta_spread if family.joint_covariance else optimum.theta_spread[:0],
        ridge=ridge,
    )
    return result, eta


def reference_df(precision: Precision, ridge: Floats, active: Mask, span: slice) -> float:
    """The degrees of freedom for testing a term that is not eliminated: tr(2F − F²), with F = I − H⁻¹S.

    They are a little more than its edf, which allows for the smoothing being chosen from the data (Wood 2013).
    """
    shrunk = precision.dense_inverse[span, span] * ridge[span]
    return float(active[span].sum() - np.sum(shrunk * shrunk.T))


def prior_floor(basis: Basis, block: Block, sd: float) -> float:
    """The log λ at which a penalized term's prior SD on a typical record is `sd`."""
    penalized = basis.penalized[: block.values.shape[1]]
    return float(np.log((block.values[:, penalized] ** 2).sum(axis=1)[block.codes].mean() / sd**2))


def pearson_statistic(family: Family, eta: Floats, theta: Floats) -> float:
    """Σ w (y − μ)² / V(μ)."""
    mu = family.mean(eta)
    return family.sum((family.y - mu) ** 2 / np.maximum(family.variance(mu, theta), 1e-300))


def deviance(family: Family, eta: Floats, theta: Floats) -> float:
    """Σ w d², for the deviance residuals d. It is not divided by the scale."""
    squares = np.empty(len(eta))
    for part in chunks(len(eta), 65_536):
        squares[part] = family.deviance_residuals(family.y[part], family.mean(eta[part]), theta) ** 2
    return family.sum(squares)


def identify(
    bases: Sequence[Basis], layout: Layout, counts: Floats, terms: Sequence[int] | None = None
) -> tuple[Mask, Floats]:
    """Drop unpenalized columns that earlier terms determine; of a factor, its first level if any.

    `counts` is the dense part of X'X. With `terms`, only those are considered.
    """
    order = []
    for i in range(len(bases)) if terms is None else terms:
        basis = bases[i]
        columns = np.flatnonzero(~basis.penalized)
        if isinstance(basis, Cells) and basis.factors and len(columns):
            columns = columns[np.argsort(sum(codes == 0 for codes in basis.level_codes()), kind="stable")]
        order.append(layout.spans[i].start + columns)
    free = np.concatenate(order)
    aliased, vanishing = aliased_columns(counts[np.ix_(free, free)])
    active = np.ones(layout.size, bool)
    active[free[aliased]] = False
    null_space = np.zeros((len(vanishing), layout.size))
    null_space[:, free] = vanishing
    return active, null_space

"""The delete-one-cluster jackknife (CR3 in MacKinnon, Nielsen and Webb 2023), without refitting.

Leaving out cluster g moves the coefficients by one Newton step, −(H − A[g])⁻¹ u[g], where H = X'WX + S and
A[g] and u[g] are the cluster's information and score. That is exact for a normal response. Random effects that lie
within the cluster leave with it, so they are first eliminated from A[g]. The step is kept as H⁻¹ z[g], with

    z[g] = u[g] + A[g] L Q (I − Λ)⁻¹ Q'L' u[g],   where L L' is the cluster's block of H⁻¹ and L'A[g] L = QΛQ'.

An eigenvalue of one is a direction that this cluster alone determines, such as a year with one vessel. No deletion
shows its error, so it starts from the model's variance. So do the penalties of the other terms, as in mgcv's sandwich.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.bases import Cells
from cpue_core.gam.block import Block
from cpue_core.gam.fit import Fit
from cpue_core.gam.layout import parents
from cpue_core.support.arrays import Floats, Ints

# The exact leverage is worked out for this many clusters, on at most this many columns. Any other cluster's
# score is divided by one less its share of the information, as is every cluster's in a model with a field.
MOST_EXACT = 1_000
MOST_COLUMNS = 400
SMALLEST_SHARE = 0.005


@dataclass(frozen=True)
class Jackknife:
    """`scores` has z[g] for each cluster, and `alone` a row for each direction that one cluster determines."""

    fit: Fit
    scores: Any
    alone: Any
    ridge: Floats

    def moves(self, rows: Floats) -> Floats:
        """How far each deletion moves `rows @ beta`. The rows may have entries for any random effect."""
        return self.scores @ self.fit.precision.solve(rows)[:, : self.scores.shape[1]].T

    def apply(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """How far each deletion moves `rows @ beta`, then its model covariance from lone directions and from priors."""
        precision, width = self.fit.precision, len(self.ridge)
        solved = rows[:, :width] @ precision.dense_inverse if width == precision.split else precision.solve(rows)
        alone, extra = self.alone @ solved.T, rows @ self.fit.theta_spread.T
        pulled = solved * self.ridge
        if (field := self.fit.layout.field) is not None:
            span = self.fit.layout.spans[field]
            pulled[:, span] = self.fit.penalty(solved)[:, span]
        prior = self.fit.inflation * pulled @ solved.T + extra @ extra.T
        return self.scores @ solved.T, self.fit.inflation * alone.T @ alone, prior


def jackknife(
    fit: Fit,
    blocks: Sequence[Block],
    score: Floats,
    weight: Floats,
    clusters: Ints,
    shares: Floats,
    most_exact: int = MOST_EXACT,
) -> Jackknife:
    """`shares` has, for every cluster, its largest share of the information on any time step."""
    layout, count = fit.layout, len(shares)
    own = [
        i
        for i, basis in enumerate(fit.bases)
        if isinstance(basis, Cells) and basis.random and not basis.unseen and parents(blocks[i], clusters) is not None
    ]
    own.sort(key=lambda i: -blocks[i].width)
    shared = [i for i in range(len(blocks)) if i not in own]
    widest = blocks[own[0]] if own else blocks[0]
    order = np.argsort(clusters * widest.width + widest.codes, kind="stable")
    starts = np.searchsorted(clusters[order], np.arange(count + 1))
    exact = np.argsort(-shares, kind="stable")[: most_exact if layout.field is None else 0]
    exact = exact[shares[exact] > (0 if count <= most_exact else SMALLEST_SHARE)]
    adjusted, alone = _Rows(), _Rows()
    factors = 1 / (1 - np.minimum(shares, 0.5))
    for cluster in exact:
        records = order[starts[cluster] : starts[cluster + 1]]
        columns, design = _dense(fit, blocks, shared, records)
        if len(columns) > MOST_COLUMNS:
            continue
        information = _information(fit, blocks, own, records, design, weight[records])
        z, lone = _adjusted(fit.precision.inverse_among(columns), information, score[records] @ design)
        factors[cluster] = 0
        adjusted.add(cluster, columns, z)
        for row in lone:
            alone.add(len(alone.rows), columns, row)
    scores = adjusted.matrix(count, layout.size)
    if (rest := factors[clusters] > 0).any():
        scores += _plain_scores(fit, blocks, shared, rest, score * factors[clusters], clusters, count)
    ridge = fit.ridge.copy()
    for i in own:
        ridge[layout.spans[i]] = 0
    # If every eliminated effect leaves with its cluster, only the dense columns matter.
    width = layout.split if set(layout.eliminated) <= set(own) and layout.field is None else layout.size
    return Jackknife(fit, scores[:, :width], alone.matrix(len(alone.rows), layout.size)[:, :width], ridge[:width])


def _dense(fit: Fit, blocks: Sequence[Block], terms: Sequence[int], records: Ints) -> tuple[Ints, Floats]:
    """The columns of some terms that these records touch, and their rows of the design there."""
    columns, parts = [np.zeros(0, np.intp)], [np.zeros((len(records), 0))]
    for i in terms:
        block, codes = blocks[i], blocks[i].codes[records]
        values = block.values.take(codes, axis=0)
        if block.multiplier is not None:
            values *= block.multiplier[records, None]
        touched = np.arange(block.width)
        if block.levels is not None:
            positions = block.positions[codes]
            present = np.bincount(positions.ravel(), minlength=block.width) > 0
            touched = np.flatnonzero(present)
            values, filled = np.zeros((len(records), len(touched))), values
            values[np.arange(len(records))[:, None], (np.cumsum(present) - 1)[positions]] = filled
        active = fit.active[fit.layout.spans[i]][touched]
        columns.append(fit.layout.spans[i].start + touched[active])
        parts.append(values if active.all() else values[:, active])
    return np.concatenate(columns), np.hstack(parts)


def _information(
    fit: Fit, blocks: Sequence[Block], own: Sequence[int], records: Ints, design: Floats, weight: Floats
) -> Floats:
    """A[g], less what the cluster's own random effects absorb. Records are in the order of the widest one's levels."""
    width = design.shape[1]
    columns, coarser = _dense(fit, blocks, own[1:], records)
    root = np.sqrt(weight)
    rooted = np.empty((len(records), width + len(columns)))
    np.multiply(design, root[:, None], out=rooted[:, :width])
    np.multiply(coarser, root[:, None], out=rooted[:, width:])
    square = rooted.T @ rooted
    if own:
        ends = np.flatnonzero(np.diff(blocks[own[0]].codes[records], prepend=-1, append=-1))
        by_level = sparse.csr_array((root, np.arange(len(records)), ends), shape=(len(ends) - 1, len(records)))
        cross = (by_level @ rooted) / np.sqrt(by_level @ root + fit.strengths[own[0]])[:, None]
        square -= cross.T @ cross
    if not len(columns):
        return square
    inner = square[width:, width:] + np.diag(fit.ridge[columns])
    return square[:width, :width] - square[:width, width:] @ np.linalg.solve(inner, square[width:, :width])


def _adjusted(inverse: Floats, information: Floats, score: Floats) -> tuple[Floats, Floats]:
    """z[g], and the directions that the cluster alone determines."""
    root = np.linalg.cholesky(inverse + 1e-12 * np.diag(np.diag(inverse)))
    leverages, vectors = np.linalg.eigh(root.T @ information @ root)
    directions, lone = root @ vectors, leverages > 1 - 1e-6
    moved = directions[:, ~lone] @ (score @ directions[:, ~lone] / (1 - leverages[~lone]))
    return score + information @ moved, (information @ directions[:, lone]).T


def _plain_scores(
    fit: Fit, blocks: Sequence[Block], terms: Sequence[int], use: np.ndarray, score: Floats, clusters: Ints, count: int
) -> Any:
    """X'score within each cluster, on the columns of some terms."""
    parts = []
    for i in sorted(range(len(blocks)), key=lambda i: fit.layout.spans[i].start):
        block = blocks[i].take(use)
        if i in terms:
            table = sparse.csr_array(
                (block.scaled(score[use]), (clusters[use], block.codes)), shape=(count, len(block.values))
            )
            parts.append(sparse.csr_array(table @ block.matrix))
        else:
            parts.append(sparse.csr_array((count, block.width)))
    return sparse.hstack(parts, format="csr")


class _Rows:
    """A sparse matrix, gathered a row at a time."""

    def __init__(self) -> None:
        self.rows: list[Ints] = []
        self._columns: list[Ints] = []
        self._values: list[Floats] = []

    def add(self, row: int, columns: Ints, values: Floats) -> None:
        self.rows.append(np.full(len(columns), row))
        self._columns.append(columns)
        self._values.append(values)

    def matrix(self, height: int, width: int) -> Any:
        if not self.rows:
            return sparse.csr_array((height, width))
        places = np.concatenate(self.rows), np.concatenate(self._columns)
        return sparse.csr_array((np.concatenate(self._values), places), shape=(height, width))

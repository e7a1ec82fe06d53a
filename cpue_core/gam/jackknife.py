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
from cpue_core.gam.block import Block, distinct_codes, summing_matrix
from cpue_core.gam.fit import Fit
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
        fit = self.fit
        is_dense = len(self.ridge) == fit.layout.split
        solved = rows[:, : fit.layout.split] @ fit.precision.dense_inverse if is_dense else fit.precision.solve(rows)
        alone = self.alone @ solved.T
        extra = rows @ fit.theta_spread.T
        pulled = solved * self.ridge
        if fit.layout.field is not None:
            span = fit.layout.spans[fit.layout.field]
            pulled[:, span] = fit.penalty(solved)[:, span]
        prior = fit.inflation * pulled @ solved.T + extra @ extra.T
        return self.scores @ solved.T, fit.inflation * alone.T @ alone, prior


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
    layout = fit.layout
    count = len(shares)
    random = [i for i, basis in enumerate(fit.bases) if isinstance(basis, Cells) and basis.random and not basis.unseen]
    nested = sorted((i for i in random if blocks[i].is_nested_in(clusters)), key=lambda i: -blocks[i].width)
    shared = [i for i in range(len(blocks)) if i not in nested]
    order = np.argsort(clusters, kind="stable")
    starts = np.searchsorted(clusters[order], np.arange(count + 1))
    exact = np.argsort(-shares, kind="stable")[: most_exact if layout.field is None else 0]
    exact = exact[shares[exact] > (0 if count <= most_exact else SMALLEST_SHARE)]
    adjusted = [(np.zeros(0, np.intp), np.zeros(0))] * count
    alone = []
    factors = 1 / (1 - np.minimum(shares, 0.5))
    for cluster in exact:
        records = order[starts[cluster] : starts[cluster + 1]]
        columns, design = _dense(fit, blocks, shared, records)
        if len(columns) > MOST_COLUMNS:
            continue
        information = _information(fit, blocks, nested, records, design, weight[records])
        z, lone = _adjusted(fit.precision.inverse_among(columns), information, score[records] @ design)
        factors[cluster] = 0
        adjusted[cluster] = columns, z
        alone += [(columns, row) for row in lone]
    scores = _sparse_rows(adjusted, layout.size)
    if factors.any():
        scores += _plain_scores(fit, blocks, shared, score, clusters, factors)
    ridge = fit.ridge.copy()
    for i in nested:
        ridge[layout.spans[i]] = 0
    # If every eliminated effect leaves with its cluster, only the dense columns matter.
    width = layout.split if set(layout.eliminated) <= set(nested) and layout.field is None else layout.size
    return Jackknife(fit, scores[:, :width], _sparse_rows(alone, layout.size)[:, :width], ridge[:width])


def _dense(fit: Fit, blocks: Sequence[Block], terms: Sequence[int], records: Ints) -> tuple[Ints, Floats]:
    """The columns of some terms that these records touch, and their rows of the design there."""
    columns, parts = [np.zeros(0, np.intp)], [np.zeros((len(records), 0))]
    for i in terms:
        block = blocks[i]
        values = block.rows(records)
        touched = np.arange(block.width)
        if block.levels is not None:
            touched, positions = distinct_codes(block.positions[block.codes[records]])
            spread = np.zeros((len(records), len(touched)))
            np.put_along_axis(spread, positions, values, axis=1)
            values = spread
        active = fit.active[fit.layout.spans[i]][touched]
        columns.append(fit.layout.spans[i].start + touched[active])
        parts.append(values if active.all() else values[:, active])
    return np.concatenate(columns), np.hstack(parts)


def _information(
    fit: Fit, blocks: Sequence[Block], nested: Sequence[int], records: Ints, design: Floats, weight: Floats
) -> Floats:
    """A[g], less what the random effects that are `nested` in the cluster absorb. The widest of those is first."""
    width = design.shape[1]
    columns, coarser = _dense(fit, blocks, nested[1:], records)
    root = np.sqrt(weight)
    rooted = np.hstack([design, coarser])
    rooted *= root[:, None]
    square = rooted.T @ rooted
    if nested:
        levels, positions = distinct_codes(blocks[nested[0]].codes[records])
        by_level = summing_matrix(positions, len(levels), root)
        cross = (by_level @ rooted) / np.sqrt(by_level @ root + fit.strengths[nested[0]])[:, None]
        square -= cross.T @ cross
    if not len(columns):
        return square
    inner = square[width:, width:] + np.diag(fit.ridge[columns])
    return square[:width, :width] - square[:width, width:] @ np.linalg.solve(inner, square[width:, :width])


def _adjusted(inverse: Floats, information: Floats, score: Floats) -> tuple[Floats, Floats]:
    """z[g], and the directions that the cluster alone determines."""
    root = np.linalg.cholesky(inverse + 1e-12 * np.diag(np.diag(inverse)))
    leverages, vectors = np.linalg.eigh(root.T @ information @ root)
    directions = root @ vectors
    lone = leverages > 1 - 1e-6
    moved = directions[:, ~lone] @ (score @ directions[:, ~lone] / (1 - leverages[~lone]))
    return score + information @ moved, (information @ directions[:, lone]).T


def _plain_scores(
    fit: Fit, blocks: Sequence[Block], terms: Sequence[int], score: Floats, clusters: Ints, factors: Floats
) -> Any:
    """X'score within each cluster, times the cluster's factor, on the columns of some terms."""
    use = factors[clusters] > 0
    score, clusters = (score * factors[clusters])[use], clusters[use]
    parts = [sparse.csr_array((len(factors), block.width)) for block in blocks]
    for i in terms:
        block = blocks[i].take(use)
        table = sparse.csr_array((block.scaled(score), (clusters, block.codes)), (len(factors), len(block.values)))
        parts[i] = sparse.csr_array(table @ block.matrix)
    return sparse.hstack([parts[i] for i in np.argsort([span.start for span in fit.layout.spans])], format="csr")


def _sparse_rows(rows: Sequence[tuple[Ints, Floats]], width: int) -> Any:
    """Return a sparse matrix, given the columns and the values of each row."""
    if not rows:
        return sparse.csr_array((0, width))
    columns, values = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    return sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(rows), width))

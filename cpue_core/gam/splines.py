"""Spline bases, each arranged so that its penalty is the identity on its wiggly columns."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from cpue_core.support.arrays import Floats, Ints, chunks, combine, group_mean

MOST_KNOTS = 2_000
MOST_POINTS = {1: 4_000, 2: 20_000}


@dataclass(frozen=True)
class ThinPlate:
    """An eigen-truncated thin-plate regression spline (Wood 2003) in one or two dimensions.

    Order 2 penalizes curvature and leaves straight lines free. Order 1 is Duchon's spline with
    m = 1 and s = 1/2: it penalizes slope, so it levels off away from the data.

    f(x) = Σ δ[i] K(|x − knot[i]|) + the free part, with the penalty δ'Eδ for E[i, j] = K(|knot[i] − knot[j]|).
    K(r) is r³ in one dimension, r² log r in two, and −r for order 1. δ is confined to the k eigenvectors of E
    with the largest absolute eigenvalues, and is orthogonal to the free part.
    """

    knots: Floats
    weights: Floats
    order: int

    @classmethod
    def of(cls, points: Floats, k: int, order: int = 2) -> "ThinPlate":
        knots = even_subset(points, MOST_KNOTS)
        values, vectors = leading_eigenvectors(radial_kernel(knots, knots, order), k)
        free = np.ones((len(knots), 1))
        if order == 2:
            free = np.hstack([free, _standardized(knots, knots)])
        allowed = linalg.null_space(free.T @ vectors)
        return cls(knots, vectors @ allowed @ _whitening((allowed.T * values) @ allowed), order)

    @property
    def penalized(self) -> int:
        return self.weights.shape[1]

    def __call__(self, points: Floats) -> Floats:
        wiggly = self.wiggly(points)
        return np.hstack([wiggly, _standardized(points, self.knots)]) if self.order == 2 else wiggly

    def wiggly(self, points: Floats) -> Floats:
        """Return the penalized columns at some points."""
        columns = np.empty((len(points), self.penalized))
        for part in chunks(len(points), 32):
            columns[part] = radial_kernel(points[part], self.knots, self.order) @ self.weights
        return columns


@dataclass(frozen=True)
class CyclicCubic:
    """A cubic spline with k evenly spaced knots whose two ends are one point (Wood 2017, section 5.3.2).

    Its curvatures at the knots are B⁻¹D times its heights there, and the penalty is D'B⁻¹D. With the knot spacing
    h, each row of B is (h, 4h, h) / 6 and each row of D is (1, −2, 1) / h, both wrapping round.
    """

    start: float
    spacing: float
    heights: Floats
    curvatures: Floats

    @classmethod
    def by_heights(cls, start: float, end: float, k: int) -> tuple["CyclicCubic", Floats]:
        """The spline whose coefficients are its heights at the knots, and its penalty."""
        spacing = (end - start) / (k - 1)
        eye = np.eye(k - 1)
        neighbours = np.roll(eye, 1, axis=0) + np.roll(eye, -1, axis=0)
        differences = (neighbours - 2 * eye) / spacing
        curvature = linalg.solve(spacing * (neighbours + 4 * eye) / 6, differences)
        return cls(start, spacing, eye, curvature), differences @ curvature

    @classmethod
    def of(cls, start: float, end: float, k: int) -> "CyclicCubic":
        spline, penalty = cls.by_heights(start, end, k)
        heights = _whitening(penalty)
        return cls(start, spline.spacing, heights, spline.curvatures @ heights)

    @property
    def penalized(self) -> int:
        return self.heights.shape[1]

    def __call__(self, points: Floats) -> Floats:
        whole, after = np.divmod((points - self.start) / self.spacing, 1)
        before = 1 - after
        left = whole[:, 0].astype(np.intp) % len(self.heights)
        right = (left + 1) % len(self.heights)
        bend = (before**3 - before) * self.curvatures[left] + (after**3 - after) * self.curvatures[right]
        return before * self.heights[left] + after * self.heights[right] + bend * self.spacing**2 / 6


def distinct_points(columns: list[Floats], most: int | None = None) -> tuple[Ints, Floats, float]:
    """Each record's code, the distinct points, and the width of the lattice they were pooled on (0 if none).

    Past `most` points, records are pooled on the finest lattice that fits, each cell at its records' mean.
    """
    most = most or MOST_POINTS[len(columns)]
    if len(combine([column[: 4 * most] for column in columns])[1]) <= most:
        codes, first = combine(columns)
        if len(first) <= most:
            return codes, np.column_stack([column[first] for column in columns]), 0.0
    side = 2 ** (20 // len(columns))
    width = max(float(np.ptp(column)) for column in columns) / (side - 1)
    shape = (side,) * len(columns)
    fine = np.ravel_multi_index([((column - column.min()) / width).astype(np.intp) for column in columns], shape)
    occupied = np.flatnonzero(np.bincount(fine))
    factor = 1
    while True:
        coarse, first = combine([axis // factor for axis in np.unravel_index(occupied, shape)])
        if len(first) <= most:
            break
        factor += max(1, factor // 4)
    lookup = np.zeros(occupied[-1] + 1, np.intp)
    lookup[occupied] = coarse
    codes = lookup[fine]
    return codes, np.column_stack([group_mean(codes, column) for column in columns]), width * factor


def leading_eigenvectors(kernel: Floats, k: int) -> tuple[Floats, Floats]:
    """The k eigenvalues that are largest in size, and their eigenvectors."""
    if 4 * k < len(kernel):
        return eigsh(kernel, k, which="LM", v0=np.cos(np.arange(len(kernel)) ** 2.0), tol=1e-12)
    values, vectors = linalg.eigh(kernel)
    largest = np.argsort(-np.abs(values))[:k]
    return values[largest], vectors[:, largest]


def radial_kernel(points: Floats, knots: Floats, order: int) -> Floats:
    if order == 1:
        return -cdist(points, knots)
    squared = cdist(points, knots, "sqeuclidean")
    if points.shape[1] == 1:
        return squared * np.sqrt(squared)
    return squared * np.log(squared + 1e-300)


def _standardized(points: Floats, knots: Floats) -> Floats:
    spread = np.ptp(knots, axis=0)
    return (points - knots.mean(axis=0)) / np.where(spread > 0, spread, np.inf)


def _whitening(penalty: Floats) -> Floats:
    """Columns on which the penalty is the identity. Directions that it leaves free are dropped."""
    values, vectors = np.linalg.eigh(penalty)
    kept = values > 1e-13 * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept])


def even_subset(points: Floats, most: int) -> Floats:
    """Sorted, so that the order of the records cannot matter, then thinned by golden-ratio steps."""
    points = points[np.lexsort(points.T[::-1])]
    if len(points) <= most:
        return points
    return points[np.sort(np.argsort(np.arange(len(points)) * 0.6180339887498949 % 1)[:most])]

"""The margins of a tensor product, each with mgcv's coefficients.

A margin's penalty applies to every coefficient of the other margins alike. So a tensor product depends on how its
margins are parameterized, and agrees with mgcv only if they are parameterized as there (Wood 2017, section 5.6).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from cpue_core.gam.splines import MOST_KNOTS, CyclicCubic, ThinPlate, even_subset, leading_eigenvectors, radial_kernel
from cpue_core.support.arrays import Floats


@dataclass(frozen=True)
class Margin:
    """`evaluate` turns points into rows of the basis. `k` is the size of the basis, as mgcv counts it."""

    evaluate: Callable[[Floats], Floats]
    penalty: Floats
    k: int


def cubic_margin(points: Floats, counts: Floats, k: int) -> Margin:
    """A natural cubic spline whose coefficients are its heights at k quantiles of the points (mgcv's "cr").

    The penalty is D'B⁻¹D, with B and D as in Wood (2017, table 5.1).
    """
    knots = np.quantile(points[:, 0], np.linspace(0, 1, k))
    gaps = np.diff(knots)
    slopes = np.diff(np.eye(k), axis=0) / gaps[:, None]
    differences = np.diff(slopes, axis=0)
    bands = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    return Margin(partial(_natural_spline, knots), differences.T @ linalg.solve(bands, differences), k)


def _natural_spline(knots: Floats, points: Floats) -> Floats:
    """The basis at some points. Beyond the end knots it continues as a straight line."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(points[:, 0], knots[0], knots[-1])
    return spline(inside) + (points[:, 0] - inside)[:, None] * spline(inside, 1)


def cyclic_margin(start: float, end: float, points: Floats, counts: Floats, k: int) -> Margin:
    """A cyclic cubic spline whose coefficients are its heights at evenly spaced knots (mgcv's "cc")."""
    return Margin(*CyclicCubic.by_heights(start, end, k), k)


def thin_plate_margin(points: Floats, counts: Floats, k: int) -> Margin:
    """A thin-plate regression spline of two columns (mgcv's "tp"; Wood 2003).

    The columns are centred, and each function of the basis has a mean square of one over the records.
    """
    centre = np.average(points, axis=0, weights=counts)
    knots = even_subset(points, MOST_KNOTS) - centre
    values, vectors = leading_eigenvectors(radial_kernel(knots, knots, 2), k)
    descending = np.argsort(-values)
    values = values[descending]
    vectors = vectors[:, descending]
    plane = np.column_stack([np.ones(len(knots)), knots])
    allowed = _null_space(plane.T @ vectors)
    spline = ThinPlate(knots, vectors @ allowed, 2)

    def unscaled(points: Floats) -> Floats:
        return np.column_stack([spline.wiggly(points - centre), np.ones(len(points)), points - centre])

    size = np.sqrt(np.average(unscaled(points) ** 2, axis=0, weights=counts))
    size[size == 0] = 1
    penalty = np.zeros((k, k))
    penalty[:-3, :-3] = (allowed.T * values) @ allowed
    return Margin(lambda points: unscaled(points) / size, penalty / np.outer(size, size), k)


def _null_space(constraints: Floats) -> Floats:
    """An orthonormal basis of the null space, from reflections that move each row into the last free column.

    The scaling of the columns comes after this, so another basis of the same space would give another penalty.
    """
    reflections = linalg.qr(constraints.T[::-1])[0]
    return reflections[::-1, len(constraints) :]

"""Knots that are spread evenly over some positions, and linear interpolation between them on the globe."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from cpue_core.geo.grid import on_globe
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.cache import lazy

MOST_CANDIDATES = 30_000
LONGEST_EDGE = 3.0  # times the spacing. A longer triangle spans a gap in the positions, or is a sliver at their edge.


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` are in kilometres from the earth's centre. If `is_exact`, every position has a knot of its own."""

    points: Floats
    is_exact: bool

    @classmethod
    def over(cls, lon: Floats, lat: Floats, count: int) -> "Mesh":
        """Each knot is the position farthest from the earlier ones (Gonzalez 1985), whatever the records' order."""
        first = combine([lon, lat])[1]
        candidates = np.unique(on_globe(lon[first], lat[first]).round(3), axis=0)
        width = float(np.linalg.norm(np.ptp(candidates, axis=0)))
        box = width / 2000
        while len(candidates) > MOST_CANDIDATES:
            candidates = candidates[combine(list(np.floor(candidates / box).T))[1]]
            box *= 1.5
        chosen = [int(np.linalg.norm(candidates - candidates.mean(axis=0), axis=1).argmax())]
        distances = np.linalg.norm(candidates - candidates[chosen[0]], axis=1)
        # Knots that nearly coincide would make the correlation matrix singular.
        while len(chosen) < count and distances.max() > width / 2000:
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
        return cls(candidates[np.sort(chosen)], bool(distances.max() <= width / 2000))

    @lazy
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.points)

    @lazy
    def spacing(self) -> float:
        """The median distance from a knot to the nearest other, in kilometres."""
        return float(np.median(self._tree.query(self.points, 2)[0][:, 1]))

    def interpolation(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """The corners of each position's Delaunay triangle, and its barycentric weights.

        A position in no triangle takes the value of the nearest point on the line between its two nearest knots.
        """
        places = on_globe(x, y)
        knots = self._tree.query(places, 3)[1]
        edge = self.points[knots[:, 1]] - self.points[knots[:, 0]]
        along = np.einsum("ij,ij->i", places - self.points[knots[:, 0]], edge) / (edge**2).sum(axis=1)
        along = np.clip(along, 0, 1)
        weights = np.column_stack([1 - along, along, 0 * along])
        if self._triangles is not None:
            flat = self._flattened(places)
            triangle = self._triangles.find_simplex(flat)
            corners = self.points[self._triangles.simplices]
            longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
            inside = (triangle >= 0) & (longest[triangle] <= LONGEST_EDGE * self.spacing)
            maps = self._triangles.transform[triangle[inside]]
            shares = np.einsum("ijk,ik->ij", maps[:, :2], flat[inside] - maps[:, 2])
            knots[inside] = self._triangles.simplices[triangle[inside]]
            weights[inside] = np.column_stack([shares, 1 - shares.sum(axis=1)])
        return knots, weights

    @lazy
    def _axes(self) -> Floats:
        """Three directions at right angles. The first points to where the knots are, and away from all of them."""
        units = self.points / np.linalg.norm(self.points, axis=1, keepdims=True)
        tried = np.vstack([units.mean(axis=0) + 1e-9, units, np.eye(3), -np.eye(3)])
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
        centre = tried[(tried @ units.T).min(axis=1).argmax()]
        return np.vstack([centre, np.linalg.svd(centre[None])[2][1:]])

    def _flattened(self, points: Floats) -> Floats:
        """The stereographic projection, which keeps circles, and so Delaunay's triangles."""
        turned = points / np.linalg.norm(points, axis=1, keepdims=True) @ self._axes.T
        return turned[:, 1:] / np.maximum(1 + turned[:, :1], 1e-9)

    @lazy
    def _triangles(self) -> spatial.Delaunay | None:
        try:
            return spatial.Delaunay(self._flattened(self.points))
        except spatial.QhullError:  # the knots lie on one line
            return None

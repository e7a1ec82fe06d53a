"""Positions that are probably wrong: far from the fleet, well inland, or without their sign."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.csgraph import connected_components

from cpue_core.geo.grid import cell_codes, on_globe
from cpue_core.geo.land import far_inland
from cpue_core.support.arrays import Floats, Ints, Mask, combine, group_mean

GAP_KM = (500.0, 2500.0)  # the least and the most that it takes to be far from the fleet
FEWEST_RECORDS = 20
_MIRRORS = {"lon": (-1, 1), "lat": (1, -1)}


@dataclass(frozen=True)
class Strays:
    """Each mask is over the records. Those in `mirrored` would lie among the fleet with one coordinate's other sign."""

    far: Mask
    inland: Mask
    mirrored: dict[str, Mask]
    # The axis whose sign, if it were negative, would bring a whole fleet from the land to the sea.
    unsigned: str | None = None

    @property
    def any(self) -> Mask:
        return self.far | self.inland


def find_strays(lon: Floats, lat: Floats) -> Strays:
    known = np.isfinite(lon + lat)
    if known.sum() < FEWEST_RECORDS:
        return Strays(np.zeros(len(lon), bool), np.zeros(len(lon), bool), {})
    cells, first = cell_codes(lon[known], lat[known], 0.1)
    x, y = lon[known][first], lat[known][first]
    counts = np.bincount(cells)

    def of_records(of_cells: Mask) -> Mask:
        mask = np.zeros(len(lon), bool)
        mask[known] = of_cells[cells]
        return mask

    inland = _inland(x, y)
    share = np.average(inland, weights=counts)
    far, mirrored = _apart(x, y, counts)
    # A fishery on a lake or a river is inland as a whole.
    inland &= share <= 0.2
    if inland.any():
        points = on_globe(x, y)
        far[inland] |= spatial.KDTree(points[~inland]).query(points[inland])[0] > GAP_KM[0]
    return Strays(
        of_records(far),
        of_records(inland),
        {axis: of_records(mask) for axis, mask in mirrored.items() if mask.any()},
        _unsigned(x, y, counts) if share > 0.5 else None,
    )


def _inland(lon: Floats, lat: Floats) -> Mask:
    """Return which positions are far inland. On a coarse grid the whole cell must be, since a coastal one is large."""
    inland = far_inland(lon, lat)
    reach = np.select([(lon % 5 == 0) & (lat % 5 == 0), (lon % 2.5 == 0) & (lat % 2.5 == 0)], [10, 5], 0)
    is_gridded = (reach > 0).mean() > 0.1
    if is_gridded and inland[reach > 0].any():
        for east, north in product((-1, -0.5, 0, 0.5, 1), repeat=2):
            inland &= far_inland(lon + east * reach, lat + north * reach)
    return inland


def _unsigned(lon: Floats, lat: Floats, counts: Ints) -> str | None:
    for axis, (east, north) in _MIRRORS.items():
        is_positive = ((lon if axis == "lon" else lat) >= 0).all()
        if is_positive and np.average(_inland(east * lon, north * lat), weights=counts) < 0.05:
            return axis
    return None


def _apart(lon: Floats, lat: Floats, counts: Ints) -> tuple[Mask, dict[str, Mask]]:
    """Return `far` and `mirrored`: small grounds, when positions are linked across gaps of up to the fleet's width."""
    points = on_globe(lon, lat)
    total = counts.sum()
    centre = np.quantile(points, 0.5, axis=0, weights=counts, method="inverted_cdf")
    radius = np.quantile(np.linalg.norm(points - centre, axis=1), 0.8, weights=counts, method="inverted_cdf")
    # Positions on a coarse grid are neighbours at the grid's spacing.
    spacing = 1.5 * 111 * min(20.0, max(np.diff(np.unique(axis)).min(initial=20) for axis in (lon % 360, lat)))
    is_gridded = not ((lon % 2.5).any() or (lat % 2.5).any())
    gap = max(float(np.clip(2 * radius, *GAP_KM)), spacing if is_gridded else 0)
    grounds = _grounds(points, gap)
    sizes = np.bincount(grounds, counts)
    few = min(10, 0.1 * total)
    far = (sizes <= max(0.01 * total, few))[grounds]
    if counts[far].sum() > 0.2 * total:  # scattered stations, with no fleet to be far from
        return np.zeros(len(lon), bool), {}
    minor = (sizes <= total / 3)[grounds]
    mirrored = {}
    if minor.any() and not minor.all():
        fleet = spatial.KDTree(points[~minor])
        for axis, (east, north) in _MIRRORS.items():
            lands = fleet.query(on_globe(east * lon, north * lat), distance_upper_bound=gap / 3)[0] < np.inf
            mirrored[axis] = minor & (np.bincount(grounds, lands * counts) >= 0.9 * sizes)[grounds]
            far |= mirrored[axis] & (sizes <= 0.05 * total)[grounds]
    return far, mirrored


def _grounds(points: Floats, gap: float) -> Ints:
    """Single linkage, on the centres of boxes that are small beside the gap."""
    boxes = combine(list(np.floor(points / (gap / 4)).T))[0]
    centres = np.column_stack([group_mean(boxes, axis) for axis in points.T])
    pairs = spatial.KDTree(centres).query_pairs(gap, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(centres), len(centres)))
    return connected_components(links, directed=False)[1][boxes]

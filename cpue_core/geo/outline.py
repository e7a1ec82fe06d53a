"""The cells within an outline."""

from itertools import product

import numpy as np
import pandas as pd

from cpue_core.geo.land import sea_area
from cpue_core.geo.polygons import Polygon
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError

PARTS = 5  # along each side of a cell, for its share of sea within the outline
MOST_CELLS = 200_000


def outline_cells(name: str, polygons: list[Polygon], size: float) -> pd.DataFrame:
    """The lon, lat and area of each cell's sea within the polygons."""
    corners = np.vstack([polygon[0] for polygon in polygons])
    wests, souths = map(np.arange, np.floor(corners.min(axis=0) / size), np.ceil(corners.max(axis=0) / size))
    if len(wests) * len(souths) > MOST_CELLS:
        raise InputError(f"{name} spans more than {MOST_CELLS:,} cells of {size:g}°. Raise index.cell_size.")
    west, south = (axis.ravel() * size for axis in np.meshgrid(wests, souths))
    area = np.zeros(len(west))
    step = size / PARTS
    for east, north in product(np.arange(PARTS) * step, repeat=2):
        inside = _within(polygons, np.column_stack([west + east + step / 2, south + north + step / 2]))
        area[inside] += sea_area(west[inside] + east, south[inside] + north, step)
    if not area.any():
        raise InputError(
            f"{name} encloses no sea. Check that longitude comes before latitude, or lower index.cell_size."
        )
    cells = pd.DataFrame({"lon": west + size / 2, "lat": south + size / 2, "area": area})
    return cells[area > 0].reset_index(drop=True)


def _within(polygons: list[Polygon], points: Floats) -> Mask:
    from matplotlib.path import Path

    in_any = np.zeros(len(points), bool)
    for outer, *holes in polygons:
        inside = Path(outer).contains_points(points)
        for hole in holes:
            inside &= ~Path(hole).contains_points(points)
        in_any |= inside
    return in_any

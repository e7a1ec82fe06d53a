"""The cells within a GeoJSON outline (RFC 7946)."""

import json
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cpue_core.geo.land import sea_area
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError

PARTS = 5  # along each side of a cell, for its share of sea within the outline
MOST_CELLS = 200_000
Polygon = list[Floats]  # the outer ring, and then the holes


def outline_cells(name: str, content: bytes, size: float) -> pd.DataFrame:
    """The lon, lat and area of each cell's sea within the polygons."""
    try:
        polygons = list(_polygons(json.loads(content)))
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        polygons = []
    if not polygons:
        raise InputError(
            f"{name} is not GeoJSON with a polygon. Export the outline again as a Polygon or MultiPolygon."
        )
    corners = np.vstack([polygon[0] for polygon in polygons])
    if not (np.abs(corners) <= (360, 90)).all():
        raise InputError(f"{name} is not in degrees of longitude and latitude. Export it again in WGS 84.")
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


def _polygons(item: Any) -> Iterator[Polygon]:
    for inner in [*item.get("features", []), *item.get("geometries", []), *filter(None, [item.get("geometry")])]:
        yield from _polygons(inner)
    if item["type"] in ("Polygon", "MultiPolygon"):
        for rings in [item["coordinates"]] if item["type"] == "Polygon" else item["coordinates"]:
            yield [_ring(np.array(ring, float)[:, :2]) for ring in rings]


def _ring(points: Floats) -> Floats:
    """An edge from 170 to -170 crosses the date line. One from -180 to 180 is meant to go round the world."""
    steps = np.diff(points[:, 0])
    turns = np.where((np.abs(steps) > 180) & (np.abs(steps) < 360), -np.sign(steps), 0)
    if turns.sum():
        return points
    shifted = points[:, 0] + 360 * np.append(0, np.cumsum(turns))
    return np.column_stack([shifted + 360 * (shifted.min() < -180), points[:, 1]])


def _within(polygons: list[Polygon], points: Floats) -> Mask:
    from matplotlib.path import Path

    in_any = np.zeros(len(points), bool)
    for outer, *holes in polygons:
        inside = Path(outer).contains_points(points)
        for hole in holes:
            inside &= ~Path(hole).contains_points(points)
        in_any |= inside
    return in_any

"""The coastline that ships with the product: Natural Earth's 1:50m land, which is in the public domain."""

import gzip
import json
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from PIL import Image, ImageDraw

from cpue_core.geo.grid import EARTH_RADIUS_KM
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.resources import DATA

PIXELS_PER_DEGREE = 10


@cache
def _rings() -> tuple[list[Floats], Floats, Floats]:
    """Outlines in degrees, and the south-west and north-east corner of each."""
    stored = json.loads(gzip.decompress((DATA / "coastline.json.gz").read_bytes()))
    rings = [np.cumsum(np.reshape(steps, (-1, 2)), axis=0) / 100 for steps in stored]
    points = np.vstack(rings)
    starts = np.cumsum([0, *map(len, rings[:-1])])
    return rings, np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)


def _rings_within(west: float, south: float, east: float, north: float) -> Iterator[Floats]:
    """Yield the rings near a box. Each is also tried a turn east and west, so that any view finds its land."""
    rings, low, high = _rings()
    for turn in np.array([[-360, 0], [0, 0], [360, 0]]):
        near = ((high + turn >= [west, south]) & (low + turn <= [east, north])).all(axis=1)
        yield from (rings[i] + turn for i in np.flatnonzero(near))


@lru_cache(maxsize=16)
def outlines(west: float, south: float, east: float, north: float) -> list[Floats]:
    """Land within a box, with no more detail than a screen can show."""
    low, high = np.array([west, south]), np.array([east, north])
    grain = float(max(high - low)) / 1500
    result = []
    for ring in _rings_within(west, south, east, north):
        for axis in (0, 1):
            ring = _clip(_clip(ring, axis, low[axis], 1), axis, high[axis], -1)
        coarse = np.round(ring / grain)
        ring = ring[(coarse != np.roll(coarse, 1, axis=0)).any(axis=1)]
        if len(ring) >= 3:
            result.append(ring.round(2))
    return result


def _clip(ring: Floats, axis: int, edge: float, side: int) -> Floats:
    """Sutherland and Hodgman's clipping, against one edge."""
    following = np.roll(ring, -1, axis=0)
    inside = side * (ring[:, axis] - edge) >= 0
    crossing = inside != np.roll(inside, -1)
    run = np.where(crossing, following[:, axis] - ring[:, axis], 1)
    cuts = ring + ((edge - ring[:, axis]) / run)[:, None] * (following - ring)
    return np.stack([ring, cuts], axis=1)[np.column_stack([inside, crossing])]


@cache
def _land_mask() -> Mask:
    image = Image.new("1", (360 * PIXELS_PER_DEGREE, 180 * PIXELS_PER_DEGREE))
    pen = ImageDraw.Draw(image)
    for ring in _rings_within(-180, -90, 180, 90):
        pen.polygon(((ring + np.array([180, 90])) * PIXELS_PER_DEGREE).ravel().tolist(), fill=1)
    return np.array(image)


@cache
def _inland_mask() -> Mask:
    from scipy import ndimage

    # Over a degree from any sea, so that the centre or corner of a coastal 1° cell never counts.
    return ndimage.minimum_filter(_land_mask(), size=2 * PIXELS_PER_DEGREE + 1, mode="wrap")


def _look_up(mask: Mask, lon: Floats, lat: Floats) -> Mask:
    rows = np.clip(((lat + 90) * PIXELS_PER_DEGREE).astype(np.intp), 0, len(mask) - 1)
    return mask[rows, ((lon + 180) * PIXELS_PER_DEGREE).astype(np.intp) % mask.shape[1]]


def far_inland(lon: Floats, lat: Floats) -> Mask:
    known = np.isfinite(lon) & np.isfinite(lat)
    lon, lat = np.where(known, lon, 0), np.where(known, lat, 0)
    on_land = known & _look_up(_land_mask(), lon, lat)
    return on_land & _look_up(_inland_mask(), lon, lat) if on_land.any() else on_land


def sea_area(west: Floats, south: Floats, size: float) -> Floats:
    """Square kilometres of each cell that are not land."""
    steps = int(np.clip(np.ceil(size * PIXELS_PER_DEGREE), 1, 100))
    edges = np.linspace(0, size, steps + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    bands = np.diff(np.sin(np.radians(np.clip(south[:, None] + edges, -90, 90))), axis=1)
    sea = np.zeros(bands.shape)
    for east in middles:
        sea += ~_look_up(_land_mask(), (west + east)[:, None], south[:, None] + middles)
    return EARTH_RADIUS_KM**2 * np.radians(size) * (bands * sea / steps).sum(axis=1)

"""Projected positions, such as those of a UTM zone, as degrees of longitude and latitude."""

from functools import lru_cache
from typing import Any

import numpy as np

from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError

UTM_NORTH, UTM_SOUTH = 32600, 32700  # a zone's EPSG code in WGS 84 is one of these plus its number


def utm_zone(lon: float) -> int:
    return int((lon + 180) % 360 // 6) + 1


def crs_of_code(code: int) -> Any:
    """Return the coordinate system that has an EPSG code."""
    import pyproj

    try:
        return pyproj.CRS.from_epsg(code)
    except pyproj.exceptions.CRSError:
        raise InputError(f"EPSG:{code} is not a known coordinate system. Correct the code.") from None


def crs_of_text(name: str, text: str) -> Any:
    """Return the coordinate system that a shapefile's .prj file describes."""
    import pyproj

    try:
        return pyproj.CRS.from_wkt(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"The .prj file in {name} cannot be read. Export the shapefile again in WGS 84.") from None


def to_degrees(crs: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the longitude and latitude in WGS 84 of positions that are in the system's own unit."""
    lon, lat = _transformer(crs.to_wkt()).transform(x.tolist(), y.tolist())
    return np.array(lon), np.array(lat)


@lru_cache(8)
def _transformer(wkt: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(wkt, 4326, always_xy=True)


def areal_scale(crs: Any, lon: Floats, lat: Floats) -> Floats:
    """Return how many times larger an area is on the projection than on the earth."""
    import pyproj

    return np.asarray(pyproj.Proj(crs).get_factors(lon, lat).areal_scale)

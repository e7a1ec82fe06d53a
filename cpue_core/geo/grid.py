"""Longitudes that do not jump at 180°, and square grid cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.text import count_of

EARTH_RADIUS_KM = 6371.0
NUDGE = 1e-9  # a position on a border belongs to the cell or the area to its north or east


def signed(lon: Floats) -> Floats:
    """Longitudes from -180 up to 180."""
    return np.where(lon >= 180, lon - 360, lon)


def unwrap(lon: Floats) -> Floats:
    """Longitudes made continuous: a fishery that crosses 180° runs on past it, as in 170, 180, 190."""
    lon = signed(lon)
    known = lon[np.isfinite(lon)]
    if not len(known) or np.ptp(known) <= 180:
        return lon
    occupied = np.flatnonzero(np.bincount((known + 180).astype(np.intp)))
    gaps = np.diff(occupied)
    if gaps.max() <= occupied[0] + 360 - occupied[-1]:
        return lon
    return np.where(lon < occupied[gaps.argmax() + 1] - 180, lon + 360, lon)


def align(meridian: float, lon: Floats) -> float:
    """A meridian, written either way, on the scale of unwrapped longitudes."""
    known = lon[np.isfinite(lon)]
    if not len(known):
        return meridian
    if known.max() >= 180:
        return meridian + 360 if meridian < 0 and meridian < known.min() - 1 else meridian
    if meridian < 0 and known.min() > meridian + 180 and known.max() > 150:
        return meridian + 360
    return meridian - 360 if meridian > 180 and known.min() < 0 else meridian


def corner(degrees: Floats, size: float) -> Floats:
    """Return the south or west edge of each position's cell."""
    return _cell_number(degrees, size) * size


def _cell_number(degrees: Floats, size: float) -> Floats:
    # The nudge keeps 0.3 / 0.1 from falling into the cell below.
    return np.floor(degrees / size + NUDGE)


def cell_codes(lon: Floats, lat: Floats, size: float) -> tuple[Ints, Ints]:
    """Return the code of each record's cell, and the first record of each cell. Positions must be known."""
    return combine([_cell_number(lon, size) * 1e5 + _cell_number(lat, size)])


def on_globe(lon: Floats, lat: Floats) -> Floats:
    """Kilometres from the earth's centre along three axes. The distance between two rows is their chord."""
    east, north = np.radians(lon), np.radians(lat)
    axes = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return EARTH_RADIUS_KM * np.column_stack(axes)


def lat_text(lat: float) -> str:
    side = "S" if lat < 0 else "N"
    return f"{abs(round(lat, 4)):g}°{side if abs(lat) > 0 else ''}"


def lon_text(lon: float) -> str:
    lon = round((lon + 180) % 360 - 180, 4)
    side = "W" if lon < 0 else "E"
    return f"{abs(lon):g}°{'' if lon in (0, -180) else side}"


def in_cells(lon: Floats, lat: Floats, size: float, cells: Sequence[tuple[float, float]]) -> Mask:
    """Which positions lie in the same cell as one of these points, each a longitude and a latitude."""

    def keys(lon: Floats, lat: Floats) -> np.ndarray:
        return _cell_number(signed(lon), size) + 1j * _cell_number(lat, size)

    return pd.Series(keys(lon, lat)).isin(keys(*np.array(cells, float).T)).to_numpy()


def cells_text(size: float, cells: Sequence[tuple[float, float]]) -> str:
    lon, lat = np.array(cells, float).T
    west, south = corner(unwrap(lon), size), corner(lat, size)
    return (
        f"{count_of(len(cells), f'chosen {size:g}° cell')} within {lat_text(south.min())} to "
        f"{lat_text(south.max() + size)} and {lon_text(west.min())} to {lon_text(west.max() + size)}"
    )

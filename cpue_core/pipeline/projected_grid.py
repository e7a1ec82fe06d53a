"""A prediction grid whose positions are X and Y in a projection, such as the UTM kilometres of sdmTMB."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial

from cpue_core.geo.grid import on_globe, unwrap
from cpue_core.geo.projection import UTM_NORTH, UTM_SOUTH, areal_scale, crs_of_code, to_degrees, utm_zone
from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.records import Records
from cpue_core.support.arrays import Floats, seeded_subset
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import fold, label, listing, quoted
from cpue_core.support.values import as_numbers, is_numeric

CRS_KEY = ("index", "grid_crs")
_COMPARED = 2_000  # records and cells, to tell the unit and the hemisphere
_AXES = (r"(utm)?(x|eastings?|east|(?<=utm)e)(utm)?(km|m)?", r"(utm)?(y|northings?|north|(?<=utm)n)(utm)?(km|m)?")
_DEGREES = re.compile(r"^(lon|lng)|longitude")
_CRS_HEADERS = ("epsg", "crs", "utmzone", "utm", "zone")
_CRS = re.compile(r"(?:epsg\W*)?(\d{4,6})|(?:utm\W*)?(?:zone\W*)?(\d\d?)\W*(?:[c-x]|north|south)?")


def projected_axes(frame: pd.DataFrame) -> tuple[str, str] | None:
    """Return the headers of a grid's X and Y, unless it has degrees."""
    numeric = [header for header in frame if is_numeric(frame[header])]
    x, y = (next((header for header in numeric if re.fullmatch(axis, fold(header))), None) for axis in _AXES)
    if x is None or y is None or any(_DEGREES.search(fold(header)) for header in frame):
        return None
    return (x, y) if frame[x].abs().max() > 360 or frame[y].abs().max() > 90 else None


def unprojected(
    frame: pd.DataFrame, axes: tuple[str, str], name: str, given: str | int | None, dataset: Dataset, records: Records
) -> tuple[Floats, Floats, Floats | None]:
    """Return each row's longitude and latitude, and its area in km² if the grid is evenly spaced.

    The unit is metres or kilometres, and a zone is north or south, whichever puts the grid on the fishery. A letter
    after a zone cannot decide: S is also a northern band.
    """
    x, y = (as_numbers(frame[header]) for header in axes)
    if not np.isfinite(x + y).all():
        raise InputError(f"In the grid {name}, {listing(axes)} are blank on some rows. Correct or remove them.")
    located = records.take(records.located())
    fished_lon, fished_lat = (located.numbers(axis)[seeded_subset(len(located), _COMPARED)] for axis in ("lon", "lat"))
    given = given or _stated_crs(frame, name, dataset)
    if given is None:
        raise _zone_question(name, axes, float(np.median(unwrap(fished_lon))), float(np.median(fished_lat)))
    fished = on_globe(fished_lon, fished_lat)
    some = seeded_subset(len(x), _COMPARED)

    def distance(reading: tuple[Any, float]) -> float:
        """Return the mean distance from a record to the nearest cell."""
        crs, per_unit = reading
        lon, lat = to_degrees(crs, x[some] * per_unit, y[some] * per_unit)
        if not np.isfinite(lon + lat).all():
            return np.inf
        return float(spatial.KDTree(on_globe(lon, lat)).query(fished)[0].mean())

    systems = _systems(given)
    metres = systems[0].axis_info[0].unit_conversion_factor  # in the system's own unit, which may be a foot
    crs, per_unit = min(((crs, size) for crs in systems for size in (1.0, 1000 / metres)), key=distance)
    lon, lat = to_degrees(crs, x * per_unit, y * per_unit)
    if not np.isfinite(lon + lat).all():
        raise InputError(f"The positions of the grid {name} are impossible in {given}. Correct index.grid_crs.")
    area = _cell_area(np.column_stack([x, y]) * per_unit * metres / 1000)
    if area is None:
        return lon, lat, None
    # Within a UTM zone a square's area is true to 0.2%, and is left as its maker meant it. Mercator's is not.
    scale = areal_scale(crs, lon, lat)
    return lon, lat, area / (scale if np.abs(scale - 1).max() > 0.01 else np.ones(len(x)))


def _stated_crs(frame: pd.DataFrame, name: str, dataset: Dataset) -> str | None:
    """Return the zone or code in a column of the grid. A plain zone may be a fishing zone, as the logbook shows."""
    for header in (header for key in _CRS_HEADERS for header in frame if fold(header) == key):
        values = frame[header].dropna().unique()
        is_plain = fold(header) == "zone"
        if len(values) > 1 and not is_plain:
            raise InputError(f"The grid {name} has several values of {quoted(header)}. Project it all in one zone.")
        if len(values) == 1 and not (is_plain and dataset.column(header) in dataset.records):
            text = label(values[0])
            if _CRS.fullmatch(text.lower()):
                return text
    return None


def _zone_question(name: str, axes: tuple[str, str], lon: float, lat: float) -> Question:
    side = "N" if lat >= 0 else "S"
    zone, west, east = (f"{utm_zone(lon + shift)}{side}" for shift in (0, -6, 6))
    return Question(
        f"The grid {name} has {listing(axes)}, and no lon and lat in degrees. Which UTM zone are they in? For any "
        'other zone or projection, give the grid a column called epsg, or the recipe a code such as "EPSG:3005".',
        CRS_KEY,
        {f"Zone {zone}, where the logbook is": zone, f"Zone {west}": west, f"Zone {east}": east},
    )


def _systems(given: str | int) -> list[Any]:
    """Return the projections that a zone or an EPSG code can mean."""
    parts = _CRS.fullmatch(str(given).strip().lower())
    if parts and parts[1] and (crs := crs_of_code(int(parts[1]))).is_projected:
        return [crs]
    if parts and parts[2] and 1 <= int(parts[2]) <= 60:
        return [crs_of_code(base + int(parts[2])) for base in (UTM_NORTH, UTM_SOUTH)]
    raise InputError(
        f'{quoted(given)} is not a UTM zone or the EPSG code of a projection. Set index.grid_crs as in "9N" or '
        '"EPSG:32609".'
    )


def _cell_area(kilometres: Floats) -> float | None:
    """Return the area of a regular grid's cells. Scattered points that were rounded to whole kilometres have none."""
    points = np.unique(kilometres, axis=0)
    sides = np.array([_spacing(axis) for axis in points.T])
    if np.isnan(sides).any():
        return None
    has_neighbour = spatial.KDTree(points / sides).query(points / sides, 2)[0][:, 1] < 1.1
    return float(sides.prod()) if has_neighbour.mean() >= 0.75 else None


def _spacing(kilometres: Floats) -> float:
    """Return the side of the cells along an axis, or NaN if their positions are not whole steps apart."""
    gaps = np.diff(np.unique(kilometres.round(4)))
    if not len(gaps):
        return np.nan
    side = float(gaps[gaps < 1.1 * gaps.min()].mean())
    is_even = np.abs(gaps / side - np.round(gaps / side)).max() < 0.05
    return side if is_even else np.nan

"""Reading a prediction grid, and holding it against the logbook."""

import re
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from scipy import spatial

from cpue_core.geo.grid import on_globe
from cpue_core.geo.outline import MOST_CELLS, outline_cells
from cpue_core.geo.polygons import holds_polygons, read_features
from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.derived import derive
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.records import Records, level_label
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.projected_grid import projected_axes, unprojected
from cpue_core.pipeline.stages import Coded, Complete
from cpue_core.reading.files.formats import read_file
from cpue_core.reading.files.frames import read_frame
from cpue_core.reading.limits import SizeLimits
from cpue_core.reading.logbook import Source
from cpue_core.reading.positions import read_position
from cpue_core.reading.roles.recognise import recognise
from cpue_core.recipe.data import Reading, Sum
from cpue_core.recipe.filters import WITHHELD
from cpue_core.recipe.spatial import Layer
from cpue_core.recipe.time import Time
from cpue_core.recipe.time_steps import MONTHLY, QUARTERLY
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted, words
from cpue_core.support.values import as_numbers, as_text, is_numeric, is_text, relabelled

_AREAS = ("areakm2", "cellarea", "cellareakm2", "km2", "area")
_AREA = re.compile(r"^(?!.*\b(id|code|name|no|sub|fao|ices|stat|stock)\b).*\barea\b|^(sq ?km|km 2)$")
NEAR_KM = 150.0  # a cell is far from the records beyond this, or beyond a fifth of their extent if that is more


def grid_of(data: Preparation, source: Source) -> Grid:
    """Return the grid in a file, as it applies to the records and the time step of a recipe."""
    index = data.recipe.index
    return read_grid(data.complete, source, data.recipe.model.time_step, index.cell_size, index.grid_crs)


@remembered(keep=4)
def read_grid(complete: Complete, source: Source, time_step: str, cell_size: float, crs: str | int | None) -> Grid:
    coded, name = complete.caught.coded, source.name
    dataset = coded.selection.dataset
    records = complete.sample.catches.records
    if "lon" not in records or "lat" not in records:
        raise missing_column("lon", "The prediction grid", records.names)
    frame = _read(source, cell_size, complete.logbook.limits)
    area = _take_area(dataset, frame, name)
    positions = {}
    if axes := projected_axes(frame):
        lon, lat, squares = unprojected(frame, axes, name, crs, dataset, records)
        frame = frame.assign(lon=lon, lat=lat)
        positions = {"lon": "lon", "lat": "lat"}
        area = squares if area is None else area
    if area is not None:
        frame = frame[area > 0].reset_index(drop=True)
        area = area[area > 0]
    frame = _with_logbook_names(dataset, frame, name, positions)
    frame["lon"] += 360 * np.round((np.nanmedian(records.numbers("lon")) - frame["lon"]) / 360)
    _add_derived_and_codes(coded, frame)
    rows = _rows_by_time(frame, records.levels(time_step).to_numpy(float), time_step, dataset.time, name)
    if area is not None:
        if not np.allclose(area[rows], area[rows[0]], 1e-6):
            raise InputError(f"In the grid {name}, a cell's area differs between years. Give each cell one area.")
        area = area[rows[0]]
    cells, changing = _lasting_and_changing(frame, rows)
    places = on_globe(cells["lon"].to_numpy(), cells["lat"].to_numpy())
    size = _size(cells, cell_size)
    warnings = _far_cells(records, places, area, name)
    if area is None and _are_uneven(places):
        warnings.append(
            f"The grid {name} gives no areas, so every cell has equal weight, although the cells seem to differ in "
            "size. Add a column called area_km2."
        )
    nearest = _nearest(records.whole(), cells, places, size)
    return Grid(
        name, source.sha256, cells, changing, area, size, holds_polygons(source.content), nearest, tuple(warnings)
    )


def _lasting_and_changing(frame: pd.DataFrame, rows: Ints) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return the columns that never change, by cell, and each of the others by time step and cell."""
    lasting, changing = pd.DataFrame(), {}
    for column in frame.columns.drop(["year", "quarter"], errors="ignore"):
        values = np.asarray(frame[column])[rows]
        if column in ("lon", "lat") or pd.DataFrame(values).nunique().eq(1).all():
            lasting[column] = pd.Series(values[0], dtype="category" if is_text(frame[column]) else None)
        else:
            changing[column] = pd.DataFrame(values)
    return lasting, changing


def _read(source: Source, cell_size: float, limits: SizeLimits) -> pd.DataFrame:
    name, content = source.name, source.content
    try:
        if not isinstance(content, bytes):
            return read_frame(name, content, Reading(), limits).frame.copy()
        if holds_polygons(content):
            features = read_features(name, content, partial(limits.check_bytes, name, unpacked=True))
            return outline_cells(name, [polygon for feature in features for polygon in feature.polygons], cell_size)
        return read_file(name, content, Reading(), limits)[0].frame.copy()
    except Question as question:
        raise InputError(f"{question.question} Save the grid as one CSV table, with a decimal point.") from None


def _take_area(dataset: Dataset, frame: pd.DataFrame, name: str) -> Floats | None:
    """Remove and return the column of the cells' areas, unless it holds the codes of the logbook's areas."""

    def is_area(header: str) -> bool:
        if not (_AREA.search(" ".join(words(header))) and is_numeric(frame[header])):
            return False
        column = dataset.column(header)
        return column not in dataset.records or frame[header].isin(dataset.records.levels(column)).mean() <= 0.5

    headers = list(filter(is_area, frame.columns))
    usual = [header for key in _AREAS for header in headers if fold(header) == key]
    headers = usual[:1] or headers
    if not headers:
        return None
    if len(headers) > 1:
        raise InputError(
            f"In the grid {name}, {listing(map(quoted, headers))} could each be the cells' area. "
            "Rename one to area_km2."
        )
    header = headers[0]
    area = as_numbers(frame.pop(header))
    if not (area >= 0).all() or not area.any():
        raise InputError(
            f"In the grid {name}, {quoted(header)} is blank, negative or always zero. Give every cell its area."
        )
    return area


def _with_logbook_names(dataset: Dataset, frame: pd.DataFrame, name: str, known: dict[str, str]) -> pd.DataFrame:
    roles = recognise(frame, {"effort": "", **known}, catch=()).roles
    if not {"lon", "lat"} <= roles.keys():
        raise InputError(
            f"The grid {name} needs the columns lon and lat, in degrees, or X and Y in a UTM zone. "
            f"It has {listing(frame.columns, 20)}."
        )
    names = {header: dataset.column(header) for header in frame.columns}
    names = {header: column for header, column in names.items() if column not in ("lon", "lat")}
    names |= {header: role for role, header in roles.items() if role in ("lon", "lat", "year", "quarter")}
    frame = pd.DataFrame({column: frame[header] for header, column in names.items()})
    for axis in ("lon", "lat"):
        frame[axis] = read_position(axis, frame[axis], None, None)
        if lost := int(frame[axis].isna().sum()):
            raise InputError(
                f"In the grid {name}, {axis} is blank or impossible on {count_of(lost, 'row')}. Correct or remove them."
            )
    return frame


def _add_derived_and_codes(coded: Coded, frame: pd.DataFrame) -> None:
    """Give the grid the logbook's areas, cells and bins, as far as it has their columns, and the logbook's codes."""
    for rule in coded.filtered.derived:
        if rule.name not in frame and not isinstance(rule, Sum | Layer):
            with suppress(InputError):
                frame[rule.name] = derive(coded.selection.dataset, [rule], Records(dict(frame)))[rule.name]
    for name in set(coded.protection.coded if coded.protection else ()).intersection(frame.columns):
        column = as_text(frame[name])
        shown = [(level, coded.codebook.of(name, level)) for level in column.cat.categories]
        levels = [level if code == WITHHELD else str(code) for level, code in shown]
        frame[name] = relabelled(column.cat.codes.to_numpy(), levels, sort=False)


def _rows_by_time(frame: pd.DataFrame, steps: Floats, time: str, fishing_year: Time, name: str) -> Ints:
    """Return the grid's row for each time step and cell. With no year column, one row serves every step."""
    cells, first = combine([frame["lon"].round(8), frame["lat"].round(8)])
    count = len(first)
    if count > MOST_CELLS:
        raise InputError(f"The grid {name} has {count:,} cells, and the limit is {MOST_CELLS:,}. Use larger cells.")
    if time != QUARTERLY.name and "quarter" in frame:
        kind = "annual" if time == "year" else "monthly"
        raise InputError(
            f"The grid {name} has quarters, but the index is {kind}. Give one row for each cell and year, or use "
            "year_quarter as the time step."
        )
    if "year" not in frame:
        times, wanted = np.zeros(len(frame)), np.zeros(1)
    elif "quarter" in frame:
        times, wanted = QUARTERLY.time(as_numbers(frame["year"]), as_numbers(frame["quarter"])), steps
    elif time == MONTHLY.name and "month" in frame:
        month = as_numbers(frame["month"])
        times, wanted = MONTHLY.time(fishing_year.calendar_years(as_numbers(frame["year"]), month), month), steps
    elif time == MONTHLY.name:
        months = np.round(steps % 1 * 12) + 1
        times, wanted = as_numbers(frame["year"]), fishing_year.fishing_years(np.floor(steps), months)
    else:
        times, wanted = as_numbers(frame["year"]), np.floor(steps)
    if repeated := int(pd.DataFrame({"cell": cells, "time": times}).duplicated().sum()):
        raise InputError(
            f"The grid {name} gives a position again on {count_of(repeated, 'row')}. Give each cell once, or once "
            "for each year."
        )
    rows = pd.MultiIndex.from_arrays([times, cells]).get_indexer(pd.MultiIndex.from_product([wanted, range(count)]))
    rows = rows.reshape(len(wanted), count)
    lacking = (rows < 0).any(axis=1)
    if lacking.any():
        raise InputError(
            f"The grid {name} lacks some or all of its cells in "
            f"{listing(level_label(time, float(s)) for s in steps[lacking])}. "
            "An index must cover the same area throughout. Give every cell for every year, or remove the year column."
        )
    return rows


def _size(cells: pd.DataFrame, otherwise: float) -> float:
    """Return the median distance in degrees between neighbouring cells."""
    points = cells[["lon", "lat"]].to_numpy()
    return float(np.median(spatial.KDTree(points).query(points, 2)[0][:, 1]).round(6)) if len(points) > 1 else otherwise


def _are_uneven(places: Floats) -> bool:
    """Whether the cells differ in size, as far as the distances to their neighbours show."""
    if len(places) < 10:
        return False
    distances = spatial.KDTree(places).query(places, 4)[0]
    low, high = np.quantile(distances[:, 1] * distances[:, 3], [0.05, 0.8])
    return bool(high > 1.1 * low)


def _nearest(records: Records, cells: pd.DataFrame, places: Floats, size: float) -> Ints:
    """Return each record's cell, or -1. One on an edge belongs to the cell to its north or east, as on the maps."""
    lon, lat = records.numbers("lon"), records.numbers("lat")
    known = np.isfinite(lon + lat)
    nearest = np.full(len(lon), -1)
    lon, lat = lon[known], lat[known]
    is_inside = spatial.KDTree(places).query(on_globe(lon, lat))[0] < 80 * size  # half a diagonal, in kilometres
    closest = spatial.KDTree(cells[["lon", "lat"]]).query(np.column_stack([lon, lat]) + 1e-7)[1]
    nearest[known] = np.where(is_inside, closest, -1)
    return nearest


def _far_cells(records: Records, places: Floats, area: Floats | None, name: str) -> list[str]:
    """Return a warning if some of the grid is far from any record, and refuse a grid of which most is."""
    located = records.take(records.located())
    first = combine([located.numbers("lon").round(2), located.numbers("lat").round(2)])[1]
    fished = on_globe(located.numbers("lon")[first], located.numbers("lat")[first])
    limit = max(NEAR_KM, float(np.linalg.norm(np.ptp(fished, axis=0))) / 5)
    share = float(np.average(spatial.KDTree(fished).query(places)[0] > limit, weights=area))
    finding = f"{share:.0%} of the grid {name} lies over {limit:,.0f} km from any record"
    if share > 0.5:
        raise InputError(
            f"{finding}. Check the signs and the order of its lon and lat, or its UTM zone, or cut it to the area "
            "that was fished."
        )
    if share > 0.02:
        return [f"{finding}, so the index there is an extrapolation. Compare with a grid of the fished area."]
    return []

"""Reading a prediction grid, and holding it against the logbook."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import spatial

from cpue_core.geo.grid import on_globe
from cpue_core.geo.outline import MOST_CELLS, outline_cells
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.derived import derive
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.records import Records, level_label
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.steps import step
from cpue_core.reading.files.formats import read_file
from cpue_core.reading.files.frames import read_frame
from cpue_core.reading.logbook import Source
from cpue_core.reading.positions import read_position
from cpue_core.reading.roles.recognise import recognise
from cpue_core.recipe.data import Reading, Sum
from cpue_core.recipe.filters import WITHHELD
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted, words
from cpue_core.support.values import as_numbers, as_text, is_numeric, is_text, relabelled

_AREAS = ("areakm2", "cellarea", "cellareakm2", "km2", "area")
_AREA = re.compile(r"^(?!.*\b(id|code|name|no|sub|fao|ices|stat|stock)\b).*\barea\b|^(sq ?km|km 2)$")
NEAR_KM = 150.0  # a cell is far from the records beyond this, or beyond a fifth of their extent if that is more


@step("sample", "recipe.model.time_step", "recipe.model.covariates", "recipe.index.cell_size")
def grid_of(data: Preparation, source: Source) -> Grid:
    records, name = data.sample.catches.records, source.name
    if "lon" not in records or "lat" not in records:
        raise missing_column("lon", "The prediction grid", records.names)
    frame = _read(source, data.recipe.index.cell_size)
    area = _take_area(data, frame, name)
    if area is not None:
        frame, area = frame[area > 0].reset_index(drop=True), area[area > 0]
    frame = _with_own_names(data, frame, name)
    frame["lon"] += 360 * np.round((np.nanmedian(records.numbers("lon")) - frame["lon"]) / 360)
    frame = _coded(data, _with_derived(data, frame))
    cells, first = combine([frame["lon"].round(8), frame["lat"].round(8)])
    if len(first) > MOST_CELLS:
        raise InputError(
            f"The grid {name} has {len(first):,} cells, and the limit is {MOST_CELLS:,}. Use larger cells."
        )
    rows = _rows_by_time(data, frame, cells, name)
    if area is not None and not np.allclose(area[rows], area[rows[0]], 1e-6):
        raise InputError(f"In the grid {name}, a cell's area differs between years. Give each cell one area.")
    columns = {column: np.asarray(frame[column])[rows] for column in frame if column not in ("year", "quarter")}
    changing = {
        column: pd.DataFrame(own) for column, own in columns.items() if not pd.DataFrame(own).nunique().eq(1).all()
    }
    lasting = pd.DataFrame(
        {column: own[0] for column, own in columns.items() if column not in changing or column in ("lon", "lat")}
    )
    lasting = lasting.astype({column: "category" for column in lasting if is_text(frame[column])})
    changing = {column: own for column, own in changing.items() if column not in lasting}
    places, area = (
        on_globe(lasting["lon"].to_numpy(), lasting["lat"].to_numpy()),
        None if area is None else area[rows[0]],
    )
    size, warnings = _size(lasting, data.recipe.index.cell_size), _far_cells(records, places, area, name)
    if area is None and _are_uneven(places):
        warnings.append(
            f"The grid {name} gives no areas, so every cell has equal weight, although the cells seem to differ in "
            "size. Add a column called area_km2."
        )
    return Grid(
        name,
        source.sha256,
        lasting,
        changing,
        area,
        size,
        _is_outline(source),
        _nearest(data, lasting, places, size),
        tuple(warnings),
    )


def _is_outline(source: Source) -> bool:
    return isinstance(source.content, bytes) and source.content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def _read(source: Source, cell_size: float) -> pd.DataFrame:
    content = source.content
    if isinstance(content, bytes) and _is_outline(source):
        return outline_cells(source.name, content, cell_size)
    try:
        sheets = (
            read_file(source.name, content, Reading())
            if isinstance(content, bytes)
            else [read_frame(source.name, content, Reading())]
        )
    except Question as question:
        raise InputError(f"{question.question} Save the grid as one CSV table, with a decimal point.") from None
    return sheets[0].frame.copy()


def _take_area(data: Preparation, frame: pd.DataFrame, name: str) -> Floats | None:
    """The cells' areas, unless that column holds the codes of the logbook's own areas."""
    records = data.dataset.records

    def holds_codes(header: str) -> bool:
        own = data.dataset.column(header)
        return own in records and frame[header].isin(records.levels(own)).mean() > 0.5

    found = [
        h for h in frame.columns if _AREA.search(" ".join(words(h))) and is_numeric(frame[h]) and not holds_codes(h)
    ]
    found = [header for key in _AREAS for header in found if fold(header) == key][:1] or found
    if not found:
        return None
    if len(found) > 1:
        raise InputError(
            f"In the grid {name}, {listing(map(quoted, found))} could each be the cells' area. Rename one to area_km2."
        )
    header = found[0]
    area = as_numbers(frame.pop(header))
    if not (area >= 0).all() or not area.any():
        raise InputError(
            f"In the grid {name}, {quoted(header)} is blank, negative or always zero. Give every cell its area."
        )
    return area


def _with_own_names(data: Preparation, frame: pd.DataFrame, name: str) -> pd.DataFrame:
    roles = recognise(frame, {"effort": ""}, catch=()).roles
    if not {"lon", "lat"} <= roles.keys():
        raise InputError(
            f"The grid {name} needs the columns lon and lat, in degrees. It has {listing(frame.columns, 20)}."
        )
    names = {header: data.dataset.column(header) for header in frame.columns}
    names = {header: own for header, own in names.items() if own not in ("lon", "lat")}
    names |= {header: role for role, header in roles.items() if role in ("lon", "lat", "year", "quarter")}
    frame = pd.DataFrame({own: frame[header] for header, own in names.items()})
    for axis in ("lon", "lat"):
        frame[axis] = read_position(axis, frame[axis], None, None)
        if lost := int(frame[axis].isna().sum()):
            raise InputError(
                f"In the grid {name}, {axis} is blank or impossible on {count_of(lost, 'row')}. Correct or remove them."
            )
    return frame


def _with_derived(data: Preparation, frame: pd.DataFrame) -> pd.DataFrame:
    """Areas, cells and bins are made for the grid as for the logbook, as far as it has their columns."""
    for rule in data.recipe.derived:
        if rule.name not in frame and not isinstance(rule, Sum):
            with suppress(InputError):
                frame[rule.name] = derive(data.dataset, [rule], Records(dict(frame)))[rule.name]
    return frame


def _coded(data: Preparation, frame: pd.DataFrame) -> pd.DataFrame:
    """With the codes that protection gave to the logbook's levels."""
    for name in set(data.protection.coded if data.protection else ()).intersection(frame.columns):
        column = as_text(frame[name])
        shown = [(level, data.codebook.of(name, level)) for level in column.cat.categories]
        levels = [level if code == WITHHELD else str(code) for level, code in shown]
        frame[name] = relabelled(column.cat.codes.to_numpy(), levels, sort=False)
    return frame


def _rows_by_time(data: Preparation, frame: pd.DataFrame, cells: Ints, name: str) -> Ints:
    """The grid's row for each time step and cell. With no year column, one row of them serves every step."""
    time, count = data.recipe.model.time_step, cells.max() + 1
    steps = data.sample.catches.records.levels(time).to_numpy(float)
    if time == "year" and "quarter" in frame:
        raise InputError(
            f"The grid {name} has quarters, but the index is annual. Give one row for each cell and year, or use "
            "year_quarter as the time step."
        )
    own = np.zeros(len(frame))
    if "year" in frame:
        own = as_numbers(frame["year"]) + ((as_numbers(frame["quarter"]) - 1) / 4 if "quarter" in frame else 0)
    wanted = np.zeros(1) if "year" not in frame else steps if "quarter" in frame else np.floor(steps)
    if repeated := int(pd.DataFrame({"cell": cells, "time": own}).duplicated().sum()):
        raise InputError(
            f"The grid {name} gives a position again on {count_of(repeated, 'row')}. Give each cell once, or once "
            "for each year."
        )
    rows = pd.MultiIndex.from_arrays([own, cells]).get_indexer(pd.MultiIndex.from_product([wanted, range(count)]))
    rows = rows.reshape(len(wanted), count)
    if (lacking := (rows < 0).any(axis=1)).any():
        raise InputError(
            f"The grid {name} lacks some or all of its cells in "
            f"{listing(level_label(time, float(s)) for s in steps[lacking])}. "
            "An index must cover the same area throughout. Give every cell for every year, or remove the year column."
        )
    return rows


def _size(cells: pd.DataFrame, otherwise: float) -> float:
    """The median distance in degrees between neighbouring cells."""
    points = cells[["lon", "lat"]].to_numpy()
    return float(np.median(spatial.KDTree(points).query(points, 2)[0][:, 1]).round(6)) if len(points) > 1 else otherwise


def _are_uneven(places: Floats) -> bool:
    """Whether the cells differ in size, as far as the distances to their neighbours show."""
    if len(places) < 10:
        return False
    distances = spatial.KDTree(places).query(places, 4)[0]
    low, high = np.quantile(distances[:, 1] * distances[:, 3], [0.05, 0.8])
    return bool(high > 1.1 * low)


def _nearest(data: Preparation, cells: pd.DataFrame, places: Floats, size: float) -> Ints:
    """A position on an edge belongs to the cell to its north or east, as on the maps of the records."""
    lon, lat = (data.dataset.records.numbers(axis) for axis in ("lon", "lat"))
    known, nearest = np.isfinite(lon + lat), np.full(len(lon), -1)
    lon, lat = lon[known], lat[known]
    is_inside = spatial.KDTree(places).query(on_globe(lon, lat))[0] < 80 * size  # half a diagonal, in kilometres
    found = spatial.KDTree(cells[["lon", "lat"]]).query(np.column_stack([lon, lat]) + 1e-7)[1]
    nearest[known] = np.where(is_inside, found, -1)
    return nearest


def _far_cells(records: Records, places: Floats, area: Floats | None, name: str) -> list[str]:
    located = records.take(records.located())
    first = combine([located.numbers("lon").round(2), located.numbers("lat").round(2)])[1]
    fished = on_globe(located.numbers("lon")[first], located.numbers("lat")[first])
    limit = max(NEAR_KM, float(np.linalg.norm(np.ptp(fished, axis=0))) / 5)
    share = float(np.average(spatial.KDTree(fished).query(places)[0] > limit, weights=area))
    found = f"{share:.0%} of the grid {name} lies over {limit:,.0f} km from any record"
    if share > 0.5:
        raise InputError(
            f"{found}. Check the signs and the order of its lon and lat, or cut it to the area that was fished."
        )
    return (
        [f"{found}, so the index there is an extrapolation. Compare with a grid of the fished area."]
        if share > 0.02
        else []
    )

"""Columns that are read from a layer or from polygons at each record's position."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from cpue_core.geo.periods import first_day, january_of
from cpue_core.geo.polygons import Feature, Polygon, locate, read_features
from cpue_core.geo.raster import Raster
from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.records import Records
from cpue_core.reading.layers.cell_table import read_cell_table, table_variables
from cpue_core.reading.layers.netcdf import is_netcdf, netcdf_variables, read_netcdf
from cpue_core.reading.logbook import Source
from cpue_core.recipe.spatial import ELSEWHERE, FromFile, Layer, Polygons
from cpue_core.recipe.time import Time
from cpue_core.support.arrays import Floats
from cpue_core.support.cache import Cache
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, fold, label, listing, quoted
from cpue_core.support.values import relabelled

T = TypeVar("T")
UNNAMED = "Unnamed"
_KELVIN = ("k", "kelvin", "kelvins", "degk", "degreek", "degreesk", "degreekelvin", "degreeskelvin")
# What was read from an input, or sampled for a logbook's records, is kept for as long as that input or those records.
_KEPT: WeakKeyDictionary[Source | Records, Cache] = WeakKeyDictionary()


@dataclass(frozen=True)
class Sampled:
    """A new column, with what the user should know of it."""

    values: pd.Series
    warnings: tuple[str, ...]


def column_from_file(dataset: Dataset, records: Records, rule: FromFile) -> pd.Series:
    """Return the layer's value, or the polygon's name, for the logbook's records or for the cells of a grid."""
    if "lon" not in records or "lat" not in records:
        raise missing_column("lat" if "lon" in records else "lon", f"The derived column {quoted(rule.name)}", [])
    if "lon" in dataset.records and records["lon"] is dataset.records["lon"]:
        return _for_logbook(dataset, rule).values
    return _sampled(dataset, records, rule).values


def warnings_about(dataset: Dataset, rule: FromFile) -> tuple[str, ...]:
    """Return how many records got no value and why, and what else should be checked."""
    return _for_logbook(dataset, rule).warnings


def describe_in_full(dataset: Dataset, rule: FromFile) -> str:
    """Return the rule's own sentences, and what only its file can tell: the cells, the time steps and the unit."""
    if isinstance(rule, Polygons):
        return rule.describe()
    raster = raster_of(dataset, rule)
    facts = f"The layer has cells of {raster.lon.size_text} × {raster.lat.size_text}, and is {raster.time_text}."
    if raster.changes and not ("date" in dataset.records and dataset.records["date"].notna().all()):
        facts += " A record with no day has the mean over its month, quarter or year."
    if raster.level:
        facts += f" It was read at {raster.level}."
    if raster.units:
        facts += f" Its unit is {raster.units}."
    return f"{rule.changed(variable=raster.variable).describe()} {facts}"


def raster_of(dataset: Dataset, rule: Layer) -> Raster:
    source = dataset.side_files[rule.file]

    def read() -> Raster:
        if is_netcdf(source.content):
            return read_netcdf(rule, source.content, source.limits)
        return read_cell_table(rule, source)

    return _kept(source, (rule.variable, rule.depth, rule.climatology), read)


def variables_in(source: Source) -> list[str]:
    """Return the variables of a layer that could be sampled."""
    if is_netcdf(source.content):
        return netcdf_variables(source.name, source.content)
    return _kept(source, "variables", partial(table_variables, source))


def features_in(source: Source) -> list[Feature]:
    content = source.content if isinstance(source.content, bytes) else b""
    check = partial(source.limits.check_bytes, source.name, unpacked=True)
    return _kept(source, "features", partial(read_features, source.name, content, check))


def properties_in(source: Source) -> list[str]:
    """Return the properties that could name the polygons, with any that is called name first."""
    keys = dict.fromkeys(key for feature in features_in(source) for key in feature.properties)
    return sorted(keys, key=lambda key: fold(key) != "name")


def months_of(records: Records, time: Time) -> tuple[Floats, Floats]:
    """Return the first month of each record since January 1970, and how many months it may lie in: 1, 3 or 12."""

    def numbers(name: str) -> Floats:
        return records.numbers(name) if name in records else np.full(len(records), np.nan)

    year, quarter, month = map(numbers, ("year", "quarter", "month"))
    opening = january_of(year) + time.year_starts - 1
    known = [np.isfinite(month), np.isfinite(quarter)]
    return opening + np.select(known, [time.position_of(month) - 1, 3 * quarter - 3], 0), np.select(known, [1, 3], 12)


def _kept(holder: Source | Records, key: Hashable, make: Callable[[], T]) -> T:
    return _KEPT.setdefault(holder, Cache(16, 2**30)).get(key, make)


def _for_logbook(dataset: Dataset, rule: FromFile) -> Sampled:
    return _kept(dataset.records, rule, partial(_sampled, dataset, dataset.records, rule))


def _sampled(dataset: Dataset, records: Records, rule: FromFile) -> Sampled:
    if isinstance(rule, Polygons):
        return _areas(dataset.side_files[rule.file], records, rule)
    raster = raster_of(dataset, rule)
    lon, lat = records.numbers("lon"), records.numbers("lat")
    first, length = months_of(records, dataset.time)
    start, end = first_day(first), first_day(first + length)
    if "date" in records:
        day = np.floor(records.numbers("date"))
        start = np.where(np.isnan(day), start, day)
        end = np.where(np.isnan(day), end, day + 1)
    cells = raster.cells_at(lon, lat)
    values, covered = raster.sample(cells, start, end)
    causes = {
        "with no position": np.isnan(lon + lat),
        f"outside the layer's area ({raster.extent_text})": cells < 0,
        f"outside the layer's time ({raster.time_text})": ~covered,
        "in a cell with no value, such as one on land": np.isnan(values),
    }
    counts = np.bincount(np.select(list(causes.values()), range(1, len(causes) + 1), 0), minlength=len(causes) + 1)[1:]
    why = "; ".join(f"{count:,} {cause}" for count, cause in zip(counts, causes, strict=True) if count)
    remedy = ""
    if (
        counts[2]
        and raster.steps
        and not raster.steps.repeats
        and np.ptp(raster.steps.stamps) + raster.steps.spacing < 380
    ):
        remedy = " If the layer's one year stands for every year, set climatology = true."
    if len(records) and counts.sum() == len(records):
        raise InputError(
            f"No record gets a value from {rule.file}: {why}. Give a layer that covers the fishery.{remedy}"
        )
    warnings = [f"{rule.name} is blank on {count_of(int(counts.sum()))}: {why}.{remedy}"] if why else []
    return Sampled(pd.Series(values, copy=False), (*warnings, *raster.cautions, *_about_values(rule, raster, values)))


def _about_values(rule: Layer, raster: Raster, values: Floats) -> Iterator[str]:
    """Yield what may surprise in a filter or a figure. No value is converted."""
    words = f"{rule.name} {raster.variable}".lower()
    usual = np.nanmedian(values)
    is_temperature = "sst" in words or "temp" in words
    if fold(raster.units) in _KELVIN or (is_temperature and not raster.units and 265 < usual < 315):
        yield f"{rule.name} is in kelvin, as in {rule.file}. For degrees Celsius, subtract 273.15 in a formula."
    is_height = fold(raster.variable) == "z" or any(word in words for word in ("depth", "elev", "bath", "topo", "alti"))
    if is_height and usual < 0:
        yield f"{rule.name} is negative below the sea's surface, as in {rule.file}. A formula can change its sign."
    if raster.level.endswith("surface"):
        yield f"{rule.name} was read at {raster.level}. For another level, set the layer's depth."


def _areas(source: Source, records: Records, rule: Polygons) -> Sampled:
    key = _naming_property(source, rule)
    areas: dict[str, list[Polygon]] = {}
    for number, feature in enumerate(features_in(source), 1):
        value = f"Area {number}" if key is None else feature.properties.get(key)
        name = "" if value is None else label(value).strip()
        areas.setdefault(name or UNNAMED, []).extend(feature.polygons)
    lon, lat = records.numbers("lon"), records.numbers("lat")
    first, overlaps = locate(list(areas.values()), lon, lat)
    is_elsewhere = (first < 0) & np.isfinite(lon + lat)
    warnings = []
    if overlaps.any():
        warnings.append(
            f"The areas of {rule.file} overlap at {count_of(int(overlaps.sum()))}. Each of those has the area that "
            "comes first in the file."
        )
    if (first < 0).all():
        warnings.append(
            f"No record lies in a polygon of {rule.file}. Check that its longitudes come before its latitudes."
        )
    elif is_elsewhere.any():
        warnings.append(
            f"{rule.name} is {ELSEWHERE} on {count_of(int(is_elsewhere.sum()))}, outside the polygons of {rule.file}."
        )
    if UNNAMED in areas:
        warnings.append(f"Some polygons of {rule.file} have no {key}. Together they are the area {UNNAMED}.")
    values = relabelled(np.where(is_elsewhere, len(areas), first), [*areas, ELSEWHERE])
    return Sampled(values.cat.remove_unused_categories(), tuple(warnings))


def _naming_property(source: Source, rule: Polygons) -> str | None:
    """Return the property that the recipe gives, or else the only one, or the one that is called name."""
    keys = properties_in(source)
    meant = [key for key in keys if fold(key) == fold(rule.property or "name")]
    if rule.property in keys:
        return rule.property
    if len(meant) == 1:
        return meant[0]
    if rule.property is None and len(keys) < 2:
        return keys[0] if keys else None
    fault = f"no property {quoted(rule.property)}" if rule.property else f"{len(keys)} properties"
    remedy = f"set property to one of {listing(map(quoted, keys), 20)}" if keys else "remove the key property"
    raise InputError(
        f"The polygons of {rule.file} have {fault}. Which names the areas? In the derived column "
        f"{quoted(rule.name)}, {remedy}."
    )

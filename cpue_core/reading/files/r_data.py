"""The data frames in R's rds and rda files. A file is parsed as data: no R code is run."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from cpue_core.reading.files.frames import read_frame
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted

_HOUR, _DAY = 3600, 86_400
_DEEPEST = 4  # lists within lists
# Any other attribute may hold a function or an environment, which cannot be converted and is not needed.
_ATTRIBUTES = ("class", "levels", "names", "tzone", "dim")
_FITTED_MODELS = {"lm", "glm", "gam", "lme", "nls", "glmmTMB", "sdmTMB", "ggplot"}


def r_frames(name: str, content: bytes) -> dict[str, Any]:
    """Return the data frames, not yet converted, by their names in R. One in a list is named as in `survey$tows`."""
    import rdata

    is_rda = content.startswith(b"RD")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            top = rdata.parser.parse_data(content, extension=".rda" if is_rda else ".rds").object
    except NotImplementedError:
        raise InputError(
            f"{name} holds a kind of R object that cannot be read, such as a raw vector. "
            "In R, save the logbook alone with saveRDS(as.data.frame(x), ...)."
        ) from None
    if is_rda:
        objects = _pairs(top)
    elif top.info.type.name == "VEC" and "data.frame" not in _texts(top, "class"):
        objects = _elements(top)
    else:
        objects = {"data": top}
    frames = {path: frame for title, value in objects.items() for path, frame in _frames_in(title, value, _DEEPEST)}
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save the logbook with saveRDS(as.data.frame(x), ...).")
    return frames


def read_r_frame(name: str, frame: Any, reading: Reading, limits: SizeLimits) -> Sheet:
    columns: list[pd.Series] = []
    notes: list[str] = []
    skipped: list[str] = []
    for header, column in zip(_texts(frame, "names"), frame.value, strict=True):
        classes = _texts(column, "class")
        is_list = column.info.type.name == "VEC" and "POSIXlt" not in classes
        values: Any = None if is_list else _converted(column)
        if "POSIXlt" in classes:
            values = _clock_times(values)
        elif is_list or np.size(values) != len(values):
            skipped.append(header)
            continue
        elif "POSIXct" in classes:
            values = _local_times(_filled(values), "".join(_texts(column, "tzone")[:1]), header, reading, notes)
        elif "Date" in classes:
            values = pd.to_datetime(_filled(values), unit="D")
        elif np.ma.is_masked(values) and values.dtype == bool:
            values = np.where(values.mask, None, values.data)
        elif np.ma.isMaskedArray(values) or np.ndim(values) > 1:
            values = _filled(values) if np.ma.is_masked(values) else np.ravel(np.asarray(values))
        columns.append(pd.Series(values, name=header))
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    sheet = read_frame(name, table, reading, limits, "an R data frame")
    sheet.notes += notes
    if skipped:
        sheet.warnings.append(f"In {name}, columns that hold a list or a matrix were not read: {listing(skipped)}.")
    return sheet


def _nodes(pairlist: Any) -> Iterator[Any]:
    """Yield the nodes of a pairlist, in which R stores attributes and the objects of an rda file."""
    while pairlist is not None and pairlist.info.type.name == "LIST":
        yield pairlist
        pairlist = pairlist.value[1]


def _pairs(pairlist: Any) -> dict[str, Any]:
    return {_tag(node): node.value[0] for node in _nodes(pairlist)}


def _tag(node: Any) -> str:
    symbol = node.tag.referenced_object or node.tag
    return symbol.value.value.decode(errors="replace")


def _texts(value: Any, attribute: str) -> list[str]:
    texts = _pairs(value.attributes).get(attribute)
    return [] if texts is None or texts.info.type.name != "STR" else [str(text) for text in _converted(texts)]


def _frames_in(path: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if value.info.type.name != "VEC":
        return
    classes = set(_texts(value, "class"))
    if "data.frame" in classes:
        yield path, value
    elif depth and not classes & _FITTED_MODELS:
        for name, inner in _elements(value).items():
            yield from _frames_in(f"{path}${name}", inner, depth - 1)


def _elements(vector: Any) -> dict[str, Any]:
    names = _texts(vector, "names") or [""] * len(vector.value)
    return {name or str(i): inner for i, (name, inner) in enumerate(zip(names, vector.value, strict=True), 1)}


def _converted(value: Any) -> Any:
    """Return an R object as a Python one, with only the `_ATTRIBUTES` that matter."""
    import rdata

    nodes = list(_nodes(value.attributes))
    kept = None
    for node in nodes:
        is_label = _tag(node) == "names" and value.info.type.name != "VEC"
        if _tag(node) in _ATTRIBUTES and not is_label:
            kept = replace(node, value=(node.value[0], kept or nodes[-1].value[1]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as difftime, that add nothing to the values
        return rdata.conversion.convert(replace(value, attributes=kept), default_encoding="utf-8")


def _filled(values: Any) -> Floats:
    return np.ravel(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))


def _clock_times(fields: Mapping[str, Any]) -> pd.Series:
    """Return the times of a POSIXlt, which holds the local clock, with years from 1900 and months from 0."""
    year, month, day = (_filled(fields[key]) for key in ("year", "mon", "mday"))
    hour, minute, second = (_filled(fields[key]) for key in ("hour", "min", "sec"))
    days = pd.to_datetime(pd.DataFrame({"year": year + 1900, "month": month + 1, "day": day}), errors="coerce")
    return days + pd.to_timedelta(hour * _HOUR + minute * 60 + second, unit="s")


def _local_times(seconds: Floats, zone: str, header: str, reading: Reading, notes: list[str]) -> pd.DatetimeIndex:
    """Return the local times of a POSIXct, which counts seconds in UTC and may not say where they were taken."""
    zone = reading.time_zone or zone
    if zone:
        try:
            return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(ZoneInfo(zone)).tz_localize(None)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"The time zone {quoted(zone)} is not known. Set reading.time_zone to a name such as "
                '"Africa/Johannesburg", or to "UTC".'
            ) from None
    clock = np.unique(seconds[np.isfinite(seconds)] % _DAY)
    if not clock.any():
        return pd.to_datetime(seconds, unit="s")
    # Midnight in one zone is one time of day in UTC, or two an hour apart if the zone has summer time.
    has_summer_time = len(clock) == 2 and np.ptp(clock) % _DAY in (_HOUR, 23 * _HOUR)
    is_midnight = not (clock % 900).any() and (len(clock) == 1 or has_summer_time)
    remedy = "If that is wrong, set reading.time_zone."
    if not is_midnight or clock.tolist() == [12 * _HOUR]:
        notes.append(f"{quoted(header)} has no time zone, and its times were read in UTC. {remedy}")
        return pd.to_datetime(seconds, unit="s")
    # Zones run from 10 hours west of Greenwich to 13 hours east, with few exceptions.
    days = np.floor((seconds + 13.5 * _HOUR) / _DAY)
    offset = (days * _DAY - seconds)[np.isfinite(seconds)][0] / _HOUR
    notes.append(
        f"{quoted(header)} has no time zone, and its times were read as local midnight in UTC{offset:+g}. {remedy}"
    )
    return pd.to_datetime(days, unit="D")

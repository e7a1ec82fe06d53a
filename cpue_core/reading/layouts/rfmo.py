"""The public catch-and-effort layouts of IOTC, ICCAT and WCPFC, turned into ordinary columns."""

import re

import numpy as np
import pandas as pd

from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.positions import hemisphere_signs, read_degrees
from cpue_core.support.arrays import Floats, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, fold, listing
from cpue_core.support.values import as_numbers, as_text, by_level, is_numeric, is_text

# The first digit of an IOTC or CWP code: degrees of latitude and longitude.
_CELL_SIZES = {5: (1, 1), 6: (5, 5), 3: (10, 10), 2: (10, 20), 4: (20, 20), 1: (30, 30)}


def adapt_layout(sheet: Sheet) -> Sheet:
    headers = {fold(header): header for header in sheet.frame.columns}
    if {"grid", "monthstart", "monthend", "effort"} <= headers.keys():
        _iotc(sheet, headers)
    elif {"quadid", "lat", "lon", "squaretypecode", "timeperiodid"} <= headers.keys():
        _iccat(sheet, headers)
    elif "hhooks" in headers or ("yy" in headers and headers.keys() & {"lat5", "latshort", "setsuna"}):
        _wcpfc(sheet, headers)
    return sheet


def _size(first_digit: Floats, axis: int) -> Floats:
    return pd.Series(first_digit).map({digit: size[axis] for digit, size in _CELL_SIZES.items()}).to_numpy(float)


def _set_period(frame: pd.DataFrame, first: Floats, last: Floats) -> None:
    """Give a record a month or a quarter only if its whole period lies in one."""
    frame["month"] = np.where(first == last, first, np.nan)
    frame["quarter"] = np.where((first + 2) // 3 == (last + 2) // 3, (first + 2) // 3, np.nan)


def _note_centres(sheet: Sheet, body: str, lat: Floats) -> None:
    sheet.how += f", in {body}'s catch-and-effort layout"
    sheet.notes.append("Positions are the centres of the grid cells.")
    lost = int(np.isnan(lat).sum())
    if lost:
        sheet.notes.append(f"No position for {count_of(lost, 'row')} whose area is not a grid cell.")


def _iotc(sheet: Sheet, headers: dict[str, str]) -> None:
    frame = sheet.frame
    code = as_numbers(frame[headers["grid"]])
    quadrant = pd.Series(code // 100_000 % 10)
    for axis, (role, degrees) in enumerate((("lat", code // 1000 % 100), ("lon", code % 1000))):
        frame[role] = hemisphere_signs(as_text(quadrant), role) * (degrees + _size(code // 1_000_000, axis) / 2)
    _set_period(frame, as_numbers(frame[headers["monthstart"]]), as_numbers(frame[headers["monthend"]]))
    # Or MonthStart would be taken for the month of a record that covers a whole year.
    sheet.frame = frame.rename(columns={headers["monthstart"]: "first month", headers["monthend"]: "last month"})
    _note_centres(sheet, "IOTC", frame["lat"].to_numpy())


def _iccat(sheet: Sheet, headers: dict[str, str]) -> None:
    frame = sheet.frame
    squares = as_text(frame[headers["squaretypecode"]])
    sizes = pd.Series([*squares.cat.categories, ""]).str.extract(r"^(\d+) ?[xX] ?(\d+)$")  # "" for a blank
    for axis, role in enumerate(("lat", "lon")):
        size = sizes[axis].to_numpy(float)[squares.cat.codes]
        side = hemisphere_signs(as_text(frame[headers["quadid"]]), role)
        frame[headers[role]] = side * (np.abs(as_numbers(frame[headers[role]])) + size / 2)
    period = as_numbers(frame[headers["timeperiodid"]])
    quarterly = (period >= 13) & (period <= 16)
    monthly = (period >= 1) & (period <= 12)
    last = np.where(quarterly, (period - 12) * 3, np.where(monthly, period, np.nan))
    _set_period(frame, last - 2 * quarterly, last)
    _note_centres(sheet, "ICCAT", frame[headers["lat"]].to_numpy())
    if "catchunit" in headers:
        _join_catch_units(sheet, headers["catchunit"], headers.get("strataid"))


def _join_catch_units(sheet: Sheet, unit_header: str, stratum_header: str | None) -> None:
    """Put a stratum's kg and nr rows side by side, so that its effort counts once."""
    frame = sheet.frame
    position = frame.columns.get_loc(unit_header)
    species = [h for h in frame.columns[position + 1 :] if len(h) <= 4 and is_numeric(frame[h])]
    units = as_text(frame[unit_header])
    stratum = combine([frame[h] for h in frame.columns[:position] if h != stratum_header])[0]
    repeat = pd.Series(stratum).groupby([stratum, units.cat.codes.to_numpy()]).cumcount()
    stratum, first = combine([stratum, repeat])
    columns = dict(frame.drop(columns=[*species, unit_header]).iloc[first].reset_index(drop=True).items())
    for unit in filter(fold, units.cat.categories):
        in_unit = (units == unit).to_numpy()
        for header in species:
            values = np.full(len(first), np.nan)
            values[stratum[in_unit]] = as_numbers(frame[header])[in_unit]
            columns[f"{header}_{fold(unit)}"] = pd.Series(values)
    sheet.notes.append(
        f"{count_of(len(frame), 'row')} make {len(first):,} strata: catches in kg and in numbers are separate "
        "columns, and each stratum's effort counts once."
    )
    sheet.frame = pd.DataFrame(columns)
    sheet.rows = sheet.rows[first]
    sheet.unrecorded = [h for h in columns if h not in frame.columns]


def _wcpfc(sheet: Sheet, headers: dict[str, str]) -> None:
    frame = sheet.frame
    lat = next((header for key, header in headers.items() if re.fullmatch(r"lat(\d|short)?", key)), "")
    lon = next((header for key, header in headers.items() if re.fullmatch(r"lon(\d|short)?", key)), "")
    if "hhooks" in headers and "hooks" not in headers:
        hooks = (100 * as_numbers(frame[headers["hhooks"]])).round(8)
        frame.insert(frame.columns.get_loc(headers["hhooks"]), "hooks", hooks)
        sheet.notes.append(f"hooks is 100 × {headers['hhooks']}. Cells that WCPFC suppresses have zero effort.")
    _add_set_types(sheet, headers)
    if not (lat and lon and is_text(frame[lat]) and not is_numeric(frame[lat])):
        return
    corners = {"lat": read_degrees(frame[lat], "lat"), "lon": read_degrees(frame[lon], "lon")}
    size = np.full(len(frame), np.nan)
    if "cwpgrid" in headers:
        codes = as_text(frame[headers["cwpgrid"]])
        size = _size(by_level(codes, lambda texts: pd.to_numeric(texts.str[0], errors="coerce")), 0)
    known = np.concatenate(list(corners.values()))
    known = known[np.isfinite(known)]
    if not len(known):
        raise InputError(f"{sheet.name} has WCPFC's columns, but no position such as 05S in {lat}. Export it again.")
    size = np.where(np.isnan(size), 5 if (known % 5 == 0).all() else 1, size)
    frame[lat] = corners["lat"] + size / 2
    frame[lon] = (corners["lon"] + size / 2 + 180) % 360 - 180
    _note_centres(sheet, "WCPFC", frame[lat].to_numpy())


def _add_set_types(sheet: Sheet, headers: dict[str, str]) -> None:
    """Add up purse-seine catches and sets over the types of school, since the days are for all types together."""
    groups: dict[str, list[str]] = {}
    for key, header in headers.items():
        if school := re.fullmatch(r"(sets|[a-z]{3}c)(una|log|dfad|afad|oth)", key):
            name = "total_sets" if school[1] == "sets" else f"{school[1][:3].upper()}_total_t"
            groups.setdefault(name, []).append(header)
    if "total_sets" not in groups:
        return
    position = min(sheet.frame.columns.get_loc(header) for parts in groups.values() for header in parts)
    for offset, (name, parts) in enumerate(groups.items()):
        sheet.frame.insert(position + offset, name, np.sum([as_numbers(sheet.frame[h]) for h in parts], axis=0))
    sheet.notes.append(
        f"{listing(groups)} add up the types of school. To model one type, take its own sets as the effort."
    )

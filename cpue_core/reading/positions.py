"""Latitudes and longitudes as logbooks write them."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from cpue_core.geo.grid import signed
from cpue_core.support.arrays import Floats
from cpue_core.support.text import fold, words
from cpue_core.support.values import as_text, by_level, is_numeric, is_text, thinned

Packing = Literal["minutes", "seconds"]

# O is oeste or ouest, and L is leste.
_LETTERS = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "L": 1, "W": -1, "O": -1}}
_QUADRANTS = {"1": "NE", "2": "SE", "3": "SW", "4": "NW"}
_PART = r"(\d+(?:\.\d*)?)"
_GAP = r"[\s°º˚d:'′’´\"″”m_-]"
_POSITION = re.compile(
    rf"([A-Z]?)\s*([-+]?){_PART}(?:{_GAP}+{_PART})?(?:{_GAP}+{_PART})?{_GAP}*([A-Z]?)", re.IGNORECASE
)
_ONE_NUMBER = re.compile(r"([A-Z]?) ?([-+]?[0-9]+(?:\.[0-9]*)?) ?([A-Z]?)", re.IGNORECASE)


def _degrees(text: str, axis: str) -> float:
    text = re.sub(r"(?<![\d.])(\d{1,3})\.(\d\d)\.(\d\d)(?![\d.])", r"\1 \2 \3", text)  # 34.30.15 is 34°30'15"
    position = _POSITION.fullmatch(text.replace(",", ".").replace("−", "-"))
    if not position:
        return np.nan
    before, sign, degrees, minutes, seconds, after = position.groups()
    if (before or after) and not minutes and re.fullmatch(r"\d{4,5}(\.\d*)?", degrees):
        degrees, minutes = str(float(degrees) // 100), str(round(float(degrees) % 100, 8))  # 3430S is 34°30'S
    side = _LETTERS[axis].get((before + after).upper()) if before or after else 1
    if side is None or (sign == "-" and side > 0 and (before or after)):
        return np.nan
    if max(float(minutes or 0), float(seconds or 0)) >= 60 or (minutes and float(degrees) % 1):
        return np.nan
    return (-1 if sign == "-" else side) * (float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600)


def _run_together(column: pd.Series, axis: str) -> Floats:
    """Return the signed numbers of cells that hold one number, with or without a letter, as in 321500S."""

    def number(text: str) -> float:
        parts = _ONE_NUMBER.fullmatch(text.replace(",", "."))
        if not parts:
            return np.nan
        letter = (parts[1] + parts[3]).upper()
        value = float(parts[2])
        if not letter:
            return value
        return value * _LETTERS[axis].get(letter, np.nan) if value >= 0 else np.nan

    return by_level(column, lambda texts: list(map(number, texts))) if is_text(column) else column.to_numpy(float)


def packing_of(column: pd.Series, axis: str) -> Packing | None:
    """Return the last part of numbers such as 4430.5 or 443015: too large for degrees, and with no part of 60."""
    sizes = np.abs(_run_together(thinned(column, 2_000 if is_text(column) else 20_000), axis))
    sizes = sizes[sizes > 0]
    if not len(sizes) or np.median(sizes) <= 360:
        return None
    has_letters = is_text(column) and not is_numeric(column)
    if len(np.unique(sizes)) < 10 and not has_letters:
        return None
    most_degrees = 90 if axis == "lat" else 360
    fits = sizes % 100 < 60
    if (fits & (sizes < most_degrees * 100)).mean() > 0.98:
        return None if has_letters else "minutes"  # with a letter, each cell can be read alone
    fits &= (sizes % 10_000 < 6_000) & (sizes < most_degrees * 10_000)
    is_beyond_minutes = (sizes >= most_degrees * 100).mean() > 0.1
    return "seconds" if is_beyond_minutes and fits.mean() > (0.9 if has_letters else 0.98) else None


def _unpacked(values: Floats, packing: Packing) -> Floats:
    """Return the degrees in numbers that are run together."""
    rest, seconds = np.divmod(np.abs(values), 100) if packing == "seconds" else (np.abs(values), 0)
    degrees, minutes = np.divmod(rest, 100)
    unpacked = np.copysign(degrees + minutes / 60 + seconds / 3600, values)
    unpacked = np.where((minutes < 60) & (seconds < 60), unpacked, np.nan)
    is_short = np.abs(values) < 36_000
    full = np.abs(unpacked[~is_short & np.isfinite(unpacked)])
    if packing == "minutes" or not len(full) or full.min() < 6:
        return unpacked
    # Far from 0°, a short number that would lie among the fleet is from an extract with no seconds.
    other = np.where(np.abs(values) <= 360, values, _unpacked(values, "minutes"))
    is_among = (np.abs(other) > full.min() - 5) & (np.abs(other) < full.max() + 5)
    return np.where(is_short & is_among, other, unpacked)


def read_degrees(column: pd.Series, axis: str, packing: Packing | None = None) -> Floats:
    """Return signed decimal degrees, possible or not, with NaN where the text is no position."""
    if packing := packing or packing_of(column, axis):
        values = _run_together(column, axis)
        if not is_text(column):
            return _unpacked(values, packing)
        written = by_level(column, lambda texts: [_degrees(text, axis) for text in texts])
        return np.where(np.isnan(values), written, _unpacked(values, packing))

    def parse(texts: pd.Index) -> Floats:
        values = np.array(pd.to_numeric(texts, errors="coerce"), float)
        written = np.isnan(values)
        values[written] = [_degrees(text, axis) for text in texts[written]]
        return values

    return by_level(column, parse) if is_text(column) else column.to_numpy(float)


def hemisphere_signs(column: pd.Series, axis: str) -> Floats:
    """Return 1 for north or east and -1 for south or west, from N, Sur, Ouest, SW or a quadrant's number."""

    def sign(text: str) -> float:
        letters = _QUADRANTS.get(text, fold(text).upper())
        if len(letters) == 2:
            letters = letters[0] if axis == "lat" else letters[1]
        return _LETTERS[axis].get(letters[:1], np.nan)

    if not is_text(column) and set(column.dropna().unique()) <= {-1, 1}:
        return column.to_numpy(float)
    return by_level(as_text(column), lambda texts: [sign(text) for text in texts])


def says_south_or_west(header: str, axis: str) -> bool:
    """Whether a header is like "Lat (S)" or "Longitud_Oeste"."""
    negative = {"lat": {"s", "south", "sur", "sul", "sud"}, "lon": {"w", "o", "west", "oeste", "ouest"}}[axis]
    return bool(negative & set(words(header))) and not {"n", "e"} & set(words(header))


def counted_westwards(values: Floats) -> Floats:
    """Return unsigned longitudes that run on past 180 as negative. With none just short of 180, they are 0-360."""
    return np.where(values > 180, -values, values) if ((values > 160) & (values < 180)).any() else values


def read_position(axis: str, values: Floats, minutes: Floats | None, side: Floats | None) -> Floats:
    """Return one coordinate from its degrees and up to two more columns, with NaN where it is impossible."""
    if minutes is not None:
        minutes = np.where((np.abs(minutes) < 60) & (values % 1 == 0), np.abs(minutes), np.nan)
        # A row with decimal degrees and no minutes comes from an extract that is written the other way.
        values = np.where(values % 1 > 0, values, np.copysign(np.abs(values) + minutes / 60, values))
    if side is not None:
        if axis == "lon":
            values = np.where(side < 0, counted_westwards(np.where(side < 0, values, np.nan)), values)
        values = np.where((values < 0) | (values > 180), np.where(side > 0, np.nan, values), values * side)
    if axis == "lat":
        return np.where(np.abs(values) <= 90, values, np.nan)
    # A fleet may cross the date line westwards, so that -187 is 173°E. Far from the line, that is a slip of the pen.
    is_past = (values < -180) & (values >= -360)
    crosses = ((values >= -180) & (values < -160)).any() or is_past.sum() > 0.2 * np.isfinite(values).sum()
    values = np.where(is_past & crosses, (values + 360).round(10), values)
    values = np.where((values >= -180) & (values <= 360), values, np.nan)
    # Rounding makes 239.9 the same number as -120.1, which subtraction alone does not.
    return np.where(values >= 180, signed(values).round(10), values) + 0.0

"""Latitudes and longitudes as logbooks write them."""

import re

import numpy as np
import pandas as pd

from cpue_core.geo.grid import signed
from cpue_core.support.arrays import Floats
from cpue_core.support.text import fold, words
from cpue_core.support.values import as_text, by_level, is_text, known_numbers

# O is oeste or ouest, and L is leste.
_LETTERS = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "L": 1, "W": -1, "O": -1}}
_QUADRANTS = {"1": "NE", "2": "SE", "3": "SW", "4": "NW"}
_PART = r"(\d+(?:\.\d*)?)"
_GAP = r"[\s°º˚d:'′’´\"″”m_-]"
_POSITION = re.compile(
    rf"([A-Z]?)\s*([-+]?){_PART}(?:{_GAP}+{_PART})?(?:{_GAP}+{_PART})?{_GAP}*([A-Z]?)", re.IGNORECASE
)


def _degrees(text: str, axis: str) -> float:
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


def is_packed(column: pd.Series, axis: str) -> bool:
    """Whether numbers such as 4430.5 are degrees and minutes: too large for degrees, and never with 60 minutes."""
    sizes = np.abs(known_numbers(column)) if not is_text(column) else np.zeros(0)
    sizes = sizes[sizes > 0]
    if len(np.unique(sizes)) < 10 or np.median(sizes) <= 360:
        return False
    return bool(((sizes % 100 < 60) & (sizes < (9000 if axis == "lat" else 36_000))).mean() > 0.98)


def read_degrees(column: pd.Series, axis: str) -> Floats:
    """Return signed decimal degrees, possible or not, with NaN where the text is no position."""
    if is_packed(column, axis):
        degrees, minutes = np.divmod(np.abs(column.to_numpy(float)), 100)
        return np.where(minutes < 60, np.copysign(degrees + minutes / 60, column.to_numpy(float)), np.nan)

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


def read_position(axis: str, degrees: pd.Series, minutes: Floats | None, side: Floats | None) -> Floats:
    """Return one coordinate from up to three columns, with NaN where it is unreadable or impossible."""
    values = read_degrees(degrees, axis)
    if minutes is not None:
        minutes = np.where((np.abs(minutes) < 60) & (values % 1 == 0), np.abs(minutes), np.nan)
        # A row with decimal degrees and no minutes comes from an extract that is written the other way.
        values = np.where(values % 1 > 0, values, np.copysign(np.abs(values) + minutes / 60, values))
    if side is not None:
        values = np.where((values < 0) | (values > 180), np.where(side > 0, np.nan, values), values * side)
    if axis == "lat":
        return np.where(np.abs(values) <= 90, values, np.nan)
    values = np.where((values >= -180) & (values <= 360), values, np.nan)
    # Rounding makes 239.9 the same number as -120.1, which subtraction alone does not.
    return np.where(values >= 180, signed(values).round(10), values) + 0.0

"""ICES statistical rectangles, such as 38E4, which are half a degree high and one degree wide."""

import re

import numpy as np
import pandas as pd

from cpue_core.support.arrays import Floats
from cpue_core.support.text import fold
from cpue_core.support.values import by_level, is_text

RECTANGLE = r"(?i)^(0[1-9]|[1-9]\d)[ -]?(A[0-3]|[B-HJ-M]\d)$"
# The longitude at which each letter starts. A has only four columns, and there is no I.
_WEST_EDGES = {"A": -44} | {letter: -40 + 10 * place for place, letter in enumerate("BCDEFGHJKLM")}
_ICES = "ices|ciem|statrec"
_NAMING = f"{_ICES}|rect|rec?tang(le|ulo)s?"
_BESIDE = "stat|statistical|statistique|estadistico|estatistico|sq|square|rec|code|cod|id|name|no|de|fishing|main"


def names_rectangles(header: str) -> bool:
    """Whether a header is like ICES_rectangle or StatRec. That of a rectangle's area is not."""
    return bool(re.fullmatch(f"({_BESIDE})*({_NAMING})({_NAMING}|{_BESIDE})*", fold(header)))


def _centre(code: str, axis: str) -> float:
    """Return one coordinate of a rectangle's centre. Row 01 starts at 36°N."""
    parts = re.match(RECTANGLE, code)
    if not parts:
        return np.nan
    if axis == "lat":
        return 36 + (int(parts[1]) - 0.5) / 2
    column = parts[2].upper()
    return _WEST_EDGES[column[0]] + int(column[1]) + 0.5


def rectangle_centres(column: pd.Series, axis: str) -> Floats:
    """Return the latitude or longitude of each rectangle's centre, with NaN where the cell is no rectangle."""
    if not is_text(column):
        return np.full(len(column), np.nan)
    return by_level(column, lambda codes: [_centre(code, axis) for code in codes])


def restored_rectangles(header: str, column: pd.Series) -> pd.Series | None:
    """Return the column with 380000 as 38E4 again, or None unless a spreadsheet made numbers of its rectangles."""
    if is_text(column):
        levels = column.cat.categories
        rows = [int(level[:2]) for level in levels[levels.str.match(RECTANGLE)]] if len(levels) < 5_000 else []
        if not rows or (len(rows) < 3 and not names_rectangles(header)):
            return None
        numbers = {level: float(level) for level in levels[levels.str.fullmatch(r"[0-9]+")]}
    elif names_rectangles(header) and (re.search(_ICES, fold(header)) or column.max() >= 10_000):
        rows = []
        numbers = {value: value for value in column.dropna().unique().tolist()}
    else:
        return None
    if len(numbers) > 990:  # more than column E has
        return None
    readings = {cell: _readings(value) for cell, value in numbers.items()}
    # Other grids number their squares 1, 2, 3, and a lone 99 among rectangles means unknown.
    if not readings or not all(readings.values()) or max(numbers.values()) < 1000:
        return None
    rows += [found[0][0] for found in readings.values() if len(found) == 1]
    if not rows:
        return None
    # 400000 is both 40E4 and 04E5, which lie 18 degrees apart. The rest of the fleet decides.
    middle = np.median(rows)
    nearest = {cell: min(found, key=lambda one: abs(one[0] - middle)) for cell, found in readings.items()}
    codes = {cell: f"{row:02d}E{digit}" for cell, (row, digit) in nearest.items()}
    return column.astype(object).replace(codes).astype("str").where(column.notna()).astype("category")


def _readings(value: float) -> list[tuple[int, int]]:
    """Return each row and digit for which rowEdigit is this number."""
    return [(int(value / 10**digit), digit) for digit in range(10) if value / 10**digit in range(1, 100)]

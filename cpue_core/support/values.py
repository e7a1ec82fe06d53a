"""Views of a column that is either float64 or a categorical of text."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.text import label


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def by_level(column: pd.Series, parse: Callable[[pd.Index], Iterable[float]]) -> Floats:
    """Parse each distinct text once."""
    return np.append(np.asarray(parse(column.cat.categories), float), np.nan)[column.cat.codes.to_numpy()]


def as_numbers(column: pd.Series) -> Floats:
    """Return a column as numbers, with NaN where a cell is blank or not a number."""
    if not is_text(column):
        return column.to_numpy(float)
    values = by_level(column, _level_numbers)
    return np.where(np.isfinite(values), values, np.nan)


def _level_numbers(texts: pd.Index) -> Floats:
    """Return the number in each text. 38E4 is an ICES rectangle, and no number."""
    is_rectangle = texts.astype("str").str.fullmatch(r"\d\d[eE]\d")
    return np.where(is_rectangle, np.nan, pd.to_numeric(texts, errors="coerce"))


def as_text(column: pd.Series) -> pd.Series:
    if is_text(column):
        return column
    codes, values = pd.factorize(column, sort=True)
    return relabelled(codes, [label(value) for value in values], sort=False)


def relabelled(codes: np.ndarray, labels: Iterable[str | None], sort: bool = True) -> pd.Series:
    """Return a text column from codes (-1 for blank) and their labels, which may repeat."""
    merged, levels = pd.factorize(np.array(list(labels), object), sort=sort)
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(levels, dtype="str")))


def is_numeric(column: pd.Series) -> bool:
    """Whether most cells that are filled hold a number."""
    if not is_text(column):
        return column.dtype.kind == "f"
    part = thinned(column).dropna()
    return bool(len(part) and np.isfinite(as_numbers(part)).mean() >= 0.5)


def thinned(column: pd.Series, most: int = 20_000) -> pd.Series:
    """Return evenly spaced cells, for judging what a column is without reading it all."""
    if len(column) <= most:
        return column
    part = column.iloc[:: len(column) // most + 1]
    return part.cat.remove_unused_categories() if is_text(part) else part


def known_numbers(column: pd.Series) -> Floats:
    values = as_numbers(thinned(column))
    return values[np.isfinite(values)]


def is_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.round(values)) < 1e-8).all())


def level_key(value: object) -> str:
    """Return what two spellings of one level share: 2, 2.0 and "02"; "ZAF" and "zaf "."""
    text = " ".join(label(value).split()).casefold()
    try:
        return label(float(text)) if len(text) < 16 and text[-1:].isdigit() else text
    except ValueError:
        return text


def matching_levels(levels: Iterable[object], value: object) -> Mask:
    """Mark the level that is exactly `value` if there is one, and else those spelled like it."""
    levels = list(levels)
    exact = np.array([label(level) == label(value) for level in levels], bool)
    return exact if exact.any() else np.array([level_key(level) == level_key(value) for level in levels], bool)

"""Array types, and the few operations on integer codes that every layer needs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Small enough that a chain of temporaries stays in the processor's cache.
CHUNK = 16_384


def chunks(count: int, size: int = CHUNK) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


def combine(columns: Sequence[np.ndarray | pd.Series]) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns in order of appearance: (codes, first record of each)."""
    codes = np.zeros(len(columns[0]), np.intp)
    for position, column in enumerate(columns):
        column_codes, levels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + column_codes)[0] if position else column_codes
    # Codes are given in order of appearance, so each new one raises the running maximum.
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def group_mean(codes: Ints, values: np.ndarray, count: int = 0) -> Floats:
    """Return the mean of `values` for each code; NaN where a code has no records."""
    with np.errstate(invalid="ignore"):
        return np.bincount(codes, values, count) / np.bincount(codes, minlength=count)


def distinct_per_group(groups: Ints, values: np.ndarray | pd.Series, count: int = 0) -> Ints:
    """Return how many different values each group holds."""
    return np.bincount(groups[combine([groups, values])[1]], minlength=count)


def commonest_per_group(groups: Ints, values: np.ndarray | pd.Series) -> Ints:
    """Return, for each group, a record that has its commonest value. A tie goes to the value seen first."""
    pairs, first = combine([groups, values])
    ranked = first[np.argsort(-np.bincount(pairs), kind="stable")]
    return ranked[np.unique(groups[ranked], return_index=True)[1]]


def seeded_subset(count: int, most: int) -> Ints:
    """Return every position, or a repeatable random `most` of them in order."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))

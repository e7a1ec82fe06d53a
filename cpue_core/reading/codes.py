"""Numbers that stand for unknown."""

import numpy as np

from cpue_core.support.arrays import Floats, Mask

SENTINELS = (-99, -999, -9999, -99999, 9999, 99999)
_SHORT = (-1, -9, -88)


def sentinel_records(values: Floats) -> Mask:
    """Return where a code such as -999 lies far from the other values, or -9 or -1 is the only negative."""
    is_code = np.isin(values, SENTINELS + _SHORT)
    others = values[~is_code & ~np.isnan(values)] if is_code.any() else values[:0]
    if not len(others):
        return np.zeros(len(values), bool)
    is_far = (values < min(2 * others.min(), -50)) | (values > 2 * max(others.max(), 0))
    # Among whole numbers that start near zero, such as classes or an index, -1 can be a real value.
    is_alone = (others.min() >= 0) & (values < 0) & ((values < -1) | (len(np.unique(others[:10_000])) > 12))
    return is_code & (is_far | is_alone)

"""R's default quantile."""

import math

from cpue_core.support.arrays import Floats


def quantile(ordered: Floats, share: float) -> float:
    """Return the quantile of sorted values that is type 7 of Hyndman and Fan (1996), at position 1 + (n − 1) p.

    numpy's is the same but for the last digit, which decides whether a value that lies on a cut is kept.
    """
    position = 1 + (len(ordered) - 1) * share
    below = float(ordered[math.floor(position) - 1])
    above = float(ordered[math.ceil(position) - 1])
    fraction = position % 1
    return below if above == below else (1 - fraction) * below + fraction * above

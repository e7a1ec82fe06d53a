"""The trend line of a residual plot."""

import numpy as np

from cpue_core.support.arrays import Floats

SPAN = 0.5
MOST_POINTS = 60


def lowess(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Local linear regression (Cleveland 1979) at some quantiles of x, with no robustness iterations.

    At each point, the weights are (1 − (d / h)³)³, where d is the distance and h that of the `SPAN` × n-th neighbour.
    """
    at = np.unique(np.quantile(x, np.linspace(0, 1, MOST_POINTS), method="nearest"))
    if len(at) < 2:
        return at[:0], at[:0]
    offsets = x - at[:, None]
    distances = np.abs(offsets)
    reach = np.sort(distances, axis=1)[:, max(int(SPAN * len(x)) - 1, 0), None]
    weights = np.clip(1 - (distances / np.where(reach > 0, reach, 1)) ** 3, 0, 1) ** 3
    weights = np.where(reach > 0, weights, distances == 0)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * offsets).sum(axis=1)
    centred = offsets - centre[:, None]
    variance = (weights * centred**2).sum(axis=1)
    slope = np.divide((weights * centred) @ y, variance, out=np.zeros(len(at)), where=variance > 1e-14 * np.var(x))
    return at, weights @ y - slope * centre

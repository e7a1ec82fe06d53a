"""Where the stock is: its density in each cell, its centre of gravity, and the area that it occupies."""

import numpy as np
import pandas as pd

from cpue_core.index.fields import Curvature
from cpue_core.index.places import Places
from cpue_core.index.surface import Surface, interval
from cpue_core.support.arrays import Floats


def in_space(
    surface: Surface, places: Places, when: pd.DataFrame, has_field: bool
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    if places.centres is None:
        return None, None
    rate = np.maximum(surface.mean - surface.constant, 0)
    density = when.merge(places.centres, how="cross").assign(value=rate.ravel(), fished=places.fished.ravel())
    if has_field:
        density["se_log"] = np.sqrt(surface.log_variances().mean(axis=2)).ravel()
    total = rate @ places.weights
    total = np.where(total > 0, total, np.nan)
    centre, defined = when.copy(), np.where(total > 0, 1.0, np.nan)
    for axis in ("lon", "lat"):
        position = places.centres[axis].to_numpy()
        centre[axis] = middle = rate @ (places.weights * position) / total
        pull = (rate > 0) * surface.mean * places.weights * (position - middle[:, None]) / total[:, None]
        centre[f"{axis}_se"] = np.sqrt(np.maximum(np.diag(surface.covariance(np.nan_to_num(pull))), 0)) * defined
    if has_field and places.by_area:
        centre = pd.concat([centre, _area_occupied(surface, rate, places.weights)], axis=1)
    return density, centre


def _area_occupied(surface: Surface, rate: Floats, area: Floats) -> pd.DataFrame:
    """The area that would hold the stock at its own mean density: (Σ a d)² / Σ a d² (Thorson et al. 2016).

    The expected density is flat where no one fished, and the true one is not. So this is the geometric mean over
    draws of the field, and its error is at least their spread.
    """
    first, second = (np.where(rate.any(axis=1), rate**power @ area, np.nan)[:, None] for power in (1, 2))
    pull = 2 * (rate > 0) * surface.mean * area * (1 / first - rate / second)
    variance = np.diag(surface.covariance(np.nan_to_num(pull)))
    fields = [one for prediction in surface.predictions for one in prediction.filled if isinstance(one, Curvature)]
    # The parts' draws come from one seed, and rolling them makes them independent.
    moves = sum(np.roll(one.errors, i, axis=0) * one.slope.astype(np.float32) for i, one in enumerate(fields))
    logs = []
    for own, expected in zip(
        np.reshape(moves, (-1, *rate.shape, surface.combinations)).swapaxes(0, 1), rate, strict=True
    ):
        errors = own.mean(axis=2, dtype=float)
        drawn = expected * np.exp(errors - errors.var(axis=0) / 2)
        logs.append(np.log((drawn @ area) ** 2 / (drawn**2 @ area)) if expected.any() else np.full(len(own), np.nan))
    occupied, se_log = np.exp(np.mean(logs, axis=1)), np.sqrt(np.maximum(variance, np.var(logs, axis=1)))
    lower, upper = interval(occupied, se_log, surface.quantile)
    return pd.DataFrame(
        {"area": occupied, "area_se_log": se_log, "area_lower": lower, "area_upper": np.minimum(upper, area.sum())}
    )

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
    """Return the density in each cell and time step, and the centre of gravity, if the cells have positions."""
    if places.centres is None:
        return None, None
    rate = np.maximum(surface.mean - surface.constant, 0)
    density = when.merge(places.centres, how="cross").assign(value=rate.ravel(), fished=places.fished.ravel())
    if has_field:
        density["se_log"] = np.sqrt(surface.log_variances().mean(axis=2)).ravel()
    total = rate @ places.weights
    total = np.where(total > 0, total, np.nan)
    centre = when.copy()
    defined = np.where(total > 0, 1.0, np.nan)
    for axis in ("lon", "lat"):
        position = places.centres[axis].to_numpy()
        centre[axis] = middle = rate @ (places.weights * position) / total
        by_cell = (rate > 0) * surface.mean * places.weights * (position - middle[:, None]) / total[:, None]
        centre[f"{axis}_se"] = np.sqrt(np.maximum(np.diag(surface.covariance(np.nan_to_num(by_cell))), 0)) * defined
    if has_field and places.by_area:
        centre = pd.concat([centre, _area_occupied(surface, rate, places.weights)], axis=1)
    return density, centre


def _area_occupied(surface: Surface, rate: Floats, area: Floats) -> pd.DataFrame:
    """Return the area that would hold the stock at its own mean density: (Σ a d)² / Σ a d² (Thorson et al. 2016).

    The expected density is flat where no one fished, and the true one is not. So this is the geometric mean over
    draws of the field, and its error is at least their spread.
    """
    first, second = (np.where(rate.any(axis=1), rate**power @ area, np.nan)[:, None] for power in (1, 2))
    by_cell = 2 * (rate > 0) * surface.mean * area * (1 / first - rate / second)
    variance = np.diag(surface.covariance(np.nan_to_num(by_cell)))
    fields = [source for part in surface.predictions for source in part.added_errors if isinstance(source, Curvature)]
    # The parts' draws come from one seed, and rolling them makes them independent.
    moves = sum(np.roll(field.errors, i, axis=0) * field.slope.astype(np.float32) for i, field in enumerate(fields))
    errors = np.reshape(moves, (-1, *rate.shape, len(surface.shares)))  # by draw, time step, cell and combination
    logs = np.full((len(rate), len(errors)), np.nan)
    for step in np.flatnonzero(rate.any(axis=1)):
        in_cells = errors[:, step].mean(axis=2, dtype=float)
        drawn = rate[step] * np.exp(in_cells - in_cells.var(axis=0) / 2)
        logs[step] = np.log((drawn @ area) ** 2 / (drawn**2 @ area))
    occupied = np.exp(logs.mean(axis=1))
    se_log = np.sqrt(np.maximum(variance, logs.var(axis=1)))
    lower, upper = interval(occupied, se_log, surface.quantile)
    return pd.DataFrame(
        {"area": occupied, "area_se_log": se_log, "area_lower": lower, "area_upper": np.minimum(upper, area.sum())}
    )

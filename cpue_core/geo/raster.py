"""One variable on a grid of longitude, latitude and time, and its value at a position over a period."""

from dataclasses import dataclass

import numpy as np

from cpue_core.geo.grid import NUDGE, lat_text, lon_text, unwrap
from cpue_core.geo.periods import Steps, day_text
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.errors import InputError

LEAST_COVERED = 0.95  # the share of a period that the layer's time steps must cover
LEAST_KNOWN = 0.5  # the share of those steps that must have a value, as under cloud


@dataclass(frozen=True)
class Axis:
    """The rising `edges` of the cells, and the place of each cell along that dimension of the values."""

    edges: Floats
    places: Ints

    @classmethod
    def around(cls, middles: Floats, is_lon: bool, bounds: Floats | None = None, lone_size: float = 0) -> "Axis":
        """Return the axis of cells in any order. Without `bounds`, an edge lies halfway between two middles."""
        rising, places = np.unique((continuous(middles) if is_lon else middles).round(9), return_index=True)
        if bounds is not None:
            reach = ((bounds - middles[:, None] + 180) % 360 - 180)[places]
            low, high = rising + reach.min(axis=1), rising + reach.max(axis=1)
            if (high > low).all() and np.allclose(low[1:], high[:-1], atol=1e-4):
                return cls(np.append(low, high[-1]).round(9), places)
        gaps = np.diff(rising) if len(rising) > 1 else np.array([lone_size])
        inner = (rising[:-1] + rising[1:]) / 2
        return cls(np.concatenate([rising[:1] - gaps[0] / 2, inner, rising[-1:] + gaps[-1] / 2]), places)

    def find(self, degrees: Floats) -> Ints:
        """Return the place of the cell that contains each position, or -1."""
        return np.concatenate([[-1], self.places, [-1]])[np.searchsorted(self.edges, degrees, "right")]

    @property
    def size_text(self) -> str:
        sizes = np.diff(self.edges)
        return (
            f"{sizes.mean():.3g}°" if np.ptp(sizes) < 0.02 * sizes.mean() else f"{sizes.min():.3g}–{sizes.max():.3g}°"
        )


def continuous(lon: Floats) -> Floats:
    """Return longitudes of any range with no jump inside the area that they cover."""
    return unwrap((lon + 180) % 360 - 180)


@dataclass(frozen=True)
class Raster:
    """`values` are by time step, latitude and longitude. A layer without `steps` is the same at all times.

    `level` says in words which depth was read, and `cautions` are what the user should check.
    """

    variable: str
    values: np.ndarray
    lon: Axis
    lat: Axis
    steps: Steps | None
    units: str = ""
    level: str = ""
    cautions: tuple[str, ...] = ()

    @property
    def changes(self) -> bool:
        return self.steps is not None

    def cells_at(self, lon: Floats, lat: Floats) -> Ints:
        """Return the number of the cell that contains each position, or -1."""
        west = self.lon.edges[0]
        column = self.lon.find((lon + NUDGE - west) % 360 + west)
        row = self.lat.find(lat + NUDGE)
        return np.where((column < 0) | (row < 0), -1, row * self.values.shape[2] + column)

    def sample(self, cells: Ints, start: Floats, end: Floats) -> tuple[Floats, np.ndarray]:
        """Return each cell's mean from its `start` up to its `end`, and whether the layer covers that period."""
        values = np.full(len(cells), np.nan)
        covered = np.zeros(len(cells), bool)
        if self.steps is None:
            return self.means(cells, np.zeros(1), np.ones(1))[0], ~covered
        dated = np.flatnonzero(np.isfinite(start))
        if not len(dated):
            return values, covered
        periods, first = combine([start[dated], end[dated]])
        members = np.split(dated[np.argsort(periods, kind="stable")], np.cumsum(np.bincount(periods))[:-1])
        for rows, (steps, weights) in zip(members, self._within(start[dated][first], end[dated][first]), strict=True):
            values[rows] = self._mean(cells[rows], steps, weights)
            covered[rows] = len(steps) > 0
        return values, covered

    def means(self, cells: Ints, start: Floats, end: Floats) -> Floats:
        """Return the mean of every cell in every period, with a row for each period."""
        return np.array([self._mean(cells, steps, weights) for steps, weights in self._within(start, end)])

    def covers(self, start: Floats, end: Floats) -> bool:
        """Whether the layer has time steps for all these periods."""
        return all(len(steps) for steps, _ in self._within(start, end))

    def _within(self, start: Floats, end: Floats) -> list[tuple[Ints, Floats]]:
        """Return each period's time steps, with the share of each that lies in it. One that is not covered has none."""
        if self.steps is None:
            return [(np.zeros(1, np.intp), np.ones(1))] * len(start)
        steps, opens, closes = self.steps.periods(start.min(), end.max())
        is_repeat = np.append(False, np.diff(opens) == 0)
        within = []
        for low, high in zip(start, end, strict=True):
            if high - low == 1:  # a day belongs to the step that holds its noon
                low, high = low + 0.5, low + 0.501
            span = slice(np.searchsorted(closes, low, "right"), np.searchsorted(opens, high))
            overlap = np.minimum(closes[span], high) - np.maximum(opens[span], low)
            if overlap[~is_repeat[span]].sum() < LEAST_COVERED * (high - low):
                span, overlap = slice(0), overlap[:0]
            within.append((steps[span], overlap / (closes[span] - opens[span])))
        return within

    def _mean(self, cells: Ints, steps: Ints, weights: Floats) -> Floats:
        rows, columns = np.divmod(cells, self.values.shape[2])
        total = np.zeros(len(cells))
        known = np.zeros(len(cells))
        for step, weight in zip(steps, weights / (weights.sum() or 1), strict=True):
            values = self.values[step, rows, columns].astype(float)
            has_value = np.isfinite(values)
            total += weight * np.where(has_value, values, 0)
            known += weight * has_value
        return np.divide(total, known, out=np.full(len(cells), np.nan), where=(known >= LEAST_KNOWN) & (cells >= 0))

    @property
    def extent_text(self) -> str:
        lon, lat = self.lon.edges, self.lat.edges
        across = "all longitudes" if np.ptp(lon) > 359.9 else f"{lon_text(lon[0])} to {lon_text(lon[-1])}"
        return f"{across} and {lat_text(max(lat[0], -90))} to {lat_text(min(lat[-1], 90))}"

    @property
    def time_text(self) -> str:
        if self.steps is None:
            return "the same at all times"
        if self.steps.repeats:
            return f"{self.steps.frequency}, and the same in every year"
        _, start, end = self.steps.periods(0, 0)
        return f"{self.steps.frequency}, from {day_text(start[0])} to {day_text(end[-1] - 0.001)}"


def choose_level(name: str, levels: Floats, depth: float | None, units: str = "") -> tuple[int, str]:
    """Return the level nearest to a depth, or to the surface, and that choice in words. Signs are ignored."""
    depths = np.abs(levels)
    if depth is not None and abs(depth) > 1.1 * np.nanmax(depths):
        raise InputError(
            f"The deepest level of {name} is {np.nanmax(depths):g}, and the layer's depth is set to {depth:g}. "
            "Choose a depth that it has."
        )
    place = int(np.nanargmin(np.abs(depths - abs(depth or 0))))
    words = f"a depth of {depths[place]:.4g} {units}".strip()
    return place, f"{words}, the level nearest to the surface" if depth is None and len(levels) > 1 else words

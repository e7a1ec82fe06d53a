"""What maps share on screen and in print: the view, the colours and the legend."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cpue_core.figures.chart import MODEL, OBSERVED, Map, colour
from cpue_core.figures.wording import number
from cpue_core.recipe.filters import BOUNDARY
from cpue_core.support.arrays import Floats, Ints

SEA, LAND, COAST, GRID, INK = "#F4F8FB", "#DDD8CC", "#A9A396", "#C9D3DB", "#333333"
BOUNDARY_NAME = "ICCAT–IOTC boundary"
_AMOUNTS = ("#FDE725", "#90D743", "#35B779", "#21918C", "#31688E", "#443983", "#440154")  # viridis, reversed
_SIGNED = ("#4575B4", "#91BFDB", "#C9E6F0", "#FFFFBF", "#FEE090", "#FC8D59", "#D73027")  # after ColorBrewer's RdYlBu


@dataclass(frozen=True)
class View:
    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of(cls, figure: Map) -> "View":
        marks = figure.marks if figure.frame_of is None else figure.frame_of
        if marks.empty:
            return cls(-180, -60, 180, 70)
        (west, south), (east, north) = marks[["lon", "lat"]].min(), marks[["lon", "lat"]].max()
        margin = (figure.size or 0) / 2 + max(1.0, 0.05 * max(east - west, north - south))
        return cls(west - margin, max(south - margin, -84), east + margin, min(north + margin, 84))

    @property
    def grid_step(self) -> int:
        span = max(self.east - self.west, self.north - self.south)
        return next((step for step in (1, 2, 5, 10, 20, 30) if span / step <= 7), 60)

    @property
    def boundary(self) -> float | None:
        """The meridian between ICCAT and IOTC, if it is in view."""
        return next(
            (lon for lon in (BOUNDARY, BOUNDARY + 360) if self.west < lon < self.east and self.south < -34.8), None
        )


@dataclass(frozen=True)
class Key:
    """Each mark's class, and the colour and wording of each class. Sets also have a radius, in points."""

    classes: Ints
    colours: list[str]
    labels: list[str]
    radii: Floats | None = None
    label_radii: Floats | None = None

    @classmethod
    def of(cls, figure: Map) -> "Key":
        values = figure.marks["value"].to_numpy(float)
        every = values if figure.frame_of is None else figure.frame_of["value"].to_numpy(float)
        every = every if len(every) else np.ones(1)
        if figure.size is None:
            top = float(f"{np.quantile(every[every > 0], 0.99):.2g}") if (every > 0).any() else 1.0
            shown = np.array([0, top / 4, top])
            radii = [np.where(v > 0, 2 + 8 * np.sqrt(np.minimum(v / top, 1)), 2) for v in (values, shown)]
            return cls(
                (values > 0).astype(np.intp),
                [OBSERVED, MODEL, MODEL],
                ["no catch", number(shown[1]), f"{number(top)} or more"],
                *radii,
            )
        if figure.scale == "class":
            return cls(
                values.astype(np.intp) - 1, [colour(i - 1) for i in figure.classes], list(figure.classes.values())
            )
        if figure.scale == "amount":
            edges = _rounded(np.quantile(every, np.arange(1, 7) / 7))
            edges = edges[edges > every.min()]
            colours = [_AMOUNTS[i] for i in np.linspace(0, 6, len(edges) + 1).round().astype(int)]
        else:
            centred = np.log(np.maximum(every, 1e-9)) if figure.scale == "ratio" else every
            edges = max(float(np.quantile(np.abs(centred), 0.95)), 0.15) * np.array([-1, -0.6, -0.2, 0.2, 0.6, 1])
            edges, colours = (
                np.array(
                    [round(e, 2) or float(f"{e:.1g}") for e in (np.exp(edges) if figure.scale == "ratio" else edges)]
                ),
                list(_SIGNED),
            )
        texts = [number(edge) for edge in edges]
        labels = (
            [f"< {texts[0]}", *(f"{a} to {b}" for a, b in pairwise(texts)), f"≥ {texts[-1]}"]
            if texts
            else [number(every.min())]
        )
        return cls(np.searchsorted(edges, values, side="right"), colours, labels)


def _rounded(values: Floats) -> Floats:
    return np.unique([float(f"{value:.2g}") for value in values])

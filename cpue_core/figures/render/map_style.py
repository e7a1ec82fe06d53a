"""What maps share on screen and in print: the view, the colours and the legend."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue_core.figures.chart import MODEL, OBSERVED, Map, colour
from cpue_core.figures.wording import number
from cpue_core.recipe.filters import BOUNDARY
from cpue_core.support.arrays import Floats, Ints

SEA, LAND, COAST, GRID, INK = "#F4F8FB", "#DDD8CC", "#A9A396", "#C9D3DB", "#333333"
BOUNDARY_NAME = "ICCAT–IOTC boundary"
BOUNDARY_END = -34.8  # the latitude at which it meets the coast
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
        marks = _all_marks(figure)[["lon", "lat"]]
        if marks.empty:
            return cls(-180, -60, 180, 70)
        west, south = marks.min()
        east, north = marks.max()
        margin = (figure.size or 0) / 2 + max(1.0, 0.05 * max(east - west, north - south))
        return cls(west - margin, max(south - margin, -84), east + margin, min(north + margin, 84))

    @property
    def grid_step(self) -> int:
        span = max(self.east - self.west, self.north - self.south)
        return next((step for step in (1, 2, 5, 10, 20, 30) if span / step <= 7), 60)

    @property
    def boundary(self) -> float | None:
        """The meridian between ICCAT and IOTC, if it is in view."""
        in_view = [lon for lon in (BOUNDARY, BOUNDARY + 360) if self.west < lon < self.east]
        return in_view[0] if in_view and self.south < BOUNDARY_END else None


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
        all_values = _all_marks(figure)["value"].to_numpy(float)
        if not len(all_values):
            all_values = np.ones(1)
        if figure.size is None:
            return _key_of_sets(values, all_values[all_values > 0])
        if figure.scale == "class":
            colours = [colour(code - 1) for code in figure.classes]
            return cls(values.astype(np.intp) - 1, colours, list(figure.classes.values()))
        if figure.scale == "amount":
            edges = np.unique([float(f"{edge:.2g}") for edge in np.quantile(all_values, np.arange(1, 7) / 7)])
            edges = edges[edges > all_values.min()]
            colours = [_AMOUNTS[i] for i in np.linspace(0, 6, len(edges) + 1).round().astype(int)]
        else:
            edges = _symmetric_edges(all_values, is_ratio=figure.scale == "ratio")
            colours = list(_SIGNED)
        labels = [number(all_values.min())]
        if texts := [number(edge) for edge in edges]:
            labels = [f"< {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"≥ {texts[-1]}"]
        return cls(np.searchsorted(edges, values, side="right"), colours, labels)


def cell_corners(figure: Map) -> Floats:
    """Return the four corners of each cell, anticlockwise from the south-west."""
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    return figure.marks[["lon", "lat"]].to_numpy(float)[:, None] + (figure.size or 0) / 2 * square


def _all_marks(figure: Map) -> pd.DataFrame:
    """Return the marks of every year, so that the view and the colours do not change with the year on show."""
    return figure.marks if figure.frame_of is None else figure.frame_of


def _key_of_sets(values: Floats, all_positive: Floats) -> Key:
    top = float(f"{np.quantile(all_positive, 0.99):.2g}") if len(all_positive) else 1.0
    labels = ["no catch", number(top / 4), f"{number(top)} or more"]
    radii, label_radii = (2 + 8 * np.sqrt(np.fmax(shares, 0).clip(max=1)) for shares in (values / top, [0, 0.25, 1]))
    return Key((values > 0).astype(np.intp), [OBSERVED, MODEL, MODEL], labels, radii, label_radii)


def _symmetric_edges(values: Floats, is_ratio: bool) -> Floats:
    """Return the edges of seven classes around zero, or around one for ratios."""
    centred = np.log(np.maximum(values, 1e-9)) if is_ratio else values
    edges = max(float(np.quantile(np.abs(centred), 0.95)), 0.15) * np.array([-1, -0.6, -0.2, 0.2, 0.6, 1])
    if is_ratio:
        edges = np.exp(edges)
    return np.array([round(edge, 2) or float(f"{edge:.1g}") for edge in edges])

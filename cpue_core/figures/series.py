"""Layers and axes that figures over time share."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue_core.figures.chart import OBSERVED, Axis, Band, Bars, Chart, Dash, Figure, Layer, Line, Panel, Points, colour
from cpue_core.recipe.time import Time
from cpue_core.recipe.time_steps import MONTHLY, step_of_times
from cpue_core.support.arrays import Floats

YEARS = Axis("Year", "whole")
RELATIVE_CPUE = Axis("Relative CPUE", from_zero=True)
_DASHES: tuple[Dash, ...] = ("solid", "dash", "dot")


def with_years_named(figure: Figure, time: Time) -> Figure:
    """Return the figure with each axis of years titled by its kind of year, if there is a fishing year."""
    if not (time.has_fishing_year and isinstance(figure, Chart)):
        return figure

    def named(panel: Panel, side: str) -> Axis:
        axis = getattr(panel, side)
        if axis.title != YEARS.title:
            return axis
        is_monthly = any(step_of_times(getattr(layer, side, ())) is MONTHLY for layer in panel.layers)
        return replace(axis, title="Calendar year" if is_monthly else f"Fishing year ({time.months})")

    panels = [panel and replace(panel, x=named(panel, "x"), y=named(panel, "y")) for panel in figure.panels]
    return replace(figure, panels=panels)


def columns_for(panels: Sized) -> int:
    """Return how many columns suit this many panels."""
    return 2 if len(panels) == 4 else min(3, len(panels))


def with_gaps(time: ArrayLike, *values: ArrayLike) -> list[Floats]:
    """Return the times and values at every time step of the span. NaN fills a gap, so that lines break."""
    time = np.asarray(time, float)
    whole = step_of_times(time).span(time.min(), time.max())
    return [whole, *(pd.Series(np.asarray(v, float), time).reindex(whole).to_numpy() for v in values)]


def over_time(time: ArrayLike, values: ArrayLike, name: str = "", **style: Any) -> Line:
    x, y = with_gaps(time, values)
    return Line(x, y, name, **{"markers": len(x) <= 45 or bool(np.isnan(y).any()), **style})


def nominal_line(time: ArrayLike, values: ArrayLike) -> Line:
    return over_time(time, values, "Nominal", colour=OBSERVED, dash="dot", width=2)


def with_interval(
    time: ArrayLike, value: ArrayLike, lower: ArrayLike, upper: ArrayLike, name: str, tint: str
) -> list[Layer]:
    """Return a line with its band. A value with no neighbour has a bar instead, since a band needs two."""
    x, y, low, high = with_gaps(time, value, lower, upper)
    known = np.pad(np.isfinite(low), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    bars = [Points(x[alone], y[alone], "", tint, 6, low[alone], high[alone])] if alone.any() else []
    return [
        Band(x, low, "95% interval" if name else "", tint, high),
        *bars,
        over_time(x, y, name, colour=tint, width=3),
    ]


def lines(series: Mapping[str, tuple[ArrayLike, ArrayLike]], lead: bool = True) -> list[Layer]:
    """Return a line for each series. Dashes vary too, so that lines differ in grey print or when they coincide."""
    layers: list[Layer] = []
    for i, (name, (time, values)) in enumerate(series.items()):
        dash = _DASHES[1 + i % 2] if i else "solid"
        width = 3.5 if lead and i == 0 else 2.2
        layers.append(over_time(time, values, name, colour=colour(i), dash=dash, width=width))
    return layers


def stacked(table: pd.DataFrame, title: str, percent: bool = False) -> Panel:
    """Return bars by year, a colour for each column."""
    bars = [Bars(table.index, table[name], str(name), colour(i)) for i, name in enumerate(table.columns)]
    return Panel(bars, YEARS, Axis(title, "percent" if percent else "number", from_zero=True))


def bubbles(shares: Floats, x: ArrayLike, y: ArrayLike, largest: float = 20) -> Points:
    """Return a circle for each cell of a table (rows along y), with an area in proportion to its value."""
    rows, columns = np.nonzero(shares)
    sizes = largest * np.sqrt(shares[rows, columns] / shares.max())
    return Points(np.asarray(x)[columns], np.asarray(y)[rows], size=np.maximum(sizes, 2), opacity=0.7)

"""A map on which cells are picked with a box or a lasso. plotly draws it, since pydeck has neither."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from cpue_core.figures.chart import OBSERVED, Map
from cpue_core.figures.render.map_style import COAST, GRID, INK, LAND, SEA, Key, View
from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.geo.land import outlines
from cpue_core.support.arrays import Floats

MOST_CELLS = 4_000
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) / 2


def cell_centres(figure: Map, size: float) -> Floats:
    """Of every cell in view, so that a choice has no holes where cells are hidden, or are fished only later."""
    view = View.of(figure)
    lon, lat = (
        np.arange(low // size * size, high, size) + size / 2
        for low, high in ((view.west, view.east), (view.south, view.north))
    )
    return np.array(np.meshgrid(lon, lat[np.abs(lat) < 90])).reshape(2, -1).T.round(6)


def to_picker(figure: Map, size: float, width: int, height: int) -> go.Figure:
    """Its last trace has a point for each of the `cell_centres`."""
    centres, key = cell_centres(figure, size), Key.of(figure)
    (west, south), (east, north) = centres.min(axis=0) - size / 2, centres.max(axis=0) + size / 2
    scale = min((width - 60) / (east - west), (height - 60) / (north - south))
    places = figure.marks[["lon", "lat"]].to_numpy(float)
    traces = [_shapes(outlines(west, south, east, north), LAND, COAST)]
    for position, tint in enumerate(key.colours):
        squares = places[key.classes == position, None] + (figure.size or 0) * _SQUARE
        traces.append(_shapes(list(squares), tint, tint) | {"opacity": 0.6})
    edge = {"color": GRID, "width": 0.5}
    traces.append({
        "type": "scatter", "mode": "markers", "x": centres[:, 0].tolist(), "y": centres[:, 1].tolist(),
        "marker": {"symbol": "square", "size": max(4, size * scale - 0.5), "color": "rgba(0,0,0,0)", "line": edge},
        "selected": {"marker": {"color": OBSERVED, "opacity": 0.7}}, "unselected": {"marker": {"opacity": 1}},
        "hoverinfo": "text", "hovertext": [f"{lat_text(y)} {lon_text(x)}" for x, y in centres.tolist()],
    })  # fmt: skip
    step = View.of(figure).grid_step
    axes: dict[str, dict[str, Any]] = {}
    for name, low, high, text in (("xaxis", west, east, lon_text), ("yaxis", south, north, lat_text)):
        ticks = np.arange(np.ceil(low / step) * step, high, step).tolist()
        axes[name] = {"range": [low, high], "tickvals": ticks, "ticktext": list(map(text, ticks))}
        axes[name] |= {"showgrid": False, "zeroline": False, "fixedrange": False, "automargin": False}
    layout = {
        "width": round(scale * (east - west)) + 60, "height": round(scale * (north - south)) + 60,
        "margin": {"l": 55, "r": 5, "t": 30, "b": 30, "pad": 0}, "plot_bgcolor": SEA, "showlegend": False,
        "dragmode": "select", "selectdirection": "d", "newselection": {"line": {"color": INK}},
    }  # fmt: skip
    return go.Figure({"data": traces, "layout": layout | axes}, _validate=False)


def _shapes(rings: list[Floats], fill: str, edge: str) -> dict[str, Any]:
    points = [point for ring in rings for point in (*ring.round(3).tolist(), [None, None])]
    x, y = zip(*points, strict=True) if points else ((), ())
    style = {"fill": "toself", "fillcolor": fill, "line": {"color": edge, "width": 0.5}, "hoverinfo": "skip"}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, **style}

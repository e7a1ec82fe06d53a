"""A map on which cells are picked with a box or a lasso. plotly draws it, since pydeck has neither."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from cpue_core.figures.chart import OBSERVED, Map
from cpue_core.figures.render.map_style import COAST, GRID, INK, LAND, SEA, Key, View, cell_corners
from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.geo.land import outlines
from cpue_core.support.arrays import Floats

MOST_CELLS = 4_000


def cell_centres(figure: Map, size: float) -> Floats:
    """Return the centre of every cell in view, so that a choice has no holes at hidden or unfished cells."""
    view = View.of(figure)
    lon = np.arange(view.west // size * size, view.east, size) + size / 2
    lat = np.arange(view.south // size * size, view.north, size) + size / 2
    return np.array(np.meshgrid(lon, lat[np.abs(lat) < 90])).reshape(2, -1).T.round(6)


def to_picker(figure: Map, size: float, width: int, height: int) -> go.Figure:
    """Return the map. Its last trace has a point for each of the `cell_centres`."""
    centres = cell_centres(figure, size)
    west, south = centres.min(axis=0) - size / 2
    east, north = centres.max(axis=0) + size / 2
    scale = min((width - 60) / (east - west), (height - 60) / (north - south))
    key = Key.of(figure)
    rings = cell_corners(figure)[:, [0, 1, 2, 3, 0]]
    traces = [_shapes(outlines(west, south, east, north), LAND, COAST)]
    for position, tint in enumerate(key.colours):
        traces.append(_shapes(list(rings[key.classes == position]), tint, tint) | {"opacity": 0.6})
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

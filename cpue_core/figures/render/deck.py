"""Maps as pydeck decks that ask for nothing from outside: the basemap is a colour and our own coastline."""

import json
from collections.abc import Sequence
from html import escape
from typing import Any
from urllib.parse import quote

import numpy as np
import pydeck

from cpue_core.figures.chart import Map
from cpue_core.figures.render.map_style import BOUNDARY_END, BOUNDARY_NAME, COAST, GRID, INK, LAND, SEA, Key, View
from cpue_core.figures.wording import number
from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.geo.land import outlines
from cpue_core.support.arrays import Floats

_STYLE = {
    "version": 8,
    "sources": {},
    "layers": [{"id": "sea", "type": "background", "paint": {"background-color": SEA}}],
}
_SWATCH = "display:inline-block;vertical-align:middle;outline:1px solid #8888"
_LEGEND = "display:flex;flex-wrap:wrap;gap:2px 14px;font-size:14px"


class _CompactDeck(pydeck.Deck):
    def to_json(self) -> str:
        return json.dumps(json.loads(super().to_json()), separators=(",", ":"))


def _rgb(tint: str, alpha: int = 255) -> list[int]:
    return [*bytes.fromhex(tint[1:]), alpha]


def _mercator(lat: float) -> float:
    return float(np.degrees(np.arcsinh(np.tan(np.radians(lat)))))


def _latitude(mercator: float) -> float:
    return float(np.degrees(np.arctan(np.sinh(np.radians(mercator)))))


def frame_of(figure: Map, width: int, height: int) -> tuple[int, int]:
    """Return the size within these limits that has the shape of the marks, with room for the labels of the grid."""
    view = View.of(figure)
    across = view.east - view.west
    down = _mercator(view.north) - _mercator(view.south)
    scale = min(width / across, height / down)
    return round(min(width, max(260, across * scale + 70))), round(min(height, max(220, down * scale + 20)))


def to_deck(figure: Map, width: int, height: int) -> pydeck.Deck:
    """Return the map. It is drawn relative to the view's middle meridian, so 180° is a meridian like any other."""
    view = View.of(figure)
    middle = round((view.west + view.east) / 2)
    low, high = _mercator(view.south), _mercator(view.north)
    scale = min(width / (view.east - view.west), height / (high - low))  # pixels for a degree
    # The land and the grid go this many degrees from the middle, so that the map can be dragged.
    radius = min(180, round(1200 / scale))
    south, north = max(-85, round(view.south - radius / 2)), min(85, round(view.north + radius / 2))
    step = next((step for step in (1, 2, 5, 10, 20, 30) if step * scale >= 65), 60)
    meridians = [lon for lon in range(middle - radius, middle + radius + 1) if lon % step == 0]
    parallels = [lat for lat in range(south, north + 1) if lat % step == 0]
    grid = [[[lon - middle, south], [lon - middle, north]] for lon in meridians]
    grid += [[[-radius, lat], [radius, lat]] for lat in parallels]
    land = [ring - [middle, 0] for ring in outlines(middle - radius, south, middle + radius, north)]
    layers = [_lines("grid", grid, GRID, 1), _land(land), _marks(figure, middle)]
    if view.boundary is not None:
        line = [[view.boundary - middle, south], [view.boundary - middle, BOUNDARY_END]]
        layers.append(_lines("boundary", [line], INK, 2))

    bottom = _latitude((low + high) / 2 - (height / 2 - 12) / scale)
    left = max(-178, -(width / 2 - 30) / scale)
    labelled_lons = [lon for lon in meridians if abs(lon - middle) * scale < width / 2 - 22]
    labelled_lats = [lat for lat in parallels if 18 < (_mercator(lat) - _mercator(bottom)) * scale < height - 22]
    labels = [{"p": [lon - middle, bottom], "t": lon_text(lon)} for lon in labelled_lons]
    labels += [{"p": [left, lat], "t": lat_text(lat)} for lat in labelled_lats]
    zoom = float(np.log2(scale * 360 / 512))
    return _CompactDeck(
        [*layers, _labels(labels)],
        initial_view_state=pydeck.ViewState(longitude=0, latitude=_latitude((low + high) / 2), zoom=zoom),
        map_provider="maplibre",
        map_style="data:application/json," + quote(json.dumps(_STYLE)),
        tooltip={"text": "{t}"},
    )


def _lines(name: str, paths: Sequence[object], tint: str, width: int) -> pydeck.Layer:
    data = [{"p": path} for path in paths]
    return pydeck.Layer("PathLayer", data, id=name, get_path="p", get_color=_rgb(tint), width_min_pixels=width)


def _land(rings: list[Floats]) -> pydeck.Layer:
    data = [{"p": ring.round(2).tolist()} for ring in rings]
    colours = {"get_fill_color": _rgb(LAND), "get_line_color": _rgb(COAST)}
    return pydeck.Layer("PolygonLayer", data, id="land", get_polygon="p", line_width_min_pixels=1, **colours)


def _labels(data: list[dict[str, Any]]) -> pydeck.Layer:
    font = {"get_size": 13, "get_color": _rgb(INK), "character_set": '"auto"', "font_family": '"sans-serif"'}
    return pydeck.Layer("TextLayer", data, id="words", get_position="p", get_text="t", **font)


def _marks(figure: Map, middle: float) -> pydeck.Layer:
    key = Key.of(figure)
    details = {name: title for name, title in figure.details.items() if name in figure.marks}
    data = []
    for position, mark in enumerate(figure.marks.to_dict("records")):
        value = figure.classes.get(int(mark["value"]), "") if figure.classes else number(mark["value"])
        lines = [f"{lat_text(round(mark['lat'], 2))} {lon_text(round(mark['lon'], 2))}", f"{figure.legend}: {value}"]
        lines += [f"{title}: {_detail(mark[name])}" for name, title in details.items()]
        alpha_of_set = 130 if mark["value"] else 255
        tint = _rgb(key.colours[key.classes[position]], 225 if figure.size else alpha_of_set)
        data.append({"x": round(mark["lon"] - middle, 3), "y": round(mark["lat"], 3), "c": tint, "t": "\n".join(lines)})
        if key.radii is not None:
            data[-1]["r"] = round(float(key.radii[position]), 1)
    common: dict[str, Any] = {"id": "cells" if figure.size else "sets", "pickable": True, "get_fill_color": "c"}
    if figure.size is None:
        data.sort(key=lambda mark: -mark["r"])
        return pydeck.Layer(
            "ScatterplotLayer", data, get_position="[x, y]", get_radius="r", radius_units='"pixels"', **common
        )
    half = figure.size / 2
    corners = f"[x - {half}, y - {half}], [x + {half}, y - {half}], [x + {half}, y + {half}], [x - {half}, y + {half}]"
    return pydeck.Layer("PolygonLayer", data, get_polygon=f"[{corners}]", stroked=False, **common)


def _detail(value: float | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value)


def legend_html(figure: Map, upright: bool = False) -> str:
    key = Key.of(figure)
    items = []
    for position, (tint, text) in enumerate(zip(key.colours, key.labels, strict=True)):
        side = 14 if key.label_radii is None else round(2 * key.label_radii[position])
        shape = f"width:{side}px;height:{side}px;background:{tint};border-radius:{'2px' if figure.size else '50%'}"
        items.append(f'<span style="white-space:nowrap"><span style="{_SWATCH};{shape}"></span> {escape(text)}</span>')
    if View.of(figure).boundary is not None:
        items.append(
            f'<span><span style="{_SWATCH};width:14px;height:2px;background:{INK}"></span> {BOUNDARY_NAME}</span>'
        )
    direction = "column" if upright else "row"
    return f'<div style="{_LEGEND};flex-direction:{direction}"><b>{escape(figure.legend)}</b>{"".join(items)}</div>'

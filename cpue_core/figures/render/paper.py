"""Figures as PNG and SVG for print. matplotlib draws them, since plotly's own export needs a browser."""

import io
import logging
import math
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from PIL import Image

from cpue_core.figures.chart import QUIET, Band, Bars, Chart, Figure, Layer, Line, Map, Panel, Points
from cpue_core.figures.render.fonts import fonts_for
from cpue_core.figures.render.map_style import (
    BOUNDARY_END,
    BOUNDARY_NAME,
    COAST,
    INK,
    LAND,
    SEA,
    Key,
    View,
    cell_corners,
)
from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.geo.land import outlines

WIDTH = 7.5  # inches
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "cpue",
    "axes.formatter.useoffset": False,
}
_MOST_SHAPES = 1000  # more are drawn as pixels, which keeps an SVG small
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # a system font may have no bold
_drawing = threading.Lock()  # matplotlib's settings are process-wide


def to_images(figure: Figure, formats: Sequence[str] = ("png", "svg"), dpi: int = 300) -> dict[str, bytes]:
    """Return the figure in each format. A "preview" is a PNG of half the width and few colours, for a slow network."""
    style = _STYLE | {"font.family": list(fonts_for(figure).families)}
    with _drawing, rc_context(style), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about missing characters, of which `font_warning` tells
        canvas = _map(figure) if isinstance(figure, Map) else _chart(figure)
        canvas.set_dpi(dpi)
        images = {}
        if {"png", "preview"} & set(formats):
            pixels = FigureCanvasAgg(canvas)
            pixels.draw()
            canvas.set_layout_engine("none")
            image = Image.fromarray(np.asarray(pixels.buffer_rgba())).convert("RGB")
            images["png"] = _png(image, dpi=(dpi, dpi), compress_level=3)
        if "preview" in formats:
            images["preview"] = _png(image.reduce(2).quantize(256, Image.Quantize.FASTOCTREE))
        if "svg" in formats:
            # `savefig` would draw the figure twice, the first time only to lay it out.
            out = io.BytesIO()
            FigureCanvasSVG(canvas).print_svg(out, metadata={"Date": None})
            images["svg"] = out.getvalue()
        return images


def _png(image: Image.Image, **options: Any) -> bytes:
    out = io.BytesIO()
    image.save(out, "png", **options)
    return out.getvalue()


def _chart(chart: Chart) -> Canvas:
    # A page is narrower than a screen.
    columns = chart.columns if chart.widths or len(chart.panels) == 3 else min(chart.columns, 2)
    rows = math.ceil(len(chart.panels) / columns)
    canvas = Canvas((WIDTH, _chart_height(chart, rows, columns)), layout="constrained")
    grid = canvas.add_gridspec(rows, columns, width_ratios=chart.widths, height_ratios=chart.heights)
    legend: dict[str, Any] = {}
    for position, panel in enumerate(chart.panels):
        if panel is None:
            continue
        axes = canvas.add_subplot(grid[divmod(position, columns)])
        bar_tops: dict[float, float] = {}
        for layer in panel.layers:
            legend.setdefault(layer.name, _draw(axes, layer, bar_tops))
        for side in "xy":
            _axis(axes, panel, side, 10 if columns == 1 or chart.widths else 5)
        axes.set_title(panel.title, loc="left", fontsize=9, fontweight="bold")
        axes.grid(axis="y", color="#E6E6E6")
        axes.set_axisbelow(True)
    legend.pop("", None)
    if legend:
        across = max(1, min(5, 95 // (max(map(len, legend)) + 7)))
        canvas.legend(legend.values(), legend, loc="outside upper center", ncols=across, frameon=False)
    return canvas


def _chart_height(chart: Chart, rows: int, columns: int) -> float:
    most_labels = max((len(panel.y.labels or ()) for panel in chart.panels if panel), default=0)
    height = {1: 4, 2: 3.2}.get(columns, 2.7) if rows == 1 else 0.4 + 2.1 * rows
    return max(1 + 0.16 * most_labels, 5.5 if chart.heights else height)


def _draw(axes: Any, layer: Layer, bar_tops: dict[float, float]) -> Any:
    """Draw a layer, and return its handle for the legend. Bars stack on `bar_tops`, which they raise."""
    x, y = np.asarray(layer.x, float), np.asarray(layer.y, float)
    if isinstance(layer, Band):
        return axes.fill_between(x, y, np.asarray(layer.upper, float), color=layer.colour, alpha=0.2, linewidth=0)
    if isinstance(layer, Bars):
        base = np.array([bar_tops.get(at, 0.0) for at in x])
        bar_tops.update(zip(x, base + np.nan_to_num(y), strict=True))
        return axes.bar(x, y, layer.width, base, color=layer.colour)
    if isinstance(layer, Line):
        stroke = {"linestyle": _DASHES[layer.dash], "linewidth": 0.6 * layer.width}
        marker = "o" if layer.markers else ""
        return axes.plot(x, y, color=layer.colour, alpha=layer.opacity, marker=marker, markersize=3.5, **stroke)[0]
    assert isinstance(layer, Points)
    if layer.lower is not None:
        axes.vlines(x, layer.lower, layer.upper, color=layer.colour, linewidth=1)
    areas = (0.6 * np.asarray(layer.size)) ** 2
    is_dense = len(x) > _MOST_SHAPES
    return axes.scatter(x, y, areas, layer.colour, alpha=layer.opacity, linewidths=0, zorder=3, rasterized=is_dense)


def _axis(axes: Any, panel: Panel, side: str, room: int) -> None:
    axis = getattr(panel, side)
    drawn = getattr(axes, f"{side}axis")
    drawn.set_label_text(axis.title)
    if axis.rule is not None:
        draw_rule = axes.axvline if side == "x" else axes.axhline
        draw_rule(axis.rule, color=QUIET, linewidth=0.7, linestyle=":")
    if axis.kind == "log":
        getattr(axes, f"set_{side}scale")("log")
        drawn.set_minor_locator(ticker.NullLocator())
    if ticks := panel.ticks(side, room):
        is_crowded = side == "x" and sum(len(text) + 2 for text in ticks[1]) > 9 * room
        drawn.set_ticks(*ticks, rotation=90 if is_crowded else 0, fontsize=7 if len(ticks[0]) > 20 else 9)
    elif axis.kind == "percent":
        drawn.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    else:
        drawn.set_major_formatter(lambda value, _: f"{round(value, 10):,.10g}")
    set_limits = getattr(axes, f"set_{side}lim")
    if axis.span:
        set_limits(*axis.span)
    elif axis.labels is not None:
        set_limits(-0.7, len(axis.labels) - 0.3)
    elif axis.from_zero:
        set_limits(0, None)


def _map(figure: Map) -> Canvas:
    view, key = View.of(figure), Key.of(figure)
    years = sorted(figure.marks["year"].unique()) if "year" in figure.marks and len(figure.marks) else [None]
    stretch = 1 / np.cos(np.radians((view.south + view.north) / 2))
    shape = stretch * (view.north - view.south) / (view.east - view.west)  # height over width
    columns = int(np.clip(np.ceil(np.sqrt(len(years) * shape)), 1, min(len(years), 8)))
    rows = math.ceil(len(years) / columns)
    handles, labels = _map_legend(figure, view, key, columns)
    place: dict[str, Any]
    if len(years) == 1 and shape > 0.6:
        # One tall map has its legend beside it, and no more width than it needs.
        legend_width = 0.9 + 0.068 * max(map(len, [figure.legend, *labels]))
        size = (min(WIDTH, max(1.5, 3.9 / shape) + 0.6 + legend_width), 4.2)
        place = {"loc": "outside right center"}
    else:
        row_height = 0.22 + WIDTH / columns * min(shape, 1.3 if rows > 1 else 0.8)
        size = (WIDTH, min(10, rows * row_height + 0.8))
        place = {"loc": "outside lower center", "ncols": 4}
    canvas = Canvas(size, layout="constrained")
    land = outlines(view.west, view.south, view.east, view.north)
    step = view.grid_step * {1: 1, 2: 2, 3: 2, 4: 2}.get(columns, 3)
    for position, year in enumerate(years):
        axes: Any = canvas.add_subplot(rows, columns, position + 1, facecolor=SEA, aspect=stretch)
        shapes = PolyCollection(land, facecolors=LAND, edgecolors=COAST, linewidths=0.3, rasterized=len(years) > 1)
        axes.add_collection(shapes)
        _draw_marks(axes, figure, key, year, columns)
        if view.boundary is not None:
            axes.plot([view.boundary] * 2, [-90, BOUNDARY_END], color=INK, linewidth=1)
        axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north))
        axes.spines[:].set(visible=True, color=COAST)
        _degree_ticks(axes.xaxis, lon_text, step, is_outer=position + columns >= len(years))
        _degree_ticks(axes.yaxis, lat_text, step, is_outer=position % columns == 0)
        axes.tick_params(labelsize=8 if columns == 1 else 6)
        axes.set_title("" if year is None else f"{year:.0f}", fontsize=8, pad=2)
    canvas.legend(handles, labels, title=figure.legend, frameon=False, fontsize=8, alignment="left", **place)
    return canvas


def _draw_marks(axes: Any, figure: Map, key: Key, year: float | None, columns: int) -> None:
    marks = figure.marks
    rows = np.arange(len(marks)) if year is None else np.flatnonzero(marks["year"] == year)
    tints = np.array(key.colours)[key.classes]
    if key.radii is None:
        squares: Any = cell_corners(figure)[rows]
        is_dense = len(marks) > _MOST_SHAPES
        axes.add_collection(PolyCollection(squares, facecolors=tints[rows], linewidths=0, rasterized=is_dense))
    else:
        rows = rows[np.argsort(-key.radii[rows])]  # small circles on top
        lon, lat = marks[["lon", "lat"]].to_numpy(float)[rows].T
        areas = (key.radii[rows] / columns**0.5) ** 2
        axes.scatter(lon, lat, areas, tints[rows], alpha=0.6, linewidths=0, rasterized=True)


def _degree_ticks(axis: Any, text: Callable[[float], str], step: int, is_outer: bool) -> None:
    axis.set_major_locator(ticker.MultipleLocator(step) if is_outer else ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: text(value))


def _map_legend(figure: Map, view: View, key: Key, columns: int) -> tuple[list[Line2D], list[str]]:
    sizes = np.full(len(key.colours), 9) if key.label_radii is None else key.label_radii / columns**0.5
    handles = [
        Line2D([], [], color=tint, marker="s" if figure.size else "o", markersize=size, linewidth=0)
        for tint, size in zip(key.colours, sizes, strict=True)
    ]
    if view.boundary is None:
        return handles, key.labels
    return [*handles, Line2D([], [], color=INK, linewidth=1)], [*key.labels, BOUNDARY_NAME]

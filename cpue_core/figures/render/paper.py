"""Figures as PNG and SVG for print. matplotlib draws them, since plotly's own export needs a browser."""

import io
import logging
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import collections, rc_context, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from PIL import Image

from cpue_core.figures.chart import QUIET, Band, Bars, Chart, Figure, Layer, Line, Map, Panel, Points
from cpue_core.figures.render.fonts import fonts_for
from cpue_core.figures.render.map_style import BOUNDARY_NAME, COAST, INK, LAND, SEA, Key, View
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
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # a system font may have no bold
_drawing = threading.Lock()  # matplotlib's settings are process-wide


def to_images(figure: Figure, formats: Sequence[str] = ("png", "svg"), dpi: int = 300) -> dict[str, bytes]:
    """A "preview" is a PNG of half the width and few colours, which can be sent over a poor connection."""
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
            FigureCanvasSVG(canvas).print_svg(out := io.BytesIO(), metadata={"Date": None})
            images["svg"] = out.getvalue()
        return images


def _png(image: Image.Image, **options: Any) -> bytes:
    image.save(out := io.BytesIO(), "png", **options)
    return out.getvalue()


def _chart(chart: Chart) -> Canvas:
    # A page is narrower than a screen.
    columns = chart.columns if chart.widths or len(chart.panels) == 3 else min(chart.columns, 2)
    rows = -(-len(chart.panels) // columns)
    tallest = max((len(panel.y.labels or ()) for panel in chart.panels if panel), default=0)
    height = max(
        1 + 0.16 * tallest, 5.5 if chart.heights else (4, 3.2, 2.7)[columns - 1] if rows == 1 else 0.4 + 2.1 * rows
    )
    canvas = Canvas((WIDTH, height), layout="constrained")
    grid = canvas.add_gridspec(rows, columns, width_ratios=chart.widths, height_ratios=chart.heights)
    legend: dict[str, Any] = {}
    for position, panel in enumerate(chart.panels):
        if panel is None:
            continue
        axes, floor = canvas.add_subplot(grid[divmod(position, columns)]), {}  # type: ignore[var-annotated]
        for layer in panel.layers:
            legend.setdefault(layer.name, _draw(axes, layer, floor))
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


def _draw(axes: Any, layer: Layer, floor: dict[float, float]) -> Any:
    x, y = np.asarray(layer.x, float), np.asarray(layer.y, float)
    if isinstance(layer, Band):
        return axes.fill_between(x, y, np.asarray(layer.upper, float), color=layer.colour, alpha=0.2, linewidth=0)
    if isinstance(layer, Bars):
        base = np.array([floor.get(at, 0.0) for at in x])
        floor.update(zip(x, base + np.nan_to_num(y), strict=True))
        return axes.bar(x, y, layer.width, base, color=layer.colour)
    if isinstance(layer, Line):
        style = {
            "linewidth": 0.6 * layer.width,
            "marker": "o" if layer.markers else "",
            "markersize": 3.5,
            "alpha": layer.opacity,
        }
        return axes.plot(x, y, linestyle=_DASHES[layer.dash], color=layer.colour, **style)[0]
    assert isinstance(layer, Points)
    if layer.lower is not None:
        axes.vlines(x, layer.lower, layer.upper, color=layer.colour, linewidth=1)
    return axes.scatter(
        x,
        y,
        (0.6 * np.asarray(layer.size)) ** 2,
        layer.colour,
        alpha=layer.opacity,
        linewidths=0,
        zorder=3,
        rasterized=len(x) > 1000,
    )


def _axis(axes: Any, panel: Panel, side: str, room: int) -> None:
    axis, own = getattr(panel, side), getattr(axes, f"{side}axis")
    limit = getattr(axes, f"set_{side}lim")
    own.set_label_text(axis.title)
    if axis.rule is not None:
        (axes.axvline if side == "x" else axes.axhline)(axis.rule, color=QUIET, linewidth=0.7, linestyle=":")
    if axis.kind == "log":
        getattr(axes, f"set_{side}scale")("log")
        own.set_minor_locator(ticker.NullLocator())
    if ticks := panel.ticks(side, room):
        crowded = side == "x" and sum(len(text) + 2 for text in ticks[1]) > 9 * room
        own.set_ticks(*ticks, rotation=90 * crowded, fontsize=7 if len(ticks[0]) > 20 else 9)
    else:
        own.set_major_formatter(
            ticker.FuncFormatter(lambda v, _: f"{100 * v:g}%" if axis.kind == "percent" else f"{round(v, 10):,.10g}")
        )
    if span := axis.span or (axis.labels is not None and (-0.7, len(axis.labels) - 0.3)):
        limit(*span)
    elif axis.from_zero:
        limit(0, None)


def _map(figure: Map) -> Canvas:
    view, key, marks = View.of(figure), Key.of(figure), figure.marks
    years = sorted(marks["year"].unique()) if "year" in marks and len(marks) else [None]
    stretch = 1 / np.cos(np.radians((view.south + view.north) / 2))
    shape = stretch * (view.north - view.south) / (view.east - view.west)
    columns = int(np.clip(np.ceil(np.sqrt(len(years) * shape)), 1, min(len(years), 8)))
    rows = -(-len(years) // columns)
    # One tall map has its legend beside it, and no more width than it needs.
    is_tall = len(years) == 1 and shape > 0.6
    height = 4.2 if is_tall else min(10, rows * (0.22 + WIDTH / columns * min(shape, 1.3 if rows > 1 else 0.8)) + 0.8)
    legend_width = 0.9 + 0.068 * max(
        map(len, [figure.legend, *key.labels, "" if view.boundary is None else BOUNDARY_NAME])
    )
    width = min(WIDTH, max(1.5, 3.9 / shape) + 0.6 + legend_width) if is_tall else WIDTH
    canvas = Canvas((width, height), layout="constrained")
    land = outlines(view.west, view.south, view.east, view.north)
    tints, places = np.array(key.colours)[key.classes], marks[["lon", "lat"]].to_numpy(float)
    for position, year in enumerate(years):
        axes: Any = canvas.add_subplot(rows, columns, position + 1, facecolor=SEA, aspect=stretch)
        axes.add_collection(
            collections.PolyCollection(
                land, facecolors=LAND, edgecolors=COAST, linewidths=0.3, rasterized=len(years) > 1
            )
        )
        own = np.ones(len(marks), bool) if year is None else (marks["year"] == year).to_numpy()
        if key.radii is None:
            squares = places[own, None] + (figure.size or 0) / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
            axes.add_collection(
                collections.PolyCollection(squares, facecolors=tints[own], linewidths=0, rasterized=len(marks) > 1000)
            )
        else:
            order = np.flatnonzero(own)[np.argsort(-key.radii[own])]
            axes.scatter(
                *places[order].T,
                (key.radii[order] / columns**0.5) ** 2,
                tints[order],
                alpha=0.6,
                linewidths=0,
                rasterized=True,
            )
        if view.boundary is not None:
            axes.plot([view.boundary] * 2, [-90, -34.8], color=INK, linewidth=1)
        axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north))
        axes.spines[:].set(visible=True, color=COAST)
        step = view.grid_step * (1 if columns == 1 else 2 if columns < 5 else 3)
        for side, text, outer in (
            (axes.xaxis, lon_text, position + columns >= len(years)),
            (axes.yaxis, lat_text, position % columns == 0),
        ):
            side.set_major_locator(ticker.MultipleLocator(step) if outer else ticker.NullLocator())
            side.set_major_formatter(ticker.FuncFormatter(lambda value, _, text=text: text(value)))
        axes.tick_params(labelsize=8 if columns == 1 else 6)
        axes.set_title("" if year is None else f"{year:.0f}", fontsize=8, pad=2)
    sizes = np.full(len(key.colours), 9) if key.label_radii is None else key.label_radii / columns**0.5
    handles = [
        Line2D([], [], color=c, marker="s" if figure.size else "o", markersize=s, linewidth=0)
        for c, s in zip(key.colours, sizes, strict=True)
    ]
    labels = list(key.labels)
    if view.boundary is not None:
        handles.append(Line2D([], [], color=INK, linewidth=1))
        labels.append(BOUNDARY_NAME)
    place: Any = {"loc": "outside right center"} if is_tall else {"loc": "outside lower center", "ncols": 4}
    canvas.legend(handles, labels, title=figure.legend, frameon=False, fontsize=8, alignment="left", **place)
    return canvas

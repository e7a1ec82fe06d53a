"""Charts as plotly figures."""

from collections.abc import Collection, Sequence
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go

from cpue_core.figures.chart import QUIET, Axis, Band, Bars, Chart, Layer, Line, Panel, Points
from cpue_core.figures.wording import number
from cpue_core.recipe.time_steps import TimeStep, step_of_times

FONT_SIZE = 15


def _text(text: str) -> str:
    """Return a label that plotly shows as it is. It would otherwise read tags, entities and $...$."""
    return escape(text, quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def to_plotly(chart: Chart, height: int | None = None) -> go.Figure:
    panels = {position: panel for position, panel in enumerate(chart.panels) if panel}
    if not height:
        most_labels = max((len(panel.y.labels or ()) for panel in panels.values()), default=0)
        height = max(80 + 18 * most_labels, 400 if chart.rows == 1 else 60 + 240 * chart.rows)
    layout: dict[str, Any] = {
        "height": height,
        "margin": {"l": 64, "r": 10, "t": 30, "b": 10},
        "font": {"size": FONT_SIZE},
        "legend": _legend(panels.values(), height),
        "barmode": "stack",
        "hovermode": "closest",
        "annotations": [],
        "shapes": [],
    }
    across = _domains(chart.widths or [1] * chart.columns, 0.085)
    down = _domains((chart.heights or [1] * chart.rows)[::-1], (25 if chart.heights else 95) / height)[::-1]
    x_ticks = 10 if chart.widths else {1: 10, 2: 6, 3: 4}.get(chart.columns, 3)
    traces = []
    in_legend = {""}
    for position, panel in panels.items():
        row, column = divmod(position, chart.columns)
        suffix = position + 1 if position else ""
        x, y = f"x{suffix}", f"y{suffix}"
        layout[f"xaxis{suffix}"] = _axis(panel, "x", x_ticks) | {"domain": across[column], "anchor": y}
        layout[f"yaxis{suffix}"] = _axis(panel, "y", 9) | {"domain": down[row], "anchor": x}
        if panel.x.rule is not None:
            layout["shapes"].append(_rule(xref=x, x0=panel.x.rule, x1=panel.x.rule, yref=f"{y} domain", y0=0, y1=1))
        if panel.y.rule is not None:
            layout["shapes"].append(_rule(yref=y, y0=panel.y.rule, y1=panel.y.rule, xref=f"{x} domain", x0=0, x1=1))
        if panel.title:
            layout["annotations"].append(_title(panel.title, x, y))
        for layer in panel.layers:
            name = _text(layer.name)
            entry = {"name": name, "showlegend": name not in in_legend, "legendgroup": name}
            traces.append(_trace(layer, panel) | {"xaxis": x, "yaxis": y} | entry)
            in_legend.add(name)
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def _legend(panels: Collection[Panel], height: int) -> dict[str, Any]:
    has_points = any(isinstance(layer, Points) and layer.name for panel in panels for layer in panel.layers)
    return {
        "orientation": "h",
        "yanchor": "bottom",
        "y": 1 + 32 / height if any(panel.title for panel in panels) else 1.02,
        "x": 0,
        "font": {"size": FONT_SIZE},
        "itemsizing": "constant" if has_points else "trace",
        "traceorder": "normal",
    }


def _rule(**place: float | str) -> dict[str, Any]:
    return {"type": "line", "layer": "below", "line": {"color": QUIET, "width": 1, "dash": "dot"}, **place}


def _title(text: str, x_axis: str, y_axis: str) -> dict[str, Any]:
    left = {"x": 0, "xref": f"{x_axis} domain", "xanchor": "left"}
    top = {"y": 1, "yref": f"{y_axis} domain", "yanchor": "bottom"}
    return {"text": f"<b>{_text(text)}</b>", "showarrow": False, **left, **top}


def _domains(sizes: Sequence[float], gap: float) -> list[list[float]]:
    """Return where each row or column starts and ends, as shares of the figure."""
    gap = min(gap, 0.6 / len(sizes))
    ends = np.cumsum([0, *sizes]) / sum(sizes) * (1 + gap)
    return [[float(ends[i]), min(1.0, float(ends[i + 1] - gap))] for i in range(len(sizes))]


def _axis(panel: Panel, side: str, room: int) -> dict[str, Any]:
    axis = getattr(panel, side)
    settings: dict[str, Any] = {
        "title": {"text": _text(axis.title), "font": {"size": FONT_SIZE}, "standoff": 12},
        "tickfont": {"size": FONT_SIZE - (1 if axis.labels is None else 3)},
        "type": "log" if axis.kind == "log" else "linear",
        "rangemode": "tozero" if axis.from_zero else "normal",
        "automargin": True,
        "zeroline": False,
        "showgrid": side == "y",
        "separatethousands": True,
    }
    if axis.kind == "percent":
        settings["tickformat"] = ".1~%"
    if ticks := panel.ticks(side, room):
        settings |= {"tickvals": ticks[0], "ticktext": [_text(text) for text in ticks[1]]}
    if axis.kind == "whole":
        settings["tickangle"] = 0
    if axis.span:
        settings["range"] = list(axis.span)
    elif axis.labels is not None:
        settings["range"] = [-0.7, len(axis.labels) - 0.3]
    return settings


def _trace(layer: Layer, panel: Panel) -> dict[str, Any]:
    x, y = np.asarray(layer.x, float), np.asarray(layer.y, float)
    if isinstance(layer, Band):
        return _band(x, y, np.asarray(layer.upper, float), layer.colour)
    trace: dict[str, Any] = {"type": "scatter", "x": _values(x), "y": _values(y)}
    trace |= {"hoverinfo": "text", "hovertext": _hover(layer, panel, x, y)} if len(x) <= 600 else {"hoverinfo": "skip"}
    if isinstance(layer, Bars):
        return trace | {"type": "bar", "width": layer.width, "marker": {"color": layer.colour}}
    if isinstance(layer, Line):
        line = {"color": layer.colour, "width": layer.width, "dash": layer.dash}
        return trace | {
            "mode": "lines+markers" if layer.markers else "lines",
            "line": line,
            "marker": {"size": 4 + layer.width},
            "opacity": layer.opacity,
        }
    assert isinstance(layer, Points)
    marker = {
        "color": layer.colour,
        "size": np.asarray(layer.size, float).round(1).tolist(),
        "opacity": layer.opacity,
        "line": {"width": 0},
    }
    if layer.lower is not None:
        above = _values(np.asarray(layer.upper, float) - y)
        below = _values(y - np.asarray(layer.lower, float))
        trace["error_y"] = {"array": above, "arrayminus": below, "color": layer.colour, "width": 0, "thickness": 1.5}
    return trace | {"mode": "markers", "marker": marker}


def _values(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values.tolist()]


def _band(x: np.ndarray, lower: np.ndarray, upper: np.ndarray, tint: str) -> dict[str, Any]:
    """Return a trace with one closed outline for each unbroken run of values."""
    known = np.flatnonzero(np.isfinite(lower + upper))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    xs = np.concatenate([np.r_[x[run], x[run][::-1], np.nan] for run in runs])
    ys = np.concatenate([np.r_[lower[run], upper[run][::-1], np.nan] for run in runs])
    fill = "rgba({}, {}, {}, 0.28)".format(*bytes.fromhex(tint[1:]))
    return {
        "type": "scatter",
        "x": _values(xs),
        "y": _values(ys),
        "mode": "lines",
        "line": {"width": 0},
        "fill": "toself",
        "fillcolor": fill,
        "hoverinfo": "skip",
    }


def _hover(layer: Layer, panel: Panel, x: np.ndarray, y: np.ndarray) -> list[str]:
    def word(axis: Axis, value: float, step: TimeStep) -> str:
        if not np.isfinite(value):
            return ""
        if axis.labels is not None:
            return axis.labels[int(value)]
        if axis.kind == "whole":
            return step.label(value)
        return f"{value:.1%}" if axis.kind == "percent" else number(value)

    heading = f"{_text(layer.name)}<br>" if layer.name else ""
    x_step, y_step = step_of_times(x), step_of_times(y)
    return [
        heading + _text(f"{word(panel.x, a, x_step)}: {word(panel.y, b, y_step)}") for a, b in zip(x, y, strict=True)
    ]

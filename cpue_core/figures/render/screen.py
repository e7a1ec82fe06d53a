"""Charts as plotly figures."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go

from cpue_core.figures.chart import QUIET, Band, Bars, Chart, Layer, Line, Panel, Points
from cpue_core.figures.wording import number

FONT_SIZE = 15


def _text(text: str) -> str:
    """Plotly reads tags, entities and $...$ in any label."""
    return escape(text, quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def height_of(chart: Chart) -> int:
    tallest = max((len(panel.y.labels or ()) for panel in chart.panels if panel), default=0)
    return max(80 + 18 * tallest, 400 if chart.rows == 1 else 60 + 240 * chart.rows)


def to_plotly(chart: Chart, height: int | None = None) -> go.Figure:
    height = height or height_of(chart)
    legend = {
        "orientation": "h",
        "yanchor": "bottom",
        "y": 1.02,
        "x": 0,
        "font": {"size": FONT_SIZE},
        "itemsizing": "constant"
        if any(isinstance(layer, Points) and layer.name for panel in chart.panels if panel for layer in panel.layers)
        else "trace",
        "traceorder": "normal",
    }
    layout: dict[str, Any] = {
        "height": height,
        "margin": {"l": 64, "r": 10, "t": 30, "b": 10},
        "font": {"size": FONT_SIZE},
        "legend": legend,
        "barmode": "stack",
        "hovermode": "closest",
        "annotations": [],
        "shapes": [],
    }
    traces, named = [], set()
    across = _domains(chart.widths or [1] * chart.columns, 0.085)
    down = _domains((chart.heights or [1] * chart.rows)[::-1], (25 if chart.heights else 95) / height)[::-1]
    for position, panel in enumerate(chart.panels):
        if panel is None:
            continue
        row, column = divmod(position, chart.columns)
        x, y = (f"{side}{position + 1 if position else ''}" for side in "xy")
        layout[f"xaxis{x[1:]}"] = _axis(
            panel, "x", (10, 6, 4, 3)[min(chart.columns, 4) - 1] if not chart.widths else 10
        ) | {"domain": across[column], "anchor": y}
        layout[f"yaxis{y[1:]}"] = _axis(panel, "y", 9) | {"domain": down[row], "anchor": x}
        for rule, along, other, side, ends in ((panel.x.rule, x, y, "x", "y"), (panel.y.rule, y, x, "y", "x")):
            if rule is not None:
                place = {
                    f"{side}ref": along,
                    f"{side}0": rule,
                    f"{side}1": rule,
                    f"{ends}ref": f"{other} domain",
                    f"{ends}0": 0,
                    f"{ends}1": 1,
                }
                layout["shapes"].append(
                    {"type": "line", "layer": "below", "line": {"color": QUIET, "width": 1, "dash": "dot"}, **place}
                )
        if panel.title:
            place = {
                "x": 0,
                "xref": f"{x} domain",
                "y": 1,
                "yref": f"{y} domain",
                "xanchor": "left",
                "yanchor": "bottom",
            }
            layout["annotations"].append({"text": f"<b>{_text(panel.title)}</b>", "showarrow": False, **place})
            legend["y"] = 1 + 32 / height
        for layer in panel.layers:
            shown = bool(layer.name) and layer.name not in named
            named.add(layer.name)
            common = {
                "xaxis": x,
                "yaxis": y,
                "name": _text(layer.name),
                "showlegend": shown,
                "legendgroup": _text(layer.name),
            }
            traces.append(_trace(layer, panel) | common)
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def _domains(sizes: Any, gap: float) -> list[list[float]]:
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
    if span := axis.span or (axis.labels is not None and (-0.7, len(axis.labels) - 0.3)):
        settings["range"] = list(span)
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
        above, below = _values(np.asarray(layer.upper, float) - y), _values(y - np.asarray(layer.lower, float))
        trace["error_y"] = {"array": above, "arrayminus": below, "color": layer.colour, "width": 0, "thickness": 1.5}
    return trace | {"mode": "markers", "marker": marker}


def _values(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values.tolist()]


def _band(x: np.ndarray, lower: np.ndarray, upper: np.ndarray, tint: str) -> dict[str, Any]:
    """One closed outline for each unbroken run."""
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
    def word(axis: Any, value: float) -> str:
        if not np.isfinite(value):
            return ""
        if axis.labels is not None:
            return axis.labels[int(value)]
        if axis.kind == "whole":
            return f"{value:.0f}" if value % 1 == 0 else f"{int(value)} Q{int(value % 1 * 4) + 1}"
        return f"{value:.1%}" if axis.kind == "percent" else number(value)

    heading = f"{_text(layer.name)}<br>" if layer.name else ""
    return [heading + _text(f"{word(panel.x, a)}: {word(panel.y, b)}") for a, b in zip(x, y, strict=True)]

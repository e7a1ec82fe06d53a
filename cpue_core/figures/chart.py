"""What a figure is made of. All text is plain: the renderers escape it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from cpue_core.confidentiality.keys import Keys
    from cpue_core.logbook.summaries import Catches

# Okabe and Ito's colour-blind-safe set, then four of Paul Tol's.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#8C7A00", "#7766CC", "#AA4499", "#44AA99")
MODEL, OBSERVED, QUIET = PALETTE[0], PALETTE[5], "#888888"
Dash = Literal["solid", "dash", "dot"]


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


@dataclass(frozen=True)
class Layer:
    x: ArrayLike
    y: ArrayLike
    name: str = ""
    colour: str = MODEL


@dataclass(frozen=True)
class Line(Layer):
    """A NaN in y breaks the line."""

    dash: Dash = "solid"
    width: float = 2.5
    markers: bool = False
    opacity: float = 1.0


@dataclass(frozen=True)
class Band(Layer):
    """The area from y up to `upper`."""

    upper: ArrayLike = ()


@dataclass(frozen=True)
class Points(Layer):
    size: ArrayLike = 8
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    opacity: float = 1.0


@dataclass(frozen=True)
class Bars(Layer):
    """Bars of one panel stack."""

    width: float = 0.8


@dataclass(frozen=True)
class Axis:
    """With `labels`, the positions 0, 1, 2, ... stand for them."""

    title: str = ""
    kind: Literal["number", "whole", "percent", "log"] = "number"
    labels: Sequence[str] | None = None
    from_zero: bool = False
    rule: float | None = None
    span: tuple[float, float] | None = None


@dataclass(frozen=True)
class Panel:
    layers: Sequence[Layer]
    x: Axis
    y: Axis
    title: str = ""

    def extent(self, side: str) -> tuple[float, float]:
        """Return the lowest and highest value that is drawn along the axis "x" or "y"."""
        names = ("x",) if side == "x" else ("y", "lower", "upper")
        parts = [getattr(layer, name, None) for layer in self.layers for name in names]
        values = np.concatenate([np.zeros(0), *(np.asarray(part, float) for part in parts if part is not None)])
        values = values[np.isfinite(values) & ((values > 0) | (getattr(self, side).kind != "log"))]
        return (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)

    def ticks(self, side: str, room: int) -> tuple[list[float], list[str]] | None:
        """Return the ticks that both renderers share, at most about `room`. None leaves them to the renderer."""
        axis = getattr(self, side)
        low, high = self.extent(side)
        if axis.labels is not None:
            shown = range(0, len(axis.labels), len(axis.labels) // (5 * room) + 1)
            labels = [axis.labels[i] for i in shown]
            return list(shown), [text if len(text) <= 26 else text[:25] + "…" for text in labels]
        if axis.kind == "whole":
            low = 0 if axis.from_zero else low
            step = next((step for step in (1, 2, 5, 10, 20, 50) if (high - low) / step <= room), 100)
            values = [float(v) for v in range(math.ceil((low - 0.99) / step) * step, int(high) + 1, step)]
        elif axis.kind == "log":
            values = _log_ticks(low, high, room)
        else:
            return None
        return values, [f"{value:g}" for value in values]


def _log_ticks(low: float, high: float, room: int) -> list[float]:
    for steps in ((1,), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)):
        candidates = [step * 10.0**power for power in range(-9, 10) for step in steps]
        values = [value for value in candidates if low / 1.05 <= value <= high * 1.05]
        if len(values) >= 4:
            break
    if len(values) < 3:
        return [round(value, 3) for value in (low, math.sqrt(low * high), high)]
    return values[:: len(values) // min(8, room + 1) + 1]


@dataclass(frozen=True)
class Chart:
    """Panels fill `columns` row by row; None leaves a place empty.

    `keys` say whose records the marks rest on. The gate refuses a chart that has a place with few vessels, so draw
    such a chart from a released table, and give it that table's keys.
    """

    title: str
    panels: Sequence[Panel | None]
    keys: "Keys"
    columns: int = 1
    note: str = ""
    widths: Sequence[float] | None = None
    heights: Sequence[float] | None = None

    @property
    def rows(self) -> int:
        return math.ceil(len(self.panels) / self.columns)


@dataclass(frozen=True)
class Map:
    """`marks` has lon, lat and value, and year for a panel of years. Longitudes may run past 180.

    They are square cells of `size` degrees, or with no size they are sets, drawn as circles.
    `details` names the other columns that a tooltip shows.
    """

    title: str
    marks: pd.DataFrame
    legend: str
    size: float | None
    scale: Literal["amount", "ratio", "signed", "class"] = "amount"
    classes: dict[int, str] = field(default_factory=dict)
    details: dict[str, str] = field(default_factory=dict)
    note: str = ""
    # The year on show, and the marks of all years, which fix the view and the colours.
    year: int | None = None
    frame_of: pd.DataFrame | None = None
    # For the gate: the records behind the marks, and whether they are predictions that borrow from other years.
    basis: "Catches | None" = None
    is_predicted: bool = False


Figure = Chart | Map


def reworded(figure: Figure, change: Callable[[str], str]) -> Figure:
    """Return the same figure, with every text in it passed through `change`."""

    def axis(old: Axis) -> Axis:
        labels = None if old.labels is None else list(map(change, old.labels))
        return replace(old, title=change(old.title), labels=labels)

    def panel(old: Panel) -> Panel:
        layers = [replace(layer, name=change(layer.name)) for layer in old.layers]
        return Panel(layers, axis(old.x), axis(old.y), change(old.title))

    figure = replace(figure, title=change(figure.title), note=change(figure.note))
    if isinstance(figure, Chart):
        return replace(figure, panels=[old and panel(old) for old in figure.panels])
    classes = {key: change(name) for key, name in figure.classes.items()}
    return replace(figure, legend=change(figure.legend), classes=classes)

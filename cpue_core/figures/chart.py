"""What a figure is made of. All text is plain: the renderers escape it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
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
        parts = [
            getattr(layer, key, None)
            for layer in self.layers
            for key in (("x",) if side == "x" else ("y", "lower", "upper"))
        ]
        values = np.concatenate([np.zeros(0), *(np.asarray(part, float) for part in parts if part is not None)])
        values = values[np.isfinite(values) & ((values > 0) | (getattr(self, side).kind != "log"))]
        return (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)

    def ticks(self, side: str, room: int) -> tuple[list[float], list[str]] | None:
        """Ticks that both renderers share, at most about `room`; None leaves it to them."""
        axis, (low, high) = getattr(self, side), self.extent(side)
        if axis.labels is not None:
            shown = range(0, len(axis.labels), len(axis.labels) // (5 * room) + 1)
            return list(shown), [text if len(text := axis.labels[i]) <= 26 else text[:25] + "…" for i in shown]
        if axis.kind == "whole":
            low = 0 if axis.from_zero else low
            step = next((step for step in (1, 2, 5, 10, 20, 50) if (high - low) / step <= room), 100)
            values = [float(v) for v in range(int(np.ceil((low - 0.99) / step)) * step, int(high) + 1, step)]
        elif axis.kind == "log":
            fine, powers = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9), range(-9, 10)
            for steps in ((1,), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), fine):
                values = [s * 10.0**p for p in powers for s in steps if low / 1.05 <= s * 10.0**p <= high * 1.05]
                if len(values) >= 4:
                    break
            values = (
                values[:: len(values) // min(8, room + 1) + 1]
                if len(values) >= 3
                else [round(v, 3) for v in (low, (low * high) ** 0.5, high)]
            )
        else:
            return None
        return values, [f"{value:g}" for value in values]


@dataclass(frozen=True)
class Chart:
    """Panels fill `columns` row by row; None leaves a place empty."""

    title: str
    panels: Sequence[Panel | None]
    columns: int = 1
    note: str = ""
    widths: Sequence[float] | None = None
    heights: Sequence[float] | None = None

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // self.columns)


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
    """The same figure, with every text in it passed through `change`."""

    def axis(own: Axis) -> Axis:
        return replace(
            own, title=change(own.title), labels=None if own.labels is None else list(map(change, own.labels))
        )

    def panel(own: Panel) -> Panel:
        layers = [replace(layer, name=change(layer.name)) for layer in own.layers]
        return Panel(layers, axis(own.x), axis(own.y), change(own.title))

    figure = replace(figure, title=change(figure.title), note=change(figure.note))
    if isinstance(figure, Chart):
        return replace(figure, panels=[own and panel(own) for own in figure.panels])
    classes = {key: change(name) for key, name in figure.classes.items()}
    return replace(figure, legend=change(figure.legend), classes=classes)

"""The fishery before any model: where, when and how much."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.confidentiality.keys import WHOLE_FLEET, keyed_by
from cpue_core.descriptions.units import catch_unit, effort_name, rate_unit
from cpue_core.figures.chart import MODEL, OBSERVED, Axis, Bars, Chart, Layer, Line, Map, Panel, Points
from cpue_core.figures.series import YEARS, bubbles, columns_for, over_time, stacked
from cpue_core.figures.wording import number
from cpue_core.logbook.summaries import (
    by_cell,
    by_year,
    effort_coverage,
    rate_histogram,
    set_points,
    year_by_level,
)
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.stages import Identified
from cpue_core.support.arrays import Floats

QUANTITIES = {"effort": "Effort", "catch": "Catch", "nominal": "CPUE", "records": "Records"}


def _units(data: Preparation) -> dict[str, str]:
    return {
        "records": "Records",
        "vessels": "Vessels",
        "flags": "Flags",
        "effort": f"Effort ({effort_name(data)})",
        "catch": f"Catch ({catch_unit(data)})",
        "nominal": rate_unit(data),
        "zero_share": "Records with no catch",
    }


def cell_map(data: Preparation, quantity: str, size: float, each_year: bool = False) -> Map:
    table = data.summary(by_cell, size, each_year)
    units = _units(data)
    what = QUANTITIES[quantity] + (f" of {data.recipe.model.species}" if quantity in ("catch", "nominal") else "")
    details = {name: units[name] for name in ("records", "vessels") if name != quantity}
    marks = table.cells.assign(value=table.cells[quantity])
    return Map(
        f"{what} by {table.size:g}° {'cell and year' if each_year else 'cell'}",
        marks,
        units[quantity],
        table.size,
        details=details,
        note=table.note,
        basis=data.usable.catches,
    )


def set_map(data: Preparation, each_year: bool = False) -> Map:
    points, note = data.summary(set_points)
    marks = points if each_year else points.drop(columns="year")
    return Map(
        f"Sets, sized by their catch of {data.recipe.model.species}", marks, _units(data)["catch"], None, note=note
    )


def one_year(figure: Map, year: int) -> Map:
    marks = figure.marks[figure.marks["year"] == year].drop(columns="year")
    return replace(
        figure, title=f"{figure.title.removesuffix(' and year')}, {year}", marks=marks, year=year, frame_of=figure.marks
    )


@remembered
def _effort_coverage(identified: Identified) -> pd.DataFrame:
    return effort_coverage(identified.dataset)


def yearly_chart(data: Preparation, only: Sequence[str] = ()) -> Chart:
    """Draw each yearly total, or `only` some. One that is the same in every year has a sentence and no panel."""
    table = data.summary(by_year)
    panels, notes = [], []
    for name, title in _units(data).items():
        if name not in table or (only and name not in only):
            continue
        values = table[name]
        if not only and name != "nominal" and values.nunique() == 1 and len(table) > 1:
            value = f"{values.iloc[0]:.0%}" if name == "zero_share" else number(values.iloc[0])
            notes.append(f"{title}: {value} in every year.")
        elif name in ("nominal", "zero_share"):
            axis = Axis(title, "percent" if name == "zero_share" else "number", from_zero=True)
            panels.append(Panel([over_time(table["year"], values, colour=OBSERVED)], YEARS, axis))
        else:
            is_small_count = name in ("vessels", "flags") and values.max() < 10
            axis = Axis(title, "whole" if is_small_count else "number", from_zero=True)
            panels.append(Panel([Bars(table["year"], values)], YEARS, axis))
    if "effort" in data.dataset.records and not only:
        shares = _effort_coverage(data.identified)
        if shares["share_with_effort"].min() == 1:
            notes.append("Every record has effort.")
        elif shares["share_with_effort"].min() > 0.99:
            notes.append("Over 99% of the records have effort in every year.")
        else:
            bars = Bars(shares["year"], shares["share_with_effort"])
            panels.append(Panel([bars], YEARS, Axis("Records with effort", "percent", from_zero=True)))
    columns = 4 if len(panels) > 6 else columns_for(panels)
    return Chart(f"The fishery for {data.recipe.model.species}, by year", panels, WHOLE_FLEET, columns, " ".join(notes))


def distribution_panel(unit: str, edges: Floats, observed: Floats, expected: Floats | None = None) -> Panel:
    """Draw a histogram of rates. Zeros stand apart, left of the first bin."""
    width = edges[1] - edges[0]
    middles = edges[1:] - width / 2
    layers: list[Layer] = [
        Bars([-width], observed[:1], "Zero catches", "#888888", 0.9 * width),
        Bars(middles, observed[1:-1], "Observed", OBSERVED, 0.9 * width),
    ]
    if expected is not None:
        layers += [
            Line(middles, expected[1:-1], "Expected by the model", MODEL),
            Points([-width], expected[:1], size=11),
        ]
    return Panel(layers, Axis(unit), Axis("Share of records", "percent", from_zero=True))


def histogram_chart(data: Preparation) -> Chart:
    edges, shares = data.summary(rate_histogram)
    note = f"The highest {shares[-1]:.1%} of the rates lie beyond the axis."
    return Chart(
        f"Distribution of the CPUE of {data.recipe.model.species}",
        [distribution_panel(rate_unit(data), edges, shares)],
        WHOLE_FLEET,
        note=note,
    )


def vessel_chart(data: Preparation) -> Chart:
    table = data.summary(year_by_level, "vessel", 40)
    table = table[sorted(table, key=lambda name: (name.endswith(" others"), (table[name] > 0).argmax(), name))]
    layer = bubbles(table.to_numpy(float).T, table.index, np.arange(table.shape[1]), 16)
    note = f"Circle area shows the number of records, up to {table.to_numpy().max():,}."
    return Chart(
        "Vessels by year",
        [Panel([layer], YEARS, Axis("Vessel", labels=list(table)))],
        keyed_by("year", "vessel"),
        note=note,
    )


def level_chart(data: Preparation, name: str) -> Chart:
    return Chart(
        f"Records by year and {name}",
        [stacked(data.summary(year_by_level, name, 10), "Records")],
        keyed_by("year", name),
    )

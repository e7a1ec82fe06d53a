"""The index, alone and beside others."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from cpue_core.confidentiality.gate import require_rows
from cpue_core.confidentiality.keys import WHOLE_FLEET
from cpue_core.descriptions.units import index_unit
from cpue_core.figures.chart import MODEL, QUIET, Axis, Chart, Layer, Map, Panel, colour
from cpue_core.figures.series import YEARS, columns_for, lines, nominal_line, over_time, with_interval
from cpue_core.index.change import rescaled
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Z
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.studies.choice import index_steps
from cpue_core.studies.in_space import has_local_trends, predicted_cells, shown_centre, shown_regions
from cpue_core.support.arrays import group_mean

RELATIVE = Axis("CPUE relative to its mean", from_zero=True, rule=1)


def index_chart(run: Run, scaled: bool = True, previous: pd.DataFrame | None = None) -> Chart:
    table = run.result.table
    time = time_of(table)
    prefix, column = ("scaled_", "scaled") if scaled else ("", "index")
    band, *line = with_interval(
        time, table[column], table[f"{prefix}lower"], table[f"{prefix}upper"], "Standardized", MODEL
    )
    layers: list[Layer] = [band]
    if previous is not None:
        layers.append(
            over_time(time_of(previous), previous[column], "Previous index", colour=QUIET, opacity=0.6, markers=False)
        )
    layers += [nominal_line(time, table[f"{prefix}nominal"]), *line]
    title = f"Nominal and standardized CPUE of {run.recipe.model.species}"
    if scaled:
        title += ", each scaled to a mean of one"
    return Chart(
        title, [Panel(layers, YEARS, RELATIVE if scaled else Axis(index_unit(run.data), from_zero=True))], WHOLE_FLEET
    )


def nominal_chart(data: Preparation) -> Chart:
    """Draw the nominal CPUE alone, which needs no model."""
    catches = data.usable.catches
    nominal = group_mean(catches.records.codes("year"), catches.rate)
    line = nominal_line(catches.records.levels("year"), nominal / (nominal.mean() or 1))
    return Chart(
        f"Nominal CPUE of {data.recipe.model.species}, scaled to a mean of one",
        [Panel([line], YEARS, RELATIVE)],
        WHOLE_FLEET,
    )


def overlay_chart(title: str, indices: Mapping[str, pd.DataFrame]) -> Chart:
    table = rescaled(indices)
    layers = lines({name: (table.index, table[name]) for name in table})
    return Chart(
        title,
        [Panel(layers, YEARS, RELATIVE)],
        WHOLE_FLEET,
        note="Each index is divided by its mean over the years that all have.",
    )


def step_chart(run: Run) -> Chart:
    """Draw a panel for each step, with the step before it or the nominal behind."""
    table, steps = run.result.table, index_steps(run)
    top = max(table["scaled_nominal"].max(), *(step["scaled"].max() for step in steps.values()))
    axis = Axis("Relative CPUE", rule=1, span=(0, 1.08 * top))
    before = nominal_line(time_of(table), table["scaled_nominal"])
    panels = []
    for name, step in steps.items():
        panels.append(Panel([before, over_time(time_of(step), step["scaled"], "With this term")], YEARS, axis, name))
        before = over_time(time_of(step), step["scaled"], "Step before", colour=QUIET, dash="dash", markers=False)
    return Chart("The index as each term enters the model", panels, WHOLE_FLEET, columns_for(panels))


def region_chart(run: Run) -> Chart:
    shown = shown_regions(run)
    panels = []
    for i, (name, rows) in enumerate(require_rows(shown).groupby("region", sort=False)):
        layers = with_interval(time_of(rows), rows["index"], rows["lower"], rows["upper"], "", colour(i))
        panels.append(Panel(layers, YEARS, Axis(index_unit(run.data), from_zero=True), str(name)))
    title = "The index by region, from one fit, with 95% intervals"
    return Chart(title, panels, shown.keys, min(3, len(panels)), shown.note)


def centre_chart(run: Run) -> Chart:
    shown = shown_centre(run)
    panels = []
    for axis, title in (("lon", "Longitude (degrees, west negative)"), ("lat", "Latitude (degrees, south negative)")):
        value, margin = shown.rows[axis], Z * shown.rows[f"{axis}_se"]
        middle = float(value.mean())
        half_range = max(0.5, 1.1 * float(((value - middle).abs() + margin).max()))
        layers = with_interval(time_of(shown.rows), value, value - margin, value + margin, "", MODEL)
        panels.append(Panel(layers, YEARS, Axis(title, span=(middle - half_range, middle + half_range))))
    return Chart("Centre of gravity of the predicted density, with 95% intervals", panels, shown.keys, 2, shown.note)


def _predicted_map(run: Run, column: str, title: str, legend: str) -> Map:
    table = predicted_cells(run)
    marks = table.cells[["year", "lon", "lat", "fished"]].assign(value=table.cells[column]).dropna(subset="value")
    details = {"fished": "Fished"}
    return Map(
        title,
        marks,
        legend,
        table.size,
        details=details,
        note=table.note,
        basis=run.sample.catches,
        is_predicted=not has_local_trends(run),
    )


def density_map(run: Run) -> Map:
    return _predicted_map(run, "value", "Predicted CPUE by cell and year", index_unit(run.data))


def anomaly_map(run: Run) -> Map:
    figure = _predicted_map(run, "anomaly", "Anomaly by cell and year", "Share relative to its mean")
    meaning = "The value is each cell's share of the year's stock, divided by its mean share in all years."
    return replace(figure, scale="ratio", note=f"{meaning} {figure.note}".strip())


def uncertainty_map(run: Run) -> Map:
    return _predicted_map(run, "se_log", "Uncertainty by cell and year", "Standard error of log CPUE")


def area_chart(run: Run, centre: pd.DataFrame) -> Chart:
    unit = "the grid's unit" if run.grid and not run.grid.is_outline else "km²"
    layers = with_interval(time_of(centre), centre["area"], centre["area_lower"], centre["area_upper"], "", MODEL)
    note = (
        "This is the total abundance divided by the abundance-weighted mean density. It falls as the stock "
        "concentrates. Patches smaller than the spacing of the knots are not seen, so its trend is more reliable "
        "than its level."
    )
    return Chart(
        "Effective area occupied, with 95% intervals",
        [Panel(layers, YEARS, Axis(f"Area ({unit})", from_zero=True))],
        WHOLE_FLEET,
        note=note,
    )


def field_table(run: Run) -> pd.DataFrame:
    return pd.DataFrame([{"part": fitted.name, **fitted.field} for fitted in run.fits if fitted.field])

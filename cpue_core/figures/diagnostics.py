"""Residuals, and the data against what the model expects."""

from dataclasses import replace

import numpy as np

from cpue_core.confidentiality.gate import require_rows
from cpue_core.confidentiality.keys import WHOLE_FLEET, KeyedTable
from cpue_core.descriptions.units import index_unit
from cpue_core.diagnostics.dependence import shown_splits
from cpue_core.diagnostics.residuals import (
    implied_trends,
    residual_cells,
    residual_shape,
    residuals,
    residuals_by,
    trend_keys,
)
from cpue_core.diagnostics.years import observed_over_fitted
from cpue_core.figures.chart import MODEL, OBSERVED, QUIET, Axis, Band, Bars, Chart, Layer, Line, Map, Panel, Points
from cpue_core.figures.explore import distribution_panel
from cpue_core.figures.series import RELATIVE_CPUE, YEARS, columns_for, over_time, with_interval
from cpue_core.figures.wording import titled
from cpue_core.index.surface import Z, interval
from cpue_core.logbook.summaries import rate_shares
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import TIME_STEPS
from cpue_core.studies.effects import level_names

KINDS = {"quantile": "Quantile residual", "deviance": "Deviance residual"}


def _sample_note(run: Run) -> str:
    used = len(residuals(run).positions)
    count = len(run.sample.catches.catch)
    return f"This uses a random sample of {used:,} of the {count:,} records." if used < count else ""


def residual_chart(run: Run, part: str, kind: str) -> Chart:
    shape = residual_shape(run, part, kind)
    title = KINDS[kind]
    points, qq, bars = shape.points, shape.qq, shape.histogram
    scatter = [
        Points(points["fitted"], points["residual"], size=4, opacity=0.35),
        Line(shape.trend[:, 0], shape.trend[:, 1], colour=OBSERVED),
    ]
    width = 0.9 * float(bars["residual"].diff().iloc[1])
    normal = [Line(bars["residual"], bars["normal"], colour=OBSERVED)] if kind == "quantile" else []
    fitted = "Fitted chance of a catch" if part == "presence" else f"Fitted {index_unit(run.data)}"
    straight = Line(qq["normal"], shape.qq_line, colour=OBSERVED, width=1.5)
    panels = [
        Panel(scatter, Axis(fitted, "log" if shape.is_log else "number"), Axis(title, rule=0)),
        Panel([Points(qq["normal"], qq["residual"], size=4), straight], Axis("Normal quantile"), Axis(title)),
        Panel(
            [Bars(bars["residual"], bars["density"], width=width), *normal],
            Axis(title),
            Axis("Density", from_zero=True),
        ),
    ]
    note = _sample_note(run)
    if len(points) < shape.count:
        note = f"The scatter shows {len(points):,} of {shape.count:,} records. {note}"
    return Chart(titled(f"{title}s", part), panels, WHOLE_FLEET, 3, note.strip())


def distribution_chart(run: Run) -> Chart:
    checked = residuals(run)
    zeros = residuals_by(run, "year")
    observed = rate_shares(checked.whole["observed"].to_numpy(), checked.edges)
    layers = [
        over_time(zeros["level"], zeros["zero_share"], "Observed", colour=OBSERVED),
        over_time(zeros["level"], zeros["expected_zero_share"], "Expected by the model", colour=MODEL),
    ]
    panels = [
        distribution_panel(index_unit(run.data), checked.edges, observed, checked.simulated_shares),
        Panel(layers, YEARS, Axis("Records with no catch", "percent", from_zero=True)),
    ]
    return Chart(
        "Observed and expected distribution of CPUE, and share of zeros", panels, WHOLE_FLEET, 2, _sample_note(run)
    )


def level_residuals(run: Run, name: str) -> KeyedTable:
    return run.gate.release(KeyedTable(residuals_by(run, name), {"level": name}))


def level_residual_chart(run: Run, name: str) -> Chart:
    shown = level_residuals(run, name)
    table = require_rows(shown).reset_index(drop=True)
    note = f"The bars are 95% intervals. {shown.note} "
    if name in TIME_STEPS:
        x, axis = table["level"].to_numpy(), YEARS
    else:
        if len(table) > 60:
            note += "The 60 levels with most records are drawn. "
        table = table.nlargest(60, "records").sort_index()
        x, axis = np.arange(len(table)), Axis(name, labels=level_names(run, name, table["level"]))
    panel = Panel(
        [Points(x, table["mean"], lower=table["lower"], upper=table["upper"])],
        axis,
        Axis("Mean quantile residual", rule=0),
    )
    return Chart(
        f"Residuals by {name.replace('_', '-')}", [panel], shown.keys, note=" ".join((note + _sample_note(run)).split())
    )


def residual_map(run: Run) -> Map:
    table = residual_cells(run)
    note = f"{table.note} {_sample_note(run)}".strip()
    return Map(
        "Residuals by cell",
        table.cells,
        "Mean quantile residual",
        table.size,
        "signed",
        details={"records": "Records"},
        note=note,
        basis=run.sample.catches,
    )


def implied_table(run: Run, area: str | None) -> KeyedTable:
    # The areas' residuals cancel only when each is weighted by its number of records.
    return run.gate.release(KeyedTable(implied_trends(run, area), trend_keys(run, area), totals=("records",)))


def implied_chart(run: Run, area: str | None) -> Chart:
    shown = implied_table(run, area)
    table = require_rows(shown)
    sizes = (4 + 9 * np.sqrt(table["records"] / table["records"].max())).fillna(8)
    panels = []
    for name, rows in table.groupby("area"):
        layers = [
            over_time(rows["time"], rows["scaled"], "The index", colour=MODEL, markers=False),
            over_time(rows["time"], rows["implied"], colour=QUIET, width=1, markers=False),
            Points(rows["time"], rows["implied"], "Implied by the area's residuals", OBSERVED, sizes[rows.index]),
        ]
        panels.append(Panel(layers, YEARS, RELATIVE_CPUE, str(name)))
    circles = "" if table["records"].hasnans else "Larger circles have more records."
    note = f"{circles} An area that departs from the line has a different trend. {shown.note}".strip()
    return Chart("Implied trends by area", panels, shown.keys, columns_for(panels), note)


def split_fleet_chart(run: Run) -> Chart:
    table = shown_splits(run)
    shown = table[table["split"] == table["split"].min()]
    layers: list[Layer] = []
    for half, tint in (("first", MODEL), ("second", OBSERVED)):
        bounds = interval(shown[half].to_numpy(), shown[f"{half}_se_log"].to_numpy())
        band, *rest = with_interval(shown["time"], shown[half], *bounds, f"{half.capitalize()} half", tint)
        layers += [replace(band, name=""), *rest]
    ends = [table["time"].min(), table["time"].max()]
    outside = table["z"].abs() >= Z
    scores = [
        Band(ends, [-Z, -Z], "Where 95% should lie", QUIET, [Z, Z]),
        Points(table["time"][~outside], table["z"][~outside], colour=QUIET, size=6),
        Points(table["time"][outside], table["z"][outside], colour=OBSERVED, size=6),
    ]
    panels = [
        Panel(layers, YEARS, RELATIVE_CPUE, "One split, with 95% intervals"),
        Panel(scores, YEARS, Axis("Difference over its error (z)", rule=0), "Every split"),
    ]
    note = "Each half of the vessels is standardized alone. The test cannot see an error that both halves share."
    return Chart("The index from two halves of the fleet", panels, WHOLE_FLEET, 2, note)


def fitted_means_chart(run: Run) -> Chart:
    table = observed_over_fitted(run)
    lower, upper = interval(table["ratio"].to_numpy(), table["se_log"].to_numpy())
    panel = Panel(
        [Points(table["year"], table["ratio"], lower=lower, upper=upper)], YEARS, Axis("Observed / fitted", rule=1)
    )
    note = (
        "The bars are 95% intervals. A trend in this ratio is a trend in "
        f"the data that is not in the index. {_sample_note(run)}"
    )
    return Chart("Mean observed over mean fitted CPUE, by year", [panel], WHOLE_FLEET, note=note.strip())

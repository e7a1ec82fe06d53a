"""Many indices in one figure: the bridge from an earlier run, the envelope of all models, and several series."""

import numpy as np

from cpue_core.comparisons.several import SeriesSet
from cpue_core.confidentiality.keys import WHOLE_FLEET
from cpue_core.figures.chart import MODEL, OBSERVED, QUIET, Axis, Band, Chart, Layer, Line, Panel
from cpue_core.figures.index import RELATIVE
from cpue_core.figures.series import YEARS, columns_for, over_time, with_gaps, with_interval
from cpue_core.index.standardize import time_of
from cpue_core.studies import envelope
from cpue_core.support.text import listing
from cpue_core.update import bridge


def bridge_chart(result: bridge.Bridge) -> Chart:
    """Draw the whole change, and then a panel for each step that changes anything."""
    table, steps = result.scaled(), result.step_table()
    names = list(table)
    y = Axis("Relative CPUE", rule=1, span=(0.9 * table.min().min(), 1.05 * table.max().max()))

    def panel(before: str, after: str, title: str) -> Panel:
        old = over_time(table.index, table[before], "Before", colour=OBSERVED, dash="dash", markers=False)
        return Panel([over_time(table.index, table[after], "After"), old], YEARS, y, title)

    panels, unchanged = [], []
    for before, after, change in zip(names, names[1:], steps["largest_change"][1:], strict=False):
        if change or table[before].count() != table[after].count():
            name = after.replace(" settings:", "")
            panels.append(panel(before, after, f"{names.index(after)}. {name} ({change:+z.1%})"))
        else:
            unchanged.append(f"“{after.lower()}”")
    if len(panels) != 1:
        panels.insert(0, panel(names[0], names[-1], "All steps together"))
    note = f"A title gives the step's largest change. {bridge.NOTE}"
    note += f" Nothing changes with {listing(unchanged)}." if unchanged else ""
    return Chart(
        "From the previous index to the current one, step by step", panels, WHOLE_FLEET, min(2, len(panels)), note
    )


def envelope_chart(models: envelope.Envelope) -> Chart:
    table = models.table()
    time, lowest, highest, *each = with_gaps(
        time_of(table), table["lowest"], table["highest"], *(one.scaled for one in models.fitted.values())
    )
    # One line with breaks in it draws much faster than a line for each model.
    x = np.tile(np.append(time, np.nan), len(each))
    y = np.concatenate([np.append(values, np.nan) for values in each])
    layers: list[Layer] = [
        Band(time, lowest, "Envelope", QUIET, highest),
        Line(x, y, "Each model", QUIET, width=0.8, opacity=0.45),
        over_time(time_of(table), table["scaled"], "Current model", width=3.5),
    ]
    return Chart(
        f"The index under {len(each):,} models", [Panel(layers, YEARS, RELATIVE)], WHOLE_FLEET, note=envelope.CAUTION
    )


def series_chart(indices: SeriesSet) -> Chart:
    times = np.concatenate([time_of(one.table) for one in indices.series])
    panels = []
    years = Axis(YEARS.title, YEARS.kind, span=(times.min() - 0.5, times.max() + 0.5))
    for one in indices.series:
        table = one.table
        layers = with_interval(time_of(table), table["scaled"], table["scaled_lower"], table["scaled_upper"], "", MODEL)
        panels.append(Panel(layers, years, Axis("Relative CPUE", from_zero=True, rule=1), one.name))
    return Chart("Each index scaled to a mean of one, with 95% intervals", panels, WHOLE_FLEET, columns_for(panels))

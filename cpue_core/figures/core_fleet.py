"""The catch and the vessels that a core fleet keeps, against its thresholds."""

from cpue_core.confidentiality.keys import WHOLE_FLEET
from cpue_core.figures.chart import Axis, Chart, Layer, Line, Panel, Points, colour
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.filters import CoreVessels
from cpue_core.studies.record_choice import core_fleet_table
from cpue_core.support.text import count_of


def core_fleet_chart(data: Preparation, position: int, rule: CoreVessels) -> Chart:
    """Draw a line for each least number of trips a year, among the records that reach the filter at `position`."""
    table = core_fleet_table(data, position, rule)
    chosen = table[(table["min_trips"] == rule.min_trips) & (table["min_years"] == rule.min_years)]
    holders = "Vessels" if rule.column == "vessel" else f"Levels of {rule.column}"
    axes = {"catch_share": Axis("Catch kept", "percent", from_zero=True), "vessels": Axis(holders, from_zero=True)}
    panels = []
    for name, axis in axes.items():
        layers: list[Layer] = []
        for number, trips in enumerate(table["min_trips"].unique()):
            rows = table[table["min_trips"] == trips]
            title = count_of(trips, rule.unit)
            layers.append(Line(rows["min_years"], rows[name], title, colour(number), width=2, markers=True))
        layers.append(Points(chosen["min_years"], chosen[name], "Chosen", "#333333", 13, opacity=0.6))
        panels.append(Panel(layers, Axis("Least number of years", "whole"), axis))
    caught = f" that caught {rule.species}" if rule.species else ""
    note = f"Each line is for a least number of {rule.unit}s{caught} in a year."
    if data.protection and table["vessels"].hasnans:
        note += f" A point is hidden if it differs from another by a group {data.protection.rule}."
    return Chart(f"Catch of {data.recipe.model.species} kept by the core fleet", panels, WHOLE_FLEET, note=note)

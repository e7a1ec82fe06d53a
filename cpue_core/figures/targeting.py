"""How the tactics were found, and who used them when and where."""

from collections.abc import Sequence

import numpy as np

from cpue_core.confidentiality.keys import WHOLE_FLEET
from cpue_core.figures.chart import OBSERVED, PALETTE, QUIET, Axis, Chart, Line, Map, Panel, Points, colour
from cpue_core.figures.series import YEARS, over_time, stacked
from cpue_core.logbook.summaries import by_cell
from cpue_core.pipeline.preparation import Preparation
from cpue_core.targeting.methods import predicted_eigenvalues
from cpue_core.targeting.tactics import catch_by_year, ratio_by_year, shares_by_year


def composition_chart(data: Preparation, species: Sequence[str]) -> Chart:
    table = catch_by_year(data.selection, species)
    table = table[table.mean().sort_values(ascending=False).index]
    if table.shape[1] > len(PALETTE):
        rare = table.columns[len(PALETTE) - 1 :]
        table = table.drop(columns=rare).assign(**{f"{len(rare)} others": table[rare].sum(axis=1)})
    return Chart(
        "The composition of the catch by year", [stacked(table, "Share of the catch", percent=True)], WHOLE_FLEET
    )


def number_chart(data: Preparation) -> Chart:
    """Draw what the number of tactics rests on: the scree plot, the silhouettes, or the ratio itself."""
    clusters = data.tactics.clusters
    if data.mixture is not None:
        gains = data.mixture.chosen.gains
        line = Line(list(gains), [100 * gain / len(data.mixture.species) for gain in gains.values()], markers=True)
        axes = Axis("Tactics", "whole", rule=data.mixture.tactics), Axis("Deviance explained (%)", from_zero=True)
        note = (
            "Each species is predicted from the others, in trips that the fit did not see. The line marks the choice."
        )
        return Chart("What each further tactic adds", [Panel([line], *axes)], WHOLE_FLEET, note=note)
    if clusters.settings.method == "ratio":
        first, second = clusters.settings.species
        ratio = ratio_by_year(data.selection, clusters)
        axis = Axis(f"{first} / ({first} + {second})", from_zero=True)
        return Chart(
            "The catch ratio by year",
            [Panel([over_time(ratio.index, ratio, colour=OBSERVED)], YEARS, axis)],
            WHOLE_FLEET,
        )
    values = clusters.components.eigenvalues
    number = np.arange(1, len(values) + 1)
    layers = [Line(number, values, "Eigenvalue", markers=True)]
    if len(values) > 2:
        layers.append(
            Line(number[:-2], predicted_eigenvalues(values), "Optimal coordinates", QUIET, "dash", markers=True)
        )
    panels = [Panel(layers, Axis("Principal component", "whole"), Axis("Eigenvalue", from_zero=True, rule=1))]
    if widths := clusters.grouping.silhouettes:
        panels.append(
            Panel(
                [Line(list(widths), list(widths.values()), markers=True)],
                Axis("Clusters", "whole"),
                Axis("Mean silhouette"),
            )
        )
    return Chart("Scree plot and silhouettes" if widths else "Scree plot", panels, WHOLE_FLEET, len(panels))


def cluster_chart(data: Preparation) -> Chart:
    tactics = data.tactics
    values = tactics.clusters.components.eigenvalues
    layers = [
        Points(scores["pc1"], scores["pc2"], tactics.names[int(tactic)], colour(int(tactic) - 1), 5, opacity=0.55)
        for tactic, scores in tactics.scores.groupby("tactic")
    ]
    x, y = (Axis(f"PC{i + 1} ({values[i] / values.sum():.0%} of variance)") for i in range(2))
    return Chart("Tactics on the first two principal components", [Panel(layers, x, y)], WHOLE_FLEET)


def share_chart(data: Preparation) -> Chart:
    table = data.summary(shares_by_year, targeting=True).rename(columns=data.tactics.names)
    return Chart(
        "Tactics' shares of the records by year", [stacked(table, "Share of records", percent=True)], WHOLE_FLEET
    )


def tactic_map(data: Preparation, size: float) -> Map:
    table = data.summary(by_cell, size, False, None, "targeting", targeting=True)
    title = f"The commonest tactic in each {table.size:g}° cell"
    return Map(
        title,
        table.cells.dropna(subset="value"),
        "Tactic",
        table.size,
        "class",
        data.tactics.names,
        {"records": "Records"},
        table.note,
        basis=data.usable.catches,
    )

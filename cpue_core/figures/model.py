"""The model's terms: effects, coefficients, the power profile and influence."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.confidentiality.gate import require_rows
from cpue_core.confidentiality.keys import WHOLE_FLEET
from cpue_core.figures.chart import MODEL, OBSERVED, Axis, Band, Chart, Figure, Layer, Line, Map, Panel, Points, colour
from cpue_core.figures.series import YEARS, bubbles, lines, with_gaps, with_interval
from cpue_core.figures.wording import PART_TITLES, titled, with_titles
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import TIME_STEPS, Term
from cpue_core.studies.choice import power_profile
from cpue_core.studies.effects import (
    Effect,
    coefficients,
    curve_column,
    effect,
    effect_cells,
    level_names,
    peak_seasons,
    season_of,
)
from cpue_core.studies.influence import cdi, influence

MOST_LEVELS = 400
_ALIASED = (
    "This term is confounded with other terms, so it is shown at their first levels and depends on the terms' order."
)


def _multiplier(run: Run, part: str) -> str:
    if not run.part(part).is_presence:
        return "Multiplier on CPUE"
    return (
        "Multiplier on encounters" if run.recipe.model.presence_link == "cloglog" else "Multiplier on odds of a catch"
    )


def _error_note(run: Run) -> str:
    if run.recipe.model.is_reweighted:
        return "These intervals take the weights as precisions, and can be too narrow."
    if run.recipe.index.errors == "robust" and not any(map(is_dependence_term, run.recipe.model.terms)):
        return "These intervals are the model's own, and are not robust."
    return ""


def effect_figure(run: Run, part: str, term: Term) -> Figure:
    title = titled(f"Effect of {term.title}", part)
    if season_of(term):
        table, seasons = peak_seasons(run, part, term)
        title = titled(f"The season in which {term.title} is highest in each cell", part)
        details = {"ratio": "Highest season over lowest", "records": "Records"}
        return Map(
            title, table.cells, "Season", table.size, "class", seasons, details, table.note, basis=run.sample.catches
        )
    if term.map_axes and set(term.names) == {"lon", "lat"}:
        table = effect_cells(run, part, term)
        details = {"lower": "Lower 95%", "upper": "Upper 95%", "records": "Records"}
        drawn = Map(title, table.cells, _multiplier(run, part), table.size, "ratio", details=details, note=table.note)
        return replace(drawn, basis=run.sample.catches)
    shown = effect(run, part, term)
    require_rows(shown.table)
    y = Axis(_multiplier(run, part), "log", rule=1)
    notes = [shown.table.note, "" if shown.identified else _ALIASED]
    if term.traits.surface:
        panel = _surface(shown, term)
    elif number := curve_column(run, term):
        panel = Panel(_curves(run, shown, number, term.traits.tensor), Axis(number), y)
    elif len(term.names) == 1 and term.names[0] in TIME_STEPS:
        times = shown.at[term.names[0]]
        panel = Panel(with_interval(times, shown.value, shown.lower, shown.upper, "", MODEL), YEARS, y)
    else:
        panel = _levels(run, shown, term, y)
        if len(shown.value) > MOST_LEVELS:
            notes.append(f"An evenly spaced {MOST_LEVELS} of the {len(shown.value):,} levels are drawn.")
    note = " ".join(filter(None, [*notes, _error_note(run)]))
    return Chart(f"{title}, with 95% intervals", [panel], shown.table.keys, note=note)


def _level_labels(run: Run, at: pd.DataFrame) -> list[str]:
    columns = [level_names(run, name, at[name]) for name in at]
    return [" × ".join(levels) for levels in zip(*columns, strict=True)]


def _levels(run: Run, shown: Effect, term: Term, y: Axis) -> Panel:
    order = np.argsort(shown.value) if term.traits.random or "vessel" in term.names else np.arange(len(shown.value))
    if len(order) > MOST_LEVELS:
        order = order[np.linspace(0, len(order) - 1, MOST_LEVELS).astype(int)]
    size = 8 if len(order) < 60 else 4
    layer = Points(np.arange(len(order)), shown.value[order], "", MODEL, size, shown.lower[order], shown.upper[order])
    return Panel([layer], Axis(" × ".join(term.names), labels=_level_labels(run, shown.at.iloc[order])), y)


def _curves(run: Run, shown: Effect, number: str, is_tensor: bool) -> list[Layer]:
    factors = [name for name in shown.at if name != number]
    groups = shown.at.groupby(factors, sort=False).indices if factors else {"": np.arange(len(shown.at))}
    layers: list[Layer] = []
    for i, rows in enumerate(list(groups.values())[:30]):
        first = shown.at[factors].iloc[rows[:1]]
        if is_tensor:
            name = ", ".join(f"{column} = {first[column].iloc[0]:g}" for column in factors)
        else:
            name = "".join(_level_labels(run, first))
        x = shown.at[number].iloc[rows]
        layers.append(Band(x, shown.lower[rows], "", colour(i), shown.upper[rows]))
        layers.append(Line(x, shown.value[rows], name, colour(i)))
    return layers


def _surface(shown: Effect, term: Term) -> Panel:
    strength = np.abs(np.log(shown.value))
    size = 4 + 12 * strength / max(strength.max(), 1e-9)
    x, y = (shown.at[name].to_numpy() for name in term.names)
    sides = (("Above average", MODEL, shown.value >= 1), ("Below average", OBSERVED, shown.value < 1))
    layers = [Points(x[side], y[side], name, tint, size[side], opacity=0.6) for name, tint, side in sides]
    return Panel(layers, Axis(term.names[0]), Axis(term.names[1]))


def coefficient_chart(run: Run) -> Chart:
    shown = coefficients(run)
    panels = []
    for part, table in with_titles(shown.rows, run.recipe.model.terms).groupby("part", sort=False):
        table = table.iloc[:MOST_LEVELS].reset_index()
        layers = [
            Points(rows.index, rows["estimate"], str(term), colour(i), 7, rows["lower"], rows["upper"])
            for i, (term, rows) in enumerate(table.groupby("term", sort=False))
        ]
        names = [level or term for term, level in zip(table["term"], table["level"], strict=True)]
        panels.append(Panel(layers, Axis(labels=names), Axis("Coefficient (link scale)", rule=0), PART_TITLES[part]))
    note = "Each level is relative to the first of its factor, which is not drawn."
    if len(shown.rows) > MOST_LEVELS:
        note += f" The first {MOST_LEVELS} are drawn."
    note = " ".join(filter(None, [note, _error_note(run), shown.note]))
    return Chart("Coefficients, with 95% intervals", panels, shown.keys, note=note)


def power_chart(run: Run) -> Chart:
    table = power_profile(run)
    power = run.fits[0].shape["power"]
    layer = Line(table["power"], table["log_likelihood"], markers=True)
    panel = Panel([layer], Axis("Tweedie power", rule=power), Axis("Restricted log-likelihood, from its peak"))
    return Chart(
        "Profile of the Tweedie power", [panel], WHOLE_FLEET, note=f"The line marks the power in use, {power:.3f}."
    )


def influence_chart(run: Run, part: str) -> Chart:
    annual = with_titles(influence(run)[0], run.part(part).terms)
    by_term = annual[annual["part"] == part].groupby("term", sort=False)
    series = {title: (rows["time"], rows["influence"]) for title, rows in by_term}
    note = "An influence above 1 means that the term raised that year's nominal CPUE above the standardized index."
    return Chart(
        titled("Annual influence of each term", part),
        [Panel(lines(series, lead=False), YEARS, Axis("Influence", rule=1))],
        WHOLE_FLEET,
        note=note,
    )


def cdi_chart(run: Run, part: str, term: Term) -> Chart:
    summary = cdi(run, part, term)
    levels = np.arange(len(summary.levels))
    years = Axis("Year", "whole", span=(summary.times.min() - 0.7, summary.times.max() + 0.7))
    time, values = with_gaps(summary.times, summary.influence)
    panels = [
        Panel([Points(levels, summary.coefficients)], Axis(labels=[""] * len(levels)), Axis("Multiplier", rule=1)),
        None,
        Panel([bubbles(summary.shares, levels, summary.times, 17)], Axis(term.title, labels=summary.levels), years),
        Panel([Line(values, time, markers=True)], Axis("Influence", rule=1), years),
    ]
    note = (
        "The top panel has the effect of each level. The lower panels have each level's share of the year's "
        "records, and the resulting influence."
    )
    return Chart(
        titled(f"Coefficient, distribution and influence of {term.title}", part),
        panels,
        WHOLE_FLEET,
        2,
        note,
        (3, 1),
        (1, 2.4),
    )

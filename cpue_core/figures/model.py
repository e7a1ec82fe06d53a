"""The model's terms: effects, coefficients, the power profile and influence."""

from dataclasses import replace

import numpy as np

from cpue_core.confidentiality.gate import require_rows
from cpue_core.figures.chart import MODEL, OBSERVED, Axis, Band, Chart, Figure, Layer, Line, Map, Panel, Points, colour
from cpue_core.figures.series import YEARS, bubbles, lines, with_gaps, with_interval
from cpue_core.figures.wording import PART_TITLES, titled, with_titles
from cpue_core.index.terms import is_dependence_term, number_in
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import TIME_STEPS, Term
from cpue_core.studies.choice import power_profile
from cpue_core.studies.effects import (
    Effect,
    effect_cells,
    level_names,
    peak_seasons,
    season_of,
    shown_coefficients,
    shown_effect,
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
    (found, hidden), y = shown_effect(run, part, term), Axis(_multiplier(run, part), "log", rule=1)
    require_rows(found.at, hidden)
    number = term.names[0] if term.traits.numeric else number_in(term, run.fitter.factors)
    note = hidden if found.identified else f"{hidden} {_ALIASED}"
    if term.traits.surface:
        panel = _surface(found, term)
    elif number:
        panel = Panel(_curves(run, found, number, term.traits.tensor), Axis(number), y)
    elif len(term.names) == 1 and term.names[0] in TIME_STEPS:
        panel = Panel(
            with_interval(found.at[term.names[0]], found.value, found.lower, found.upper, "", MODEL), YEARS, y
        )
    else:
        order = np.argsort(found.value) if term.traits.random or "vessel" in term.names else np.arange(len(found.value))
        if len(order) > MOST_LEVELS:
            note += f" An evenly spaced {MOST_LEVELS} of the {len(order):,} levels are drawn."
            order = order[np.linspace(0, len(order) - 1, MOST_LEVELS).astype(int)]
        names = [
            " × ".join(c) for c in zip(*(level_names(run, n, found.at[n].iloc[order]) for n in term.names), strict=True)
        ]
        layer = Points(
            np.arange(len(order)),
            found.value[order],
            "",
            MODEL,
            8 if len(order) < 60 else 4,
            found.lower[order],
            found.upper[order],
        )
        panel = Panel([layer], Axis(" × ".join(term.names), labels=names), y)
    return Chart(f"{title}, with 95% intervals", [panel], note=f"{note} {_error_note(run)}".strip())


def _curves(run: Run, found: Effect, number: str, is_tensor: bool) -> list[Layer]:
    factors = [name for name in found.at if name != number]
    groups = found.at.groupby(factors, sort=False).indices if factors else {"": np.arange(len(found.at))}
    layers: list[Layer] = []
    for i, rows in enumerate(list(groups.values())[:30]):
        x, name = (
            found.at[number].iloc[rows],
            " × ".join(level_names(run, n, found.at[n].iloc[rows[:1]])[0] for n in factors),
        )
        if is_tensor:
            name = ", ".join(f"{n} = {found.at[n].iloc[rows[0]]:g}" for n in factors)
        layers += [
            Band(x, found.lower[rows], "", colour(i), found.upper[rows]),
            Line(x, found.value[rows], name, colour(i)),
        ]
    return layers


def _surface(found: Effect, term: Term) -> Panel:
    size = 4 + 12 * np.abs(np.log(found.value)) / max(np.abs(np.log(found.value)).max(), 1e-9)
    x, y = (found.at[name].to_numpy() for name in term.names)
    sides = (("Above average", MODEL, found.value >= 1), ("Below average", OBSERVED, found.value < 1))
    return Panel(
        [Points(x[own], y[own], name, tint, size[own], opacity=0.6) for name, tint, own in sides],
        Axis(term.names[0]),
        Axis(term.names[1]),
    )


def coefficient_chart(run: Run) -> Chart:
    panels = []
    table, hidden = shown_coefficients(run)
    table = with_titles(table, run.recipe.model.terms)
    for part, own in table.groupby("part", sort=False):
        own = own.iloc[:MOST_LEVELS].reset_index()
        layers = [
            Points(rows.index, rows["estimate"], str(term), colour(i), 7, rows["lower"], rows["upper"])
            for i, (term, rows) in enumerate(own.groupby("term", sort=False))
        ]
        names = [level or term for term, level in zip(own["term"], own["level"], strict=True)]
        panels.append(Panel(layers, Axis(labels=names), Axis("Coefficient (link scale)", rule=0), PART_TITLES[part]))
    note = "Each level is relative to the first of its factor, which is not drawn."
    if len(table) > MOST_LEVELS:
        note += f" The first {MOST_LEVELS} are drawn."
    return Chart(
        "Coefficients, with 95% intervals", panels, note=" ".join(filter(None, [note, _error_note(run), hidden]))
    )


def power_chart(run: Run) -> Chart:
    table, power = power_profile(run), run.fits[0].shape["power"]
    layer = Line(table["power"], table["log_likelihood"], markers=True)
    panel = Panel([layer], Axis("Tweedie power", rule=power), Axis("Restricted log-likelihood, from its peak"))
    return Chart("Profile of the Tweedie power", [panel], note=f"The line marks the power in use, {power:.3f}.")


def influence_chart(run: Run, part: str) -> Chart:
    annual, titles = influence(run)[0], {term.formula: term.title for term in run.part(part).terms}
    series = {
        titles[term]: (own["time"], own["influence"])
        for term, own in annual[annual["part"] == part].groupby("term", sort=False)
    }
    note = "An influence above 1 means that the term raised that year's nominal CPUE above the standardized index."
    return Chart(
        titled("Annual influence of each term", part),
        [Panel(lines(series, lead=False), YEARS, Axis("Influence", rule=1))],
        note=note,
    )


def cdi_chart(run: Run, part: str, term: Term) -> Chart:
    found = cdi(run, part, term)
    levels = np.arange(len(found.levels))
    years = Axis("Year", "whole", span=(found.times.min() - 0.7, found.times.max() + 0.7))
    time, values = with_gaps(found.times, found.influence)
    panels = [
        Panel([Points(levels, found.coefficients)], Axis(labels=[""] * len(levels)), Axis("Multiplier", rule=1)),
        None,
        Panel([bubbles(found.shares, levels, found.times, 17)], Axis(term.title, labels=found.levels), years),
        Panel([Line(values, time, markers=True)], Axis("Influence", rule=1), years),
    ]
    note = (
        "The top panel has the effect of each level. The lower panels have each level's share of the year's "
        "records, and the resulting influence."
    )
    return Chart(
        titled(f"Coefficient, distribution and influence of {term.title}", part), panels, 2, note, (3, 1), (1, 2.4)
    )

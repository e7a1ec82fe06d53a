"""How the index is predicted, and the family's expert settings."""

from contextlib import suppress
from functools import partial
from itertools import compress, cycle

import streamlit as st

from cpue_core.index.averaging import crossed_with_time
from cpue_core.index.places import place_columns, trending_areas
from cpue_core.index.terms import factor_columns
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import area_columns, has_positions
from cpue_core.pipeline.grid import grid_of
from cpue_core.recipe.data import TARGETING_COLUMNS
from cpue_core.recipe.model import TIME_STEPS
from cpue_core.support.errors import InputError
from cpue_core.support.values import matching_levels
from pages.panels.model.field_controls import grid_controls
from pages.shared.widgets import choice, multichoice, number, plain, setting_choice, setting_number, tidy_number
from pages.shared.workspace import Workspace

_METHODS = {
    "grid": "Mean over the fished cells",
    "reference": "At reference values",
    "lsmeans": "Least-squares means",
    "area": "Area-weighted mean",
}


def index_controls(space: Workspace) -> None:
    recipe = space.recipe
    records = space.data().selection.records
    located = has_positions(records)
    methods = {name: title for name, title in _METHODS.items() if located or name != "area"}
    setting_choice(
        "Method",
        ("index", "method"),
        methods,
        help="The first two methods fix the other covariates at reference values. Least-squares means give "
        "every level equal weight.",
    )
    steps = {name: step.title.capitalize() for name, step in TIME_STEPS.items() if name in records}
    if len(steps) > 1:
        choice(
            "Time step",
            recipe.model.time_step,
            steps,
            lambda step: space.set_switches(space.switches().with_time_step(space.recipe.model.time_step, step)),
            help="A quarterly or monthly step already describes the season, so month is switched off.",
        )
    _errors(space, records)
    with st.expander("Reference values", expanded=True):
        _reference_values(space, records)
    with st.expander("Response, unit and weights"):
        if recipe.model.traits.takes_offset:
            setting_choice(
                "Response",
                ("model", "response"),
                {"rate": "Catch rate", "catch": "Catch, with an effort offset"},
                help="A family for counts needs the catch as the response, and not the rate.",
            )
        if recipe.model.traits.has_presence and "effort" in records:
            links = {None: "Logit", "cloglog": "Complementary log-log, with an effort offset"}
            hint = "With the offset, the chance of a catch grows with the effort, as if encounters were random."
            setting_choice("Link for presence", ("model", "presence_link"), links, help=hint)
        if recipe.model.traits.has_power:
            setting_number(
                "Tweedie power",
                ("model", "power"),
                min_value=1.001,
                max_value=1.999,
                step=0.05,
                placeholder="Estimated",
                help="Leave it empty to estimate it.",
            )
        number(
            "CPUE is per this much effort",
            recipe.model.effort_unit,
            lambda unit: space.set(("model", "effort_unit"), tidy_number(unit)),
            step=1.0,
            help="For example, 1000 gives the catch per 1,000 hooks.",
        )
        _weights(space, records)
    with st.expander("Cells, regions and prediction grid", expanded=bool(recipe.index.grid)):
        if located or recipe.index.grid:
            grid_controls(space)
        if located:
            hint = "The index is averaged over cells of this size."
            setting_number("Cell size (degrees)", ("index", "cell_size"), step=1.0, help=hint)
            hint = "The same cells are used in every year."
            setting_number(
                "Cells fished in at least this many years", ("index", "min_cell_years"), min_value=1, help=hint
            )
        areas = area_columns(records, 50)
        with suppress(InputError):
            areas += area_columns(Records(dict(grid_of(space.data(), space.grid).cells)), 50) if space.grid else []
        setting_choice(
            "An index for each",
            ("index", "regions"),
            {None: "No regions"} | {name: name for name in areas},
            help="Choose a column of areas. You can make one on the Filters page.",
        )
        multichoice(
            "Take each cell's own",
            recipe.index.by_cell,
            [name for name in recipe.model.covariates if name not in (*TIME_STEPS, "lon", "lat", "vessel")],
            partial(space.set, ("index", "by_cell")),
            help="Choose the covariates that belong to a place, such as an area or the bottom depth.",
        )


def _weights(space: Workspace, records: Records) -> None:
    model = space.recipe.model
    choices: dict[str | None, str] = {None: "Equal for each record"}
    if has_positions(records):
        choices["cell-time"] = "Equal for each cell and time step"
    if model.takes_effort_weights and "effort" in records:
        choices["effort"] = "In proportion to effort"
    choice(
        "Weights",
        model.weights,
        choices,
        lambda weights: space.change(model=space.recipe.model.changed(weights=weights, weight_cell_size=None)),
        help="Weights by cell prevent heavily fished 5° cells from dominating the trend. Weights by effort are "
        "for aggregated records.",
    )


def _errors(space: Workspace, records: Records) -> None:
    index = space.recipe.index
    titles = {"delta": "From the model", "robust": "Robust to clusters", "cells": "A typical cell's, as in the papers"}
    choice(
        "Standard error",
        index.errors,
        titles,
        lambda errors: space.change(index=space.recipe.index.changed(errors=errors, cluster=None)),
        help="A typical cell's error applies to a mean over cells, and is often far larger than the index's own.",
    )
    if index.errors == "robust":
        multichoice(
            "Clusters",
            index.cluster_columns,
            [name for name in records.names if name not in ("date", "effort", *space.data().species)],
            lambda chosen: space.set(("index", "cluster"), chosen[0] if len(chosen) == 1 else chosen or None),
            placeholder="vessel" if "vessel" in records else "Each record",
            help="Records may be correlated within a cluster. With several columns, each combination of their "
            "values is a cluster.",
        )


def _level_weights(space: Workspace, name: str, records: Records) -> None:
    given = space.recipe.index.level_weights.get(name)
    titles = {None: "Automatic", "equal": "Equal", "records": "Share of records"}
    if has_positions(records):
        titles["area"] = "Area of sea"
    if isinstance(given, dict):
        titles["given"] = "As in the recipe"
    choice(
        plain(f"Weights of {name}"),
        "given" if isinstance(given, dict) else given,
        titles,
        partial(space.set, ("index", "level_weights", name)),
        key=f"weights of {name}",
        help="Each level has its own trend, and the index is their weighted mean. The automatic weights are by "
        "area for places, and are equal for other levels.",
    )


def _reference_values(space: Workspace, records: Records) -> None:
    data = space.data()
    model, index = data.recipe.model, data.recipe.index
    available = {*records.names, *TARGETING_COLUMNS}
    terms = [term for term in model.terms if term.is_predicted and set(term.covariates) <= available]
    placed = set(place_columns(terms, index, records)) - set(trending_areas(terms, index, records))
    covariates = dict.fromkeys(name for term in terms for name in term.covariates)
    names = [name for name in covariates if name not in TIME_STEPS and (name not in placed or name in index.at)]
    if not names:
        st.caption("The model has no covariates to hold fixed.")
    factors = {*factor_columns(terms, records), "targeting", "month"}
    for name, column in zip(names, cycle(st.columns(2))):
        with column:
            if name not in factors:
                _reference_number(space, name)
                continue
            _reference_level(space, name)
            if name in (*crossed_with_time(terms), *index.average_over) and name not in space.recipe.index.at:
                _level_weights(space, name, records)


def _reference_number(space: Workspace, name: str) -> None:
    value = space.recipe.index.at.get(name)
    number(
        plain(name),
        value if isinstance(value, int | float) else None,
        partial(_hold, space, name),
        key=f"at {name}",
        step=1.0,
        placeholder="Automatic",
        help="If this is empty, the median is used. Least-squares means use the mean.",
    )


def _reference_level(space: Workspace, name: str) -> None:
    titles = _level_titles(space, name)
    value = space.recipe.index.at.get(name)
    choice(
        plain(name),
        None if value is None else next(compress(titles, matching_levels(titles, value)), value),
        {None: "Automatic"} | titles,
        partial(_hold, space, name),
        key=f"at {name}",
        help="The automatic value is the most common level, or the tactic with the highest CPUE. For an "
        "interaction with time, and for least-squares means, all levels are averaged.",
    )


def _hold(space: Workspace, name: str, value: str | float | None) -> None:
    space.set(("index", "at", name), tidy_number(value))


def _level_titles(space: Workspace, name: str) -> dict:
    """Return each level's title. The recipe keeps real names even while codes are shown."""
    data = space.data()
    if name == "targeting":
        return dict(data.tactics.names)
    real = data.codebook.real(name)
    levels = data.selection.records.levels(name)[:3000].tolist()
    if real:
        levels.sort()
    return {real.get(level, tidy_number(level)): level_label(name, level) for level in levels}

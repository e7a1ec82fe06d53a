"""How the index is predicted, and the family's expert settings."""

from functools import partial
from itertools import compress

import streamlit as st

from cpue_core.index.reference import place_columns
from cpue_core.index.terms import factor_columns
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import area_columns, has_positions
from cpue_core.recipe.model import TIME_STEPS
from cpue_core.support.values import matching_levels
from pages.shared.widgets import bound, choice, plain, setting, setting_choice, tidy_number
from pages.shared.workspace import Workspace

_METHODS = {
    "grid": "Mean over the fished cells",
    "reference": "At reference values",
    "lsmeans": "Least-squares means",
    "area": "Area-weighted mean",
}


def index_controls(space: Workspace) -> None:
    recipe, records = space.recipe, space.data().selection.records
    located = has_positions(records)
    methods = {name: title for name, title in _METHODS.items() if located or name != "area"}
    setting_choice(
        "Method",
        ("index", "method"),
        methods,
        help="The first two hold other covariates at one value; least-squares means give every level equal weight.",
    )
    if "year_quarter" in records:
        steps = {"year": "Year", "year_quarter": "Year-quarter"}
        choice(
            "Time step",
            "time step",
            recipe.model.time_step,
            steps,
            lambda step: space.switch(space.switchboard().with_time_step(space.recipe.model.time_step, step)),
            help="Year-quarter carries the season itself, so it switches month off.",
        )
    with st.expander("Reference values", expanded=True):
        _reference_values(space, records)
    with st.expander("Response, unit and weights"):
        if recipe.model.traits.takes_offset:
            setting_choice(
                "Response",
                ("model", "response"),
                {"rate": "Catch rate", "catch": "Catch, with an effort offset"},
                help="Count families need the catch itself.",
            )
        if recipe.model.traits.has_power:
            setting(
                st.number_input,
                "Tweedie power",
                ("model", "power"),
                min_value=1.001,
                max_value=1.999,
                step=0.05,
                format="%g",
                placeholder="Estimated",
                help="Leave it empty to estimate it.",
            )
        bound(
            st.number_input,
            "CPUE is per this much effort",
            "effort unit",
            float(recipe.model.effort_unit),
            lambda unit: space.set(("model", "effort_unit"), tidy_number(unit)),
            step=1.0,
            format="%g",
            help="1000 gives catch per 1,000 hooks.",
        )
        if located:

            def weigh(on: bool) -> None:
                space.change(
                    model=space.recipe.model.changed(weights="cell-time" if on else None, weight_cell_size=None)
                )

            bound(
                st.toggle,
                "Equal weight for each cell and time step",
                "weights",
                bool(recipe.model.weights),
                weigh,
                help="So that heavily fished 5° cells do not decide the trend.",
            )
    with st.expander("Cells and regions"):
        if located:
            bound(
                st.number_input,
                "Cell size (degrees)",
                "cell size",
                float(recipe.index.cell_size),
                partial(space.set, ("index", "cell_size")),
                step=1.0,
                format="%g",
                help="The cells that the index averages over.",
            )
            bound(
                st.number_input,
                "Cells fished in at least this many years",
                "cell years",
                recipe.index.min_cell_years,
                partial(space.set, ("index", "min_cell_years")),
                min_value=1,
                help="The same cells are used in every year.",
            )
            if recipe.index.method in ("grid", "reference"):
                setting_choice(
                    "Standard error",
                    ("index", "errors"),
                    {"cells": "Root mean of the cells' variances", "delta": "Delta method"},
                    help="The first is the papers' way, and is wider.",
                )
        areas = area_columns(records, 50)
        setting_choice(
            "An index for each",
            ("index", "regions"),
            {None: "No regions"} | {name: name for name in areas},
            help="A column of areas. Make one on the Filters page.",
        )
        own = [name for name in recipe.model.covariates if name not in (*TIME_STEPS, "lon", "lat", "vessel")]
        chosen = list(recipe.index.by_cell)
        bound(
            st.multiselect,
            "Take each cell's own",
            "by cell",
            chosen,
            partial(space.set, ("index", "by_cell")),
            options=list(dict.fromkeys(own + chosen)),
            help="For covariates that belong to a place, such as an area or bottom depth.",
        )


def _reference_values(space: Workspace, records: Records) -> None:
    data = space.data()
    model, index = data.recipe.model, data.recipe.index
    terms = [
        term
        for term in model.terms
        if term.is_predicted and all(n in records or n == "targeting" for n in term.covariates)
    ]
    placed = place_columns(terms, index)
    names = [
        n
        for n in dict.fromkeys(n for term in terms for n in term.covariates)
        if n not in TIME_STEPS and (n not in placed or n in index.at)
    ]
    if not names:
        st.caption("The model has no covariates to hold fixed.")
    factors = factor_columns(model.changed(terms=[t for t in terms if "targeting" not in t.names]), records)
    row = st.columns(2)
    for position, name in enumerate(names):
        value, edit = space.recipe.index.at.get(name), partial(_hold, space, name)
        with row[position % 2]:
            if name != "targeting" and name not in factors and name != "month":
                number = float(value) if isinstance(value, int | float) else None
                bound(
                    st.number_input,
                    plain(name),
                    f"at {name}",
                    number,
                    edit,
                    value=None,
                    step=1.0,
                    format="%g",
                    placeholder="Automatic",
                    help="Empty: the median, or the mean for least-squares means.",
                )
                continue
            titles: dict = dict(data.tactics.names) if name == "targeting" else _levels(space, name)
            value = next(compress(titles, matching_levels(titles, value)), value) if value is not None else None
            choice(
                plain(name),
                f"at {name}",
                value,
                {None: "Automatic"} | titles,
                edit,
                help="Automatic: the commonest level or the best tactic, or all for least-squares means.",
            )


def _hold(space: Workspace, name: str, value: str | float | None) -> None:
    space.set(("index", "at", name), value if isinstance(value, str) else tidy_number(value))


def _levels(space: Workspace, name: str) -> dict:
    """Level to title. The recipe keeps real names even while codes are shown."""
    data = space.data()
    real = {code: level for level, code in data.codebook.get(name, {}).items()} if space.projecting else {}
    levels = data.selection.records.levels(name)[:3000].tolist()
    return {
        real.get(v, v) if isinstance(v, str) else tidy_number(v): level_label(name, v)
        for v in (sorted(levels) if real else levels)
    }

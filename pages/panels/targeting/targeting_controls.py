"""The Targeting page's controls."""

from functools import partial

import streamlit as st

from cpue_core.advice.targeting import usual_targeting
from cpue_core.pipeline.switches import TARGETING
from cpue_core.pipeline.targeting_species import own_species
from cpue_core.reading.species import species_title
from cpue_core.support.errors import InputError
from cpue_core.targeting.methods import METHOD_TITLES
from pages.shared.widgets import action, bound, choice, plain, setting
from pages.shared.workspace import Workspace

_OFFERS = {
    "pca-clara": "It clusters single records by their principal components. If you are unsure, start here.",
    "kmeans": "It clusters the proportions of the species as they are.",
    "ward": "It first pools each vessel's month, so that one unusual set does not decide the tactic.",
    "ratio": "It cuts A / (A + B) at its deciles. It suits a fleet with two main species.",
}


def _set_method(space: Workspace, method: str | None) -> None:
    recipe = space.recipe
    if method is None:
        terms = [term for term in recipe.model.terms if "targeting" not in term.covariates]
        at = {name: value for name, value in recipe.index.at.items() if name != "targeting"}
        space.change(targeting=None, model=recipe.model.changed(terms=terms), index=recipe.index.changed(at=at))
        return
    keep = recipe.targeting and "ratio" not in (method, recipe.targeting.method)
    space.change(
        targeting=recipe.targeting.changed(method=method)
        if keep and recipe.targeting
        else usual_targeting(space.data(), method)
    )


def _set_species(space: Workspace, chosen: list[str]) -> None:
    if len(chosen) < 2:
        raise InputError("Tactics need at least two species. Add another before you remove this one.")
    space.set(("targeting", "species"), chosen)


def method_offer(space: Workspace) -> None:
    for column, (method, title) in zip(st.columns(len(METHOD_TITLES)), METHOD_TITLES.items(), strict=True):
        with column:
            look = "primary" if method == "pca-clara" else "secondary"
            action(title, _set_method, space, method, type=look, width="stretch")
            st.caption(_OFFERS[method])


def targeting_controls(space: Workspace) -> None:
    settings, data = space.recipe.targeting, space.data()
    choice(
        "Method",
        "targeting method",
        settings and settings.method,
        {None: "No targeting"} | METHOD_TITLES,
        partial(_set_method, space),
        help="The method groups the records by their catch composition.",
    )
    if settings is None:
        return
    titles = {name: species_title(name) for name in (*data.species, *settings.species)}
    if settings.method == "ratio":
        first, second = settings.species
        hint = "The ratio is A / (A + B)."
        choice(
            "Species A",
            "ratio a",
            first,
            titles,
            lambda new: _set_species(space, [new, first if new == second else second]),
            help=hint,
        )
        choice(
            "Species B",
            "ratio b",
            second,
            titles,
            lambda new: _set_species(space, [second if new == first else first, new]),
            help=hint,
        )
    else:
        bound(
            st.multiselect,
            "Species",
            "targeting species",
            list(settings.species),
            partial(_set_species, space),
            options=list(titles),
            wrap=True,
            help="The catches must be all in numbers or all in weight.",
        )
    setting(
        st.number_input,
        "Number of tactics",
        ("targeting", "clusters"),
        min_value=2,
        max_value=20,
        step=1,
        placeholder="By the method's rule",
        help="Leave it empty to let the method choose.",
    )
    term = next((term for term in space.switchboard().terms if term.covariates == ("targeting",)), TARGETING)
    bound(
        st.toggle,
        "Use in the model",
        "use targeting",
        term in space.recipe.model.terms,
        partial(space.toggle, term),
        help="The Model page has the same switch.",
    )
    if own := own_species(space.recipe):
        st.warning(
            plain(
                f"These tactics are built partly from {space.recipe.model.species}, so they can absorb part of "
                "its real trend."
            )
        )
        others = [name for name in settings.species if name not in own]
        if len(others) >= 2:
            action(plain(f"Leave {' and '.join(own)} out"), _set_species, space, others)

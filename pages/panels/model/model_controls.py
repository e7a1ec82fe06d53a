"""The Model page's main controls: species, family, and a switch for each covariate."""

from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.dependence import allows_for_dependence, dependence_terms, with_dependence, without_dependence
from cpue_core.recipe.families import FAMILIES
from cpue_core.recipe.model import Term
from cpue_core.support.errors import InputError
from pages.panels.model.builder import build_button
from pages.panels.model.field_controls import field_switch
from pages.shared.species_box import species_box, suited
from pages.shared.widgets import bound, choice, plain
from pages.shared.workspace import Workspace


def _dependence_switch(space: Workspace) -> None:
    def allow(on: bool) -> None:
        before, after = space.kept.get("dependence", (None, None))
        if on:
            space.kept["dependence"] = space.recipe, with_dependence(space.data(), space.recipe)
            space.adopt(space.kept["dependence"][1])
        else:
            space.adopt(before if after == space.recipe else without_dependence(space.recipe))

    on = allows_for_dependence(space.recipe)
    with suppress(InputError):  # the index shows a fault in the data
        if on or any(map(is_dependence_term, dependence_terms(space.data()))):
            hint = (
                "Sets of one trip are alike, and a vessel has good and bad years. This adds random effects for both, "
                "and makes the errors robust by vessel. Without it, errors are often half their true size."
            )
            bound(st.toggle, "Allow for trips and vessel-years", "dependence", on, allow, help=hint)


def covariate_controls(space: Workspace, slots: dict[Term, Any]) -> None:
    """`slots` receives a place beside each switch that is off."""
    model = space.recipe.model

    def choose(family: str) -> None:
        space.change(model=space.recipe.model.with_family(family))
        space.family_chosen = True

    species_box(space)
    choice(
        "Family",
        "family",
        model.family,
        {name: family.title for name, family in FAMILIES.items()},
        choose,
        help="The distribution of the catch. Diagnostics shows how well it fits.",
    )
    family, reason = suited(space, model.species)
    if family == model.family:
        st.caption(plain(reason))
    switches = [term for term in space.switchboard().terms if not (is_dependence_term(term) or term.traits.field)]
    timed = [term for term in model.terms if term.covariates == (model.time_step,)]
    with st.container(height=240 if len(switches) > 14 else "content", border=False):
        columns = st.columns(2 if len(switches) > 7 else 1, gap="xsmall")
        for position, term in enumerate(switches):
            needed = timed == [term]
            column = columns[position * len(columns) // len(switches)]
            with column, st.container(horizontal=True, gap="xxsmall", vertical_alignment="center", wrap=False):
                bound(
                    st.toggle,
                    plain(term.title + (f", {term.only} only" if term.only else "")),
                    f"switch {term.formula} {term.only} {term.range} {term.predict}",
                    term in model.terms,
                    partial(space.toggle, term),
                    disabled=needed,
                    help="The index is this term's trend, so it stays." if needed else None,
                )
                if term not in model.terms:
                    slots[term] = st.empty()
    if slots:
        st.caption("Each % is the largest change that the switch would make to the scaled index.")
    _dependence_switch(space)
    field_switch(space)
    build_button(space)

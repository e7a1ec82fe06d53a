"""The Model page's main controls: species, family, a switch for each covariate, and the button that builds a model."""

from contextlib import suppress
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.advice.terms.dependence import (
    allows_for_dependence,
    dependence_terms,
    with_dependence,
    without_dependence,
)
from cpue_core.advice.terms.themes import THEMES, by_theme
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.confidentiality.labels import places_of
from cpue_core.index.terms import is_dependence_term
from cpue_core.recipe.families import FAMILIES
from cpue_core.recipe.model import Term
from cpue_core.studies.omitted import RULE, build_model
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing
from pages.panels.model.field_controls import field_switch
from pages.panels.model.index_view import redraw_chart_first
from pages.shared import display
from pages.shared.species_box import species_box, suited
from pages.shared.widgets import bound, choice, plain, row
from pages.shared.workspace import Workspace

MOST_IN_SIGHT = 12
# Each group's name is written beside it by the style, since every element that a page sends makes it slower.
_STYLE = """<style>
[class*="st-key-theme-"] { position: relative; padding: 0.2rem 0 0.2rem 5.8rem; border-top: 1px solid #8884; }
[class*="st-key-theme-"]::before { position: absolute; left: 0; top: 0.35rem; font-size: 14px; opacity: 0.7; }
[class*="st-key-theme-"] [data-testid="stCheckbox"] { min-height: 1.7rem; }
[class*="st-key-theme-"] :is(label, p) { white-space: normal; overflow-wrap: anywhere; }
[class*="st-key-theme-"]:not(:has(input)) { display: none; }
{names}
</style>""".replace("{names}", "".join(f'.st-key-theme-{theme}::before {{ content: "{theme}"; }}' for theme in THEMES))


def _dependence_switch(space: Workspace) -> None:
    def allow(on: bool) -> None:
        if on:
            recipe = with_dependence(space.data(), space.recipe)
            space.view.dependence_switch = space.recipe, recipe
            space.adopt(recipe)
        else:
            before, after = space.view.dependence_switch or (space.recipe, None)
            space.adopt(before if after == space.recipe else without_dependence(space.recipe))

    on = allows_for_dependence(space.recipe)
    with suppress(InputError):  # the index shows a fault in the data
        if on or any(map(is_dependence_term, dependence_terms(space.data()))):
            hint = (
                "Sets are correlated within a trip and within a vessel's year. This switch adds random effects "
                "for both, and makes the errors robust by vessel. Without it, errors are often half their true size."
            )
            bound(st.toggle, "Allow for trips and vessel-years", on, allow, help=hint)


def covariate_controls(space: Workspace, slots: dict[Term, DeltaGenerator]) -> None:
    """Draw the controls. `slots` receives a place beside each switch that is off."""
    model = space.recipe.model

    def choose(family: str) -> None:
        space.change(model=space.recipe.model.with_family(family))
        space.analysis.family_chosen = True

    species_box(space)
    choice(
        "Family",
        model.family,
        {name: family.title for name, family in FAMILIES.items()},
        choose,
        help="The family is the distribution of the catch. The Diagnostics page shows how well it fits.",
    )
    family, reason = suited(space, model.species)
    if family == model.family:
        st.caption(plain(reason))
    switches = [term for term in space.switches().terms if not (is_dependence_term(term) or term.traits.field)]
    data = space.data()
    groups = by_theme(switches, ())
    with suppress(InputError):  # the index shows a fault in the data
        groups = by_theme(switches, places_of(data.real_recipe, data.real_records))
    extras = {"Place": field_switch, "Fleet": _dependence_switch}
    st.html(_STYLE)
    is_long = len(switches) > MOST_IN_SIGHT
    if is_long:
        st.caption(f"There are {len(switches)} covariates. Scroll the list to see them all.")
    with st.container(height=420 if is_long else "content", border=is_long, key="switches", gap=None):
        for theme, terms in groups.items():
            with st.container(key=f"theme-{theme}", gap=None):
                for term in terms:
                    _switch(space, term, slots)
                if theme in extras:
                    extras[theme](space)
    if slots:
        st.caption("Each % is the largest change that the switch would make to the scaled index.")
    _build_button(space)


def _toggle(space: Workspace, term: Term, on: bool) -> None:
    space.toggle(term, on)
    space.jobs.neighbours_first = True
    redraw_chart_first(space)


def _switch(space: Workspace, term: Term, slots: dict[Term, DeltaGenerator]) -> None:
    model = space.recipe.model
    time_terms = [other for other in model.terms if other.covariates == (model.time_step,)]
    needed = time_terms == [term]
    with row(gap="xxsmall"):
        bound(
            st.toggle,
            plain(term.title + (f", {term.only} only" if term.only else "")),
            term in model.terms,
            partial(_toggle, space, term),
            key=f"switch {term.formula} {term.only} {term.range} {term.predict}",
            disabled=needed,
            help="The index is the trend of this term, so it cannot be switched off." if needed else None,
        )
        if term not in model.terms:
            slots[term] = st.empty()


def _build_button(space: Workspace) -> None:
    if not st.button("Build a model for me", icon=":material/auto_fix_high:", help=RULE, width="stretch"):
        return
    status = st.empty()
    built = build_model(space.run(), lambda name: status.caption(plain(f"Trying {name}…")))
    space.adopt(built.recipe)
    space.jobs.built = built
    st.rerun()


def built_steps(space: Workspace) -> None:
    """Show the steps that the button took, until the model changes."""
    built = space.jobs.built
    if built is None or built.recipe.model != space.recipe.model:
        return
    added = built.steps["term"][built.steps["decision"] == "added"].tolist()
    outcome = f"It added {listing(added, 20)}." if added else "No term was added."
    with st.expander(plain(f"How this model was built. {outcome}"), expanded=True):
        display.notes(RULE)
        if len(built.steps):
            display.table("Every term that was tried", "built_steps", whole_fleet(built.steps))

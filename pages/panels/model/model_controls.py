"""The Model page's main controls: species, family, and a switch for each covariate."""

from functools import partial

import streamlit as st

from cpue_core.recipe.families import FAMILIES
from pages.shared.species_box import species_box, suited
from pages.shared.widgets import bound, choice, plain
from pages.shared.workspace import Workspace


def covariate_controls(space: Workspace) -> None:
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
    switches = space.switchboard().terms
    timed = [term for term in model.terms if term.covariates == (model.time_step,)]
    with st.container(height=320 if len(switches) > 18 else "content", border=False):
        columns = st.columns(2 if len(switches) > 8 else 1, gap="xsmall")
        for position, term in enumerate(switches):
            needed = timed == [term]
            with columns[position * len(columns) // len(switches)]:
                bound(
                    st.toggle,
                    plain(term.title + (f", {term.only} only" if term.only else "")),
                    f"switch {term.formula} {term.only} {term.range} {term.predict}",
                    term in model.terms,
                    partial(space.toggle, term),
                    disabled=needed,
                    help="The index is this term's trend, so it stays." if needed else None,
                )

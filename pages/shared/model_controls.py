"""The Model page's main controls: species, family, and a switch for each covariate."""

from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.errors import InputError
from cpue_core.index.families import FAMILIES
from cpue_core.logbook.species import species_title
from cpue_core.starter import suited_family
from pages.shared.switches import set_switch, switch_list
from pages.shared.widgets import bound, choice, plain
from pages.shared.workspace import Workspace


def _suited(space: Workspace, species: str) -> tuple[str, str]:
    with suppress(InputError):
        data = space.data()
        return data.remember("family", (data.selection_key, species), lambda: suited_family(data, species), 32)
    return "", ""


def species_box(space: Workspace, **options: Any) -> None:
    def choose(species: str) -> None:
        model, family = space.recipe.model, _suited(space, species)[0]
        # A family that was only our suggestion follows the species. One that the user chose stays.
        if family and model.family != family and not space.family_chosen:
            model = model.with_family(family)
        space.change(model=model.changed(species=species))

    titles = {name: species_title(name) for name in space.data().species}
    choice(
        "Species",
        "species",
        space.recipe.model.species,
        titles,
        choose,
        help="The catch column to standardize.",
        **options,
    )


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
    family, reason = _suited(space, model.species)
    if family == model.family:
        st.caption(plain(reason))
    switches = switch_list(space)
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
                    partial(set_switch, space, term),
                    disabled=needed,
                    help="The index is this term's trend, so it stays." if needed else None,
                )

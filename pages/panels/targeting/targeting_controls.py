"""The Targeting page's controls."""

from collections.abc import Sequence
from functools import partial

import streamlit as st

from cpue_core.advice.starting.targeting import usual_targeting
from cpue_core.advice.terms.switches import targeting_term, with_term, without_targeting
from cpue_core.pipeline.targeting_species import formulas_of_modelled, own_species
from cpue_core.reading.species import species_title
from cpue_core.recipe.data import MOST_TACTICS
from cpue_core.support.errors import InputError
from cpue_core.targeting.methods import METHOD_TITLES
from pages.shared.widgets import action, bound, choice, multichoice, plain, setting_number
from pages.shared.workspace import Workspace

_OFFERS = {
    "mixture": "It tells a change of tactic from a change in abundance. If you are unsure, start here.",
    "pca-clara": "It clusters single records by their principal components.",
    "kmeans": "It clusters the proportions of the species as they are.",
    "ward": "It first pools each vessel's month, so that one unusual set does not decide the tactic.",
    "ratio": "It cuts A / (A + B) at its deciles. It suits a fleet with two main species.",
}


def _set_method(space: Workspace, method: str | None) -> None:
    recipe = space.recipe
    if method is None:
        space.adopt(without_targeting(recipe))
        return
    old = recipe.targeting
    settings = usual_targeting(space.data(), method)
    if old and {method, old.method}.isdisjoint(("ratio", "mixture")):
        settings = old.changed(method=method)
    if old is None or targeting_term(old) == targeting_term(settings):
        space.change(targeting=settings)
        return
    # The mixture enters the model by another term than the clusters do.
    changed = without_targeting(recipe).changed(targeting=settings)
    space.adopt(with_term(changed, targeting_term(settings)) if recipe.model.has_targeting else changed)


def _set_species(space: Workspace, chosen: list[str]) -> None:
    if len(chosen) < 2:
        raise InputError("Tactics need at least two species. Add another before you remove this one.")
    space.set(("targeting", "species"), chosen)


def _set_ratio(space: Workspace, pair: Sequence[str], position: int, species: str) -> None:
    """Put a species at one position of the ratio. If it is at the other already, the two change places."""
    chosen = list(reversed(pair) if species == pair[1 - position] else pair)
    chosen[position] = species
    _set_species(space, chosen)


def method_offer(space: Workspace) -> None:
    for column, (method, title) in zip(st.columns(len(METHOD_TITLES)), METHOD_TITLES.items(), strict=True):
        with column:
            look = "primary" if method == "mixture" else "secondary"
            action(title, _set_method, space, method, type=look, width="stretch")
            st.caption(_OFFERS[method])


def targeting_controls(space: Workspace) -> None:
    settings = space.recipe.targeting
    choice(
        "Method",
        settings and settings.method,
        {None: "No targeting"} | METHOD_TITLES,
        partial(_set_method, space),
        help="The method groups the records by their catch composition.",
    )
    if settings is None:
        return
    offered = [name for name in space.data().species if name not in formulas_of_modelled(space.recipe)]
    titles = {name: species_title(name) for name in (*offered, *settings.species)}
    if settings.method == "ratio":
        hint = "The ratio is A / (A + B)."
        for position, label in enumerate(("Species A", "Species B")):
            choice(
                label,
                settings.species[position],
                titles,
                partial(_set_ratio, space, settings.species, position),
                help=hint,
            )
    else:
        hint = "The catches must be all in numbers or all in weight."
        multichoice("Species", settings.species, titles, partial(_set_species, space), wrap=True, help=hint)
    setting_number(
        "Number of tactics",
        ("targeting", "clusters"),
        min_value=2,
        max_value=MOST_TACTICS if settings.is_mixture else 20,
        placeholder="By the method's rule",
        help="Leave it empty to let the method choose.",
    )
    usual = targeting_term(settings)
    term = next((term for term in space.switches().terms if term.covariates == usual.covariates), usual)
    bound(
        st.toggle,
        "Use in the model",
        term in space.recipe.model.terms,
        partial(space.toggle, term),
        help="The Model page has the same switch.",
    )
    modelled = [] if settings.is_mixture else own_species(space.recipe)
    if modelled:
        species = space.recipe.model.species
        st.warning(plain(f"These tactics are built partly from {species}, so they can absorb part of its real trend."))
        others = [name for name in settings.species if name not in modelled]
        if len(others) >= 2:
            action(plain(f"Leave {' and '.join(modelled)} out"), _set_species, space, others)

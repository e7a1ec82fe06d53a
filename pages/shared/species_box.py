"""Choosing the species, on any page."""

from contextlib import suppress
from functools import partial
from typing import Any

from cpue_core.advice.starting.starter import SPECIES_KEY, suited_family
from cpue_core.reading.species import species_title
from cpue_core.support.errors import InputError
from pages.shared.widgets import choice
from pages.shared.workspace import Workspace


def suited(space: Workspace, species: str) -> tuple[str, str]:
    """Return the family that suits a species and the reason, or empty texts if the data have a fault."""
    with suppress(InputError):
        return suited_family(space.data(), species)
    return "", ""


def choose_species(space: Workspace, species: str) -> None:
    """Model another species. Until the user has changed anything else, it gets its own starting model."""
    if space.analysis.chosen:
        model = space.recipe.model
        family, _ = suited(space, species)
        # A family that was only our suggestion follows the species. One that the user chose stays.
        if family and model.family != family and not space.analysis.family_chosen:
            model = model.with_family(family)
        space.change(model=model.changed(species=species))
    space.answer({SPECIES_KEY: species})


def species_box(space: Workspace, label: str = "Species", **options: Any) -> None:
    """Draw the choice of species."""
    titles = {name: species_title(name) for name in space.data().species}
    choice(
        label,
        space.recipe.model.species,
        titles,
        partial(choose_species, space),
        key="species",
        help="Choose the catch column to standardize.",
        **options,
    )

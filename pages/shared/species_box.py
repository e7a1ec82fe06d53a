"""Choosing the species, on any page."""

from contextlib import suppress
from typing import Any

from cpue_core.advice.starting.starter import SPECIES_KEY, suited_family
from cpue_core.reading.species import species_title
from cpue_core.support.errors import InputError
from pages.shared.widgets import choice
from pages.shared.workspace import Workspace


def suited(space: Workspace, species: str) -> tuple[str, str]:
    with suppress(InputError):
        return suited_family(space.data(), species)
    return "", ""


def species_box(space: Workspace, label: str = "Species", **options: Any) -> None:
    """Until the user has changed anything else, the starting model is suggested again for the new species."""

    def choose(species: str) -> None:
        if not space.chosen:
            space.answer({SPECIES_KEY: species})
            return
        model, family = space.recipe.model, suited(space, species)[0]
        # A family that was only our suggestion follows the species. One that the user chose stays.
        if family and model.family != family and not space.family_chosen:
            model = model.with_family(family)
        space.change(model=model.changed(species=species))
        space.answer({SPECIES_KEY: species})

    titles = {name: species_title(name) for name in space.data().species}
    choice(
        label,
        "species",
        space.recipe.model.species,
        titles,
        choose,
        help="Choose the catch column to standardize.",
        **options,
    )

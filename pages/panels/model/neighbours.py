"""Fitting the models that are one switch away while the user looks at the index, so that a switch is instant."""

from contextlib import suppress

from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.run import Run
from cpue_core.studies.choice import time_terms
from cpue_core.support.errors import InputError
from pages.shared.workspace import Workspace

MOST_RECORDS = 500_000
MOST_NEIGHBOURS = 16


def ready_run(space: Workspace) -> Run | None:
    """The run of the recipe in force, if it was fitted beforehand."""
    run = space.kept.get("ready", {}).get(space.recipe)
    return run if run and run.grid_source is space.grid else None


def fit_neighbours(space: Workspace, run: Run) -> None:
    """Any click stops this at the fit's next step. Large fits, and a shared server's cores, are left alone."""
    recipe = run.data.given
    ready = space.kept["ready"] = {recipe: run}
    if recipe.model.field or len(run.sample.catches.catch) > MOST_RECORDS or space.resources.capacity.is_shared:
        return
    switches = space.switchboard()
    terms = [term for term in switches.terms if term not in time_terms(run) and not is_dependence_term(term)]
    for term in sorted(terms, key=lambda term: term not in switches.active)[:MOST_NEIGHBOURS]:
        with suppress(InputError):  # it is shown if the user chooses that model
            toggled = switches.toggled(term, term not in switches.active, recipe.model.traits.delta)
            neighbour = recipe.with_value(("model", "terms"), toggled.active)
            if not neighbour.model.field:
                ready[neighbour] = run.again(neighbour)

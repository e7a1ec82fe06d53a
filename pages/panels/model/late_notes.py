"""What is worked out once the index is on screen: the checks, and the models that are one switch away.

Each result is written as soon as it is known. This work stops when the user acts, and whatever it has finished is
remembered.
"""

from collections.abc import Mapping
from contextlib import suppress

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.diagnostics.checks import CHECKS, Check, failed_checks, outcome_of
from cpue_core.diagnostics.dependence import one_split, split_count
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.studies.choice import time_terms
from cpue_core.studies.omitted import advised_terms, is_large, missing_terms, omission_warning, shift_of
from cpue_core.support.errors import InputError
from pages.shared.doubts import remedy_buttons
from pages.shared.widgets import plain
from pages.shared.workspace import Workspace

MOST_RECORDS = 500_000
MOST_NEIGHBOURS = 16


class LateNotes:
    """The box of failed checks and missing terms. It keeps its place on the page from when it is made."""

    def __init__(self, space: Workspace, run: Run) -> None:
        self._space = space
        self._run = run
        self._box = st.empty()
        self._buttons = st.container()
        self._status = st.empty()
        self._lines: dict[str, float] = {}

    def quick_checks(self) -> None:
        """Run the checks that need no further fit, either for their test or for the effect of their remedy."""
        self._status.caption("Checking the model…")
        for check in CHECKS:
            if not check.refits and check.effect is None:
                self._check(check)

    def slow_checks(self) -> None:
        for split in range(split_count(self._run)):
            self._status.caption("Comparing two halves of the fleet…")
            one_split(self._run, split)
        for check in CHECKS:
            if check.refits or check.effect is not None:
                self._status.caption(f"Checking the model: {check.name.lower()}…")
                self._check(check)
        with self._buttons:
            remedy_buttons(self._space, self._run, failed_checks(self._run))
        self._status.empty()

    def shifts(self, slots: Mapping[Term, DeltaGenerator]) -> None:
        """Try each unused term, and write how far it moves the index in its place in `slots`, if it has one."""
        run = self._run
        unused = advised_terms(run)
        for term in dict.fromkeys([*unused, *slots]):
            self._status.caption(plain(f"Trying {term.title}…"))
            shift = shift_of(run, term)
            if term in slots:
                text = "no index" if shift is None else f"{abs(shift.change):.0%}"
                large = term in unused and is_large(run, shift)
                slots[term].caption(f":orange[**{text}**]" if large else text, width="content")
        if missing := missing_terms(run):
            self._add(f"**Missing terms.** {plain(omission_warning(run))}", abs(missing[0].change))

    def _check(self, check: Check) -> None:
        outcome = outcome_of(self._run, check)
        if outcome.fails:
            self._add(f"**{check.name}.** {plain(outcome.finding)} {plain(check.remedy)}", outcome.weight)

    def _add(self, line: str, weight: float) -> None:
        """Add a line, and keep the lines in the order of their effect on the index."""
        self._lines[line] = weight
        ranked = sorted(self._lines, key=lambda text: -self._lines[text])
        self._box.warning("\n\n".join(ranked), icon=":material/fact_check:")


def ready_run(space: Workspace) -> Run | None:
    """Return the run of the recipe in force, if it was fitted beforehand."""
    run = space.jobs.neighbours.get(space.recipe)
    return run if run and run.grid_source is space.grid else None


def fit_neighbours(space: Workspace, run: Run) -> None:
    """Fit the models that are one switch away, so that a switch is instant. Large fits and shared cores are spared."""
    recipe = run.data.given
    ready = space.jobs.neighbours = {recipe: run}
    if recipe.model.field or len(run.sample.catches.catch) > MOST_RECORDS or space.resources.capacity.is_shared:
        return
    switches = space.switches()
    terms = [term for term in switches.terms if term not in time_terms(run) and not is_dependence_term(term)]
    for term in sorted(terms, key=lambda term: term not in switches.active)[:MOST_NEIGHBOURS]:
        with suppress(InputError):  # it is shown if the user chooses that model
            toggled = switches.toggled(term, term not in switches.active, recipe.model.traits.delta)
            neighbour = recipe.with_value(("model", "terms"), toggled.active)
            if not neighbour.model.field:
                ready[neighbour] = run.again(neighbour)

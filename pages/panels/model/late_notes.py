"""What is worked out once the index is on screen: the checks, and how far each unused switch would move the index.

Each result is written as soon as it is known. This work stops when the user acts, and whatever it has finished is
remembered.
"""

from collections.abc import Mapping
from typing import Any

import streamlit as st

from cpue_core.diagnostics.checks import CHECKS, Check, failed_checks, outcome_of
from cpue_core.diagnostics.dependence import one_split, split_count
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.studies.omitted import advised_terms, is_large, missing_terms, omission_warning, shift_of
from pages.shared.remedies import remedy_buttons
from pages.shared.widgets import plain
from pages.shared.workspace import Workspace


class LateNotes:
    """It keeps its place on the page from when it is made."""

    def __init__(self, space: Workspace, run: Run) -> None:
        self._space, self._run = space, run
        self._box, self._buttons, self._status = st.empty(), st.container(), st.empty()
        self._lines: dict[str, float] = {}

    def quick_checks(self) -> None:
        """Those that need no further fit, either for their test or for the effect of their remedy."""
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

    def shifts(self, slots: Mapping[Term, Any]) -> None:
        """`slots` has a place beside each switch that is off, if the switches are in sight."""
        run, unused = self._run, advised_terms(self._run)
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
        """The lines are kept in the order of their effect on the index."""
        self._lines[line] = weight
        ranked = sorted(self._lines, key=lambda own: -self._lines[own])
        self._box.warning("\n\n".join(ranked), icon=":material/fact_check:")

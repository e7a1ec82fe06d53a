"""Doubtful guesses, doubtful values and failed checks, each with the controls that settle it."""

from collections.abc import Iterable
from functools import partial

import streamlit as st

from cpue_core.advice.starting.starter import SPECIES_KEY
from cpue_core.advice.warnings.data_warning import Edit
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.diagnostics.checks import Check
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.reading.doubts import MOST_RIVALS
from pages.shared.widgets import action, choice, plain
from pages.shared.workspace import Workspace

# A few values of these say nothing of who fished, or where.
_AMOUNTS = ("effort", "effort_multiplier", "amount_column", "year", "month", "quarter")
_NO_VESSEL = "None: no column identifies a vessel"


def ask_doubts(space: Workspace) -> None:
    """Ask those of the suggested recipe, and those that an uploaded recipe leaves open."""
    doubts = {doubt.key: doubt for doubt in (*space.suggestion.doubts, *space.data().dataset.doubts)}
    doubts.pop(SPECIES_KEY, None)  # the species has its own box
    for doubt in doubts.values():
        with st.container(border=True):
            has_samples = not space.protected or doubt.key[1] in _AMOUNTS
            guess = f"The guess is {doubt.answers[0].wording}. {doubt.reason}"
            st.markdown(f":orange[:material/help:] **{plain(doubt.question)}** {plain(guess)}")
            with st.container(horizontal=True):
                for position, answer in enumerate(doubt.answers[: MOST_RIVALS + 1]):
                    sample = f" :gray[{plain(answer.sample)}]" if answer.sample and has_samples else ""
                    wording = answer.wording.removeprefix("that ")
                    action(
                        plain(wording[:1].upper() + wording[1:]) + sample,
                        partial(space.set, doubt.key, answer.value),
                        key=f"doubt {doubt.key} {position}",
                        icon=":material/check:" if position == 0 else None,
                    )


def doubtful_value_buttons(space: Workspace, data: Preparation) -> None:
    remedies = {label: edit for warning in data_warnings(data) for label, edit in warning.remedies.items()}
    if remedies:
        with st.container(horizontal=True):
            for label, edit in remedies.items():
                action(plain(label), _apply, space, edit, key=f"remedy {label}", icon=":material/build:")


def _apply(space: Workspace, edit: Edit) -> None:
    before = space.recipe
    after = edit(before)
    if after.reading == before.reading:
        space.adopt(after)
    else:
        space.answer({("reading", key): value for key, value in after.reading if value != getattr(before.reading, key)})


def ask_for_vessels(space: Workspace) -> None:
    """Ask for the column of vessels, if protection needs it and cannot find it."""
    data = space.data()
    if not space.protected or "vessel" in data.dataset.records or space.recipe.columns.vessel is not None:
        return
    taken = {*data.dataset.roles.values(), *data.dataset.recognised.catch}
    headers = [header for header in data.table.frame.columns if header not in taken]
    if not headers:
        return
    with st.container(border=True):
        choice(
            ":orange[:material/help:] **Which column identifies the vessel?** Until that is known, any label that "
            "might name one is coded, and places with few vessels may be shown.",
            None,
            {None: "Choose a column", _NO_VESSEL: _NO_VESSEL} | {header: header for header in headers},
            lambda chosen: space.set(("columns", "vessel"), "" if chosen == _NO_VESSEL else chosen),
        )


def remedy_buttons(space: Workspace, run: Run, failed: Iterable[Check]) -> None:
    offered = [check.fix(run) for check in failed]
    fixes = {fix.label: fix.recipe for fix in offered if fix}
    if fixes:
        with st.container(horizontal=True):
            for label, recipe in fixes.items():
                action(label, space.adopt, recipe, type="primary", icon=":material/build:")

"""The guesses that are in doubt, and doubtful values, each with the buttons that settle it."""

from functools import partial

import streamlit as st

from cpue_core.advice.starting.starter import SPECIES_KEY
from cpue_core.advice.warnings.data_warning import Edit
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.doubts import MOST_RIVALS, Doubt
from pages.shared.widgets import action, plain
from pages.shared.workspace import Workspace

# A few values of these say nothing of who fished, or where.
_AMOUNTS = ("effort", "effort_multiplier", "amount_column", "year", "month", "quarter")


def open_doubts(space: Workspace) -> list[Doubt]:
    """Those of the suggested recipe, and those that an uploaded recipe leaves open. The species has its own box."""
    found = {doubt.key: doubt for doubt in (*space.doubts, *space.data().dataset.doubts)}
    return [doubt for key, doubt in found.items() if key != SPECIES_KEY]


def ask_doubts(space: Workspace) -> None:
    for doubt in open_doubts(space):
        with st.container(border=True):
            has_samples = not space.protected or doubt.key[1] in _AMOUNTS
            taken = doubt.answers[0].wording
            st.markdown(
                f":orange[:material/help:] **{plain(doubt.question)}** {plain(f'The guess is {taken}. {doubt.reason}')}"
            )
            with st.container(horizontal=True):
                for position, answer in enumerate(doubt.answers[: MOST_RIVALS + 1]):
                    sample = f" :gray[{plain(answer.sample)}]" if answer.sample and has_samples else ""
                    wording = answer.wording.removeprefix("that ")
                    action(
                        plain(wording[:1].upper() + wording[1:]) + sample,
                        space.set,
                        doubt.key,
                        answer.value,
                        key=f"doubt {doubt.key} {position}",
                        icon=":material/check:" if position == 0 else None,
                    )


def suspect_buttons(space: Workspace, data: Preparation) -> None:
    remedies = {label: edit for warning in data_warnings(data) for label, edit in warning.remedies.items()}
    if remedies:
        with st.container(horizontal=True):
            for label, edit in remedies.items():
                action(plain(label), partial(_apply, space, edit), key=f"remedy {label}", icon=":material/build:")


def _apply(space: Workspace, edit: Edit) -> None:
    before, after = space.recipe, edit(space.recipe)
    if after.reading == before.reading:
        space.adopt(after)
    else:
        space.answer({("reading", key): value for key, value in after.reading if value != getattr(before.reading, key)})

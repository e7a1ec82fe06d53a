"""The envelope of every combination of a few terms."""

import streamlit as st

from cpue_core.comparisons.variants import TREND
from cpue_core.export.tables import to_csv
from cpue_core.figures.many import envelope_chart
from cpue_core.index.estimate import quick
from cpue_core.studies.envelope import envelope
from pages.shared import display
from pages.shared.meeting import meeting_download, switch_choice
from pages.shared.widgets import on_request, plain
from pages.shared.workspace import Workspace


def every_model(space: Workspace) -> None:
    run = space.run()
    count = switch_choice(space, run)
    left, right = st.columns([1, 3], gap="large")
    if count == 1:
        right.info("The logbook has no covariate to switch on or off, so there is only one model.")
        return
    with left:
        found = on_request(
            f"Fit all {count:,} models",
            "envelope",
            (space.recipe, space.grid),
            lambda progress: envelope(
                run.again(space.recipe.changed(index=quick(space.recipe.index))), lambda _: None, progress
            ),
            type="primary",
        )
    with right:
        if found is None:
            st.info("Fit every combination of these terms, to see whether the trend depends on the choice of terms.")
        else:
            st.markdown(plain(found.verdict()))
            display.figure(envelope_chart(found), "envelope", 380)
            display.table(
                "The mean trend with and without each term", "envelope_terms", found.term_table(), note=TREND, keys={}
            )
            with st.container(horizontal=True):
                for label, name, make in (
                    ("The envelope", "envelope", found.table),
                    ("Each model", "envelope_models", found.model_table),
                ):
                    display.download(
                        f"{label} as CSV",
                        f"{display.secrecy_mark()}{name}.csv",
                        to_csv(run.gate.table(make(), {})[0]),
                        type="tertiary",
                    )
    with left:
        meeting_download(space, count)

"""The envelope of every combination of a few terms."""

from functools import partial

import streamlit as st

from cpue_core.comparisons.variants import TREND
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.figures.many import envelope_chart
from cpue_core.index.estimate import quick
from cpue_core.studies.envelope import envelope
from pages.shared import display
from pages.shared.downloads import meeting_download, switch_choice
from pages.shared.widgets import job_result, plain
from pages.shared.workspace import Workspace


def every_model(space: Workspace) -> None:
    run = space.run()
    count = switch_choice(space, run)
    left, right = st.columns([1, 3], gap="large")
    if count == 1:
        right.info("The logbook has no covariate to switch on or off, so there is only one model.")
        return
    with left:
        recipe = space.recipe.changed(index=quick(space.recipe.index))
        models = job_result(
            space.jobs.envelope,
            lambda progress: envelope(run.again(recipe), lambda _: None, progress),
            button=f"Fit all {count:,} models",
            type="primary",
        )
    with right:
        if models is None:
            st.info("Fit every combination of these terms, to see whether the trend depends on the choice of terms.")
        else:
            st.markdown(plain(models.verdict()))
            display.figure(envelope_chart(models), "envelope", 380)
            display.table(
                "The mean trend with and without each term", "envelope_terms", whole_fleet(models.term_table(), TREND)
            )
            with st.container(horizontal=True):
                for label, name, table in (
                    ("The envelope as CSV", "envelope.csv", models.table()),
                    ("Each model as CSV", "envelope_models.csv", models.model_table()),
                ):
                    make = partial(whole_fleet, table)
                    display.csv_download(label, display.secrecy_mark() + name, make, type="tertiary")
    with left:
        meeting_download(space, count)

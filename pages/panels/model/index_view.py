"""The index chart, with what changed, its downloads and its warnings."""

import time
from contextlib import suppress

import pandas as pd
import streamlit as st
from streamlit.errors import StreamlitAPIException

from cpue_core.advice.warnings.cautions import cautions
from cpue_core.figures.index import index_chart
from cpue_core.index.change import largest_change, time_label
from cpue_core.pipeline.run import Run
from cpue_core.recipe.time_steps import step_of
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of
from pages.panels.model.field_controls import field_progress
from pages.panels.model.late_notes import ready_run
from pages.shared import display
from pages.shared.doubts import ask_doubts, doubtful_value_buttons
from pages.shared.downloads import main_downloads
from pages.shared.frame import next_step
from pages.shared.widgets import guarded, row, view_choice
from pages.shared.workspace import Workspace

PAINTING_SECONDS = 0.3
_CHART = "index chart"


def redraw_chart_first(space: Workspace) -> None:
    """From a switch's callback, send an index that is ready to the browser alone. The rest of the page follows."""
    if _CHART in space.view.drawn and ready_run(space):
        with suppress(StreamlitAPIException):  # there is no chart on the page
            st.rerun(_CHART)


@st.fragment(key=_CHART)
def _chart(space: Workspace, waiting: list[Run]) -> None:
    """Draw the chart. `waiting` has the page's run, and is empty when the fragment is run again by itself."""
    is_alone = not waiting
    with guarded("chart"):
        run = waiting.pop() if waiting else ready_run(space) or space.run()
        space.view.show(run)
        chart = index_chart(run, st.session_state["index scale"], space.view.previous)
        display.figure(chart, "index", 400, titled=False)
    if is_alone:
        time.sleep(PAINTING_SECONDS)
        st.rerun()


def index_view(space: Workspace) -> Run:
    bar = row()
    with bar:
        scaled = view_choice(
            "Scale",
            "index scale",
            {True: "Mean of one", False: "Catch rate"},
            buttons=True,
            label_visibility="collapsed",
        )
        waiting = st.container(width="stretch")
    with field_progress(space), waiting, st.spinner("Fitting…", show_time=True):
        run = space.run()
    _chart(space, [run])
    space.view.drawn.append(_CHART)
    display.notes(run.result.statement, run.result.error_statement)
    with bar:
        display.image_downloads(index_chart(run, scaled), "index")
        main_downloads(space)
    with row():
        display.notes(_fit_line(run), _change_line(space.view.previous, run.result.table))
        next_step("diagnostics", "Check it")
        next_step("export", "Export")
    asked = {doubt.text() for doubt in run.data.dataset.doubts}
    display.warnings(warning for warning in cautions(run) if warning not in asked)
    doubtful_value_buttons(space, run.data)
    ask_doubts(space)
    return run


def _fit_line(run: Run) -> str:
    last = run.fits[-1]
    shape = [f"{name.replace('_', ' ')} {value:.3g}" for name, value in last.shape.items()]
    shape += [f"range {last.field['range_km']:,.0f} km"] if last.field else []
    aic = sum(fitted.aic for fitted in run.fits)
    return ", ".join([count_of(len(run.sample.catches.catch)), *shape, f"AIC {aic:,.1f}."])


def _change_line(previous: pd.DataFrame | None, table: pd.DataFrame) -> str:
    with suppress(InputError):
        if previous is not None:
            when, change = largest_change(previous, table)
            compared = "index" if step_of(previous) is step_of(table) else "annual mean"
            return f"Largest change in the scaled {compared}: {change:+z.1%} in {time_label(when, previous, table)}."
    return ""

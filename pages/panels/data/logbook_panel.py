"""The Data page's verdict on a logbook, and its tabs."""

import streamlit as st

from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of
from pages.panels.data.column_controls import column_controls
from pages.panels.data.quality_panel import first_rows, quality_panel
from pages.panels.data.reading_controls import reading_controls
from pages.shared import display
from pages.shared.frame import next_step
from pages.shared.widgets import action, ask, guarded, plain, tabs
from pages.shared.workspace import Workspace


def logbook_panel(space: Workspace) -> None:
    with st.container(), guarded("logbook"):
        _verdict(space)
    sections = {
        "Columns": lambda: column_controls(space),
        "Data quality": lambda: quality_panel(space),
        "First rows": lambda: first_rows(space),
        "Reading options": lambda: reading_controls(space),
    }
    tabs("data tabs", sections if _can_read(space) else {"Reading options": sections["Reading options"]})


def _can_read(space: Workspace) -> bool:
    try:
        return space.data().table is not None
    except InputError:
        return False


def _verdict(space: Workspace) -> None:
    try:
        space.settle()
        data = space.data()
        sample = data.sample
    except Question:
        raise
    except InputError as error:
        st.error(plain(str(error)), icon=":material/error:")
        if space.chosen and _can_read(space):
            st.write("The recipe in force does not suit this logbook. Correct it here or on its page, or put it aside.")
            with st.container(horizontal=True):
                action("Start afresh with this logbook", space.start_afresh, type="primary")
                display.download("Save the recipe first", "recipe.toml", space.recipe.to_toml().encode())
        return
    years = sample.catches.records.levels("year")
    with st.container(horizontal=True, vertical_alignment="center"):
        what = "Simulated data: " if space.example else ""
        st.success(
            f"{what}{count_of(len(data.table.frame))} read. {len(sample.catches.catch):,} pass into the model, "
            f"from {years[0]:.0f} to {years[-1]:.0f}.",
            icon=":material/check:",
        )
        next_step("filters", "Filter them")
        next_step("model", "See the index")
    aside = [
        f"{step.removed:,} set aside for {step.description}." for step in sample.selection.steps if not step.is_filter
    ]
    display.warnings([*data.table.warnings, *data.dataset.warnings, *aside])
    for name in (name for name in data.dataset.catch_columns if name in data.table.absent):
        try:
            data.dataset.catch(name)
        except Question as question:
            ask(question, "absent")
            break

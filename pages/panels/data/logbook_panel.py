"""The Data page's verdict on a logbook, and its tabs."""

import streamlit as st

from cpue_core.advice.starting.starter import SPECIES_KEY
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.descriptions.reading import reading_statement, worked_record
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of
from pages.panels.data.column_controls import column_controls
from pages.panels.data.layout_controls import layout_controls
from pages.panels.data.quality_panel import first_rows, quality_panel
from pages.panels.data.reading_controls import reading_controls
from pages.shared import display
from pages.shared.doubts import ask_doubts, suspect_buttons
from pages.shared.frame import next_step
from pages.shared.protection import ask_for_vessels
from pages.shared.species_box import species_box
from pages.shared.widgets import action, ask, guarded, plain, tabs
from pages.shared.workspace import Workspace


def logbook_panel(space: Workspace) -> None:
    with st.container(), guarded("logbook"):
        _verdict(space)
    sections = {
        "Columns": lambda: column_controls(space),
        "Layout": lambda: layout_controls(space),
        "Data quality": lambda: quality_panel(space),
        "First rows": lambda: first_rows(space),
        "Reading options": lambda: reading_controls(space),
    }
    if not _can_read(space):
        sections = {name: sections[name] for name in (["Layout"] if _has_tables(space) else []) + ["Reading options"]}
    tabs("data tabs", sections)


def _has_tables(space: Workspace) -> bool:
    try:
        return space.data().stacks is not None
    except InputError:
        return False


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
            st.write(
                "The current recipe does not suit this logbook. Correct it here or on its page, or start again "
                "with a new recipe."
            )
            with st.container(horizontal=True):
                action("Start again with this logbook", space.start_afresh, type="primary")
                display.download("Save the recipe first", "CONFIDENTIAL_recipe.toml", space.recipe.to_toml().encode())
        return
    what = "Simulated data: " if space.example else ""
    st.success(plain(what + reading_statement(data)), icon=":material/check:")
    display.notes(f"{count_of(len(sample.catches.catch))} pass into the model.", worked_record(data))
    ask_doubts(space)
    ask_for_vessels(space)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        _species(space)
        next_step("filters", "Filter them")
        next_step("model", "See the index")
    aside = [
        f"{count_of(step.removed)} had to be set aside for {step.description}."
        for step in sample.selection.steps
        if not step.is_filter
    ]
    passed_over = space.start.warnings if space.start else ()
    doubtful = [warning.text for warning in data_warnings(data)]
    display.warnings(dict.fromkeys([*data.table.warnings, *passed_over, *data.dataset.warnings, *aside, *doubtful]))
    suspect_buttons(space, data)
    for name in (name for name in data.dataset.catch_columns if name in data.table.absent):
        try:
            data.dataset.catch(name)
        except Question as question:
            ask(question, "absent")
            break


def _species(space: Workspace) -> None:
    doubt = next((doubt for doubt in space.doubts if doubt.key == SPECIES_KEY), None)
    if doubt:
        species_box(space, f":orange[:material/help:] **{doubt.question}** {doubt.reason}", width=420)
    elif len(space.data().species) > 1:
        species_box(space, width=420)

"""The Data page's verdict on a logbook, and its tabs."""

from collections.abc import Callable

import streamlit as st

from cpue_core.advice.starting.starter import SPECIES_KEY
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.descriptions.reading import reading_statement, worked_record
from cpue_core.reading.logbook import sources
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of
from pages.panels.data.column_controls import column_controls
from pages.panels.data.layout_controls import layout_controls
from pages.panels.data.quality_panel import first_rows, quality_panel
from pages.panels.data.reading_controls import reading_controls
from pages.shared import display
from pages.shared.doubts import ask_doubts, ask_for_vessels, doubtful_value_buttons
from pages.shared.frame import next_step
from pages.shared.join_form import join_form
from pages.shared.species_box import species_box
from pages.shared.widgets import action, ask, guarded, plain, tabs
from pages.shared.workspace import Workspace


def logbook_panel(space: Workspace) -> None:
    with st.container(), guarded("logbook"):
        _verdict(space)
    sections = {
        "Columns": column_controls,
        "Layout": layout_controls,
        "Data quality": quality_panel,
        "First rows": first_rows,
        "Reading options": reading_controls,
    }
    if not _succeeds(lambda: space.data().stacks):
        sections = {"Reading options": reading_controls}
    elif not _succeeds(lambda: space.data().table):
        sections = {"Layout": layout_controls, "Reading options": reading_controls}
    if _has_other_tables(space):
        sections["Joins"] = join_form
    tabs("data tabs", sections, space)


def _has_other_tables(space: Workspace) -> bool:
    data = space.data()
    if data.given.lookups or any(source.is_side_file for source in sources(data.logbook)):
        return True
    return _succeeds(lambda: data.stacks) and bool(data.stacks.side_tables)


def _succeeds(read: Callable[[], object]) -> bool:
    try:
        read()
    except InputError:
        return False
    return True


def _verdict(space: Workspace) -> None:
    try:
        space.settle()
        data = space.data()
        sample = data.sample
    except Question:
        raise
    except InputError as error:
        st.error(plain(str(error)), icon=":material/error:")
        if space.analysis.chosen and _succeeds(lambda: space.data().table):
            st.write(
                "The current recipe does not suit this logbook. Correct it here or on its page, or start again "
                "with a new recipe."
            )
            with st.container(horizontal=True):
                action("Start again with this logbook", space.start_afresh, type="primary")
                display.download("Save the recipe first", "CONFIDENTIAL_recipe.toml", space.recipe.to_toml().encode())
        return
    opening = "Simulated data: " if space.analysis.example else ""
    st.success(plain(opening + reading_statement(data)), icon=":material/check:")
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
        if step.is_set_aside
    ]
    passed_over = space.suggestion.start.warnings if space.suggestion.start else ()
    doubtful = [warning.text for warning in data_warnings(data)]
    display.warnings(dict.fromkeys([*data.table.warnings, *passed_over, *data.dataset.warnings, *aside, *doubtful]))
    doubtful_value_buttons(space, data)
    for name in (name for name in data.dataset.catch_columns if name in data.table.absent):
        try:
            data.dataset.catch(name)
        except Question as question:
            ask(question, "absent")
            break


def _species(space: Workspace) -> None:
    doubt = next((doubt for doubt in space.suggestion.doubts if doubt.key == SPECIES_KEY), None)
    if doubt:
        species_box(space, f":orange[:material/help:] **{doubt.question}** {doubt.reason}", width=420)
    elif len(space.data().species) > 1:
        species_box(space, width=420)

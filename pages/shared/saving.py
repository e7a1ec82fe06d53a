"""Undo and redo, and saving an analysis and opening it again."""

from contextlib import suppress

import streamlit as st

from cpue_core.support.capacity import AtCapacity
from cpue_core.support.errors import InputError
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.previous import from_saved
from cpue_core.update.saved import FILE, SavedAnalysis, input_files, logbook_difference
from pages.shared import display
from pages.shared.widgets import action, plain, row
from pages.shared.workspace import Workspace


def history_buttons(space: Workspace) -> None:
    history = space.analysis.history
    action("Undo", space.undo, icon=":material/undo:", type="tertiary", disabled=not history.can_undo)
    action("Redo", space.undo, 1, icon=":material/redo:", type="tertiary", disabled=not history.can_redo)
    display.download(
        "Save",
        f"CONFIDENTIAL_{FILE}",
        lambda: saved_analysis(space).to_json(),
        icon=":material/save:",
        type="tertiary",
        help="Save the recipe, pinned runs, earlier index, grid and log in one file. It has no records, but it "
        "can name vessels, so keep it with the logbook.",
    )


def saved_analysis(space: Workspace) -> SavedAnalysis:
    # A recipe that is saved from an early page must be the one that the Model page would show.
    with suppress(InputError, AtCapacity):
        space.finish_start()
    saved = SavedAnalysis(
        recipe=space.recipe,
        inputs=input_files(space.data().logbook),
        grid=space.grid,
        pins=dict(space.analysis.pins),
        earlier_index=space.attachments.earlier_index,
        earlier_column=space.attachments.earlier_column,
        previous=previous_run(space),
        switches=space.analysis.switches,
        seasonal=space.analysis.seasonal,
        log=space.analysis.history.model_copy(deep=True),
    )
    # Work on a model that gives no index yet is worth saving too.
    with suppress(InputError, AtCapacity):
        return saved.with_run(space.exact_run())
    return saved


def open_analysis(space: Workspace, saved: SavedAnalysis) -> None:
    """Take a saved analysis. A recipe alone has no inputs, and leaves the rest of the work as it is."""
    analysis, attachments = space.analysis, space.attachments
    space.use(saved.recipe)
    analysis.recipe_uploaded = True
    # A recipe can switch protection on, but only the user switches it off.
    analysis.protected |= saved.recipe.export.confidential
    attachments.opened = saved if saved.inputs else None
    if not saved.inputs:
        return
    space.view.difference_seen = False
    analysis.pins |= saved.pins
    analysis.history = saved.log
    analysis.slot = ""
    analysis.switches = saved.switches
    analysis.seasonal = saved.seasonal
    attachments.earlier_run = None
    attachments.earlier_index = saved.earlier_index
    attachments.earlier_column = saved.earlier_column
    attachments.use_grid(saved.grid)
    if space.logbook is None:
        analysis.files = [file.name for file in saved.inputs]


def previous_run(space: Workspace) -> EarlierRun | None:
    """Return the run that the bridge starts from. An analysis that is opened with another logbook is itself that."""
    opened = space.attachments.opened
    if space.attachments.earlier_run or opened is None:
        return space.attachments.earlier_run
    is_another_logbook = space.logbook and logbook_difference(opened.inputs, space.logbook)
    return from_saved(opened) if is_another_logbook and opened.result else opened.previous


def opening_notice(space: Workspace) -> None:
    opened = space.attachments.opened
    if opened is None or space.logbook is None or space.view.difference_seen:
        return
    difference = logbook_difference(opened.inputs, space.logbook)
    if not difference:
        if space.view.page == "Data":
            st.success("The analysis is restored. This is the logbook that it was saved with.", icon=":material/check:")
        return
    where = " The Compare page shows why, under Earlier index." if opened.result else ""
    with row(wrap=False):
        st.warning(plain(difference + where), icon=":material/difference:")
        action("Close", setattr, space.view, "difference_seen", True)

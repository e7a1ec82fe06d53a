"""Undo and redo, and saving an analysis and opening it again."""

from contextlib import suppress

import streamlit as st

from cpue_core.support.capacity import AtCapacity
from cpue_core.support.errors import InputError
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.previous import from_saved
from cpue_core.update.saved import FILE, SavedAnalysis, input_files, logbook_difference
from pages.shared import display
from pages.shared.widgets import action, plain
from pages.shared.workspace import Workspace


def history_buttons(space: Workspace) -> None:
    history = space.history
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
        pins=dict(space.pins),
        earlier_index=space.earlier_index,
        earlier_column=space.earlier_column,
        previous=previous_run(space),
        switches=space.switches,
        seasonal=space.seasonal,
        log=space.history.model_copy(deep=True),
    )
    # Work on a model that gives no index yet is worth saving too.
    with suppress(InputError, AtCapacity):
        return saved.with_run(space.exact_run()())
    return saved


def open_analysis(space: Workspace, saved: SavedAnalysis) -> None:
    """A recipe alone has no inputs, and leaves the rest of the work as it is."""
    space.use(saved.recipe)
    # A recipe can switch protection on, but only the user switches it off.
    space.own_recipe, space.protected = True, space.protected or saved.recipe.export.confidential
    space.opened = saved if saved.inputs else None
    if not saved.inputs:
        return
    space.kept.pop("difference seen", None)
    space.pins = space.pins | saved.pins
    space.history, space.slot, space.earlier_run = saved.log, "", None
    space.switches, space.seasonal = saved.switches, saved.seasonal
    space.earlier_index, space.earlier_column = saved.earlier_index, saved.earlier_column
    space.grid = saved.grid
    space.grids |= {saved.grid.name: saved.grid} if saved.grid else {}
    if space.logbook is None:
        space.files = [file.name for file in saved.inputs]


def _difference(space: Workspace) -> str:
    return logbook_difference(space.opened.inputs, space.logbook) if space.opened and space.logbook else ""


def previous_run(space: Workspace) -> EarlierRun | None:
    """An analysis that is opened with another logbook is itself the previous run."""
    if space.earlier_run or space.opened is None:
        return space.earlier_run
    return from_saved(space.opened) if _difference(space) and space.opened.result else space.opened.previous


def opening_notice(space: Workspace) -> None:
    if space.opened is None or space.logbook is None or "difference seen" in space.kept:
        return
    if not (difference := _difference(space)):
        if space.page == "Data":
            st.success("The analysis is restored. This is the logbook that it was saved with.", icon=":material/check:")
        return
    where = " The Compare page shows why, under Earlier index." if space.opened.result else ""
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.warning(plain(difference + where), icon=":material/difference:")
        action("Close", space.kept.update, {"difference seen": True})

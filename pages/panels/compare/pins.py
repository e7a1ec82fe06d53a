"""Pinned runs with their notes, and the log of every change."""

from dataclasses import replace
from functools import partial

import streamlit as st

from cpue_core.comparisons import variants as comparison
from cpue_core.comparisons.differences import differences, shown_recipe
from cpue_core.comparisons.variants import BASE
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.reading.logbook import logbook_checksum
from cpue_core.support.errors import InputError
from cpue_core.update import history
from pages.shared import display
from pages.shared.comparisons import show_snapshots
from pages.shared.widgets import action, bound, guarded, plain, progress_bar, row, submit
from pages.shared.workspace import Workspace

MOST_PINS = 12


def pin(space: Workspace, name: str) -> None:
    if not name or name == BASE or name in space.analysis.pins:
        raise InputError("Give the run a name that no other pinned run has.")
    if len(space.analysis.pins) >= MOST_PINS:
        raise InputError(f"At most {MOST_PINS} runs can be pinned. Remove one first.")
    space.analysis.pins[name] = comparison.snapshot(space.run())


def _annotate(space: Workspace, name: str, note: str) -> None:
    space.analysis.pins[name] = replace(space.analysis.pins[name], note=note.strip())


def pinned(space: Workspace) -> None:
    pins = space.analysis.pins
    logbook = space.data().logbook
    left, right = st.columns([1, 3], gap="large")
    with left:
        with st.form(f"pin {len(pins)}", border=False):
            hint = "A pinned run keeps its recipe and its index, even if the logbook changes."
            name = st.text_input("Name for the current model", f"Run {len(pins) + 1}", max_chars=60, help=hint)
            submit("Pin this run", partial(pin, space, name.strip()), type="primary", icon=":material/push_pin:")
        for position, (name, run) in enumerate(pins.items()):
            with row(wrap=False):
                is_other = run.logbook not in ("", logbook_checksum(logbook))
                st.markdown(plain(name) + (" :gray-badge[Another logbook]" if is_other else ""), width="stretch")
                hint = "Make this run's recipe the current recipe."
                action("Go back", space.return_to, run.recipe, key=f"back {position}", help=hint)
                action(":material/close:", pins.pop, name, key=f"unpin {position}", help="Remove this pinned run.")
            bound(
                st.text_input,
                f"Note on run {position + 1}",
                space.without_names(run.note),
                partial(_annotate, space, name),
                placeholder="Add a note",
                max_chars=500,
                label_visibility="collapsed",
            )
    with right:
        snapshots = dict(pins)
        with st.container(), guarded("current"):
            snapshots = {BASE: comparison.snapshot(space.run())} | snapshots
        if not pins:
            st.info("Pin this run, change the model, and then return to this page to compare the two indices.")
        if snapshots:
            show_snapshots("Pinned runs", "pinned_runs", snapshots)
        if len(snapshots) > 1:
            recipes = {name: shown_recipe(logbook, run.recipe, space.protected) for name, run in snapshots.items()}
            table = differences(recipes)
            if table.empty:
                st.caption("The recipes are the same.")
            else:
                display.table("How the recipes differ", "recipe_differences", whole_fleet(table), wrap=True)


def change_log(space: Workspace) -> None:
    logbook = space.data().logbook
    with progress_bar() as progress:
        space.analysis.history.complete(logbook, space.grid, progress)
    table = history.change_log(space.analysis.history, logbook, space.protected)
    display.table("What changed, and what it did to the index", "changes", whole_fleet(table, history.NOTE), wrap=True)

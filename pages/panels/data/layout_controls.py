"""Seeing and correcting how the files make one table with a row for each set."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import streamlit as st

from cpue_core.reading.files.formats import ALL_SHEETS
from cpue_core.recipe.section import as_tuple
from cpue_core.support.errors import InputError
from cpue_core.support.values import is_numeric
from pages.shared.widgets import choice, multichoice, setting_choice
from pages.shared.workspace import Workspace

_LAYOUTS = {"wide": "A set, with a column for each species", "long": "One species, or one size, in a set"}
_FILES = {"stack": "Extracts, to be stacked", "join": "Sets and catches, to be joined"}
_REPEATS = {
    None: "Automatic",
    "sum": "Parts of its catch, to be added",
    "once": "Its total, which counts once",
    "separate": "Different sets",
}


def layout_controls(space: Workspace) -> None:
    st.caption(
        "These settings say how rows are combined into sets. A change gives other catch columns, so a new "
        "starting model is suggested."
    )
    data = space.data()
    stacks = data.stacks
    in_force: dict[str, Any] = space.recipe.reading.model_dump(exclude_none=True)
    with suppress(InputError):
        in_force |= data.layout.settings()
    frame = (stacks.catches or stacks.sets).frame

    def one(label: str, key: str, default: str, titles: dict[str, str], hint: str) -> None:
        choice(label, in_force.get(key, default), titles, lambda new: space.set(("reading", key), new), help=hint)

    def several(label: str, key: str, options: Sequence[str], empty: str | None, **more: Any) -> None:
        chosen = options if in_force.get(key) == ALL_SHEETS else as_tuple(in_force.get(key))
        multichoice(label, chosen, options, lambda new: space.set(("reading", key), new or empty), **more)

    left, right = st.columns(2)
    with left:
        if stacks.titles:
            hint = "Choose the sheets or data frames of the file that have the records."
            several("Tables to read", "sheet", stacks.titles, None, help=hint)
        if len(stacks.sets.described) > 1:
            one("The tables are", "files", "stack", _FILES, "A set with no row among the catches counts as a zero.")
        one("A row is", "layout", "wide", _LAYOUTS, "Where a set has several rows, its effort counts once.")
        is_long = in_force.get("layout") == "long"
        if is_long or stacks.catches:
            if is_long:
                hint = "Rows with a different date, vessel, trip or position are always different sets."
            else:
                hint = "These columns must be in both tables."
            several("Columns that identify a set", "set_key", list(stacks.sets.frame.columns), None, help=hint)
    if not is_long:
        return
    with right:
        titles = {"": "None: there is one species"} | {header: header for header in frame.columns}
        one("Species column", "species_column", "", titles, "A species with no row in a set has zero catch there.")
        numeric = [header for header in frame.columns if is_numeric(frame[header])]
        hint = "This column has the number, weight or rate of the species in each row."
        several("Amount caught", "amount_column", numeric, "", placeholder="None: each row is one fish", help=hint)
        hint = "A species can have several rows in one set, as in a length sample."
        setting_choice("Rows of one species in a set are", ("reading", "repeated_species"), _REPEATS, help=hint)

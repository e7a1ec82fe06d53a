"""The question that protection must ask when it cannot find the vessels."""

import streamlit as st

from pages.shared.widgets import choice
from pages.shared.workspace import Workspace

_NONE = "None: no column identifies a vessel"


def ask_for_vessels(space: Workspace) -> None:
    data = space.data()
    if not space.protected or "vessel" in data.dataset.records or space.recipe.columns.vessel is not None:
        return
    taken = {*data.dataset.roles.values(), *data.dataset.found.catch}
    headers = [header for header in data.table.frame.columns if header not in taken]

    if not headers:
        return
    with st.container(border=True):
        choice(
            ":orange[:material/help:] **Which column identifies the vessel?** Until that is known, every label is "
            "coded, and places with few vessels cannot be hidden.",
            "protected vessel",
            None,
            {None: "Choose a column", _NONE: _NONE} | {header: header for header in headers},
            lambda chosen: space.set(("columns", "vessel"), "" if chosen == _NONE else chosen),
        )

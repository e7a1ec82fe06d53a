"""Keeps the settings in the browser tab's own session storage, so that a reload loses only the file."""

import streamlit as st

from pages.shared.workspace import Workspace

_SCRIPT = """
export default function ({ data, setStateValue }) {
  try {
    if (data.save) sessionStorage.setItem("cpue-workbench", data.save);
    else if (sessionStorage.getItem("cpue-workbench")) setStateValue("found", sessionStorage.getItem("cpue-workbench"));
  } catch (error) {}  // storage is switched off or full: a reload then starts afresh
}
"""


def keep_in_browser(space: Workspace) -> None:
    """A session that has done nothing yet asks for what the tab holds; any other overwrites it."""

    def found() -> None:
        if not space.restored and (text := st.session_state["storage"].get("found")):
            space.restored = True
            space.restore(text)

    space.restored = space.restored or space.logbook is not None or space.chosen or not space.protected
    component = st.components.v2.component("cpue_storage", js=_SCRIPT)
    component(key="storage", data={"save": space.saved() if space.restored else ""}, on_found_change=found)

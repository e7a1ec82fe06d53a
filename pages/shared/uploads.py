"""Uploads. Their bytes move into the session's workspace, and stay in memory."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from cpue_core.recipe.document import LARGEST_SETTINGS_MB
from cpue_core.support.text import listing
from cpue_core.update.saved import read_settings
from pages.shared.internals import forget_uploads, keep_uploads_in_memory
from pages.shared.saving import open_analysis
from pages.shared.widgets import plain
from pages.shared.workspace import Workspace, workspace

Files = list[tuple[str, bytes]]


def uploader(label: str, name: str, receive: Callable[[Files], None], several: bool = False, **options: Any) -> None:
    """Draw a drop zone that empties itself, since Streamlit's own list of files does not survive a change of page."""
    keep_uploads_in_memory()
    turn = st.session_state.setdefault(f"{name} turn", 0)
    key = f"{name} {turn}"

    def arrived() -> None:
        given = st.session_state[key]
        files = given if several else [given]
        # A rerun that crosses the upload's own brings its files again, though they have been dropped.
        if not given or not all(hasattr(file, "getvalue") for file in files):
            return
        st.session_state[f"{name} turn"] = turn + 1
        workspace().attempt(receive, [(file.name, file.getvalue()) for file in files])
        forget_uploads(files)

    st.file_uploader(label, accept_multiple_files=several, key=key, on_change=arrived, **options)


def logbook_uploader(space: Workspace) -> None:
    if space.logbook is None and space.analysis.files:
        names = listing(space.analysis.files)
        st.info(plain(f"Your settings were kept. Upload {names} again to continue."), icon=":material/restore:")
    uploader(
        "Replace the logbook" if space.logbook else "Upload your logbook",
        "logbook",
        space.open_files,
        several=True,
        help="Upload one file, several annual extracts, or tables of trips, sets and catches. The files can be CSV "
        "or other text, Excel, ods, Parquet, rds or rda, and can be zipped.",
    )


def recipe_uploader(space: Workspace) -> None:
    uploader(
        "Upload a recipe or a saved analysis",
        "recipe",
        lambda files: open_analysis(space, read_settings(files[0][1])),
        help="Upload a recipe.toml, or the file that the Save button gave you. It replaces every setting.",
        max_upload_size=LARGEST_SETTINGS_MB,
    )

import streamlit as st

from cpue_core.simulate.papers import EXAMPLES
from pages.panels.data.logbook_panel import logbook_panel
from pages.shared.frame import page
from pages.shared.uploads import logbook_uploader, recipe_uploader, uploader
from pages.shared.widgets import action, plain

with page("Data", "", needs_model=False) as space:
    if space.logbook is None:
        st.subheader("Standardize a CPUE index", anchor=False)
        st.write(
            "Start from your own logbook, or from an example. Your data stays in the memory of the computer that "
            "runs this program. To continue earlier work in this browser, upload the same logbook again."
        )
    left, right = st.columns([2, 5] if space.logbook else [1, 1], gap="large")
    with left:
        logbook_uploader(space)
        if space.logbook and not space.analysis.example:
            uploader(
                "Add an extract",
                "extract",
                space.add_files,
                several=True,
                help="Add the file of another year or fleet. Its records are added to those that are already here.",
            )
            for position, name in enumerate(space.analysis.files):
                action(
                    plain(name),
                    space.close_file,
                    position,
                    key=f"close {position}",
                    icon=":material/close:",
                    type="tertiary",
                    help="Remove this file from memory.",
                )
        recipe_uploader(space)
        if space.analysis.chosen and space.logbook is None:
            st.caption("A recipe has been loaded, and will be applied to the logbook that you upload.")
    with left if space.logbook else right:
        st.caption("Simulated examples, each to the design of a working-party paper")
        for example in EXAMPLES:
            action(
                example.title,
                space.open_example,
                example,
                width="stretch",
                help=example.description if space.logbook else None,
            )
            if space.logbook is None:
                st.caption(example.description)
    if space.logbook:
        with right:
            logbook_panel(space)

"""An earlier index beside this one, or the bridge from an earlier run."""

from functools import partial

import streamlit as st

from cpue_core.comparisons import variants as comparison
from cpue_core.comparisons.variants import BASE
from cpue_core.export.bundle import to_zip
from cpue_core.export.supplements import bridge_supplement
from cpue_core.figures.index import overlay_chart
from cpue_core.index.change import rescaled
from cpue_core.update.bridge import bridge
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.previous import read_previous
from pages.shared import display
from pages.shared.saving import previous_run
from pages.shared.uploads import uploader
from pages.shared.widgets import action, choice, guarded, kept_job, plain
from pages.shared.workspace import Workspace


def earlier(space: Workspace) -> None:
    left, right = st.columns([1, 3], gap="large")
    with left:
        uploader(
            "Upload the previous run",
            "previous",
            lambda files: setattr(space, "earlier_run", read_previous(files)),
            several=True,
            help="Upload its saved analysis, or its index.csv, recipe.toml and summary.json. They can be in a "
            "zip file.",
            max_upload_size=100,
        )
        if previous := previous_run(space):
            action("Remove the previous run", _forget, space, icon=":material/close:", type="tertiary")
        uploader(
            "Upload an earlier index",
            "earlier",
            lambda files: setattr(space, "earlier_index", comparison.read_index(files[0])),
            help="Upload any table with a year column and an index column. That index is drawn beside the "
            "current index.",
            max_upload_size=20,
        )
        titles = {name: name for name in space.earlier_index}
        column = space.earlier_column if space.earlier_column in titles else next(iter(titles), None)
        if column:
            choose, hint = partial(setattr, space, "earlier_column"), "This column holds the earlier index."
            choice("Its index column", "earlier column", column, titles, choose, help=hint)
    with right:
        if previous:
            with st.container(), guarded("bridge"):
                _bridge(space, previous)
        if column:
            indices = {BASE: space.run().result.table, "Earlier index": space.earlier_index[column]}
            display.figure(overlay_chart("This index and the earlier one", indices), "earlier_index")
            display.table("Both, over their common mean", "earlier_index", rescaled(indices).reset_index())
        elif not previous:
            st.info(
                "Upload the previous run to see why the index has changed: revised records, added years and changed "
                "settings, each in turn. With only an earlier index, the two are drawn on one scale."
            )


def _forget(space: Workspace) -> None:
    space.earlier_run = space.opened = None


def _bridge(space: Workspace, previous: EarlierRun) -> None:
    settings, run = (space.recipe, space.grid, previous.model_dump_json()), space.exact_run()()
    found = kept_job("bridge", settings, lambda progress: bridge_supplement(run, bridge(run, previous, progress)))
    st.markdown(plain(found.text))
    display.warnings(found.warnings)
    display.exhibits(found.exhibits)
    display.download("The bridge (zip)", f"{display.secrecy_mark()}bridge.zip", lambda: to_zip(found.files(run)))

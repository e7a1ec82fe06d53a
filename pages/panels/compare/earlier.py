"""An earlier index beside this one, or the bridge from an earlier run."""

from functools import partial

import streamlit as st

from cpue_core.comparisons import variants as comparison
from cpue_core.comparisons.variants import BASE
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.export.bundle import to_zip
from cpue_core.export.supplements import bridge_supplement
from cpue_core.figures.index import overlay_chart
from cpue_core.index.change import rescaled
from cpue_core.recipe.document import LARGEST_SETTINGS_MB
from cpue_core.update.bridge import bridge
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.previous import read_previous
from pages.shared import display
from pages.shared.saving import previous_run
from pages.shared.uploads import uploader
from pages.shared.widgets import action, choice, guarded, job_result, plain
from pages.shared.workspace import Workspace


def earlier(space: Workspace) -> None:
    attachments = space.attachments
    left, right = st.columns([1, 3], gap="large")
    with left:
        uploader(
            "Upload the previous run",
            "previous",
            lambda files: setattr(attachments, "earlier_run", read_previous(files)),
            several=True,
            help="Upload its saved analysis, or its index.csv, recipe.toml and summary.json. They can be in a "
            "zip file.",
            max_upload_size=LARGEST_SETTINGS_MB,
        )
        if previous := previous_run(space):
            action("Remove the previous run", space.forget_previous_run, icon=":material/close:", type="tertiary")
        uploader(
            "Upload an earlier index",
            "earlier",
            lambda files: setattr(attachments, "earlier_index", comparison.read_index(space.read(*files))),
            help="Upload any table with a year column and an index column. That index is drawn beside the "
            "current index.",
            max_upload_size=20,
        )
        titles = {name: name for name in attachments.earlier_index}
        column = attachments.earlier_column if attachments.earlier_column in titles else next(iter(titles), None)
        if column:
            choose = partial(setattr, attachments, "earlier_column")
            choice("Its index column", column, titles, choose, help="This column holds the earlier index.")
    with right:
        if previous:
            with st.container(), guarded("bridge"):
                _bridge(space, previous)
        if column:
            indices = {BASE: space.run().result.table, "Earlier index": attachments.earlier_index[column]}
            display.figure(overlay_chart("This index and the earlier one", indices), "earlier_index")
            display.table("Both, over their common mean", "earlier_index", whole_fleet(rescaled(indices).reset_index()))
        elif not previous:
            st.info(
                "Upload the previous run to see why the index has changed: revised records, added years and changed "
                "settings, each in turn. With only an earlier index, the two are drawn on one scale."
            )


def _bridge(space: Workspace, previous: EarlierRun) -> None:
    run = space.exact_run()
    supplement = job_result(
        space.jobs.bridge, lambda progress: bridge_supplement(run, bridge(run, previous, progress)), previous=previous
    )
    assert supplement is not None
    st.markdown(plain(supplement.text))
    display.warnings(supplement.warnings)
    display.exhibits(supplement.exhibits)
    display.download("The bridge (zip)", f"{display.secrecy_mark()}bridge.zip", lambda: to_zip(supplement.files(run)))

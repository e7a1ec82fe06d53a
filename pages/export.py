from functools import partial

import streamlit as st

from cpue_core.analysis import Analysis
from cpue_core.diagnostics.checks import failed_checks
from cpue_core.export.assessment import FORMATS
from cpue_core.export.bundle import bundle_files, to_zip
from cpue_core.export.disclosure import KEY_FILE, disclosure
from cpue_core.export.r_script import refit_files
from cpue_core.export.tables import to_csv
from cpue_core.support.text import count_of, listing
from pages.shared import display
from pages.shared.downloads import main_downloads
from pages.shared.frame import next_step, page
from pages.shared.protection import ask_for_vessels
from pages.shared.widgets import bound, guarded, plain, setting
from pages.shared.workspace import Workspace


def submission(space: Workspace) -> None:
    st.markdown("**For the working party**")
    st.caption("The report, every table and figure, the assessment files and the R script. No single record is in it.")
    protection(space)
    recipe, files = space.kept.get("bundle", (None, {}))
    if recipe != space.recipe:
        if not st.button(
            "Prepare the report and bundle",
            type="primary",
            icon=":material/inventory_2:",
            help="Drawing the figures takes about half a minute.",
        ):
            return
        bar = st.progress(0.0, "Fitting…")
        run = space.exact_run()()
        files = bundle_files(run, lambda share, section: bar.progress(share, f"Drawing: {section.lower()}"))
        space.kept["bundle"] = space.recipe, files
        bar.empty()
    if hidden := [
        line for line in files["notes.txt"].decode().splitlines() if "hidden:" in line or "not shown" in line
    ]:
        with st.expander(f"What is hidden in {count_of(len(hidden), 'exhibit')}"):
            st.markdown("\n".join(f"- {plain(line)}" for line in hidden))
    mark = "" if space.protected else "CONFIDENTIAL_"
    with st.container(horizontal=True):
        display.download("Everything (zip)", f"{mark}cpue_bundle.zip", lambda: to_zip(files), type="primary")
        display.download("Report", f"{mark}report.html", lambda: files["report.html"])
        display.download("Workbook", f"{mark}tables.xlsx", lambda: files["tables.xlsx"])


def protection(space: Workspace) -> None:
    run = space.run()
    if not space.protected:
        display.warnings([f"{disclosure(run)[0]} Switch on Protect confidentiality, at the top, before you share it."])
        return
    st.info(plain(" ".join(disclosure(run))), icon=":material/lock:")
    ask_for_vessels(space)
    with st.expander("The rule, and the key to the codes"):
        fewest, share = st.columns(2)
        with fewest:
            bound(
                st.number_input,
                "Fewest vessels",
                "fewest vessels",
                space.recipe.export.min_vessels,
                partial(space.set, ("export", "min_vessels")),
                min_value=2,
                max_value=100,
                help="A label or a place with fewer is coded or hidden.",
            )
        with share:
            setting(
                st.number_input,
                "Largest share of one vessel",
                ("export", "max_vessel_share"),
                min_value=0.3,
                max_value=0.99,
                step=0.05,
                placeholder="No limit",
                help="Of a place's effort or catch, such as 0.85.",
            )
        display.download("The key to the codes (confidential)", KEY_FILE, lambda: to_csv(run.gate.book.key()))


def assessment(space: Workspace) -> None:
    st.markdown("**For the stock assessment**")
    settings = space.recipe.export
    name, fleet, first, last = st.columns([3, 2, 2, 2])
    with name:
        bound(
            st.text_input,
            "Series name",
            "series name",
            settings.name,
            partial(space.set, ("export", "name")),
            help="The heading in JABBA's files.",
        )
    with fleet:
        bound(
            st.number_input,
            "Fleet",
            "fleet",
            settings.fleet,
            partial(space.set, ("export", "fleet")),
            min_value=1,
            help="Its number in Stock Synthesis.",
        )
    for column, title, key in ((first, "Catches from", "first_year"), (last, "Catches to", "last_year")):
        with column:
            setting(
                st.number_input,
                title,
                ("export", key),
                min_value=1,
                max_value=2200,
                step=1,
                placeholder="Year",
                help="JABBA needs a row for every year of the catch series.",
            )
    setting(
        st.toggle,
        "Scaled to a mean of one",
        ("export", "scaled"),
        help="Its errors leave out what all years share, which an assessment's catchability absorbs.",
    )
    extras = (
        ("Added CV", "added_cv", "Added to every error, for changes in catchability that no model of these data sees."),
        ("Minimum CV", "min_cv", "No error in the assessment files is smaller than this."),
    )
    for column, (title, key, hint) in zip(st.columns(2), extras, strict=True):
        with column:
            limits = {"min_value": 0.0, "max_value": 5.0, "step": 0.05}
            setting(st.number_input, title, ("export", key), format="%g", placeholder="None", help=hint, **limits)
    run, exact = space.run(), space.exact_run()
    for title, write in FORMATS.items():
        with st.container(border=True), guarded(title):
            handover = write(run)
            with st.container(horizontal=True, vertical_alignment="center"):
                st.markdown(title, width=120)
                for file in handover.files:
                    display.download(plain(file), file, lambda file=file, write=write: write(exact()).files[file])  # type: ignore[misc]
            display.notes(*handover.notes)


with page("Export", "This page hands over the report, tables, figures and assessment files.") as space:
    with st.spinner("Fitting…", show_time=True):
        space.run()
    left, right = st.columns(2, gap="large")
    with left:
        st.markdown("**The index**")
        with st.container(horizontal=True):
            main_downloads(space)
            exact = space.exact_run()
            display.download(
                "Covariance",
                "covariance.csv",
                lambda: to_csv(Analysis(exact()).covariance.reset_index()),
                help="Of the log index, between time steps.",
            )
        checked = st.container()
        st.divider()
        with st.container(), guarded("bundle"):
            submission(space)
        st.divider()
        st.markdown("**For a reviewer** :red-badge[Confidential]")
        program = "sdmTMB, for a rough comparison" if space.recipe.model.field else "mgcv and prints the same index"
        st.caption(f"Every fitted record, with an R script that refits the model in {program}.")
        display.download("Model table and R script", "CONFIDENTIAL_refit.zip", lambda: to_zip(refit_files(exact())))
    with right:
        assessment(space)
    with checked, guarded("checks"), st.spinner("Checking the model…"):
        if failed := [check.name for check in failed_checks(space.run())]:
            display.warnings([f"These checks call for a closer look before you use this index: {listing(failed, 12)}."])
            next_step("diagnostics", "See the checks")

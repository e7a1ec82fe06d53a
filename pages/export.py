from functools import partial

import streamlit as st

from cpue_core.analysis import Analysis
from cpue_core.comparisons.several import several_indices
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.confidentiality.labels import text_labels
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.diagnostics.checks import failed_checks
from cpue_core.export.assessment import FORMATS
from cpue_core.export.bundle import Bundle, make_bundle, to_zip
from cpue_core.export.disclosure import KEY_FILE, disclosure
from cpue_core.export.paper.manuscript import usual_title
from cpue_core.export.r.mgcv import refit_files
from cpue_core.export.supplements import bridge_supplement, series_supplement
from cpue_core.export.tables import confidential_csv
from cpue_core.support.progress import Progress
from cpue_core.support.text import count_of, listing
from cpue_core.update.bridge import bridge
from cpue_core.update.fingerprint import level_columns
from pages.shared import display
from pages.shared.doubts import ask_for_vessels
from pages.shared.downloads import main_downloads, meeting_download, switch_choice
from pages.shared.frame import next_step, page
from pages.shared.saving import previous_run
from pages.shared.widgets import bound, guarded, job_result, multichoice, plain, row, setting, setting_number
from pages.shared.workspace import Workspace


def submission(space: Workspace) -> None:
    st.markdown("**For the working party**")
    st.caption(
        "The bundle has a draft paper in Word, all tables and figures, the assessment files and the R script. It "
        "has no records."
    )
    protection(space)
    title_page(space)
    bundle = job_result(
        space.jobs.bundle,
        partial(_bundle, space),
        button="Prepare the report and bundle",
        previous=previous_run(space),
        type="primary",
        icon=":material/inventory_2:",
        help="Drawing the figures takes about half a minute.",
    )
    if bundle is None:
        return
    display.warnings(bundle.warnings)
    if bundle.hidden:
        with st.expander(f"What is hidden in {count_of(len(bundle.hidden), 'exhibit')}"):
            display.bullets(bundle.hidden)
    mark = display.secrecy_mark()
    with st.container(horizontal=True):
        display.download("Everything (zip)", f"{mark}cpue_bundle.zip", lambda: to_zip(bundle.files), type="primary")
        for label, name in (("Paper", "paper.docx"), ("Report", "report.html"), ("Workbook", "tables.xlsx")):
            display.download(label, f"{mark}{name}", partial(bundle.files.__getitem__, name))


def _bundle(space: Workspace, progress: Progress) -> Bundle:
    run = space.exact_run()
    supplements = []
    if previous := previous_run(space):
        supplements.append(bridge_supplement(run, bridge(run, previous, progress)))
    if space.recipe.several:
        supplements.append(series_supplement(run, several_indices(run, progress)))
    return make_bundle(run, progress, supplements)


def title_page(space: Workspace) -> None:
    run = space.run()
    settings = space.recipe.export

    def line(label: str, key: tuple[str, ...], value: str | None, **options: str) -> None:
        bound(st.text_input, label, value or "", lambda text: space.set(key, text.strip() or None), **options)

    with st.expander("Title, authors and the species' name"):
        line("Title", ("export", "title"), settings.title, placeholder=usual_title(run))
        line("Authors", ("export", "authors"), settings.authors)
        line("Affiliation", ("export", "affiliation"), settings.affiliation)
        line(
            "Document number",
            ("export", "document"),
            settings.document,
            help="Enter the number that the secretariat gave to the paper.",
        )
        species = run.recipe.model.species
        line(
            "Species",
            ("export", "species_names", species),
            settings.species_names.get(species),
            placeholder=SpeciesNames.of(run.data).full(species),
            help="Enter the common name, and then the scientific name in brackets.",
        )


def for_the_meeting(space: Workspace) -> None:
    st.markdown("**For the meeting**")
    st.caption(
        "The meeting page is one file with switches that change the index. It opens in any browser, and needs no "
        "connection."
    )
    count = switch_choice(space, space.run())
    if count > 1:
        meeting_download(space, count)


def protection(space: Workspace) -> None:
    run = space.run()
    if not space.protected:
        display.warnings([f"{disclosure(run)[0]} Switch on Protect confidentiality, at the top, before you share it."])
        if space.recipe.export.places:  # so that one that this logbook lacks can be removed
            declared_places(space)
        return
    st.info(plain(" ".join(disclosure(run))), icon=":material/lock:")
    ask_for_vessels(space)
    with st.expander("The rule, and the key to the codes"):
        fewest, share = st.columns(2)
        with fewest:
            hint = "A label with fewer vessels is replaced by a code, and a place with fewer vessels is hidden."
            setting_number("Fewest vessels", ("export", "min_vessels"), min_value=2, max_value=100, help=hint)
        with share:
            setting_number(
                "Largest share of one vessel",
                ("export", "max_vessel_share"),
                min_value=0.3,
                max_value=0.99,
                step=0.05,
                format="%0.2f",
                placeholder="No limit",
                help="A place is hidden if one vessel has more than this share of its effort or catch, such as 0.85.",
            )
        declared_places(space)
        display.download("The key to the codes (confidential)", KEY_FILE, lambda: confidential_csv(run.gate.book.key()))


def declared_places(space: Workspace) -> None:
    data = space.data()
    labels = [*text_labels(data.real_records), *level_columns(space.run())]
    multichoice(
        "Columns that name places",
        space.recipe.export.places,
        [name for name in labels if name != "vessel"],
        partial(space.set, ("export", "places")),
        placeholder="Only those that are recognised",
        help="A place with few vessels is hidden, and not only given a code. Most are recognised by their headers "
        "or their positions. Add any other here.",
    )


def assessment(space: Workspace) -> None:
    st.markdown("**For the stock assessment**")
    name, fleet, first, last = st.columns([3, 2, 2, 2])
    hint = "This name is the heading of the series in the JABBA files."
    setting(name.text_input, "Series name", ("export", "name"), help=hint)
    with fleet:
        hint = "This is the number of the fleet in Stock Synthesis."
        setting_number("Fleet", ("export", "fleet"), min_value=1, help=hint)
    for column, title, key in ((first, "Catches from", "first_year"), (last, "Catches to", "last_year")):
        with column:
            hint = "JABBA needs a row for every year of the catch series."
            setting_number(title, ("export", key), min_value=1, max_value=2200, placeholder="Year", help=hint)
    setting(
        st.toggle,
        "Scaled to a mean of one",
        ("export", "scaled"),
        help="The errors of the scaled index exclude the error that is common to all years. In an assessment, "
        "catchability absorbs that error.",
    )
    added, minimum = st.columns(2)
    cv_box = partial(setting_number, min_value=0.0, max_value=5.0, step=0.05, placeholder="None")
    with added:
        hint = "This CV is added to every error. It allows for changes in catchability that these data cannot show."
        cv_box("Added CV", ("export", "added_cv"), help=hint)
    with minimum:
        cv_box("Minimum CV", ("export", "min_cv"), help="No error in the assessment files is smaller than this.")
    run = space.run()
    exact = space.exact_run_later()
    for title, write in FORMATS.items():
        with st.container(border=True), guarded(title):
            written = write(run)
            with row():
                st.markdown(title, width=120)
                for file in written.files:
                    display.download(plain(file), file, lambda file=file, write=write: write(exact()).files[file])  # type: ignore[misc]
            display.notes(*written.notes)


with page("Export", "This page provides the report, tables, figures and assessment files.") as space:
    with st.spinner("Fitting…", show_time=True):
        space.run()
    left, right = st.columns(2, gap="large")
    with left:
        st.markdown("**The index**")
        with st.container(horizontal=True):
            main_downloads(space)
            exact = space.exact_run_later()
            display.csv_download(
                "Covariance",
                "covariance.csv",
                lambda: whole_fleet(Analysis(exact()).covariance.reset_index()),
                help="This is the covariance of the log index between time steps.",
            )
        checked = st.container()
        st.divider()
        with st.container(), guarded("bundle"):
            submission(space)
        st.divider()
        with st.container(), guarded("meeting"):
            for_the_meeting(space)
    with right:
        with st.container(), guarded("assessment"):
            assessment(space)
        st.divider()
        st.markdown("**For a reviewer** :red-badge[Confidential]")
        program = "sdmTMB, for a rough comparison" if space.recipe.model.field else "mgcv and prints the same index"
        st.caption(f"This has every fitted record, and an R script that refits the model in {program}.")
        display.download("Model table and R script", "CONFIDENTIAL_refit.zip", lambda: to_zip(refit_files(exact())))
    with checked, guarded("checks"), st.spinner("Checking the model…"):
        if failed := [check.name for check in failed_checks(space.run())]:
            display.warnings([f"These checks need attention before you use this index: {listing(failed, 12)}."])
            next_step("diagnostics", "See the checks")

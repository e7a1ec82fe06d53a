from contextlib import suppress
from functools import partial

import streamlit as st

from cpue_core.confidentiality.redaction import without_values
from cpue_core.figures.index import overlay_chart
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.families import FAMILIES
from cpue_core.studies import comparison
from cpue_core.studies.comparison import BASE
from cpue_core.studies.cross_validation import cross_validate
from cpue_core.support.errors import InputError
from pages.shared import display
from pages.shared.comparisons import compare_variants, show_snapshots
from pages.shared.frame import next_step, page
from pages.shared.uploads import uploader
from pages.shared.widgets import action, guarded, plain, stepping, submit, tabs, view_choice
from pages.shared.workspace import Workspace

MOST_PINS = 12
_SCORES = (
    "family",
    "records",
    "log_score",
    "log_score_gap",
    "se_of_log_score_gap",
    "crps",
    "se_of_gap_to_best",
    "rmse",
    "bias",
)


def pin(space: Workspace, name: str) -> None:
    if not name or name == BASE or name in space.pins:
        raise InputError("Give the run a name that no other pinned run has.")
    if len(space.pins) >= MOST_PINS:
        raise InputError(f"At most {MOST_PINS} runs can be pinned. Remove one first.")
    space.pins[name] = comparison.snapshot(space.run())


def _shown(space: Workspace, recipe: Recipe) -> Recipe:
    if not space.protected:
        return recipe
    with suppress(InputError):
        data = Preparation(space.data().logbook, recipe, confidential=True)
        data.sample.selection.require_records()
        return data.recipe
    return without_values(recipe)


def pinned(space: Workspace) -> None:
    left, right = st.columns([1, 3], gap="large")
    with left:
        with st.form(f"pin {len(space.pins)}", border=False):
            name = st.text_input(
                "Name for the current model",
                f"Run {len(space.pins) + 1}",
                60,
                help="A pinned run keeps its recipe and its index, even if the logbook changes.",
            )
            submit("Pin this run", partial(pin, space, name.strip()), type="primary", icon=":material/push_pin:")
        for position, (name, run) in enumerate(space.pins.items()):
            with st.container(horizontal=True, vertical_alignment="center", wrap=False):
                st.markdown(plain(name), width="stretch")
                action(
                    "Go back",
                    space.use,
                    run.recipe,
                    key=f"back {position}",
                    help="Make this run's recipe the current one",
                )
                action(":material/close:", space.pins.pop, name, key=f"unpin {position}", help="Unpin this run")
    with right:
        snapshots = dict(space.pins)
        with st.container(), guarded("current"):
            snapshots = {BASE: comparison.snapshot(space.run())} | snapshots
        if not space.pins:
            st.info("Pin this run, change the model, and come back to see both.")
        if snapshots:
            show_snapshots("Pinned runs", "pinned_runs", snapshots)
        if len(snapshots) > 1:
            table = comparison.differences({name: _shown(space, one.recipe) for name, one in snapshots.items()})
            if table.empty:
                st.caption("The recipes are the same.")
            else:
                display.table("How the recipes differ", "recipe_differences", table, wrap=True)


def earlier(space: Workspace) -> None:
    left, right = st.columns([1, 3], gap="large")
    with left:
        uploader(
            "Upload an earlier index",
            "earlier",
            lambda files: st.session_state.update(earlier=comparison.read_index(files[0])),
            help="A table with a year column and the index, such as last year's index.csv.",
            max_upload_size=20,
        )
        series = st.session_state.get("earlier", {})
        column = (
            view_choice(
                "Its index column",
                "earlier column",
                {name: name for name in series},
                help="The column that holds the index.",
            )
            if series
            else None
        )
    with right:
        if column is None:
            st.info("Upload last year's index to see it beside this one, on a common scale.")
            return
        indices = {BASE: space.run().result.table, "Earlier index": series[column]}
        display.figure(overlay_chart("This index and the earlier one", indices), "earlier_index")
        display.table("Both, over their common mean", "earlier_index", comparison.rescaled(indices).reset_index())


def sensitivities(space: Workspace) -> None:
    kind = st.segmented_control(
        "Sensitivity", list(comparison.SENSITIVITIES), key="sensitivity", help="Each refits the model several times."
    )
    if kind is None:
        st.info("Choose one to see how far the index moves.")
        return
    run = space.run()
    compare_variants(run, kind, "sensitivity", comparison.sensitivity(run, kind))


def validation(space: Workspace) -> None:
    run = space.run()
    records = run.sample.catches.records
    if "vessel" not in records and "lon" not in records:
        st.info("Cross-validation leaves out whole vessels or cells, and this logbook has neither.")
        return
    titles = {run.fitter.family.title, *comparison.sensitivity(run, "Each family")}
    families = {
        name: family.title for name, family in FAMILIES.items() if family.title in titles and not family.presence_only
    }
    usual = list(dict.fromkeys([run.recipe.model.family, "tweedie", "delta-lognormal", "delta-gamma"]))
    usual = [name for name in usual if name in families]
    chosen = st.multiselect(
        "Families",
        list(families),
        usual,
        lambda name: families[name],
        help="Each is fitted five times, leaving out a fifth of the vessels or cells.",
    )
    blocking = st.segmented_control(
        "Leave out",
        [name for name, column in (("vessel", "vessel"), ("cell", "lon")) if column in records],
        format_func=lambda name: f"Whole {name}s",
        key="blocking",
        help="Whole blocks are left out, since records within one are alike.",
    )
    if blocking is None:
        st.info(
            "Cross-validation scores predictions of the catch rate, so it can compare families that AIC "
            "cannot. Choose what to leave out."
        )
        return
    with stepping(chosen) as progress:
        scores, failures = cross_validate(run, chosen, blocking, progress)  # type: ignore[arg-type]
    display.warnings(f"{name}: {reason}" for name, reason in failures.items())
    note = (
        "Lower is better. The log score and the CRPS judge the whole predicted distribution, and RMSE only its mean. "
        "Gaps are from the first row, and a gap under two standard errors is no evidence."
    )
    display.table("Scores on the records that were left out", "cross_validation", scores, _SCORES, note=note)


with page("Compare", "This page overlays runs, earlier indices and sensitivities.") as space:
    space.settle()
    sections = {
        "Pinned runs": pinned,
        "Earlier index": earlier,
        "Sensitivities": sensitivities,
        "Cross-validation": validation,
    }
    tabs("compare tabs", {title: partial(draw, space) for title, draw in sections.items()})
    next_step("export", "Export")

import streamlit as st

from cpue_core.comparisons import variants as comparison
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.recipe.families import FAMILIES
from cpue_core.studies.cross_validation import cross_validate
from pages.panels.compare.earlier import earlier
from pages.panels.compare.every_model import every_model
from pages.panels.compare.pins import change_log, pinned
from pages.panels.compare.several import several
from pages.shared import display
from pages.shared.comparisons import compare_variants
from pages.shared.frame import next_step, page
from pages.shared.widgets import stepping, tabs
from pages.shared.workspace import Workspace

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


def sensitivities(space: Workspace) -> None:
    kind = st.segmented_control(
        "Sensitivity",
        list(comparison.SENSITIVITIES),
        key="sensitivity",
        help="Each sensitivity analysis refits the model several times.",
    )
    if kind is None:
        st.info("Choose a sensitivity analysis to see how much the index changes.")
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
    usual = dict.fromkeys([run.recipe.model.family, "tweedie", "delta-lognormal", "delta-gamma"])
    chosen = st.multiselect(
        "Families",
        list(families),
        [name for name in usual if name in families],
        lambda name: families[name],
        help="Each family is fitted five times. Each fit leaves out a fifth of the vessels or cells.",
    )
    blocking = st.segmented_control(
        "Leave out",
        [name for name, column in (("vessel", "vessel"), ("cell", "lon")) if column in records],
        format_func=lambda name: f"Whole {name}s",
        key="blocking",
        help="Whole vessels or cells are left out, since the records of one vessel or cell are correlated.",
    )
    if blocking is None:
        st.info(
            "Cross-validation scores predictions of the catch rate, so it can compare families that AIC "
            "cannot. Choose what to leave out."
        )
        return
    with stepping(len(chosen)) as progress:
        scores, failures = cross_validate(run, chosen, blocking, progress)  # type: ignore[arg-type]
    display.warnings(f"{name}: {reason}" for name, reason in failures.items())
    note = (
        "Lower scores are better. The log score and the CRPS judge the whole predicted distribution, and the "
        "RMSE judges only its mean. Differences are from the first row. A difference of less than two standard "
        "errors may be due to chance."
    )
    display.table("Scores on the records that were left out", "cross_validation", whole_fleet(scores, note), _SCORES)


with page("Compare", "This page overlays runs, earlier indices and sensitivities.") as space:
    space.settle()
    sections = {
        "Pinned runs": pinned,
        "Every model": every_model,
        "Earlier index": earlier,
        "Several indices": several,
        "Sensitivities": sensitivities,
        "Cross-validation": validation,
        "Log of changes": change_log,
    }
    tabs("compare tabs", sections, space)
    next_step("export", "Export")

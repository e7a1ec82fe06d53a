import streamlit as st

from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.diagnostics.checks import CHECKS, failed_checks, finding_of, outcome_of, run_checks
from cpue_core.diagnostics.residuals import WHOLE, residuals
from cpue_core.figures import diagnostics, model
from cpue_core.figures.wording import NEEDS_ATTENTION, file_name, titled
from cpue_core.logbook.summaries import area_columns, has_positions
from cpue_core.pipeline.run import Run
from cpue_core.studies.influence import influence, influential_terms
from pages.shared import display
from pages.shared.doubts import remedy_buttons
from pages.shared.frame import next_step, page
from pages.shared.widgets import guarded, plain, tabs, view_choice
from pages.shared.workspace import workspace


def checks(run: Run) -> None:
    first = [check.name for check in failed_checks(run)]
    order = dict.fromkeys([*first, *(check.name for check in CHECKS)])
    table = run_checks(run).set_index("check").loc[list(order)].reset_index().drop(columns="largest_change")
    note = "These checks cannot prove that an index is right. They show where to look for problems."
    remedy_buttons(workspace(), run, failed_checks(run))
    display.table("Checks on this model", "checks", whole_fleet(table, note), wrap=True, stress=NEEDS_ATTENTION)


def residual_plots(run: Run) -> None:
    kinds = {"quantile": "Randomized quantile", "deviance": "Deviance"}
    kind = view_choice(
        "Residuals",
        "residual kind",
        kinds,
        buttons=True,
        help="Quantile residuals are standard normal if the model is right, even with zero catches.",
    )
    parts = list(residuals(run).parts)
    if kind == "quantile" and len(parts) > 1:
        parts.insert(0, WHOLE)
    for part in parts:
        display.figure(diagnostics.residual_chart(run, part, kind), f"residuals_{part}", 340)


def distribution(run: Run) -> None:
    display.figure(diagnostics.distribution_chart(run), "distribution")
    display.notes(*(finding_of(run, check)[1] for check in CHECKS if check.name in ("Dispersion", "Zeros")))


def patterns(run: Run) -> None:
    records = run.sample.catches.records
    names = [name for name in (run.recipe.model.time_step, "vessel") if name in records and records[name].notna().any()]
    for column, name in zip(st.columns(len(names), gap="medium"), names, strict=True):
        with column:
            display.figure(diagnostics.level_residual_chart(run, name), f"residuals_by_{name}", 320)
    display.figure(diagnostics.fitted_means_chart(run), "observed_and_fitted", 320)
    if has_positions(records):
        display.figure(diagnostics.residual_map(run), "residual_map", 400, 1200)


def halves(run: Run) -> None:
    check = next(check for check in CHECKS if check.name == "Split fleet")
    outcome = outcome_of(run, check)
    if outcome.fails is None:
        st.info(plain(outcome.finding))
        return
    with guarded("halves"):
        display.figure(diagnostics.split_fleet_chart(run), "split_fleet", 380)
    if outcome.fails:
        display.warnings([f"{outcome.finding} {check.remedy}"])
        remedy_buttons(workspace(), run, [check])
    else:
        display.notes(outcome.finding)


def trends(run: Run) -> None:
    records = run.sample.catches.records
    areas = {"": "Quadrants of the grounds"} if has_positions(records) else {}
    areas |= {name: name for name in area_columns(records, 24)}
    if not areas:
        st.info("Implied trends need positions, or a column of areas.")
        return
    area = view_choice(
        "Areas", "trend areas", areas, width=320, help="Make other areas under New columns, on the Filters page."
    )
    display.figure(diagnostics.implied_chart(run, area or None), "implied_trends")


def influences(run: Run) -> None:
    terms = {f"{fit.name} {term.formula}": (fit.name, term) for fit in run.fits for term in influential_terms(run, fit)}
    if not terms:
        st.info("The model has no covariates, so the index follows the nominal CPUE. Add covariates on the Model page.")
        return
    left, right = st.columns(2, gap="medium")
    with right:
        titles = {key: titled(term.title, part) for key, (part, term) in terms.items()}
        hint = "Choose the term for the coefficient-distribution-influence (CDI) plot."
        part, term = terms[view_choice("Term", "cdi term", titles, help=hint)]
        display.figure(model.cdi_chart(run, part, term), file_name("cdi", *term.covariates), 520)
    with left:
        display.figure(model.influence_chart(run, part), "influence", 320)
        note = (
            "The overall influence is the change that the term makes in a typical year. The trend is the change "
            "per year that the term adds to the nominal CPUE."
        )
        display.table("Influence of each term", "influence", whole_fleet(influence(run)[1], note))


with page("Diagnostics", "This page checks the model, and shows why the index differs from the nominal CPUE.") as space:
    with st.spinner("Fitting…", show_time=True):
        run = space.run()
    sections = {
        "Checks": checks,
        "Residuals": residual_plots,
        "Distribution and zeros": distribution,
        "By year, vessel and place": patterns,
        "Split fleet": halves,
        "Trends by area": trends,
        "Influence": influences,
    }
    tabs("diagnostics tabs", sections, run)
    with st.container(horizontal=True):
        next_step("compare", "Test its robustness")
        next_step("export", "Export")

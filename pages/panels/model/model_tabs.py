"""The Model page's tables and figures, under the index."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import streamlit as st

from cpue_core.comparisons.variants import sensitivity
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.descriptions.units import index_unit
from cpue_core.figures import index, model
from cpue_core.figures.explore import one_year
from cpue_core.figures.wording import INDEX_COLUMNS, file_name
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.run import Run
from cpue_core.recipe.families import FAMILIES
from cpue_core.recipe.model import Term
from cpue_core.studies import choice, term_tests
from cpue_core.studies.effects import coefficients
from cpue_core.studies.in_space import shown_regions
from cpue_core.support.text import listing
from pages.shared import display
from pages.shared.comparisons import compare_variants
from pages.shared.widgets import action, cells, guarded, plain, tabs, view_choice
from pages.shared.workspace import Workspace

_DEVIANCE = (
    "part",
    "term",
    "df",
    "residual_deviance",
    "aic",
    "bic",
    "share_of_null",
    "cumulative_share_of_null",
    "share_of_explained",
    "test",
    "p_value",
    "papers_p_value",
)


def model_tabs(space: Workspace, run: Run) -> None:
    """Draw the tabs. What the papers show comes first, and the rest is under one tab."""
    sections: dict[str, Callable[[Run], None]] = {
        "Deviance": _deviance,
        "Effects": _effects,
        "Step plot": lambda run: display.figure(index.step_chart(run), "index_steps"),
        "Index table": _index_table,
    }
    more: dict[str, Callable[[Run], None]] = {
        "Coefficients": _coefficients,
        "Selection": partial(_selection, space),
        "Families": _families,
    }
    if run.recipe.model.traits.has_power:
        more["Tweedie power"] = lambda run: display.figure(model.power_chart(run), "power_profile")
    if run.result.regions is not None or run.result.density is not None:
        is_chosen = run.result.regions is not None or any(term.crosses_time for term in run.recipe.model.terms)
        (sections if is_chosen else more)["Space"] = _space

    def folded(run: Run) -> None:
        titles = {name: name for name in more}
        more[view_choice("Show", "model more", titles, buttons=True, label_visibility="collapsed")](run)

    tabs("model tabs", sections | {"More": folded}, run)


def _deviance(run: Run) -> None:
    shape = listing(name.replace("_", " ") for name in run.fits[-1].shape)
    note = "Each step is refitted with the terms above it" + (f", and with the full model's {shape}." if shape else ".")
    if term_tests.is_dependent(run):
        note += f" {term_tests.NOTE}"
    note += " The last column is from the usual F or chi-square test, which takes the records as independent."
    display.table("Analysis of deviance", "deviance", whole_fleet(term_tests.deviance_table(run), note), _DEVIANCE)
    plots = [
        (fitted.name, term)
        for fitted in run.fits
        for term in fitted.random_sd()
        if term.column and not is_dependence_term(term)
    ]
    for column, (part, term) in zip(cycle(st.columns(min(2, len(plots)) or 1)), plots):
        with column, guarded(term.formula):
            display.figure(model.effect_figure(run, part, term), _effect_file(run, part, term), 340)
    if any(fitted.random_sd() for fitted in run.fits):
        display.table("With and without each random effect", "random_effects", whole_fleet(choice.random_effects(run)))


def _effect_file(run: Run, part: str, term: Term) -> str:
    """Return the name of an effect's file, from its columns. Terms that would share a name are numbered."""
    name = file_name("effect", "" if part == "main" else part, *term.covariates)
    others = [other for other in run.part(part).terms if file_name(*other.covariates) == file_name(*term.covariates)]
    return name if others == [term] else f"{name}_{others.index(term) + 1}"


def _index_table(run: Run) -> None:
    display.table(
        f"The index, in {index_unit(run.data)}",
        "index_table",
        whole_fleet(run.result.table),
        (*INDEX_COLUMNS, "catch_over_effort"),
    )
    if len(run.result.reference):
        display.table(
            "The values that it is predicted at",
            "reference_values",
            whole_fleet(run.result.reference, "Change them under Index settings."),
        )
    display.table("The records behind it", "data_steps", whole_fleet(run.sample.selection.step_table()), wrap=True)


def _effects(run: Run) -> None:
    effects = [(fitted, term) for fitted in run.fits for term in fitted.terms if fitted.has_effect(term)]
    if not effects:
        st.info("No term varies among these records.")
    grid = cells(2, gap="medium")
    for position, (fitted, term) in enumerate(effects):
        with next(grid), guarded(f"effect {position}"):
            display.figure(model.effect_figure(run, fitted.name, term), _effect_file(run, fitted.name, term), 320, 600)


def _coefficients(run: Run) -> None:
    if coefficients(run).rows.empty:
        st.info(plain(coefficients(run).note or "The model has no factor or straight line with a coefficient."))
        return
    display.figure(model.coefficient_chart(run), "coefficients")
    display.table("Coefficients on the link scale", "coefficients", coefficients(run))


def _selection(space: Workspace, run: Run) -> None:
    st.caption(
        "Stepwise selection chooses among the terms that are switched on, on the same records. Year always stays."
    )
    if term_tests.is_dependent(run):
        st.caption(
            "The random effects and any field also stay. Here AIC and BIC allow for trips, and so differ from the "
            "deviance table."
        )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        criterion = view_choice(
            "Select by", "criterion", {"aic": "AIC", "bic": "BIC", "deviance": "Share of deviance"}, buttons=True
        )
        least = 1.0
        if criterion == "deviance":
            least = st.number_input(
                "Least share of the null deviance (%)",
                min_value=0.0,
                max_value=50.0,
                value=least,
                step=0.5,
                width=280,
                help="A term is added only if it explains at least this share of the null deviance.",
            )
    selection = choice.stepwise(run, criterion, least / 100)
    path = selection.path.rename(columns={"gain": "share_gained" if criterion == "deviance" else f"{criterion}_gained"})
    display.table("The path, with every move that was tried", "stepwise", whole_fleet(path))
    if dropped := [term.title for term in run.recipe.model.terms if term not in selection.terms]:
        display.notes(f"The selection leaves out {listing(dropped)}.")
        selected = space.switches().with_active(selection.terms)
        action("Use the selected model", space.set_switches, selected, type="primary")
    else:
        st.caption("The selection keeps every term.")
    display.table("Each term alone against the null model", "single_terms", whole_fleet(term_tests.single_terms(run)))


def _families(run: Run) -> None:
    variants = sensitivity(run, "Each family")
    titles = [FAMILIES[name].title for name in ("tweedie", "delta-lognormal", "gamma", "lognormal")]
    usual = [title for title in titles if title in variants]
    chosen = st.multiselect(
        "Families to overlay", list(variants), usual, help="Each family is fitted with the same terms and records."
    )
    compare_variants(run, "The index under several families", "families", {name: variants[name] for name in chosen})


def _space(run: Run) -> None:
    result = run.result
    if result.regions is not None:
        with guarded("regions"):
            display.figure(index.region_chart(run), "regions")
            columns = ("region", *INDEX_COLUMNS, "area_share")
            display.table("The index by region", "regions", shown_regions(run), columns)
    if result.centre is None:
        return
    maps = {"density": index.density_map}
    if result.density is not None and "se_log" in result.density:
        maps |= {"anomaly": index.anomaly_map, "uncertainty": index.uncertainty_map}
    with st.container(horizontal=True):
        name = "density"
        if len(maps) > 1:
            name = view_choice("Map", "space map", {key: key.capitalize() for key in maps}, buttons=True)
        when = view_choice("Years", "density years", {"one": "One at a time", "panel": "A panel of all"}, buttons=True)
    shown = maps[name](run)
    years = sorted(shown.marks["year"].unique().tolist())
    year = st.select_slider("Year", years, years[-1]) if when == "one" and len(years) > 1 else years[-1]
    display.figure(one_year(shown, year) if when == "one" else shown, name, 420, 1200)
    if "filled_share" in result.table:
        share = result.table["filled_share"]
        display.notes(
            f"The model fills in unfished cells: {share.min():.0%} to {share.max():.0%} of the total, "
            "depending on the time step."
        )
    display.figure(index.centre_chart(run), "centre_of_gravity", 320)
    if "area" in result.centre:
        display.figure(index.area_chart(run, result.centre), "area_occupied", 300)
    if any(fitted.field for fitted in run.fits):
        display.table("The estimated parameters of the field", "field", whole_fleet(index.field_table(run)))
    if not any(term.crosses_time for term in run.recipe.model.terms):
        st.caption(
            "The centre can move only if the model lets the trend differ between places, as the space-time field does."
        )

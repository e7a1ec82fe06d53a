"""Every table and figure of a run, in the order of a working-party paper."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from cpue_core.analysis import Analysis
from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.keys import WHOLE_FLEET, KeyedTable, Keys, keyed_by
from cpue_core.descriptions.units import index_unit, rate_unit
from cpue_core.diagnostics.checks import run_checks
from cpue_core.diagnostics.dependence import shown_splits, split_count
from cpue_core.diagnostics.years import observed_over_fitted
from cpue_core.figures import diagnostics, explore, index, model, targeting
from cpue_core.figures.chart import Figure, Map
from cpue_core.figures.core_fleet import core_fleet_chart
from cpue_core.figures.gated import gated
from cpue_core.figures.series import with_years_named
from cpue_core.figures.wording import titled
from cpue_core.index.change import rescaled
from cpue_core.index.terms import is_dependence_term
from cpue_core.logbook.summaries import by_year, effort_coverage, has_positions, natural_cell_size, year_by_level
from cpue_core.pipeline.run import Run
from cpue_core.recipe.filters import CoreVessels
from cpue_core.recipe.model import Term
from cpue_core.recipe.time import Time
from cpue_core.studies import choice, in_space, term_tests
from cpue_core.studies.effects import coefficients, effect_table
from cpue_core.studies.influence import influence, influential_terms
from cpue_core.support.errors import InputError
from cpue_core.targeting.tactics import shares_by_year


@dataclass(frozen=True)
class Exhibit:
    """A table with its `title`, or a figure, which has its own. `make` is called when it is wanted.

    One that is not `reported` is a file of the bundle, and is not in the paper.
    """

    name: str
    make: Callable[[], KeyedTable | Figure]
    title: str = ""
    reported: bool = True

    def shown(self, gate: Gate, time: Time | None = None) -> KeyedTable | Figure:
        """Return what the gate releases of it, or raise InputError if that is nothing."""
        made = self.make()
        if isinstance(made, KeyedTable):
            return gate.release(made)
        figure = gated(with_years_named(made, time or Time()), gate)
        if isinstance(figure, Map) and figure.marks.empty:
            raise InputError(figure.note or "No cell can be drawn.")
        return figure


def table(name: str, title: str, keys: Keys, make: Callable[[], pd.DataFrame]) -> Exhibit:
    """Return the exhibit of a table, whose `keys` say whose records each row rests on."""
    return Exhibit(name, lambda: KeyedTable(make(), keys), title)


def file_only(exhibit: Exhibit) -> Exhibit:
    """Keep a long table, or one that a figure shows, out of the paper."""
    return replace(exhibit, reported=False)


def _data(run: Run) -> Iterator[Exhibit]:
    data, selection = run.data, run.sample.selection
    records = run.sample.catches.records
    steps = table("data_steps", "Records and effort removed at each step", WHOLE_FLEET, selection.step_table)
    yield steps if selection.steps else file_only(steps)
    for position, rule in enumerate(data.real_recipe.filters):
        if isinstance(rule, CoreVessels):
            yield Exhibit(f"core_fleet_{position + 1}", partial(core_fleet_chart, data, position, rule))
    title = f"The fishery by year, with nominal CPUE in {rate_unit(data)}"
    yield table("by_year", title, WHOLE_FLEET, partial(data.summary, by_year))
    yield Exhibit("by_year", partial(explore.yearly_chart, data))
    if "effort" in records:
        coverage = partial(effort_coverage, data.dataset)
        yield file_only(table("effort_coverage", "Records with effort, before any filter", WHOLE_FLEET, coverage))
    if has_positions(records):
        size = natural_cell_size(records)
        for quantity in ("effort" if "effort" in records else "records", "catch", "nominal"):
            yield Exhibit(f"map_{quantity}", partial(explore.cell_map, data, quantity, size))
        yield Exhibit("map_catch_by_year", partial(explore.cell_map, data, "catch", size, True))
    yield Exhibit("histogram", partial(explore.histogram_chart, data))
    if "vessel" in records and records["vessel"].notna().any():
        yield Exhibit("vessels_by_year", partial(explore.vessel_chart, data), reported=records["vessel"].nunique() > 1)
    if "flag" in records and records["flag"].notna().any():
        flags = data.summary(year_by_level, "flag")
        yield file_only(table("flags_by_year", "Records by year and flag", keyed_by("year", "flag"), flags.reset_index))
        yield Exhibit("flags_by_year", partial(explore.level_chart, data, "flag"), reported=flags.shape[1] > 1)


def _targeting(run: Run) -> Iterator[Exhibit]:
    data, records = run.data, run.sample.catches.records
    if run.recipe.targeting is None:
        return

    def shares() -> pd.DataFrame:
        return data.summary(shares_by_year, targeting=True).add_prefix("share of tactic ").reset_index()

    yield table("tactics", "Mean catch composition of each tactic", WHOLE_FLEET, lambda: data.tactics.composition)
    yield file_only(table("tactics_by_year", "Tactics by year", WHOLE_FLEET, shares))
    yield Exhibit("tactics_number", partial(targeting.number_chart, data))
    yield Exhibit("tactics_components", partial(targeting.cluster_chart, data))
    yield Exhibit("tactics_by_year", partial(targeting.share_chart, data))
    if has_positions(records):
        yield Exhibit("map_tactics", partial(targeting.tactic_map, data, natural_cell_size(records)))


def _index(run: Run) -> Iterator[Exhibit]:
    result = run.result

    def steps() -> pd.DataFrame:
        return rescaled(choice.index_steps(run)).reset_index()

    yield Exhibit("index", partial(index.index_chart, run, False))
    yield Exhibit("index_scaled", partial(index.index_chart, run))
    yield table("index", f"Nominal and standardized CPUE, in {index_unit(run.data)}", WHOLE_FLEET, result.table.copy)
    covariance = Analysis(run).covariance
    yield file_only(table("covariance", "Covariance of the log index", WHOLE_FLEET, covariance.reset_index))
    if len(result.reference):
        yield table("reference_values", "The values that the index is predicted at", WHOLE_FLEET, result.reference.copy)
    yield Exhibit("index_steps", partial(index.step_chart, run), reported=len(run.recipe.model.terms) > 1)
    yield file_only(table("index_steps", "The scaled index as each term enters", WHOLE_FLEET, steps))
    if result.regions is not None:
        yield file_only(Exhibit("regions", partial(in_space.shown_regions, run), "The index by region"))
        yield Exhibit("regions", partial(index.region_chart, run))
    if result.centre is not None and "filled_share" in result.table:
        yield Exhibit("map_density", partial(index.density_map, run))
        yield file_only(Exhibit("density", partial(in_space.shown_density, run), "Predicted CPUE by cell and year"))
        yield file_only(Exhibit("centre_of_gravity", partial(in_space.shown_centre, run), "Centre of gravity"))
        yield Exhibit("centre_of_gravity", partial(index.centre_chart, run))
        if "area" in result.centre:
            yield Exhibit("area_occupied", partial(index.area_chart, run, result.centre))
    if result.density is not None and "se_log" in result.density:
        yield Exhibit("map_anomaly", partial(index.anomaly_map, run))
        yield Exhibit("map_uncertainty", partial(index.uncertainty_map, run))


def _each_term(run: Run) -> Iterator[tuple[str, str, Term]]:
    """Yield a name for files that has nothing of the user's in it, the part, and the term."""
    for fitted in run.fits:
        for position, term in enumerate(fitted.terms, 1):
            if fitted.has_effect(term):
                # The first release's kinds keep the names that it gave their files.
                name = "lon_lat_field" if term.traits.field else f"{position}_{term.kind}"
                yield f"{fitted.name}_{name}".removeprefix("main_"), fitted.name, term


def _model(run: Run) -> Iterator[Exhibit]:
    title = "Analysis of deviance, with terms added in order"
    yield table("deviance", title, WHOLE_FLEET, partial(term_tests.deviance_table, run))
    title = "Each term alone against the null model"
    yield table("single_terms", title, WHOLE_FLEET, partial(term_tests.single_terms, run))
    if any(fitted.random_sd() for fitted in run.fits):
        title = "AIC and BIC with and without each random effect"
        yield table("random_effects", title, WHOLE_FLEET, partial(choice.random_effects, run))
    if any(fitted.field for fitted in run.fits):
        yield table("field", "The estimated parameters of the field", WHOLE_FLEET, partial(index.field_table, run))
    # With a field each power takes seconds, so its profile is left to the page.
    if run.recipe.model.traits.has_power and not run.recipe.model.field:
        profile = partial(choice.power_profile, run)
        yield file_only(table("power_profile", "Profile of the Tweedie power", WHOLE_FLEET, profile))
        yield Exhibit("power_profile", partial(model.power_chart, run))
    for name, part, term in _each_term(run):
        figure = Exhibit(f"effect_{name}", partial(model.effect_figure, run, part, term))
        yield file_only(figure) if is_dependence_term(term) else figure
        if not term.traits.surface and not term.map_axes:
            title = titled(f"Effect of {term.title}", part)
            yield file_only(Exhibit(f"effect_{name}", partial(effect_table, run, part, term), title))
    if len(coefficients(run).rows):
        yield file_only(Exhibit("coefficients", partial(coefficients, run), "Coefficients on the link scale"))
        yield Exhibit("coefficients", partial(model.coefficient_chart, run))


def _influence(run: Run) -> Iterator[Exhibit]:
    annual, summary = influence(run)
    if summary.empty:
        return
    yield table("influence", "Overall influence of each term, and its trend", WHOLE_FLEET, summary.copy)
    yield file_only(table("influence_by_year", "Annual influence of each term", WHOLE_FLEET, annual.copy))
    for part in summary["part"].unique():
        yield Exhibit(f"influence_{part}".removesuffix("_main"), partial(model.influence_chart, run, part))
    for name, part, term in _each_term(run):
        if term in influential_terms(run, run.part(part)):
            figure = Exhibit(f"cdi_{name}", partial(model.cdi_chart, run, part, term))
            yield file_only(figure) if is_dependence_term(term) else figure


def _diagnostics(run: Run) -> Iterator[Exhibit]:
    records = run.sample.catches.records
    yield table("checks", "Checks", WHOLE_FLEET, partial(run_checks, run))
    for fitted in run.fits:
        for kind in diagnostics.KINDS:
            name = f"residuals_{kind}_{fitted.name}".removesuffix("_main")
            yield Exhibit(name, partial(diagnostics.residual_chart, run, fitted.name, kind))
    if split_count(run):
        title = "The index from two halves of the fleet"
        yield file_only(table("split_fleet", title, WHOLE_FLEET, partial(shown_splits, run)))
        yield Exhibit("split_fleet", partial(diagnostics.split_fleet_chart, run))
    ratios = partial(observed_over_fitted, run)
    yield file_only(table("observed_and_fitted", "Mean observed and fitted CPUE", WHOLE_FLEET, ratios))
    yield Exhibit("observed_and_fitted", partial(diagnostics.fitted_means_chart, run))
    yield Exhibit("distribution", partial(diagnostics.distribution_chart, run))
    for name in (run.recipe.model.time_step, "vessel"):
        if name in records and records[name].notna().any():
            residuals = partial(diagnostics.level_residuals, run, name)
            yield file_only(Exhibit(f"residuals_by_{name}", residuals, f"Quantile residuals by {name}"))
            yield Exhibit(f"residuals_by_{name}", partial(diagnostics.level_residual_chart, run, name))
    if has_positions(records):
        yield Exhibit("map_residuals", partial(diagnostics.residual_map, run))
        trends = partial(diagnostics.implied_table, run, None)
        yield file_only(Exhibit("implied_trends", trends, "Implied trends by area"))
        yield Exhibit("implied_trends", partial(diagnostics.implied_chart, run, None))


SECTIONS = {
    "Data": _data,
    "Targeting": _targeting,
    "Index": _index,
    "Model": _model,
    "Influence": _influence,
    "Diagnostics": _diagnostics,
}

"""Every table and figure of a run, in the order of a working-party paper."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from cpue_core.analysis import Analysis
from cpue_core.confidentiality.gate import Gate, Keys
from cpue_core.descriptions.units import index_unit, rate_unit
from cpue_core.diagnostics.checks import run_checks
from cpue_core.diagnostics.dependence import shown_splits, split_count
from cpue_core.diagnostics.residuals import implied_trends, residuals_by, trend_keys
from cpue_core.diagnostics.years import observed_over_fitted
from cpue_core.figures import diagnostics, explore, index, model, targeting
from cpue_core.figures.chart import Figure
from cpue_core.figures.gated import gated
from cpue_core.figures.wording import titled
from cpue_core.index.change import rescaled
from cpue_core.index.terms import is_dependence_term
from cpue_core.logbook.summaries import by_year, effort_coverage, has_positions, natural_cell_size, year_by_level
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.studies import choice, term_tests
from cpue_core.studies.effects import coefficients, effect_keys, effect_table, shown_coefficients
from cpue_core.studies.in_space import shown_centre, shown_density, shown_regions
from cpue_core.studies.influence import influence, influential_terms
from cpue_core.targeting.tactics import shares_by_year


@dataclass(frozen=True)
class Exhibit:
    """A table has a `title`; a figure brings its own. Long tables, and figures that say nothing, are not `reported`.

    `keys` are the columns that key a table's rows. With none given, the gate takes every column of labels for one.
    A table that has passed the gate already comes with the gate's note.
    """

    name: str
    make: Callable[[], pd.DataFrame | tuple[pd.DataFrame, str] | Figure]
    title: str = ""
    reported: bool = True
    keys: Keys | None = None

    def shown(self, gate: Gate) -> tuple[pd.DataFrame | Figure, str]:
        made = self.make()
        if isinstance(made, pd.DataFrame):
            return gate.table(made, self.keys)
        if isinstance(made, tuple):
            return made
        figure = gated(made, gate)
        return figure, figure.note


Found = Iterator[Exhibit]


def _data(run: Run) -> Found:
    data, records = run.data, run.sample.catches.records
    yield Exhibit(
        "data_steps",
        run.sample.selection.step_table,
        "Records and effort removed at each step",
        reported=bool(run.sample.selection.steps),
    )
    yield Exhibit(
        "by_year", partial(data.summary, by_year), f"The fishery by year, with nominal CPUE in {rate_unit(data)}"
    )
    yield Exhibit("by_year", partial(explore.yearly_chart, data))
    if "effort" in records:
        yield Exhibit(
            "effort_coverage",
            partial(effort_coverage, data.dataset),
            "Records with effort, before any filter",
            reported=False,
        )
    if has_positions(records):
        size = natural_cell_size(records)
        for quantity in ("effort" if "effort" in records else "records", "catch", "nominal"):
            yield Exhibit(f"map_{quantity}", partial(explore.cell_map, data, quantity, size))
        yield Exhibit("map_catch_by_year", partial(explore.cell_map, data, "catch", size, True))
    yield Exhibit("histogram", partial(explore.histogram_chart, data))
    if "vessel" in records and records["vessel"].notna().any():
        yield Exhibit("vessels_by_year", partial(explore.vessel_chart, data), reported=records["vessel"].nunique() > 1)
    if "flag" in records and records["flag"].notna().any():
        yield Exhibit(
            "flags_by_year",
            lambda: data.summary(year_by_level, "flag").reset_index(),
            "Records by year and flag",
            reported=False,
        )
        yield Exhibit(
            "flags_by_year", partial(explore.level_chart, data, "flag"), reported=records["flag"].nunique() > 1
        )


def _targeting(run: Run) -> Found:
    data, records = run.data, run.sample.catches.records
    if run.recipe.targeting is None:
        return
    yield Exhibit("tactics", lambda: data.tactics.composition, "Mean catch composition of each tactic")
    yield Exhibit(
        "tactics_by_year",
        lambda: data.summary(shares_by_year, targeting=True).add_prefix("share of tactic ").reset_index(),
        "Tactics by year",
        reported=False,
    )
    yield Exhibit("tactics_number", partial(targeting.number_chart, data))
    yield Exhibit("tactics_components", partial(targeting.cluster_chart, data))
    yield Exhibit("tactics_by_year", partial(targeting.share_chart, data))
    if has_positions(records):
        yield Exhibit("map_tactics", partial(targeting.tactic_map, data, natural_cell_size(records)))


def _index(run: Run) -> Found:
    result = run.result
    yield Exhibit("index", partial(index.index_chart, run, False))
    yield Exhibit("index_scaled", partial(index.index_chart, run))
    yield Exhibit("index", lambda: result.table, f"Nominal and standardized CPUE, in {index_unit(run.data)}")
    yield Exhibit(
        "covariance", lambda: Analysis(run).covariance.reset_index(), "Covariance of the log index", reported=False
    )
    if len(result.reference):
        yield Exhibit("reference_values", lambda: result.reference, "The values that the index is predicted at")
    yield Exhibit("index_steps", partial(index.step_chart, run), reported=len(run.recipe.model.terms) > 1)
    yield Exhibit(
        "index_steps",
        lambda: rescaled(choice.index_steps(run)).reset_index(),
        "The scaled index as each term enters",
        reported=False,
    )
    if result.regions is not None:
        yield Exhibit("regions", partial(shown_regions, run), "The index by region", reported=False)
        yield Exhibit("regions", partial(index.region_chart, run))
    if result.centre is not None and "filled_share" in result.table:
        yield Exhibit("map_density", partial(index.density_map, run))
        yield Exhibit("density", partial(shown_density, run), "Predicted CPUE by cell and year", reported=False)
        yield Exhibit("centre_of_gravity", partial(shown_centre, run), "Centre of gravity", reported=False)
        yield Exhibit("centre_of_gravity", partial(index.centre_chart, run))
        if "area" in result.centre:
            yield Exhibit("area_occupied", partial(index.area_chart, run, result.centre))
    if result.density is not None and "se_log" in result.density:
        yield Exhibit("map_anomaly", partial(index.anomaly_map, run))
        yield Exhibit("map_uncertainty", partial(index.uncertainty_map, run))


def _each_term(run: Run) -> Iterator[tuple[str, str, Term]]:
    """A name for files that has nothing of the user's in it, the part, and the term."""
    for fitted in run.fits:
        for position, term in enumerate(fitted.terms, 1):
            if fitted.has_effect(term):
                # The first release's kinds keep the names that it gave their files.
                name = "lon_lat_field" if term.traits.field else f"{position}_{term.kind}"
                yield f"{fitted.name}_{name}".removeprefix("main_"), fitted.name, term


def _model(run: Run) -> Found:
    yield Exhibit("deviance", lambda: term_tests.deviance_table(run), "Analysis of deviance, with terms added in order")
    yield Exhibit("single_terms", partial(term_tests.single_terms, run), "Each term alone against the null model")
    if any(fitted.random_sd() for fitted in run.fits):
        yield Exhibit(
            "random_effects", partial(choice.random_effects, run), "AIC and BIC with and without each random effect"
        )
    if any(fitted.field for fitted in run.fits):
        yield Exhibit("field", partial(index.field_table, run), "The estimated parameters of the field")
    # With a field each power takes seconds, so its profile is left to the page.
    if run.recipe.model.traits.has_power and not run.recipe.model.field:
        yield Exhibit(
            "power_profile", partial(choice.power_profile, run), "Profile of the Tweedie power", reported=False
        )
        yield Exhibit("power_profile", partial(model.power_chart, run))
    for name, part, term in _each_term(run):
        yield Exhibit(
            f"effect_{name}", partial(model.effect_figure, run, part, term), reported=not is_dependence_term(term)
        )
        if not term.traits.surface and not term.map_axes:
            yield Exhibit(
                f"effect_{name}",
                partial(effect_table, run, part, term),
                titled(f"Effect of {term.title}", part),
                reported=False,
                keys=effect_keys(run, term),
            )
    if len(coefficients(run)):
        yield Exhibit(
            "coefficients", partial(shown_coefficients, run), "Coefficients on the link scale", reported=False
        )
        yield Exhibit("coefficients", partial(model.coefficient_chart, run))


def _influence(run: Run) -> Found:
    annual, summary = influence(run)
    if summary.empty:
        return
    yield Exhibit("influence", lambda: summary, "Overall influence of each term, and its trend")
    yield Exhibit("influence_by_year", lambda: annual, "Annual influence of each term", reported=False)
    for part in summary["part"].unique():
        yield Exhibit(f"influence_{part}".removesuffix("_main"), partial(model.influence_chart, run, part))
    for name, part, term in _each_term(run):
        if term in influential_terms(run, run.part(part)):
            yield Exhibit(
                f"cdi_{name}", partial(model.cdi_chart, run, part, term), reported=not is_dependence_term(term)
            )


def _diagnostics(run: Run) -> Found:
    records = run.sample.catches.records
    yield Exhibit("checks", partial(run_checks, run), "Checks")
    for fitted in run.fits:
        for kind in diagnostics.KINDS:
            yield Exhibit(
                f"residuals_{kind}_{fitted.name}".removesuffix("_main"),
                partial(diagnostics.residual_chart, run, fitted.name, kind),
            )
    if split_count(run):
        yield Exhibit(
            "split_fleet", partial(shown_splits, run), "The index from two halves of the fleet", reported=False
        )
        yield Exhibit("split_fleet", partial(diagnostics.split_fleet_chart, run))
    yield Exhibit(
        "observed_and_fitted", partial(observed_over_fitted, run), "Mean observed and fitted CPUE", reported=False
    )
    yield Exhibit("observed_and_fitted", partial(diagnostics.fitted_means_chart, run))
    yield Exhibit("distribution", partial(diagnostics.distribution_chart, run))
    for name in (run.recipe.model.time_step, "vessel"):
        if name in records and records[name].notna().any():
            yield Exhibit(
                f"residuals_by_{name}",
                partial(residuals_by, run, name),
                f"Quantile residuals by {name}",
                reported=False,
                keys={"level": name},
            )
            yield Exhibit(f"residuals_by_{name}", partial(diagnostics.level_residual_chart, run, name))
    if has_positions(records):
        yield Exhibit("map_residuals", partial(diagnostics.residual_map, run))
        yield Exhibit(
            "implied_trends",
            partial(implied_trends, run, None),
            "Implied trends by area",
            reported=False,
            keys=trend_keys(run, None),
        )
        yield Exhibit("implied_trends", partial(diagnostics.implied_chart, run, None))


SECTIONS = {
    "Data": _data,
    "Targeting": _targeting,
    "Index": _index,
    "Model": _model,
    "Influence": _influence,
    "Diagnostics": _diagnostics,
}

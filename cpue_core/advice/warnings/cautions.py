"""The warnings that go with an index: everything that was set aside, adjusted or assumed on the way."""

import numpy as np

from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.gam.tweedie import POWER_BOUNDS
from cpue_core.logbook.lineage import effort_parts, sources_of
from cpue_core.logbook.quality import spelling_variants
from cpue_core.logbook.records import Records
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.pipeline.targeting_species import own_species
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.joined import shared_effort_warning
from cpue_core.recipe.data import TARGETING_EFFECT
from cpue_core.recipe.time_steps import QUARTERLY
from cpue_core.support.arrays import group_mean
from cpue_core.support.text import label, listing, quoted

MOST_MOVED = 0.1  # of the effort; trips that cross the end of a month move less


@remembered
def cautions(run: Run) -> list[str]:
    """Return the warnings about a run's records, its model and its index, as they may be shown."""
    warnings = [*_about_data(run.data), *_about_model(run), *run.result.warnings]
    return list(dict.fromkeys(map(run.gate.text, warnings)))


def _about_data(data: Preparation) -> list[str]:
    selection = data.sample.selection
    model = data.recipe.model
    warnings = [*data.table.warnings, *data.dataset.warnings, *selection.warnings]
    warnings += [doubt.text() for doubt in data.dataset.doubts]
    aside = [f"{step.removed:,} for {step.description}" for step in selection.steps if step.is_set_aside]
    if aside:
        warnings.append(f"Records were set aside: {'; '.join(aside)}.")
    lacks_effort = "effort" not in selection.records and data.recipe.columns.effort is None
    if lacks_effort and not selection.is_rate(model.species):
        warnings.append(
            "No effort column was recognised, so the catch is treated as a rate. "
            'If it is not, set columns.effort; if it is, set that to "".'
        )
    zeros = (data.sample.catches.catch == 0).mean()
    if model.traits.adds_constant and zeros > 0.1:
        warnings.append(
            f"{zeros:.0%} of the catches are zero, and above about 10% the constant that this family adds can bias "
            "the index. Compare with the Tweedie or a delta family."
        )
    warnings += [warning.text for warning in data_warnings(data)]
    variants = spelling_variants(data.dataset) if "vessel" in model.covariates else {}
    if variants:
        first, second = next(iter(variants.items()))
        warnings.append(
            f"Some vessel names differ only in spelling (such as {quoted(first)} and {quoted(second)}), and count as "
            "different vessels. Merge them on the Data page, or in reading.vessel_names."
        )
    return [*warnings, *_about_shared_amounts(data), *_about_merged_steps(data), *_about_trips(data)]


def _about_shared_amounts(data: Preparation) -> list[str]:
    """Warn of a catch, or a part of a computed effort, that several records have from one row of another table."""
    dataset, rules, species = data.dataset, data.real_recipe.derived, data.recipe.model.species
    catches = {species, *sources_of(dataset, rules, species).intersection(dataset.catch_columns)}
    efforts = set(filter(effort_header, effort_parts(dataset, rules)))
    warnings = []
    for name, origin in data.table.joined.items():
        if origin.shares_rows and name in efforts:
            warnings.append(shared_effort_warning(name, origin))
        elif origin.shares_rows and name in catches and not dataset.is_rate(name):
            warnings.append(
                f"{quoted(name)} comes from {origin.file}, and was divided equally among the records that share a row "
                "there. Their own catches are not known, so roll them up to one record for each row."
            )
    return warnings


def _about_merged_steps(data: Preparation) -> list[str]:
    """Warn if a roll-up has moved much of the effort to another time step of the index."""
    groups, step = data.selection.groups, data.recipe.model.time_step
    if groups is None:
        return []
    of_members = groups.members.numbers(step)
    moved = np.average(of_members != data.selection.records.numbers(step)[groups.codes], weights=groups.weights)
    if moved <= MOST_MOVED:
        return []
    return [f"The roll-up moved {moved:.0%} of the effort to another time step of the index. Add {step} to roll_up.by."]


def _about_trips(data: Preparation) -> list[str]:
    records = data.sample.catches.records
    in_file = data.dataset.names.get(data.dataset.roles.get("trip", ""))
    made = data.dataset.trip_column(records)
    if in_file and made and any(term.traits.random and term.column == in_file for term in data.recipe.model.terms):
        numbers, trips = len(records.levels(in_file)), len(records.levels(made))
        if numbers < 0.8 * trips:
            return [
                f"The numbers in {quoted(in_file)} repeat between vessels or years, so its random effect joins "
                f"{trips:,} trips into {numbers:,}. Use the column {quoted(made)} in its place."
            ]
    return []


def _effort_drifts(records: Records) -> bool:
    means = group_mean(records.codes("year"), np.log(records.numbers("effort")))
    return bool(np.ptp(means) > np.log(1.25))


def _about_model(run: Run) -> list[str]:
    recipe, model = run.recipe, run.recipe.model
    warnings = [warning for fitted in run.fits for warning in fitted.warnings]
    for fitted in run.fits:
        if not fitted.aliased:
            continue
        where = "" if fitted.name == "main" else f" in the {fitted.name} model"
        warnings.append(
            f"Earlier terms already determine some or all of {listing(term.title for term in fitted.aliased)}{where}, "
            "so those aliased columns were dropped. The index does not depend on which were dropped."
        )
    if model.traits.delta and len(run.fits) == 1:
        warnings.append(
            "No zero catches are left for a presence model, so the index comes from the positive model alone."
        )
    last = run.fits[-1].fit
    power = last.parameters.get("power")
    if power in POWER_BOUNDS and "power" in last.estimated:
        other = "Poisson or negative binomial" if power == POWER_BOUNDS[0] else "gamma or delta-gamma"
        warnings.append(f"The Tweedie power ended at its bound of {label(power)}. The {other} family may suit better.")
    if "targeting" in model.covariates and own_species(recipe):
        remedy = "Compare with that species left out of the targeting"
        if TARGETING_EFFECT in recipe.targeting_columns:
            remedy = f"Use {TARGETING_EFFECT} in its place"
        warnings.append(
            f"Targeting is built partly from {model.species} itself, so it can absorb part of that species' real "
            f"trend and hide it. {remedy}."
        )
    has_offset = model.presence_link == "cloglog" and model.traits.delta
    if has_offset and ("effort" in model.covariates or _effort_drifts(run.sample.catches.records)):
        warnings.append(
            "With less effort a catch is less likely, but a positive catch is a higher rate. The offset removes only "
            "the first effect, so differences in effort can bias this index. Compare with the logit link, or with "
            "the Tweedie family."
        )
    if model.time_step == QUARTERLY.name and "month" in model.covariates:
        warnings.append(
            "Month and year-quarter both describe the season, so the quarterly pattern depends on the shape of "
            "the month term."
        )
    return warnings

"""The results in sentences, and the facts by which a working party judges an index."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cpue_core.descriptions.units import effort_name, index_unit
from cpue_core.diagnostics.checks import STATUS, run_checks
from cpue_core.figures.wording import PART_TITLES, number
from cpue_core.index.change import trend
from cpue_core.index.standardize import time_of
from cpue_core.logbook.records import level_label
from cpue_core.logbook.summaries import by_year, has_positions
from cpue_core.pipeline.run import Run
from cpue_core.recipe.time_steps import step_of
from cpue_core.studies.influence import influence
from cpue_core.support.text import count_of, listing
from cpue_core.targeting.methods import METHOD_TITLES
from cpue_core.update.fingerprint import ground_size, grounds


def _times(run: Run) -> list[str]:
    return [level_label(run.recipe.model.time_step, float(time)) for time in time_of(run.result.table)]


def _span(values: pd.Series, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def coverage(run: Run) -> str:
    records = run.sample.catches.records
    years = by_year(run.sample.catches)
    sentences = [f"The index is based on {count_of(len(records))} ({_span(years['records'], ',')} a year)."]
    if "effort" in years:
        sentences.append(f"Their effort is {number(years['effort'].sum())} {effort_name(run.data)}.")
    if "vessels" in years:
        fleet = count_of(len(records.levels("vessel")), "vessel")
        sentences.append(f"They come from {fleet} ({_span(years['vessels'], ',')} a year).")
    if has_positions(records):
        size = ground_size(records)
        codes, cells = grounds(records, size)
        yearly = pd.Series(codes).where(codes >= 0).groupby(records.codes("year")).nunique()
        sentences.append(f"They lie in {count_of(len(cells), f'{size:g}° cell')} ({_span(yearly, ',')} a year).")
    return " ".join(sentences)


def zeros(run: Run) -> str:
    catches = run.sample.catches
    if catches.catch.all():
        return "Every record has a catch."
    yearly = _span(by_year(catches)["zero_share"], ".0%")
    return f"{(catches.catch == 0).mean():.1%} of the records have no catch ({yearly} a year)."


def excluded(run: Run) -> str:
    read = len(run.data.table.frame)
    filtered = sum(step.removed for step in run.sample.selection.steps if step.is_filter)
    aside = sum(step.removed for step in run.sample.selection.steps if step.is_set_aside)
    if not filtered + aside:
        return f"None of the {count_of(read)} was excluded."
    return (
        f"{filtered + aside:,} of {count_of(read)} ({(filtered + aside) / read:.1%}) were excluded: {filtered:,} by "
        f"filters, and {aside:,} for missing, repeated or unusable values."
    )


def years(run: Run) -> str:
    table = run.result.table
    times = time_of(table)
    step = step_of(table)
    every = step.span(times[0], times[-1])
    sentences = [f"The index runs from {_times(run)[0]} to {_times(run)[-1]}, by {step.title}."]
    for verb, gaps in (("has no value for", np.setdiff1d(every, times)), ("is zero in", times[table["index"] <= 0])):
        if len(gaps):
            sentences.append(f"It {verb} {listing(map(step.label, gaps))}.")
    return " ".join(sentences)


def targeting(run: Run) -> str:
    settings = run.recipe.targeting
    if settings is None or not run.data.uses_tactics:
        return "The model has no targeting variable made from the catch composition."
    included = " The modelled species is one of them." if run.recipe.model.species in settings.species else ""
    return (
        f"The model has {count_of(len(run.data.tactics.composition), 'tactic')} ({METHOD_TITLES[settings.method]}), "
        f"from the catches of {len(settings.species)} species.{included}"
    )


def precision(run: Run) -> str:
    cv, scaled_cv = (np.sqrt(np.expm1(run.result.table[name] ** 2)) for name in ("own_se_log", "scaled_se_log"))
    text = (
        f"The median CV of the index is {cv.median():.2f} ({_span(cv, '.2f')}), and that of the scaled index is "
        f"{scaled_cv.median():.2f}."
    )
    if run.result.cellwise:
        cell_cv = run.result.table["cv"].median()
        text += f" That of a typical cell, which the table of the index gives, is {cell_cv:.2f}."
    return text


def largest_jump(run: Run) -> str:
    """Describe the largest change from one time step to the next. A halving counts as much as a doubling."""
    table = run.result.table
    when = _times(run)
    logs = np.log(table["index"].where(table["index"] > 0)).diff()
    logs = logs.where(np.diff(time_of(table), prepend=np.nan) < 1.5 / step_of(table).per_year).dropna()
    if logs.empty:
        return "No two time steps with a catch follow each other."
    at = int(logs.abs().idxmax())
    steps = "two time steps" if table["index"].all() else "two time steps with a catch"
    return f"The largest change between {steps} is {np.expm1(logs[at]):+.0%}, from {when[at - 1]} to {when[at]}."


def index_trend(run: Run) -> str:
    table = run.result.table
    when = _times(run)
    value = table["index"]
    change = trend(table)
    high, low = value.argmax(), value.argmin()
    text = (
        f"The index was highest in {when[high]} ({number(value[high])} {index_unit(run.data)}) and lowest in "
        f"{when[low]} ({number(value[low])}). In {when[-1]} it was {table['scaled'].iloc[-1]:.2f} times its mean."
    )
    if np.isfinite(change):
        text += f" A straight line through the log index changes by {change:+z.0%} over the series."
        text += "" if value.all() else " That line leaves out the time steps with no catch."
    return text


def explained(run: Run) -> str:
    sentences = []
    for fitted in run.fits:
        steps = run.deviance[run.deviance["part"] == fitted.name].reset_index(drop=True)
        if steps["share_of_null"].notna().any():
            subject = f"The model of {PART_TITLES[fitted.name].lower()}" if PART_TITLES[fitted.name] else "The model"
            main = int(steps["share_of_null"].idxmax())
            sentences.append(
                f"{subject} explained {steps['cumulative_share_of_null'].iloc[-1]:.1%} of the null deviance, and the "
                f"largest share went to {fitted.terms[main - 1].title} ({steps['share_of_null'][main]:.1%})."
            )
    return " ".join(sentences)


def most_influential(run: Run) -> str:
    summary = influence(run)[1]
    if summary.empty:
        return ""
    main = summary.loc[summary["overall"].idxmax()]
    title = next(term.title for term in run.recipe.model.terms if term.formula == main["term"])
    return f"The term with most influence on the index was {title}, at {main['overall']:.1%} in a typical time step."


def checks(run: Run) -> str:
    table = run_checks(run)
    made = (table["status"] != STATUS[None]).sum()
    failed = table["check"][table["status"] == STATUS[True]].str.lower()
    if failed.empty:
        return f"None of the {made} checks that apply found a fault."
    return f"Of the {made} checks that apply, these need attention: {'; '.join(failed)}."


def _model(run: Run) -> str:
    model = run.recipe.model
    return f"The family is {model.traits.in_sentence}, and the terms are {listing((t.title for t in model.terms), 14)}."


SUMMARY = (index_trend, lambda run: run.result.statement, checks)
RESULTS: dict[str, tuple[Callable[[Run], str], ...]] = {
    "Data": (coverage, excluded, zeros),
    "Targeting": (targeting,),
    "Index": (index_trend, precision, largest_jump),
    "Model": (explained,),
    "Influence": (most_influential,),
    "Diagnostics": (checks,),
}
FACTS: dict[str, tuple[Callable[[Run], str], ...]] = {
    "Units": (lambda run: f"The index is in {index_unit(run.data)}.",),
    "Years": (years,),
    "Coverage": (coverage, lambda run: "The logbook does not say what share of the whole fishery that is."),
    "Zero catches": (zeros,),
    "Records excluded": (excluded,),
    "Targeting": (targeting,),
    "Model": (_model, explained),
    "Diagnostics": (checks,),
    "Typical CV": (precision,),
    "Largest jump": (largest_jump,),
    "Trend": (index_trend,),
}

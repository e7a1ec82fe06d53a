"""The index as JABBA, Stock Synthesis and SPiCT take it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.export.tables import to_csv
from cpue_core.index.standardize import time_of
from cpue_core.pipeline.run import Run
from cpue_core.reading.species import is_in_numbers
from cpue_core.studies.comparison import in_complete_years
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing


@dataclass(frozen=True)
class Handover:
    files: dict[str, bytes]
    notes: list[str]


def _series(run: Run) -> pd.DataFrame:
    """year, quarter if any, value and se, for every time step. The error is always the index's own."""
    table = run.result.table
    value, se = ("scaled", "scaled_se_log") if run.recipe.export.scaled else ("index", "own_se_log")
    return table[[name for name in ("year", "quarter") if name in table]].assign(value=table[value], se=table[se])


def _widened(run: Run, series: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A CV is the log-scale variance log(1 + CV²). It is added first, and then the minimum applies."""
    settings, variance, notes = run.recipe.export, series["se"] ** 2, []
    if run.result.cellwise and not settings.scaled:
        notes.append("The errors are the index's own, and not the cell errors of index.csv.")
    if settings.added_cv:
        variance = variance + np.log1p(settings.added_cv**2)
        notes.append(f"The errors include an added CV of {settings.added_cv:g}, which the analyst chose.")
    if settings.min_cv:
        raised = int((variance < np.log1p(settings.min_cv**2)).sum())
        variance = variance.clip(lower=np.log1p(settings.min_cv**2))
        notes.append(
            f"A minimum CV of {settings.min_cv:g}, which the analyst chose, raised {count_of(raised, 'error')}."
        )
    return (series.assign(se=np.sqrt(variance)) if settings.added_cv or settings.min_cv else series), notes


def _for_export(run: Run, series: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    zero = series[series["value"] <= 0]
    names = [f"{row.year} Q{row.quarter}" if "quarter" in zero else row.year for row in zero.itertuples()]
    notes = [f"{listing(names)} left out: the index is zero, and must be positive."] if names else []
    if run.recipe.model.traits.presence_only:
        notes.append("This index is the chance of a catch, which is not proportional to abundance.")
    series, widening = _widened(run, series[series["value"] > 0])
    return series, notes + widening


def _annual(run: Run, series: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The mean of each year's quarters. A year that lacks one would be biased by the season, so it has none."""
    complete = series[in_complete_years(series)]
    covariance = np.nan_to_num(run.result.covariance)
    if run.recipe.export.scaled:
        centring = np.eye(len(series)) - (series["value"] / series["value"].sum()).to_numpy()
        covariance = centring @ covariance @ centring.T
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    rows, usual = [], complete["quarter"].unique()
    partial = sorted(set(series["year"]) - set(complete["year"]))
    for year, own in complete.groupby("year"):
        pull = (own["value"] * own["se"].fillna(0) / (own["value"].sum() or 1)).to_numpy() / spread[own.index]
        rows.append((year, own["value"].mean(), np.sqrt(pull @ covariance[np.ix_(own.index, own.index)] @ pull)))
    notes = [f"JABBA is annual, so each year is the mean of quarters {listing(sorted(usual))}."]
    if partial:
        notes.append(f"{listing(partial)} left out, for lack of one of those quarters.")
    return pd.DataFrame(rows, columns=["year", "value", "se"]), notes


def jabba(run: Run) -> Handover:
    settings, series = run.recipe.export, _series(run)
    first, last = settings.first_year or series["year"].min(), settings.last_year or series["year"].max()
    series, notes = _annual(run, series) if "quarter" in series else (series, [])
    series, zeros = _for_export(run, series)
    outside = series["year"][~series["year"].between(first, last)]
    if len(outside) == len(series):
        raise InputError(
            f"No year of the index lies in {first} to {last}. Correct export.first_year and export.last_year."
        )
    notes += zeros
    if len(outside):
        notes.append(f"{listing(outside)} left out, being outside the catch series.")
    years = series.set_index("year").reindex(range(first, last + 1)).rename_axis("Year")
    files = {
        f"jabba_{name}.csv": to_csv(years[column].rename(settings.name).reset_index(allow_duplicates=True))
        for name, column in (("cpue", "value"), ("se", "se"))
    }
    return Handover(files, notes)


def stock_synthesis(run: Run) -> Handover:
    series, notes = _for_export(run, _series(run))
    months = series["quarter"] * 3 - 0.5 if "quarter" in series else [7] * len(series)
    rows = [
        f"{row.year} {month:g} {run.recipe.export.fleet} {row.value!r} {row.se!r}"
        for row, month in zip(series.itertuples(), months, strict=True)
    ]
    settings = run.recipe.export
    labels = [f"{name} {cv:g}" for name, cv in (("added CV", settings.added_cv), ("minimum CV", settings.min_cv)) if cv]
    heading = "#_year month fleet obs se_log" + (f" (with {listing(labels)})" if labels else "")
    return Handover({"stock_synthesis.txt": "\n".join([heading, *rows, "-9999 0 0 0 0", ""]).encode()}, notes)


def spict(run: Run) -> Handover:
    series, notes = _for_export(run, _series(run))
    middle = time_of(series) + (0.125 if "quarter" in series else 0.5)
    table = pd.DataFrame({"timeI": middle, "obsI": series["value"], "stdevfacI": series["se"] / series["se"].mean()})
    species = run.recipe.model.species
    if is_in_numbers(species, run.sample.catches.records[species]):
        notes.append(f"SPiCT expects an index of biomass, but {species} is in numbers.")
    return Handover({"spict.csv": to_csv(table)}, notes)


FORMATS: dict[str, Callable[[Run], Handover]] = {"JABBA": jabba, "Stock Synthesis": stock_synthesis, "SPiCT": spict}

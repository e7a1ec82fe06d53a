"""One index, or several, as JABBA, Stock Synthesis and SPiCT take them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.comparisons.several import Series, owners_of
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.export.tables import to_csv
from cpue_core.index.change import in_complete_years
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import centring_of
from cpue_core.pipeline.run import Run
from cpue_core.reading.species import species_of
from cpue_core.recipe.model import Export
from cpue_core.recipe.time import Time
from cpue_core.recipe.time_steps import MONTHLY, TIME_COLUMNS, step_of
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing

SEASON_LONG = (
    "For a fishery whose timing is -1, Stock Synthesis compares the index with the mean over the whole season, and "
    "uses the month only to find that season."
)
_SAME_YEARS = "The catches and all other data must use the same years."
_END = "-9999 0 0 0 0"


@dataclass(frozen=True)
class AssessmentFiles:
    files: dict[str, bytes]
    notes: list[str]


def _values(one: Series, settings: Export) -> pd.DataFrame:
    """Return the year, any quarter or month, the value and the se of every time step. The error is the index's own."""
    table = one.table
    value, se = ("scaled", "scaled_se_log") if settings.scaled else ("index", "own_se_log")
    times = table.filter(TIME_COLUMNS)
    return times.assign(value=table[value], se=table[se])


def _middles(values: pd.DataFrame, time: Time) -> Floats:
    """Return the middle of each time step, as the share of its year that has passed."""
    step = step_of(values)
    position = values[step.part].to_numpy(float) if step.part else np.ones(len(values))
    return ((time.position_of(position) if step is MONTHLY else position) - 0.5) / step.per_year


def _about_years(run: Run, advice: str) -> list[str]:
    """Return a note with the `advice`, if the years are fishing years."""
    return [f"{run.recipe.time.describe()} {advice}"] if run.recipe.time.has_fishing_year else []


def _widened(settings: Export, values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Add the analyst's CV to the errors, and then apply the minimum. A CV is the variance log(1 + CV²)."""
    variance, notes = values["se"] ** 2, []
    if settings.added_cv:
        variance = variance + np.log1p(settings.added_cv**2)
        notes.append(f"The errors include an added CV of {settings.added_cv:g}, which the analyst chose.")
    if settings.min_cv:
        raised = int((variance < np.log1p(settings.min_cv**2)).sum())
        variance = variance.clip(lower=np.log1p(settings.min_cv**2))
        notes.append(
            f"A minimum CV of {settings.min_cv:g}, which the analyst chose, raised {count_of(raised, 'error')}."
        )
    return (values.assign(se=np.sqrt(variance)) if settings.added_cv or settings.min_cv else values), notes


def _for_export(one: Series, settings: Export, values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    zero = values[values["value"] <= 0]
    names = list(map(step_of(zero).label, time_of(zero)))
    notes = [f"The index must be positive, so {listing(names)} had to be left out."] if names else []
    if one.presence_only:
        notes.append("This index is the chance of a catch, which is not proportional to abundance.")
    if one.cellwise and not settings.scaled:
        notes.append("The errors are the index's own, and not the cell errors of index.csv.")
    values, widening = _widened(settings, values[values["value"] > 0])
    return values, notes + widening


def _annual(one: Series, settings: Export, values: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the mean of each year's steps. A year that lacks one would be biased by the season, and has none."""
    part = step_of(values).part
    if not part:
        return values, []
    complete = values[in_complete_years(values)]
    covariance = np.nan_to_num(one.covariance)
    if settings.scaled:
        centring = centring_of(values["value"].to_numpy())
        covariance = centring @ covariance @ centring.T
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    rows, usual = [], complete[part].unique()
    partial = sorted(set(values["year"]) - set(complete["year"]))
    for year, steps in complete.groupby("year"):
        # The delta method, with the covariance's correlations and the exported errors.
        shares = steps["value"] / (steps["value"].sum() or 1)
        gradient = (shares * steps["se"].fillna(0)).to_numpy() / spread[steps.index]
        se = np.sqrt(gradient @ covariance[np.ix_(steps.index, steps.index)] @ gradient)
        rows.append((year, steps["value"].mean(), se))
    notes = [f"JABBA is annual, so each year is the mean of {part}s {listing(sorted(usual), 12)}."]
    if partial:
        notes.append(f"One of those {part}s is missing in {listing(partial)}, which had to be left out.")
    return pd.DataFrame(rows, columns=["year", "value", "se"]), notes


def _gathered(series: Sequence[Series], notes: Sequence[list[str]]) -> list[str]:
    """Merge the series' notes. One that is not true of all starts with the names of those that it is about."""
    owners = owners_of(series, notes)
    merged = [note if len(names) == len(series) else f"{listing(names)}: {note}" for note, names in owners.items()]
    if len({species_of(one.species).code for one in series}) > 1:
        merged.append("The series are of different species. Keep those of one stock for each assessment.")
    return merged


def jabba(run: Run, several: Sequence[Series] = ()) -> AssessmentFiles:
    settings = run.recipe.export
    series = several or [Series.of(run)]
    first = settings.first_year or min(one.table["year"].min() for one in series)
    last = settings.last_year or max(one.table["year"].max() for one in series)
    tables, notes = [], []
    for one in series:
        values, of_steps = _annual(one, settings, _values(one, settings))
        values, more = _for_export(one, settings, values)
        if len(outside := values["year"][~values["year"].between(first, last)]):
            more.append(f"The catch series does not reach {listing(outside)}, which had to be left out.")
        tables.append(values.set_index("year").reindex(range(first, last + 1)).rename_axis("Year"))
        notes.append(of_steps + more)
    if all(table["value"].isna().all() for table in tables):
        raise InputError(
            f"No year of the index lies in {first} to {last}. Correct export.first_year and export.last_year."
        )
    files = {}
    for name, column in (("cpue", "value"), ("se", "se")):
        columns = [table[column].rename(one.name) for one, table in zip(series, tables, strict=True)]
        wide = pd.concat(columns, axis=1).reset_index(allow_duplicates=True)
        files[f"jabba_{name}.csv"] = to_csv(whole_fleet(wide), run.gate)
    return AssessmentFiles(files, [*_gathered(series, notes), *_about_years(run, _SAME_YEARS)])


def stock_synthesis(run: Run, several: Sequence[Series] = ()) -> AssessmentFiles:
    """Write the observations alone, and the whole section of the data file, which starts with each fleet's units."""
    settings = run.recipe.export
    series = several or [Series.of(run)]
    units, rows, notes = [], [], []
    for one in series:
        values, its_notes = _for_export(one, settings, _values(one, settings))
        months = 1 + 12 * _middles(values, run.recipe.time)  # the model's year starts at month 1.0
        rows += [
            f"{row.year} {month:g} {one.fleet} {row.value!r} {row.se!r}"
            for row, month in zip(values.itertuples(), months, strict=True)
        ]
        units.append(f"{one.fleet} {0 if one.in_numbers else 1} 0 0 # {' '.join(one.name.split())}")
        if species_of(one.species).unit is None:
            taken = "numbers" if one.in_numbers else "biomass"
            its_notes.append(
                f"The header {one.species} has no unit, and its values were taken as {taken}. Check the units line."
            )
        notes.append(its_notes)
    labels = [f"{name} {cv:g}" for name, cv in (("added CV", settings.added_cv), ("minimum CV", settings.min_cv)) if cv]
    observations = ["#_year month fleet obs se_log" + (f" (with {listing(labels)})" if labels else ""), *rows, _END, ""]
    counting = f"Months are counted from that start, so month 1 is {run.recipe.time.first_month}. {_SAME_YEARS}"
    about_years = _about_years(run, counting)
    heading = [
        "# Every fleet of the model needs a units line, in the order of the fleets' numbers.",
        "# Units are 0 for numbers and 1 for biomass. An errtype of 0 is lognormal.",
        f"# {SEASON_LONG}",
        *(f"# {note}" for note in about_years),
        "#_fleet units errtype sd_report",
    ]
    files = {
        "stock_synthesis.txt": "\n".join([*(f"# {note}" for note in about_years), *observations]).encode(),
        "stock_synthesis_with_units.txt": "\n".join([*heading, *units, *observations]).encode(),
    }
    return AssessmentFiles(files, [*_gathered(series, notes), SEASON_LONG, *about_years])


def spict(run: Run, several: Sequence[Series] = ()) -> AssessmentFiles:
    settings = run.recipe.export
    series = several or [Series.of(run)]
    tables, notes = [], []
    for one in series:
        values, its_notes = _for_export(one, settings, _values(one, settings))
        middle = values["year"] + (_middles(values, run.recipe.time) + (run.recipe.time.year_starts - 1) / 12)
        table = pd.DataFrame(
            {"timeI": middle, "obsI": values["value"], "stdevfacI": values["se"] / values["se"].mean()}
        )
        tables.append(table.assign(series=one.name) if several else table)
        if one.in_numbers:
            its_notes.append(f"SPiCT expects an index of biomass, but {one.species} is in numbers.")
        notes.append(its_notes)
    lists = ["SPiCT takes a list for each column: split the table by series."] if several else []
    content = to_csv(whole_fleet(pd.concat(tables, ignore_index=True)), run.gate)
    about_years = _about_years(run, "The times in this file are calendar times. Give the catches calendar times too.")
    return AssessmentFiles({"spict.csv": content}, [*_gathered(series, notes), *lists, *about_years])


FORMATS: dict[str, Callable[..., AssessmentFiles]] = {
    "JABBA": jabba,
    "Stock Synthesis": stock_synthesis,
    "SPiCT": spict,
}


def every_format(run: Run, several: Sequence[Series] = ()) -> AssessmentFiles:
    """Return the files of all the formats. Each note starts with the name of its format."""
    made = {title: write(run, several) for title, write in FORMATS.items()}
    files = {name: content for one in made.values() for name, content in one.files.items()}
    return AssessmentFiles(files, [f"{title}: {note}" for title, one in made.items() for note in one.notes])

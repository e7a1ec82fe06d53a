"""Indices side by side: variants of a recipe, and an earlier index."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.index.change import largest_change, time_label
from cpue_core.logbook.records import Records
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Input, Logbook, logbook_checksum
from cpue_core.recipe.data import Reading
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.families import FAMILIES
from cpue_core.recipe.filters import Levels, Range
from cpue_core.recipe.time_steps import CALENDAR_YEAR, MONTHLY, TIME_COLUMNS, TIME_STEPS
from cpue_core.studies.choice import time_terms
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, label, listing
from cpue_core.support.values import is_numeric

MAIN_VESSELS = 5
PEELS = 5
UNSEEN = 1e-4  # a relative change
BASE = "Current model"
TREND = (
    "The trend is the change from the first time step to the last, along a straight line through the log index. "
    "Zeros are left out."
)


def _each_term(run: Run, base: Recipe) -> dict[str, Recipe]:
    variants = {}
    for position, term in enumerate(run.recipe.model.terms):
        if term not in time_terms(run):
            others = (*base.model.terms[:position], *base.model.terms[position + 1 :])
            variants[f"Without {term.title}"] = base.with_value(("model", "terms"), others)
    return variants


def _each_family(run: Run, base: Recipe) -> dict[str, Recipe]:
    whole = bool((run.sample.catches.catch % 1 == 0).all())
    return {
        family.title: base.changed(model=base.model.with_family(name))
        for name, family in FAMILIES.items()
        if name != base.model.family and (whole or not family.counts) and not family.presence_only
    }


def _each_vessel(run: Run, base: Recipe) -> dict[str, Recipe]:
    records = run.sample.catches.records
    if "vessel" not in records:
        raise InputError("The logbook names no vessels, so none can be left out.")
    variants = {}
    for name in records["vessel"].value_counts().loc[lambda counts: counts > 0].index[:MAIN_VESSELS]:
        real = run.data.codebook.real("vessel").get(name, name)
        at = {k: v for k, v in base.index.at.items() if not (k == "vessel" and label(v).casefold() == real.casefold())}
        rule = Levels(kind="drop", column="vessel", values=(real,))
        variants[f"Without {name}"] = base.changed(filters=(*base.filters, rule), index=base.index.changed(at=at))
    return variants


def _each_peel(run: Run, base: Recipe) -> dict[str, Recipe]:
    years = run.result.table["year"].unique()[1:-1][::-1][:PEELS].tolist()
    # The cut comes first, so that core vessels and cells are chosen as they would have been that year.
    return {
        f"Up to {year}": base.changed(filters=(Range(kind="range", column="year", max=year), *base.filters))
        for year in years
    }


SENSITIVITIES = {
    "Drop each term": _each_term,
    "Each family": _each_family,
    "Leave out each main vessel": _each_vessel,
    "Remove the last years (retrospective)": _each_peel,
}


@dataclass(frozen=True)
class Snapshot:
    """What comparisons need of a run. Runs with one `basis` share their records, response and kind of likelihood."""

    recipe: Recipe
    index: pd.DataFrame
    aic: float
    bic: float
    basis: str
    note: str = ""
    logbook: str = ""  # its checksum


def snapshot(run: Run) -> Snapshot:
    return Snapshot(
        run.data.given,
        run.result.table.filter([*TIME_COLUMNS, "n", "index"]),
        sum(fitted.aic for fitted in run.fits),
        sum(fitted.bic for fitted in run.fits),
        _basis(run),
        logbook=logbook_checksum(run.logbook),
    )


@remembered
def _basis(run: Run) -> str:
    digest = hashlib.sha256(f"{run.fitter.family.likelihood} {len(run.sample.catches.catch)}".encode())
    part = run.fitter.parts[run.fits[-1].name]
    response = run.fitter.catches.catch if part.on_catch else run.fitter.catches.rate + part.constant
    if run.recipe.model.is_reweighted:
        # A reweighted likelihood is not a likelihood, so its AIC is not ranked against any other model's.
        digest.update(run.recipe.model.model_dump_json().encode())
    for values in (response, next(iter(run.fitter.parts.values())).weights):
        digest.update(b"" if values is None else values.tobytes())
    return digest.hexdigest()


def sensitivity(run: Run, kind: str) -> dict[str, Recipe]:
    return SENSITIVITIES[kind](run, run.data.given)


def run_variants(
    run: Run, recipes: Mapping[str, Recipe], progress: Callable[[str], None] = lambda name: None
) -> tuple[dict[str, Snapshot], dict[str, str]]:
    """Return the run itself and each variant that gives an index, and the reason for each that does not."""
    snapshots, failures = {BASE: snapshot(run)}, {}
    for name, recipe in recipes.items():
        progress(name)
        try:
            snapshots[name] = snapshot(run.again(recipe))
        except InputError as error:
            failures[name] = str(error)
    return snapshots, failures


def ranking(snapshots: Mapping[str, Snapshot]) -> pd.DataFrame:
    """Tabulate how far each index lies from the first, and its AIC and BIC. Only runs of one basis are compared."""
    bases = list(dict.fromkeys(one.basis for one in snapshots.values()))
    rows = [
        (name, one.recipe.model.traits.title, one.index["n"].sum(), one.aic, one.bic, bases.index(one.basis) + 1)
        for name, one in snapshots.items()
    ]
    table = pd.DataFrame(rows, columns=["run", "family", "records", "aic", "bic", "comparable_group"])
    first, *others = (one.index for one in snapshots.values())
    table.insert(3, "largest_change", [np.nan, *(_change_or_nan(first, other) for other in others)])
    grouped = table.groupby("comparable_group")
    for name in ("aic", "bic"):
        has_rival = grouped[name].transform("size") > 1
        table[f"delta_{name}"] = (table[name] - grouped[name].transform("min")).where(has_rival)
    notes = [one.note for one in snapshots.values()]
    return table.assign(note=notes) if any(notes) else table


def _change_or_nan(before: pd.DataFrame, after: pd.DataFrame) -> float:
    try:
        return largest_change(before, after)[1]
    except InputError:
        return np.nan


def read_index(file: Logbook | Input, reading: Reading | None = None) -> dict[str, pd.DataFrame]:
    """Read an earlier index. There is a table for each numeric column that could be it, the likeliest first."""
    logbook = file if isinstance(file, Logbook) else Logbook(file)
    dataset = Preparation(logbook, Recipe(reading=reading or Reading())).dataset
    records = dataset.records.take(dataset.records["year"].notna().to_numpy())
    times = _times_of_rows(records)
    headers = [
        h
        for h, name in dataset.names.items()
        if name in records and name not in (*dataset.roles, *TIME_COLUMNS) and is_numeric(records[name])
    ]
    if not headers:
        raise InputError(
            f"The earlier index has no column of numbers besides the year. It has {listing(dataset.names)}."
        )
    likely = ("index", "standardized", "standardised", "stdcpue", "cpue", "scaled", "obs")
    headers.sort(key=lambda h: likely.index(fold(h)) if fold(h) in likely else len(likely) + h.startswith("column "))
    return {h: times.assign(index=records.numbers(dataset.names[h])) for h in headers}


def _times_of_rows(records: Records) -> pd.DataFrame:
    """Return the columns of the longest time step that tells an earlier index's rows apart."""
    known = pd.DataFrame({name: records.numbers(name) for name in TIME_COLUMNS if name in records}).dropna(axis=1)
    for step in TIME_STEPS.values():
        if set(step.columns) <= set(known) and not known.duplicated(list(step.columns)).any():
            return known.filter([*step.columns, CALENDAR_YEAR] if step is MONTHLY else step.columns)
    raise InputError("The earlier index has a year more than once. Give one series, with a row for each time step.")


def largest_shift(before: pd.DataFrame, after: pd.DataFrame) -> tuple[float, str]:
    """Return the largest change, and its time in words. One within the precision of the fit counts as none."""
    time, change = largest_change(before, after)
    return (change, time_label(time, before, after)) if abs(change) >= UNSEEN else (0.0, "")

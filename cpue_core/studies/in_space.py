"""The index in space, as the gate lets it be shown: its cells, its regions and its centre of gravity."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue_core.confidentiality.gate import require_rows
from cpue_core.confidentiality.keys import Cells, KeyedTable
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import Estimates, rescaled_over
from cpue_core.logbook.records import level_label
from cpue_core.logbook.summaries import CellTable
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.time_steps import step_of
from cpue_core.studies.thin_areas import (
    AreaDecision,
    decide_areas,
    pool_note,
    withheld_note,
    withheld_years,
)
from cpue_core.support.arrays import Mask
from cpue_core.support.errors import InputError
from cpue_core.support.values import is_text


def has_local_trends(run: Run) -> bool:
    """Return whether a place has a coefficient at each time, so that its prediction is its own records' mean."""
    return any(term.crosses_time and not term.traits.surface for term in run.recipe.model.terms)


def shown_centre(run: Run) -> KeyedTable:
    """Return the centre of gravity. It is a position, so it is hidden at the time steps that rest on few vessels."""
    centre = run.result.centre
    if centre is None:
        raise InputError("A centre of gravity needs a spatial term or the area method.")
    records, years = run.sample.catches.records, withheld_years(run)
    keys = {name: records.numbers(name) for name in step_of(centre).columns}
    shown = run.gate.release(KeyedTable(centre[~centre["year"].isin(years)], keys, withheld_note(run, years), ()))
    require_rows(shown)
    return shown


def region_names(run: Run) -> list[str]:
    """Return the regions of the index, in the order that they have without protection."""
    name, records = run.recipe.index.regions or "", run.data.real_records
    if not run.gate.book.codes(name):
        return list(run.result.by_region)
    return run.gate.book.in_real_order(name, run.result.by_region, is_number=not is_text(records[name]))


@dataclass(frozen=True)
class RegionIndex:
    """A region's index under its title, and which of its time steps may be shown."""

    title: str
    table: pd.DataFrame
    estimates: Estimates
    shown: Mask


@remembered
def region_decision(run: Run) -> AreaDecision:
    if run.gate.rule is None or run.gate.vessel is None:
        return AreaDecision(frozenset(run.result.by_region))
    model = run.recipe.model
    has_own_trends = any(term.crosses_time for term in model.terms)
    times = run.sample.catches.records.numbers(model.time_step) if has_own_trends else None
    return decide_areas(run.gate, _region_of_record(run), times, adds_up=True)


def region_index(run: Run, region: str) -> RegionIndex:
    """Return the index of a region that may be shown, together with any that are pooled with it."""
    assert run.result.mean_over_regions is not None
    decision = region_decision(run)
    table, estimates = run.result.mean_over_regions(decision.members(region))
    shown = np.array([(region, time) not in decision.hidden_steps for time in time_of(table)])
    if run.gate.rule and has_local_trends(run):
        # A time step with no records is filled in from another area's coefficient, which may be hidden.
        times = run.sample.catches.records.numbers(run.recipe.model.time_step)
        shown &= np.isin(time_of(table), times[_region_of_record(run) == region])
    return RegionIndex(decision.title(region), table, estimates, shown)


@remembered
def shown_regions(run: Run) -> KeyedTable:
    """Return the index of each region, as far as it passes the gate."""
    regions = run.result.regions
    if regions is None:
        raise InputError("Indices by region need index.regions.")
    decision = region_decision(run)
    tables = [regions.head(0)]
    for name in region_names(run):
        if name in decision.areas:
            one = region_index(run, name)
            table = one.table.assign(region=one.title)
            if not one.shown.all():
                # The mean of all the time steps would reveal the hidden ones.
                table = rescaled_over(table, one.estimates.covariance, one.shown & table["index"].notna().to_numpy())
            tables.append(table[one.shown])
    table = pd.concat(tables, ignore_index=True)
    notes = [pool_note(run, decision)] if decision.pool else []
    if hidden := len(regions) - len(table):
        count = f"{hidden:,} of {len(regions):,} values"
        notes.insert(0, f"{count} are hidden: those {run.gate.rule}, and any that would reveal them.")
    titles = {member: decision.title(area) for area in decision.areas for member in decision.members(area)}
    keys = {"region": np.array([titles.get(region) for region in _region_of_record(run)], object)}
    return run.gate.release(KeyedTable(table, keys, " ".join(notes), totals=()))


def _region_of_record(run: Run) -> np.ndarray:
    places = run.result.rows.places
    assert places is not None and places.regions is not None
    return np.array([*(level_label("", region) for region in places.regions), None], object)[places.of_record]


def shown_density(run: Run) -> KeyedTable:
    table = predicted_cells(run)
    # Whether a cell was fished in some year is a fact about the few vessels that did so.
    cells = table.cells.drop(columns="fished") if run.gate.rule else table.cells
    return run.gate.release(KeyedTable(cells, Cells(table.size, has_local_trends(run)), table.note))


def predicted_cells(run: Run) -> CellTable:
    """Return the index's cells with their mean prediction in each year that may be shown."""
    years = withheld_years(run)
    return replace(_predicted_cells(run, tuple(years)), note=withheld_note(run, years))


@remembered
def _predicted_cells(run: Run, withheld: tuple[int, ...]) -> CellTable:
    density, places = run.result.density, run.result.rows.places
    if density is None or places is None:
        raise InputError("A map of predictions needs a spatial term or the area method.")
    steps = len(density) // len(places.weights)
    density = density.assign(cell=np.tile(np.arange(len(places.weights)), steps))
    density = density[~density["year"].isin(withheld)]
    if density.empty:
        raise InputError(f"Nothing can be drawn. {withheld_note(run, withheld)}")
    columns = {name: "any" if name == "fished" else "mean" for name in ("value", "fished", "se_log") if name in density}
    cells = density.groupby(["year", "lon", "lat", "cell"], as_index=False).agg(columns)
    if "se_log" in cells:
        weights = places.weights[cells["cell"]]
        share = cells["value"] / (cells["value"] * weights).groupby(cells["year"]).transform("sum")
        cells["anomaly"] = share / share.groupby(cells["cell"]).transform("mean")
    return CellTable(cells.drop(columns="cell"), places.size)

"""The index in space, as the gate lets it be shown: its cells, its regions and its centre of gravity."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.confidentiality.gate import require_rows
from cpue_core.index.surface import rescaled_over
from cpue_core.logbook.records import level_label
from cpue_core.logbook.summaries import CellTable
from cpue_core.pipeline.run import Run, remembered
from cpue_core.studies.thin_areas import withheld_note, withheld_years
from cpue_core.support.arrays import Mask
from cpue_core.support.errors import InputError


def has_local_trends(run: Run) -> bool:
    """Whether a place has a coefficient of its own at each time, so that its prediction is its own records' mean."""
    return any(term.crosses_time and not term.traits.surface for term in run.recipe.model.terms)


def shown_centre(run: Run) -> tuple[pd.DataFrame, str]:
    """The centre of gravity is a position, so it is hidden at the time steps that rest on few vessels."""
    if run.result.centre is None:
        raise InputError("A centre of gravity needs a spatial term or the area method.")
    hidden = run.gate.failing(run.sample.catches.records.codes(run.recipe.model.time_step))
    note = f"The centre of gravity is not shown at time steps {run.gate.rule}." if hidden.any() else ""
    hidden |= run.result.table["year"].isin(years := withheld_years(run)).to_numpy()
    note = f"{note} {withheld_note(run, years)}".strip()
    require_rows(shown := run.result.centre[~hidden], note)
    return shown, note


def shown_regions(run: Run) -> tuple[pd.DataFrame, str]:
    """The index of each region that passes the gate, and a note on the rest."""
    regions, places = run.result.regions, run.result.rows.places
    if regions is None or places is None or places.regions is None:
        raise InputError("Indices by region need index.regions.")
    shown, note = _passing_regions(run, regions, np.array([*places.regions, None], object)[places.of_record])
    tables = []
    for name, estimates in run.result.by_region.items():
        own = (regions["region"] == name).to_numpy()
        table, steps = regions[own], shown[own] & regions["index"][own].notna().to_numpy()
        # The mean of all the time steps would reveal the hidden ones.
        tables.append(table if shown[own].all() else rescaled_over(table, estimates.covariance, steps))
    return run.gate.table(pd.concat(tables)[shown], {})[0], note


def _passing_regions(run: Run, regions: pd.DataFrame, of_record: np.ndarray) -> tuple[Mask, str]:
    """A region is judged over all time steps, and also in each of them if it has its own trend."""
    positions, times = np.arange(len(regions)), [name for name in ("year", "quarter") if name in regions]
    rows, note = run.gate.rows(regions, {"region": of_record})
    shown = np.isin(positions, rows)
    if run.gate.rule is None or not any(term.crosses_time for term in run.recipe.model.terms):
        return shown, note
    judged = positions
    if not has_local_trends(run):
        # A field predicts a region that no one fished, and that is no vessel's value.
        records = run.sample.catches.records
        fished = pd.MultiIndex.from_arrays([[level_label("", one) for one in of_record], *map(records.numbers, times)])
        judged = positions[pd.MultiIndex.from_frame(regions[["region", *times]]).isin(fished)]
    rows, by_time = run.gate.rows(regions.iloc[judged], {"region": of_record, **{name: name for name in times}})
    shown[np.delete(judged, rows)] = False
    return shown, by_time or note


def shown_density(run: Run) -> tuple[pd.DataFrame, str]:
    table = predicted_cells(run)
    shown, note = run.gate.cells(table.cells, table.size, by_year=has_local_trends(run))
    cells = table.cells[shown].drop(columns="fished") if run.gate.rule else table.cells
    return cells, f"{table.note} {note}".strip()


def predicted_cells(run: Run) -> CellTable:
    """The index's cells with their mean prediction in each year that may be shown."""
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
    require_rows(density, withheld_note(run, withheld))
    columns = {name: "any" if name == "fished" else "mean" for name in ("value", "fished", "se_log") if name in density}
    cells = density.groupby(["year", "lon", "lat", "cell"], as_index=False).agg(columns)
    if "se_log" in cells:
        weights = places.weights[cells["cell"]]
        share = cells["value"] / (cells["value"] * weights).groupby(cells["year"]).transform("sum")
        cells["anomaly"] = share / share.groupby(cells["cell"]).transform("mean")
    return CellTable(cells.drop(columns="cell"), places.size)

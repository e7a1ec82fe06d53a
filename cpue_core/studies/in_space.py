"""The index in space, as the gate lets it be shown: its cells, its regions and its centre of gravity."""

import numpy as np
import pandas as pd

from cpue_core.confidentiality.gate import require_rows
from cpue_core.index.surface import rescaled_over
from cpue_core.logbook.summaries import CellTable
from cpue_core.pipeline.run import Run, remembered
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
    require_rows(shown := run.result.centre[~hidden], note)
    return shown, note


def shown_regions(run: Run) -> tuple[pd.DataFrame, str]:
    """The index of each region that passes the gate, and a note on the rest."""
    regions, places = run.result.regions, run.result.rows.places
    if regions is None or places is None or places.regions is None:
        raise InputError("Indices by region need index.regions.")
    keys: dict[str, str | np.ndarray] = {"region": np.array([*places.regions, None], object)[places.of_record]}
    if has_local_trends(run):
        keys |= {name: name for name in ("year", "quarter") if name in regions}
    rows, note = run.gate.rows(regions, keys)
    shown, tables = np.isin(np.arange(len(regions)), rows), []
    for name, estimates in run.result.by_region.items():
        own = (regions["region"] == name).to_numpy()
        table, steps = regions[own], shown[own] & regions["index"][own].notna().to_numpy()
        # The mean of all the time steps would reveal the hidden ones.
        tables.append(table if shown[own].all() else rescaled_over(table, estimates.covariance, steps))
    return run.gate.table(pd.concat(tables).iloc[rows], {})[0], note


def shown_density(run: Run) -> tuple[pd.DataFrame, str]:
    table = predicted_cells(run)
    shown, note = run.gate.cells(table.cells, table.size, by_year=has_local_trends(run))
    return (table.cells[shown].drop(columns="fished") if run.gate.rule else table.cells), note


@remembered
def predicted_cells(run: Run) -> CellTable:
    """The index's cells with their mean prediction in each year."""
    density, places = run.result.density, run.result.rows.places
    if density is None or places is None:
        raise InputError("A map of predictions needs a spatial term or the area method.")
    steps = len(density) // len(places.weights)
    density = density.assign(cell=np.tile(np.arange(len(places.weights)), steps))
    columns = {name: "any" if name == "fished" else "mean" for name in ("value", "fished", "se_log") if name in density}
    cells = density.groupby(["year", "lon", "lat", "cell"], as_index=False).agg(columns)
    if "se_log" in cells:
        weights = places.weights[cells["cell"]]
        share = cells["value"] / (cells["value"] * weights).groupby(cells["year"]).transform("sum")
        cells["anomaly"] = share / share.groupby(cells["cell"]).transform("mean")
    return CellTable(cells.drop(columns="cell"), places.size)

"""The cells of a user's grid as the places that the index averages over."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue_core.index.averaging import NEVER_PLACES, is_place
from cpue_core.index.fitting import Fitter
from cpue_core.index.places import Places, place_columns
from cpue_core.logbook.grid import Grid
from cpue_core.reading.codes import sentinel_records
from cpue_core.recipe.model import TIME_STEPS, Index, Term
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import matching_levels


def grid_places(fitter: Fitter, grid: Grid, terms: Sequence[Term], index: Index, warnings: list[str]) -> Places:
    """Return the grid's cells with their covariates, and add to `warnings` what is doubtful about them."""
    if index.method == "lsmeans":
        raise InputError(
            'Least-squares means do not use a prediction grid. Set index.method to "area", or remove the grid.'
        )
    names = dict.fromkeys(name for term in terms for name in term.covariates)
    used = [name for name in names if name not in (*TIME_STEPS, *index.at)]
    warnings += grid.warnings
    warnings += _lacking_columns(fitter, grid, used, place_columns(terms, index, fitter.records), index)
    placed = [name for name in used if grid.has(name) and (name, fitter.time_step) != ("quarter", "year_quarter")]
    if not placed:
        warnings.append(
            f"The model has no term for position or for any column of {grid.name}, so the grid has no effect."
        )
    values = {}  # with a row for each time step if they change, and otherwise one row
    for name in placed:
        given = grid.changing[name].to_numpy() if name in grid.changing else grid.cells[name].to_numpy()[None]
        values[name] = _checked(fitter, grid, name, given.ravel(), warnings).reshape(given.shape)
    of_record = fitter.records.own(grid.nearest)
    fished = np.zeros((len(fitter.times), len(grid.cells)), bool)
    fished[fitter.time_codes[of_record >= 0], of_record[of_record >= 0]] = True
    return Places(
        covariates=pd.DataFrame({name: values[name][0] for name in placed}, index=grid.cells.index),
        weights=np.ones(len(grid.cells)) if grid.area is None else grid.area,
        fished=fished,
        centres=grid.cells[["lon", "lat"]],
        regions=grid.cells[index.regions] if index.regions else None,
        of_record=of_record,
        by_area=grid.area is not None,
        size=grid.size,
        grid=grid.name,
        changing={name: values[name] for name in placed if name in grid.changing},
    )


def _lacking_columns(fitter: Fitter, grid: Grid, used: list[str], placed: list[str], index: Index) -> Iterator[str]:
    """Warn of each `used` covariate that the grid lacks, or refuse the grid if the covariate belongs to the place."""
    records = fitter.records
    if index.regions and (index.regions not in grid.cells or grid.cells[index.regions].hasnans):
        raise InputError(
            f"index.regions is {quoted(index.regions)}, which the grid {grid.name} does not give for every cell. "
            "Add it to the grid."
        )
    for name in (name for name in used if not grid.has(name) and name not in NEVER_PLACES):
        sizes = {grid.size, index.cell_size, grid.size / 4}
        if name in index.by_cell or any(is_place(records, name, size, name not in fitter.factors) for size in sizes):
            raise InputError(
                f"The grid {grid.name} has no column {quoted(name)}, which differs from place to place. "
                "Add it to the grid, or hold it at one value in index.at."
            )
        how = "averaged over" if name in placed else "held at one value"
        yield f"The grid {grid.name} has no column {quoted(name)}, so that is {how} in every cell."


def _checked(fitter: Fitter, grid: Grid, name: str, given: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Return a covariate's values in the logbook's own spelling, and refuse those that the model cannot use."""
    records = fitter.records
    start = f"In the grid {grid.name}, {quoted(name)}"
    values = pd.Series(given) if name in fitter.factors else pd.to_numeric(pd.Series(given), errors="coerce")
    if blank := int(values.isna().sum()):
        raise InputError(
            f"{start} is blank or unreadable on {count_of(blank, 'row')}. Fill them in, or remove those cells."
        )
    if name in fitter.factors:
        levels = records.levels(name)
        codes, distinct = pd.factorize(values)
        matches = np.array([matching_levels(levels, level) for level in distinct])
        if (unknown := ~matches.any(axis=1)).any():
            raise InputError(
                f"{start} has {listing(distinct[unknown])}, which no record in the model has. Remove those cells, or "
                "pool the levels."
            )
        return np.asarray(levels[matches.argmax(axis=1)[codes]])
    low, high = records.numbers(name).min(), records.numbers(name).max()
    beyond = np.maximum(low - values, values - high).to_numpy() / max(high - low, 1e-12)
    outside = beyond > 0.05
    if name not in ("lon", "lat") and (outside.mean() > 0.01 or beyond.max() > 0.5):
        fact = (
            f"{start} lies outside the records' range of {low:.4g} to {high:.4g} on "
            f"{count_of(int(outside.sum()), 'row')}, and reaches {values[beyond.argmax()]:.4g}"
        )
        if outside.mean() > 0.5:
            raise InputError(f"{fact}. Check that it has the logbook's unit and sign.")
        if (outside & sentinel_records(values.to_numpy(float))).any():
            raise InputError(f"{fact}. That looks like a code for unknown. Fill it in, or remove those cells.")
        warnings.append(f"{fact}. The prediction there is an extrapolation.")
    return values.to_numpy(float)

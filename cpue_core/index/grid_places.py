"""The cells of a user's grid as the places that the index averages over."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_core.index.averaging import NEVER_PLACES, is_place
from cpue_core.index.fitting import Fitter
from cpue_core.index.places import Places, place_columns
from cpue_core.logbook.grid import Grid
from cpue_core.reading.codes import sentinel_records
from cpue_core.recipe.model import Index, Term
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import matching_levels


def grid_places(fitter: Fitter, grid: Grid, terms: Sequence[Term], index: Index, warnings: list[str]) -> Places:
    records, time = fitter.catches.records, fitter.model.time_step
    if index.method == "lsmeans":
        raise InputError(
            'Least-squares means do not use a prediction grid. Set index.method to "area", or remove the grid.'
        )
    used = [
        name
        for name in dict.fromkeys(n for term in terms for n in term.covariates)
        if name not in ("year", "year_quarter", *index.at)
    ]
    warnings += grid.warnings
    _require_columns(
        fitter,
        grid,
        [name for name in used if not grid.has(name)],
        place_columns(terms, index, records),
        index,
        warnings,
    )
    placed = [name for name in used if grid.has(name) and not (name == "quarter" and time == "year_quarter")]
    if not placed:
        warnings.append(
            f"The model has no term for position or for any column of {grid.name}, so the grid has no effect."
        )
    steps, covariates, changing = len(records.levels(time)), {}, {}
    for name in placed:
        given = grid.changing[name].to_numpy() if name in grid.changing else grid.cells[name].to_numpy()[None]
        values = _checked(fitter, grid, name, given.ravel(), warnings).reshape(given.shape)
        covariates[name] = values[0]
        if name in grid.changing:
            changing[name] = values
    of_record, fished = records.own(grid.nearest), np.zeros((steps, len(grid.cells)), bool)
    fished[records.codes(time)[of_record >= 0], of_record[of_record >= 0]] = True
    return Places(
        pd.DataFrame(covariates, index=grid.cells.index),
        np.ones(len(grid.cells)) if grid.area is None else grid.area,
        fished,
        grid.cells[["lon", "lat"]],
        grid.cells[index.regions] if index.regions else None,
        of_record,
        grid.area is not None,
        {},
        grid.size,
        grid.name,
        changing,
    )


def _require_columns(
    fitter: Fitter, grid: Grid, lacking: list[str], placed: list[str], index: Index, warnings: list[str]
) -> None:
    """A covariate that belongs to the place must be in the grid. Any other is held at one value, as without a grid."""
    records = fitter.catches.records
    if index.regions and (index.regions not in grid.cells or grid.cells[index.regions].hasnans):
        raise InputError(
            f"index.regions is {quoted(index.regions)}, which the grid {grid.name} does not give for every cell. "
            "Add it to the grid."
        )
    for name in (name for name in lacking if name not in NEVER_PLACES):
        sizes = {grid.size, index.cell_size, grid.size / 4}
        if name in index.by_cell or any(is_place(records, name, size, name not in fitter.factors) for size in sizes):
            raise InputError(
                f"The grid {grid.name} has no column {quoted(name)}, which differs from place to place. "
                "Add it to the grid, or hold it at one value in index.at."
            )
        how = "averaged over" if name in placed else "held at one value"
        warnings.append(f"The grid {grid.name} has no column {quoted(name)}, so that is {how} in every cell.")


def _checked(fitter: Fitter, grid: Grid, name: str, given: np.ndarray, warnings: list[str]) -> np.ndarray:
    """A covariate's values, in the logbook's own spelling."""
    records, start = fitter.catches.records, f"In the grid {grid.name}, {quoted(name)}"
    values = pd.Series(given) if name in fitter.factors else pd.to_numeric(pd.Series(given), errors="coerce")
    if blank := int(values.isna().sum()):
        raise InputError(
            f"{start} is blank or unreadable on {count_of(blank, 'row')}. Fill them in, or remove those cells."
        )
    if name in fitter.factors:
        levels, (codes, own) = records.levels(name), pd.factorize(values)
        matches = np.array([matching_levels(levels, level) for level in own])
        if (unknown := ~matches.any(axis=1)).any():
            raise InputError(
                f"{start} has {listing(own[unknown])}, which no record in the model has. Remove those cells, or "
                "pool the levels."
            )
        return np.asarray(levels[matches.argmax(axis=1)[codes]])
    low, high = records.numbers(name).min(), records.numbers(name).max()
    beyond = np.maximum(low - values, values - high).to_numpy() / max(high - low, 1e-12)
    outside = beyond > 0.05
    if name not in ("lon", "lat") and (outside.mean() > 0.01 or beyond.max() > 0.5):
        found = (
            f"{start} lies outside the records' range of {low:.4g} to {high:.4g} on "
            f"{count_of(int(outside.sum()), 'row')}, and reaches {values[beyond.argmax()]:.4g}"
        )
        if outside.mean() > 0.5:
            raise InputError(f"{found}. Check that it has the logbook's unit and sign.")
        if (outside & sentinel_records(values.to_numpy(float))).any():
            raise InputError(f"{found}. That looks like a code for unknown. Fill it in, or remove those cells.")
        warnings.append(f"{found}. The prediction there is an extrapolation.")
    return values.to_numpy(float)

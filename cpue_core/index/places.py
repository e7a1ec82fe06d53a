"""The cells that the index averages over, fished or of a user's grid, with their weights and their covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_core.geo.grid import cell_codes, corner
from cpue_core.geo.land import sea_area
from cpue_core.index.averaging import NEVER_PLACES, crossed_with_time, is_place, level_weights
from cpue_core.index.fitting import Fitter
from cpue_core.index.terms import ALWAYS_FACTORS, factor_columns
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.records import Records
from cpue_core.reading.codes import sentinel_records
from cpue_core.recipe.model import Index, Term
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, Mask, combine, commonest_per_group, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import is_text, matching_levels


@dataclass(frozen=True)
class Places:
    """The cells of an index. `fished[t, c]` says whether cell c has records at time t.

    `of_record` is each record's cell, or -1. Cells have equal weight, or that of their sea if `by_area`. `rules` says
    in words how any factor's levels were then reweighted.
    """

    covariates: pd.DataFrame
    weights: Floats
    fished: Mask
    centres: pd.DataFrame | None
    regions: pd.Series | None
    of_record: Ints
    by_area: bool
    size: float
    rules: dict[str, str] = field(default_factory=dict)
    # The name of the user's grid, and the covariates that differ between time steps.
    grid: str | None = None
    changing: dict[str, np.ndarray] = field(default_factory=dict)
    # Whether some covariates were read from layers, so that the records alone do not give them.
    has_layers: bool = False


def trending_areas(terms: Sequence[Term], index: Index, records: Records) -> list[str]:
    """Return the factors that position decides, and whose levels have trends of their own."""
    crossed = (crossed_with_time(terms) & factor_columns(terms, records)) - set(index.at)
    return [name for name in sorted(crossed) if is_place(records, name, index.cell_size)]


def local_covariates(terms: Sequence[Term], index: Index, records: Records) -> list[str]:
    """Return the covariates that position decides, such as an area or the bottom depth."""
    factors = factor_columns(terms, records)
    names = dict.fromkeys(name for term in terms if term.is_predicted for name in term.covariates)
    return [name for name in names if is_place(records, name, index.cell_size, name not in factors)]


def place_columns(terms: Sequence[Term], index: Index, records: Records) -> list[str]:
    """Return the columns that take each cell's own value."""
    spatial = [name for term in terms for name in term.map_axes]
    random = [term for term in terms if term.traits.random and term.is_predicted]
    crossed = [name for term in random for name in term.names if name not in ALWAYS_FACTORS]
    areas = [] if index.method == "lsmeans" else trending_areas(terms, index, records)
    if spatial or areas or index.method == "area":
        # There are cells, and whatever has a trend of its own follows them only if it is a matter of place.
        timed = crossed_with_time(terms) - set(trending_areas(terms, index, records))
        crossed = [name for name in crossed if name not in timed]
    if not areas:
        crossed = [name for name in crossed if name not in index.level_weights]
    # An area counts by its abundance, which depends on everything else that belongs to the place.
    has_field = any(term.traits.field for term in terms)
    local = local_covariates(terms, index, records) if areas or has_field else []
    used = {name for term in terms if term.is_predicted for name in term.covariates}
    chosen = [*index.by_cell, index.regions, *(("lon", "lat") if index.method == "area" else ())]
    names = dict.fromkeys([*spatial, *crossed, *chosen, *areas, *local])
    return [name for name in names if name in used and name not in TIME_STEPS]


def make_places(fitter: Fitter, terms: Sequence[Term], index: Index, placed: list[str], on_map: bool = False) -> Places:
    """Return the fished cells, with each cell's own value of the `placed` columns. They are squares if `on_map`."""
    whole = fitter.records
    if index.regions and index.regions not in whole:
        raise missing_column(index.regions, "index.regions", whole.names)
    spatial = next((term.map_axes for term in terms if term.map_axes), ())
    areas = [] if index.method == "lsmeans" else trending_areas(terms, index, whole)
    follows_axes = not set(spatial).isdisjoint(placed)
    by_area = index.method == "area" or (bool(areas) and not follows_axes)
    on_map = on_map or by_area or (follows_axes and set(spatial) == {"lon", "lat"})
    known = whole.located() if on_map else np.ones(len(whole), bool)
    records = whole.take(known, keep_levels=True)
    if on_map or follows_axes:
        x, y = (records.numbers(name) for name in (("lon", "lat") if on_map else spatial))
        cells, first = cell_codes(x, y, index.cell_size)
    else:
        cells, first = combine([records[name] for name in [*placed, *filter(None, [index.regions])]])

    def in_cells(name: str) -> np.ndarray:
        if name in fitter.factors or name == index.regions or is_text(records[name]):
            return np.asarray(records[name].iloc[commonest_per_group(cells, records.codes(name))])
        return group_mean(cells, records.numbers(name))

    if len(fitter.times) * len(first) > 3_000_000:
        raise InputError(
            f"The index would average over {len(first):,} cells at every time step. Raise index.cell_size."
        )
    fished = np.zeros((len(fitter.times), len(first)), bool)
    fished[fitter.time_codes[known], cells] = True
    weights = np.ones(len(first))
    centres = None
    if on_map:
        west, south = corner(x[first], index.cell_size), corner(y[first], index.cell_size)
        centres = pd.DataFrame({"lon": west + index.cell_size / 2, "lat": south + index.cell_size / 2})
        weights = sea_area(west, south, index.cell_size) if by_area else weights
    years = pd.DataFrame(fished).groupby(np.floor(fitter.times)).any().sum().to_numpy()
    kept = (years >= index.min_cell_years) & (weights > 0)
    if not kept.any():
        raise InputError(
            f"No cell at sea was fished in at least {count_of(index.min_cell_years, 'year')}. "
            "Lower index.min_cell_years, or check the positions."
        )
    covariates = pd.DataFrame({name: in_cells(name)[kept] for name in placed}, index=range(kept.sum()))
    weights = weights[kept]
    rules = {}
    for name in (name for name in areas if name in index.level_weights):
        wanted, rules[name] = level_weights(whole, name, index)
        weights = _reweighted(weights, whole.levels(name), covariates[name], wanted)
    of_record = np.full(len(whole), -1)
    of_record[known] = np.where(kept, np.cumsum(kept) - 1, -1)[cells]
    return Places(
        covariates=covariates,
        weights=weights,
        fished=fished[:, kept],
        centres=None if centres is None else centres[kept].reset_index(drop=True),
        regions=pd.Series(in_cells(index.regions)[kept]) if index.regions else None,
        of_record=of_record,
        by_area=by_area,
        size=index.cell_size,
        rules=rules,
    )


def _reweighted(weights: Floats, levels: pd.Index, of_cell: pd.Series, wanted: Floats) -> Floats:
    """Rescale the cells' weights within each level to sum to that level's `wanted` weight."""
    codes = levels.get_indexer(of_cell)
    totals = np.bincount(codes, weights, len(levels))
    if (absent := (totals == 0) & (wanted > 0)).any():
        raise InputError(
            f"No cell of the index lies mainly in {of_cell.name} = {listing(levels[absent])}, so it cannot have the "
            "weight in index.level_weights. Lower index.cell_size or index.min_cell_years."
        )
    return weights * wanted[codes] / totals[codes]


def grid_places(
    fitter: Fitter,
    grid: Grid,
    terms: Sequence[Term],
    index: Index,
    warnings: list[str],
    sampled: Sequence[str],
    held: Sequence[str],
) -> Places:
    """Return the grid's cells with their covariates, and add to `warnings` what is doubtful about them.

    The grid need not have the covariates that are `sampled` from a layer, or `held` as catchability.
    """
    if index.method == "lsmeans":
        raise InputError(
            'Least-squares means do not use a prediction grid. Set index.method to "area", or remove the grid.'
        )
    names = dict.fromkeys(name for term in terms for name in term.covariates)
    used = [name for name in names if name not in (*TIME_STEPS, *index.at, *sampled, *held)]
    warnings += grid.warnings
    warnings += _lacking_columns(fitter, grid, used, place_columns(terms, index, fitter.records), index)
    placed = [name for name in used if grid.has(name) and name != TIME_STEPS[fitter.time_step].part]
    if not placed and not sampled:
        warnings.append(
            f"The model has no term for position or for any column of {grid.name}, so the grid has no effect."
        )
    values = {}  # with a row for each time step if they change, and otherwise one row
    for name in placed:
        given = grid.changing[name].to_numpy() if name in grid.changing else grid.cells[name].to_numpy()[None]
        values[name] = _checked(fitter, grid, name, given.ravel(), warnings).reshape(given.shape)
    of_record = fitter.records.select_from(grid.nearest)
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

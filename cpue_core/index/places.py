"""The cells that the index averages over, their weights, and the covariates that take each cell's own value."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_core.geo.grid import cell_codes, corner
from cpue_core.geo.land import sea_area
from cpue_core.index.averaging import crossed_with_time, is_place, level_weights
from cpue_core.index.fitting import Fitter
from cpue_core.index.terms import ALWAYS_FACTORS, factor_columns
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.records import Records
from cpue_core.recipe.model import TIME_STEPS, Index, Term
from cpue_core.support.arrays import Floats, Ints, Mask, combine, commonest_per_group, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing
from cpue_core.support.values import is_text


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
    # The name of the user's grid, and its covariates that differ between time steps.
    grid: str | None = None
    changing: dict[str, np.ndarray] = field(default_factory=dict)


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


def make_places(fitter: Fitter, terms: Sequence[Term], index: Index, placed: list[str]) -> Places:
    """Return the fished cells, with each cell's own value of the `placed` columns."""
    whole = fitter.records
    if index.regions and index.regions not in whole:
        raise missing_column(index.regions, "index.regions", whole.names)
    spatial = next((term.map_axes for term in terms if term.map_axes), ())
    areas = [] if index.method == "lsmeans" else trending_areas(terms, index, whole)
    follows_axes = not set(spatial).isdisjoint(placed)
    by_area = index.method == "area" or (bool(areas) and not follows_axes)
    on_map = by_area or (follows_axes and set(spatial) == {"lon", "lat"})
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

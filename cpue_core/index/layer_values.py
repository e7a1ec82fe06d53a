"""The covariates that come from layers, treated in the index as they are declared.

Density takes its own value in each cell and time step, so that its changes are part of the index. Catchability does not
follow the cells, and so is held at one value like any other covariate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from cpue_core.index.fitting import Fitter
from cpue_core.index.places import Places
from cpue_core.logbook.layers import CATCHABILITY, DENSITY, MIXED, Layers
from cpue_core.logbook.records import Records
from cpue_core.recipe.model import Index
from cpue_core.recipe.spatial import Layer
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import is_text

MOST_LACKING = 0.1  # the share of the index's weight that may be left out for want of a value


@dataclass(frozen=True)
class Declared:
    """The covariates that are `sampled` in each cell, and those that are `held` and must not follow the cells."""

    sampled: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)
    changes: bool = False


def declared(fitter: Fitter, names: Sequence[str], index: Index, warnings: list[str]) -> Declared:
    """Sort a model's covariates by their declared roles, and add to `warnings` where a role cannot be followed."""
    layers, grid = fitter.layers, fitter.grid
    if layers is None:
        return Declared()
    sampled = []
    held = []
    for name in names:
        role = layers.role(name)
        is_in_grid = grid is not None and grid.has(name)
        if role == CATCHABILITY:
            held.append(name)
            if is_in_grid or name in index.by_cell:
                warnings.append(f"{name} is declared to affect catchability, so it does not take each cell's value.")
        elif role and is_in_grid and name not in index.at:
            warnings.append(f"The grid has its own column {quoted(name)}, which was used in place of the layer.")
        elif role == MIXED or (role == DENSITY and name in index.at):
            cause = "is made from a density layer and from other columns" if role == MIXED else "is set in index.at"
            warnings.append(f"{name} {cause}, so the layer's changes over time are not part of the index.")
        elif role == DENSITY and index.method != "lsmeans":
            sampled.append(name)
        elif role == DENSITY and layers.changes(name):
            raise InputError(
                f"{name} is declared to affect density, but least-squares means would hold it at one value and remove "
                'its part of the trend. Set index.method to "grid" or "area".'
            )
    return Declared(sampled, held, any(map(layers.changes, sampled)))


def with_layers(fitter: Fitter, places: Places, names: list[str], warnings: list[str]) -> Places:
    """Return the cells with their values of the density covariates. A few cells that lack one are left out."""
    layers = fitter.layers
    assert layers is not None and places.centres is not None
    shape = places.fished.shape
    values = {axis: np.broadcast_to(places.centres[axis].to_numpy(), shape) for axis in ("lon", "lat")}
    kept = np.ones(shape[1], bool)
    for rule in layers.behind(names):
        values[rule.name] = np.broadcast_to(_in_cells(fitter, layers, rule, places), shape)
        kept &= _cells_with_values(rule, values[rule.name], places, warnings)
    places = _only(places, kept)
    rows = layers.made_from({name: given[:, kept].ravel() for name, given in values.items()}, names)
    columns = {name: _as_fitted(fitter, layers, rows, name, warnings).reshape(shape[0], -1) for name in names}
    return replace(
        places,
        covariates=places.covariates.assign(**{name: column[0] for name, column in columns.items()}),
        changing=places.changing | {name: column for name, column in columns.items() if layers.changes(name)},
        has_layers=True,
    )


def sampling_in_words(fitter: Fitter, name: str) -> str:
    """Return where and when a density covariate is read, to follow its name."""
    assert fitter.layers is not None
    where = "at the cell's middle" if fitter.grid else "at the cell's fished positions"
    if not fitter.layers.changes(name):
        return f"(from the layer {where})"
    step = TIME_STEPS[fitter.time_step]
    has_months = step.per_year < 12 and ("month" in fitter.records or ("quarter" in fitter.records and not step.part))
    weights = ", with each month weighted by its share of the records of all years" if has_months else ""
    return f"in that {step.title} (the layer's mean {where}{weights})"


def _in_cells(fitter: Fitter, layers: Layers, rule: Layer, places: Places) -> Floats:
    """Return a layer by time step and cell.

    A fished cell's middle may be on land or far deeper than its grounds, so it has the mean at its records' positions.
    Those are the positions of all years, so that a fleet that moves does not change the values.
    """
    records = fitter.records
    if places.grid:
        assert places.centres is not None
        lon, lat = (places.centres[axis].to_numpy() for axis in ("lon", "lat"))
        values, cells = layers.by_step(rule, lon, lat, records, fitter.time_step)
        return values[:, cells]
    inside = places.of_record >= 0
    lon, lat = (records.numbers(axis)[inside] for axis in ("lon", "lat"))
    values, cells = layers.by_step(rule, lon, lat, records, fitter.time_step)
    shape = values.shape[1], len(places.weights)
    counts = sparse.csr_array((np.ones(len(cells)), (cells, places.of_record[inside])), shape)
    # A position that lacks a value at any time is left out at all times, so that each step has the same positions.
    is_known = np.isfinite(values).all(axis=0)
    totals = np.where(is_known, values, 0) @ counts
    known = is_known.astype(float) @ counts
    return np.divide(totals, known, out=np.full(totals.shape, np.nan), where=known > 0)


def _cells_with_values(rule: Layer, values: Floats, places: Places, warnings: list[str]) -> Mask:
    has_values = np.isfinite(values.sum(axis=0))
    if has_values.all():
        return has_values
    share = np.average(~has_values, weights=places.weights)
    fact = (
        f"{rule.file} has no value of {rule.name}, in some or all time steps, for "
        f"{count_of(int((~has_values).sum()), 'cell')} of the index, with {share:.1%} of its weight"
    )
    if share > MOST_LACKING:
        remedy = "cut the grid to the layer's area" if places.grid else "filter the records to its area"
        raise InputError(f"{fact}. Give a layer that covers them and has no gaps, or {remedy}.")
    warnings.append(f"{fact}. Those cells were left out of every time step.")
    return has_values


def _only(places: Places, kept: Mask) -> Places:
    assert places.centres is not None
    return replace(
        places,
        covariates=places.covariates[kept].reset_index(drop=True),
        weights=places.weights[kept],
        fished=places.fished[:, kept],
        centres=places.centres[kept].reset_index(drop=True),
        regions=None if places.regions is None else places.regions[kept].reset_index(drop=True),
        of_record=np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[places.of_record],
        changing={name: values[:, kept] for name, values in places.changing.items()},
    )


def _as_fitted(fitter: Fitter, layers: Layers, rows: Records, name: str, warnings: list[str]) -> np.ndarray:
    """Return a covariate's values in the cells, and refuse those that the model cannot predict at."""
    column = rows[name]
    if column.hasnans:
        raise InputError(
            f"{name} cannot be computed in some cells of the index from the layer's values there. Change its formula, "
            "or remove those cells."
        )
    if name in fitter.factors:
        levels = fitter.records.levels(name)
        if is_text(column):
            column = column.astype(object).map(
                {level: level if level in levels else str(layers.shown(name, level)) for level in column.unique()}
            )
        if not (is_known := column.isin(levels)).all():
            raise InputError(
                f"In some cells of the index, {name} is {listing(column[~is_known].unique())}, which no record in the "
                "model has. Use wider bins, or a smooth of the layer."
            )
        return column.to_numpy()
    values = column.to_numpy(float)
    low, high = fitter.records.numbers(name).min(), fitter.records.numbers(name).max()
    beyond = np.maximum(low - values, values - high) / max(high - low, 1e-12)
    if (beyond > 0.05).mean() > 0.01 or beyond.max() > 0.5:
        warnings.append(
            f"{name} lies outside the records' range of {low:.4g} to {high:.4g} in {(beyond > 0).mean():.1%} of the "
            f"index's cells and time steps, and reaches {values[beyond.argmax()]:.4g}. The prediction there is an "
            "extrapolation."
        )
    return values

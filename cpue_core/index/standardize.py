"""The standardized index, its table, and its regions and centre of gravity."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue_core.gam.linalg import one_thread
from cpue_core.index.averaging import crossed_with_time
from cpue_core.index.distribution import in_space
from cpue_core.index.fields import judge_correction
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.places import Places
from cpue_core.index.prediction import Prediction, joint_shares, marginal_means, on_cells, reference_rows
from cpue_core.index.reference import Reference, make_reference
from cpue_core.index.statement import error_statement, index_statement
from cpue_core.index.strata import empty_strata
from cpue_core.index.surface import Estimates, Surface, rescaled_over
from cpue_core.index.trip_mean import averages_trips, trip_mean
from cpue_core.index.uncertainty import Uncertainty
from cpue_core.index.warnings import index_warnings
from cpue_core.logbook.records import level_label
from cpue_core.recipe.model import Index
from cpue_core.support.arrays import Floats, Mask, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

LARGEST_SE = 20.0


@dataclass(frozen=True)
class Standardized:
    """An index, with all that was worked out beside it. `covariance` is that of the log index between time steps.

    `density` has the prediction for every cell and time step, and `centre` its centre of gravity. `rows` are the
    covariates that were predicted at. If `cellwise`, `se_log` is a typical cell's error, as in the papers.
    `certain` marks the time steps at which some chance of a catch is put at exactly one.
    """

    table: pd.DataFrame
    covariance: Floats
    reference: pd.DataFrame
    warnings: tuple[str, ...]
    rows: Reference
    cellwise: bool
    certain: Mask
    statement: str
    error_statement: str
    regions: pd.DataFrame | None = None
    density: pd.DataFrame | None = None
    centre: pd.DataFrame | None = None
    by_region: dict[str, Estimates] = field(default_factory=dict)


def time_of(table: pd.DataFrame) -> Floats:
    """Return the time step of each row of an index table, in years."""
    return (table["year"] + ((table["quarter"] - 1) / 4 if "quarter" in table else 0)).to_numpy(float)


@one_thread()
def standardize(fitter: Fitter, fits: Sequence[PartFit], index: Index) -> Standardized:
    """Work out the index from a model's fits."""
    catches = fitter.catches
    reference = make_reference(fitter, fits, index)
    codes = fitter.time_codes
    totals = np.bincount(codes, catches.catch)
    caught = totals > 0
    places = None if index.method == "lsmeans" else reference.places
    means = [trip_mean(fitter, fitted) if averages_trips(fitter.model, index) else None for fitted in fits]
    shifts = [mean.shift if mean else np.zeros(len(caught)) for mean in means]
    errors = Uncertainty(fitter, fits, index, means)
    constant = fitter.parts[fits[-1].name].constant
    predictions, shares, filled = _predict(fitter, fits, reference, index, caught, shifts)
    surface = Surface(predictions, len(caught), shares, constant, errors)
    weights = np.ones(1) if places is None else places.weights
    has_field = any(fitted.field for fitted in fits)
    cellwise = places is not None and index.errors == "cells" and not (places.by_area or places.grid or has_field)
    labels = np.array([level_label(fitter.time_step, value) for value in reference.times[fitter.time_step]])
    estimates = surface.average(weights, cellwise)
    cautions = judge_correction(surface.correction(weights), labels, fitter.model) if has_field else []
    _refuse_unsound(estimates.table, labels, fitter.time_step, constant)

    when = reference.times[[name for name in ("year", "quarter") if name in reference.times]].astype(int)
    nominal = group_mean(codes, catches.rate)
    columns = {"n": np.bincount(codes), "nominal": nominal, **estimates.table}
    columns["scaled_nominal"] = nominal / nominal.mean()
    columns["catch_over_effort"] = totals / np.bincount(codes, catches.units)
    if filled is not None:
        columns["filled_share"] = filled @ weights / weights.sum()
    columns["own_se_log"] = estimates.own_se_log
    if errors.df is not None:
        columns["df"] = errors.df
    table = pd.DataFrame({**when, **columns})
    warnings = index_warnings(fitter, index, table, labels, errors.effective, reference.places)
    density, centre = (None, None) if places is None else in_space(surface, places, when, has_field)
    regions, by_region = (None, {}) if places is None else _by_region(surface, places, when, cellwise)
    return Standardized(
        table=table,
        covariance=estimates.covariance,
        reference=reference.table,
        warnings=(*reference.warnings, *cautions, *warnings),
        rows=reference,
        cellwise=cellwise,
        certain=np.any([prediction.certain for prediction in predictions], axis=0),
        statement=index_statement(fitter, fits, reference, index),
        error_statement=error_statement(fitter, index, errors, cellwise),
        regions=regions,
        by_region=by_region,
        density=density,
        centre=centre,
    )


def _predict(
    fitter: Fitter, fits: Sequence[PartFit], reference: Reference, index: Index, caught: Mask, shifts: Sequence[Floats]
) -> tuple[list[Prediction], Floats, Floats | None]:
    """Return the parts' predictions, the shares of a cell's rows, and the unfished share of each time and cell."""
    crossed = any(term.crosses_time for term in fitter.model.terms)
    if index.method == "lsmeans":
        predictions = [
            marginal_means(fitter, fitted, reference, caught, shift) for fitted, shift in zip(fits, shifts, strict=True)
        ]
        return predictions, np.ones(1), _empty_marginal_share(fitter, reference) if crossed else None
    rows = reference_rows(fitter, reference)
    shares = joint_shares(reference.weights)
    wanted = caught[rows.codes(fitter.time_step)]
    predictions = []
    for fitted, shift in zip(fits, shifts, strict=True):
        predictions.append(on_cells(fitter, fitted, reference, rows, wanted, shift))
        wanted = predictions[-1].mean > 0  # where nothing is ever caught, the positive mean is not needed
    if not crossed and index.method != "area" and fitter.grid is None:
        return predictions, shares, None
    empty = empty_strata(fitter, rows).reshape(len(caught), -1, len(shares))
    places = reference.places
    if places and (index.method == "area" or places.grid or _has_local_trends(fitter, places)):
        empty |= ~places.fished[:, :, None]
    return predictions, shares, empty @ shares


def _has_local_trends(fitter: Fitter, places: Places) -> bool:
    return not crossed_with_time(fitter.model.terms).isdisjoint(places.covariates)


def _empty_marginal_share(fitter: Fitter, reference: Reference) -> Floats:
    crossed = crossed_with_time(fitter.model.terms)
    used = [i for i, axis in enumerate(reference.axes) if crossed & set(axis)]
    weights = [reference.weights[i] for i in used]
    places = reference.places if reference.places and _has_local_trends(fitter, reference.places) else None
    if places:
        weights.insert(0, np.ones(len(places.weights)))
    rows = reference_rows(fitter, replace(reference, axes=[reference.axes[i] for i in used], places=places))
    return (empty_strata(fitter, rows).reshape(len(reference.times), -1) @ joint_shares(weights))[:, None]


def _refuse_unsound(estimates: pd.DataFrame, labels: np.ndarray, time: str, constant: float) -> None:
    value = estimates["index"].to_numpy()
    if (negative := value < 0).any():
        raise InputError(
            f"For {time} = {listing(labels[negative])} the prediction is below the constant of {constant:.4g} that "
            "this family adds to every rate, so the index would be negative. Use the Tweedie or a delta family."
        )
    if not value.any():
        raise InputError("The prediction at the reference values is zero throughout. Choose other reference values.")
    if (wild := (value > 0) & ~(estimates["se_log"].to_numpy() < LARGEST_SE)).any():
        raise InputError(
            f"The index is not estimable for {time} = {listing(labels[wild])}: the covariates separate zero from "
            "positive catches so completely that a coefficient has no finite value. Remove a term or pool "
            "sparse levels."
        )


def _by_region(
    surface: Surface, places: Places, when: pd.DataFrame, cellwise: bool
) -> tuple[pd.DataFrame | None, dict[str, Estimates]]:
    if places.regions is None:
        return None, {}
    if places.regions.nunique() > 50:
        raise InputError(
            f"index.regions has {places.regions.nunique():,} levels, and the limit is 50. Use broader areas."
        )
    tables = []
    estimates = {}
    for region in sorted(places.regions.unique()):
        weights = places.weights * (places.regions == region).to_numpy()
        if not weights.any():
            continue
        name = level_label("", region)
        estimates[name] = surface.average(weights, cellwise)
        table = pd.concat([when, estimates[name].table], axis=1)
        if (unsound := ((table["index"] < 0) | (table["se_log"] > LARGEST_SE)).to_numpy()).any():
            table = rescaled_over(table, estimates[name].covariance, ~unsound)
            table.loc[unsound, table.columns[len(when.columns) :]] = np.nan
        table.insert(0, "region", name)
        table["area_share"] = weights.sum() / places.weights.sum()
        table["filled_share"] = ~places.fished @ weights / weights.sum()
        tables.append(table)
    return pd.concat(tables, ignore_index=True), estimates

"""The standardized index, its table, its regions, and where the stock is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from cpue_core.gam.linalg import one_thread
from cpue_core.index.averaging import crossed_with_time
from cpue_core.index.fields import Curvature, judge_correction
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.places import Places
from cpue_core.index.prediction import Prediction, joint_shares, marginal_means, on_cells, reference_rows
from cpue_core.index.reference import Reference, make_reference
from cpue_core.index.strata import empty_strata
from cpue_core.index.surface import Estimates, Surface, interval, rescaled_over
from cpue_core.index.trip_mean import averages_trips, trip_mean
from cpue_core.index.uncertainty import Uncertainty
from cpue_core.index.wording import error_statement, index_statement, index_warnings
from cpue_core.logbook.records import level_label
from cpue_core.recipe.model import Index
from cpue_core.recipe.time_steps import CALENDAR_YEAR, TIME_STEPS, TimeStep, step_of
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
    mean_over_regions: Callable[[Sequence[str]], tuple[pd.DataFrame, Estimates]] | None = None


def time_of(table: pd.DataFrame) -> Floats:
    """Return the time step of each row of an index table, in years."""
    return step_of(table).times_in(table)


def _when(times: pd.DataFrame, step: TimeStep) -> pd.DataFrame:
    """Return the columns that name the time steps in a table."""
    when = times[list(step.columns)].astype(int)
    years = times[step.name].astype(int)
    return when if years.equals(when["year"]) else when.assign(**{CALENDAR_YEAR: years})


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
    _refuse_unsound(estimates.columns, labels, fitter.time_step, constant)

    when = _when(reference.times, TIME_STEPS[fitter.time_step])
    nominal = group_mean(codes, catches.rate)
    columns: dict[str, np.ndarray] = {"n": np.bincount(codes), "nominal": nominal, **estimates.columns}
    columns["scaled_nominal"] = nominal / nominal.mean()
    columns["catch_over_effort"] = totals / np.bincount(codes, catches.units)
    if filled is not None:
        columns["filled_share"] = filled @ weights / weights.sum()
    columns["own_se_log"] = estimates.own_se_log
    if errors.df is not None:
        columns["df"] = errors.df
    warnings = index_warnings(fitter, index, columns, labels, errors.effective, reference.places)
    density, centre = _in_space(surface, places, when, has_field)
    regions, by_region = _by_region(surface, places, when, cellwise)
    return Standardized(
        table=pd.DataFrame({**when, **columns}),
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
        mean_over_regions=partial(_mean_over_regions, surface, places, when, cellwise)
        if places and by_region
        else None,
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


def _refuse_unsound(columns: dict[str, Floats], labels: np.ndarray, time: str, constant: float) -> None:
    value = columns["index"]
    if (negative := value < 0).any():
        raise InputError(
            f"For {time} = {listing(labels[negative])} the prediction is below the constant of {constant:.4g} that "
            "this family adds to every rate, so the index would be negative. Use the Tweedie or a delta family."
        )
    if not value.any():
        raise InputError("The prediction at the reference values is zero throughout. Choose other reference values.")
    if (wild := (value > 0) & ~(columns["se_log"] < LARGEST_SE)).any():
        raise InputError(
            f"The index is not estimable for {time} = {listing(labels[wild])}: the covariates separate zero from "
            "positive catches so completely that a coefficient has no finite value. Remove a term or pool "
            "sparse levels."
        )


def _by_region(
    surface: Surface, places: Places | None, when: pd.DataFrame, cellwise: bool
) -> tuple[pd.DataFrame | None, dict[str, Estimates]]:
    if places is None or places.regions is None:
        return None, {}
    if places.regions.nunique() > 50:
        raise InputError(
            f"index.regions has {places.regions.nunique():,} levels, and the limit is 50. Use broader areas."
        )
    tables = []
    estimates = {}
    for region in sorted(places.regions.unique()):
        name = level_label("", region)
        if places.weights[(places.regions == region).to_numpy()].any():
            table, estimates[name] = _mean_over_regions(surface, places, when, cellwise, [name])
            tables.append(table)
    return pd.concat(tables, ignore_index=True), estimates


def _mean_over_regions(
    surface: Surface, places: Places, when: pd.DataFrame, cellwise: bool, names: Sequence[str]
) -> tuple[pd.DataFrame, Estimates]:
    """Return the index of some regions together, under the name of the first."""
    assert places.regions is not None
    weights = places.weights * np.isin([level_label("", region) for region in places.regions], names)
    estimates = surface.average(weights, cellwise)
    table = when.assign(**estimates.columns)
    if (unsound := ((table["index"] < 0) | (table["se_log"] > LARGEST_SE)).to_numpy()).any():
        table = rescaled_over(table, estimates.covariance, ~unsound)
        table.loc[unsound, table.columns[len(when.columns) :]] = np.nan
    table.insert(0, "region", names[0])
    table["area_share"] = weights.sum() / places.weights.sum()
    table["filled_share"] = ~places.fished @ weights / weights.sum()
    return table, estimates


def _in_space(
    surface: Surface, places: Places | None, when: pd.DataFrame, has_field: bool
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """Return the density in each cell and time step, and the centre of gravity, if there are cells with positions."""
    if places is None or places.centres is None:
        return None, None
    rate = np.maximum(surface.mean - surface.constant, 0)
    density = when.merge(places.centres, how="cross").assign(value=rate.ravel(), fished=places.fished.ravel())
    if has_field:
        density["se_log"] = np.sqrt(surface.log_variances().mean(axis=2)).ravel()
    total = rate @ places.weights
    total = np.where(total > 0, total, np.nan)
    centre = when.copy()
    defined = np.where(total > 0, 1.0, np.nan)
    for axis in ("lon", "lat"):
        position = places.centres[axis].to_numpy()
        centre[axis] = middle = rate @ (places.weights * position) / total
        by_cell = (rate > 0) * surface.mean * places.weights * (position - middle[:, None]) / total[:, None]
        centre[f"{axis}_se"] = np.sqrt(np.maximum(np.diag(surface.covariance(np.nan_to_num(by_cell))), 0)) * defined
    if has_field and places.by_area:
        centre = pd.concat([centre, _area_occupied(surface, rate, places.weights)], axis=1)
    return density, centre


def _area_occupied(surface: Surface, rate: Floats, area: Floats) -> pd.DataFrame:
    """Return the area that would hold the stock at its own mean density: (Σ a d)² / Σ a d² (Thorson et al. 2016).

    The expected density is flat where no one fished, and the true one is not. So this is the geometric mean over
    draws of the field, and its error is at least their spread.
    """
    first, second = (np.where(rate.any(axis=1), rate**power @ area, np.nan)[:, None] for power in (1, 2))
    by_cell = 2 * (rate > 0) * surface.mean * area * (1 / first - rate / second)
    variance = np.diag(surface.covariance(np.nan_to_num(by_cell)))
    fields = [source for part in surface.predictions for source in part.added_errors if isinstance(source, Curvature)]
    # The parts' draws come from one seed, and rolling them makes them independent.
    moves = sum(np.roll(field.errors, i, axis=0) * field.slope.astype(np.float32) for i, field in enumerate(fields))
    errors = np.reshape(moves, (-1, *rate.shape, len(surface.shares)))  # by draw, time step, cell and combination
    logs = np.full((len(rate), len(errors)), np.nan)
    for step in np.flatnonzero(rate.any(axis=1)):
        in_cells = errors[:, step].mean(axis=2, dtype=float)
        drawn = rate[step] * np.exp(in_cells - in_cells.var(axis=0) / 2)
        logs[step] = np.log((drawn @ area) ** 2 / (drawn**2 @ area))
    occupied = np.exp(logs.mean(axis=1))
    se_log = np.sqrt(np.maximum(variance, logs.var(axis=1)))
    lower, upper = interval(occupied, se_log, surface.quantile)
    return pd.DataFrame(
        {"area": occupied, "area_se_log": se_log, "area_lower": lower, "area_upper": np.minimum(upper, area.sum())}
    )

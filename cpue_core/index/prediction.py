"""Predictions on the reference rows, refused where the data do not determine them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from math import prod

import numpy as np
import pandas as pd

from cpue_core.gam.bases import Cells
from cpue_core.gam.block import Block
from cpue_core.gam.design import Design
from cpue_core.gam.fields.fit import FieldFit
from cpue_core.index.extremes import limits_on
from cpue_core.index.fields import Curvature, posterior
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.reference import Reference
from cpue_core.index.strata import Filled, expected_mean, fill_interaction, random_spread
from cpue_core.logbook.records import Records, level_label
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

MOST_ROWS = 6_000_000


@dataclass(frozen=True)
class MeanRows:
    """One explicit row of the design for each time step, and the variance that filled strata add to it."""

    rows: Floats
    unknown: Floats

    def project_by(self, per_record: Floats, codes: Ints, count: int) -> Floats:
        return self.rows * per_record[:, None]

    def covariance(self, derivative: Floats, times: Ints, count: int) -> Floats:
        return np.diag(derivative**2 * self.unknown)


@dataclass(frozen=True)
class Prediction:
    """One part on rows that run through the cells of each time step in turn.

    `slope` is the derivative of log(mean) by the linear predictor. `certain` marks the time steps at which some
    chance of a catch is put at exactly one.
    """

    fitted: PartFit
    design: Design | MeanRows
    mean: Floats
    slope: Floats
    certain: Mask
    # Each adds covariance that the coefficients' gradient does not carry.
    added_errors: Sequence[Filled | Curvature | MeanRows]
    # The mean without the bias correction of a field.
    at_mode: Floats | None = None


def reference_rows(fitter: Fitter, reference: Reference) -> Records:
    """Return every combination to predict at: time steps, within them cells, and within those the axes."""
    places = [] if reference.places is None else [reference.places.covariates]
    axes = [reference.times, *places, *reference.axes]
    if prod(len(axis) for axis in axes) > MOST_ROWS:
        raise InputError(
            f"The index would average over more than {MOST_ROWS:,} combinations of time, cell and level. "
            "Raise index.cell_size, or hold a covariate at one value."
        )
    rows = _crossed(fitter, axes)
    if reference.places is None or not reference.places.changing:
        return rows
    changing = reference.places.changing.items()
    return rows.with_columns({name: np.repeat(values, len(rows) // values.size) for name, values in changing})


def on_cells(
    fitter: Fitter, fitted: PartFit, reference: Reference, rows: Records, wanted: Mask, time_shift: Floats
) -> Prediction:
    """Predict a part on the `wanted` rows; the others are zero. `time_shift` is added on the link scale."""
    fit = fitted.fit
    filled = {}
    used: list[Block | None] = [fit.bases[0].block(rows)]
    for position, term in enumerate(fitted.terms, 1):
        if term.crosses_time and (filling := fill_interaction(fitter, fitted, position, rows)):
            filled[position] = filling
            used.append(filling.block)
        else:
            used.append(fit.bases[position].block(rows) if term.is_predicted else None)
    design = Design(used, fit.layout)
    time = rows.codes(fitter.time_step)
    limits = limits_on([extreme for extreme in fitted.extremes if extreme.proven], rows)
    limits[~wanted] = 0
    failing = ~fit.estimable_on(design) & np.isnan(limits)
    if failing.any():
        for position, basis in enumerate(fit.bases):
            unfilled = failing & (filled[position].stratum < 0) if position in filled else failing
            _refuse_empty_cells(fitter, fitted, basis, rows.take(unfilled, keep_levels=True))
        row = design.project(np.arange(len(rows)) == failing.argmax())
        raise _confounded(fitter, fitted, row, np.unique(time[failing]), reference)
    shift, variance = random_spread(fitter, fitted, rows)
    field = None if fit.layout.field is None else used[fit.layout.field]
    eta = design.predict(fit.beta) + time_shift[time]
    ordinary = np.isnan(limits)
    mean, slope = expected_mean(fitted, eta + shift, variance, reference.presence_offsets)
    added: list[Filled | Curvature] = list(filled.values())
    at_mode = None
    if isinstance(fit, FieldFit) and field:
        at_mode = np.where(ordinary, mean, limits)
        shift, variance = posterior(fit, design, field, variance, is_bounded=fitted.is_presence)
        mean, slope = expected_mean(fitted, eta + shift, variance, reference.presence_offsets)
        added.append(Curvature.of(fit, field, slope, 1 - 2 * mean if fitted.is_presence else 1.0))
    mean = np.where(ordinary, mean, limits)
    return Prediction(fitted, design, mean, ordinary * slope, np.bincount(time, limits == 1) > 0, added, at_mode)


def marginal_means(
    fitter: Fitter, fitted: PartFit, reference: Reference, wanted: Mask, time_shift: Floats
) -> Prediction:
    """Average a part on the link scale, term by term so that the full grid of levels is never built.

    These are the population marginal means of Searle, Speed and Milliken (1980): η[t] = mean(x) b, with the
    mean over every combination of levels. The mean of a sum of terms is the sum of their means.
    """
    layout = fitted.fit.layout
    count = len(reference.times)
    limits = limits_on([e for e in fitted.extremes if e.is_time and e.proven], _crossed(fitter, [reference.times]))
    limits[~wanted] = 0
    weighted = list(zip(reference.axes, reference.weights, strict=True))
    if reference.places is not None:
        weighted.append((reference.places.covariates, np.ones(len(reference.places.weights))))
    axes = [_without_extremes(fitter, fitted, axis, weights) for axis, weights in weighted]
    ordinary = np.isnan(limits)
    times = reference.times[ordinary]
    means = MeanRows(np.zeros((count, layout.size)), np.zeros(count))
    means.rows[:, 0] = 1
    for position, term in enumerate(fitted.terms, 1):
        if not term.is_predicted or not len(times):
            continue
        used = [(axis, weights) for axis, weights in axes if set(axis) & set(term.covariates)]
        timeless = not set(times) & set(term.covariates)
        rows = _crossed(fitter, [times[:1] if timeless else times, *(axis for axis, _ in used)])
        shares = np.resize(joint_shares([weights for _, weights in used]), len(rows))
        basis = fitted.fit.bases[position]
        filled = fill_interaction(fitter, fitted, position, rows) if term.crosses_time else None
        _refuse_empty_cells(fitter, fitted, basis, rows.take(filled.stratum < 0, keep_levels=True) if filled else rows)
        block = filled.block if filled else basis.block(rows)
        design = Design([block if i == position else None for i in range(len(layout.spans))], layout)
        sums = design.project_by(shares, rows.codes(fitter.time_step), count)
        means.rows[:] += sums.sum(axis=0) if timeless else sums
        if filled:
            means.unknown[:] += np.diag(filled.covariance(shares, rows.codes(fitter.time_step), count))
    failing = ~fitted.fit.estimable(means.rows) & ordinary
    if failing.any():
        raise _confounded(fitter, fitted, means.rows[failing.argmax()], np.flatnonzero(failing), reference)
    eta = means.rows @ fitted.fit.beta + time_shift
    mean, slope = expected_mean(fitted, eta, np.zeros(count), reference.presence_offsets)
    return Prediction(fitted, means, np.where(ordinary, mean, limits), ordinary * slope, limits == 1, [means])


def joint_shares(weights: Sequence[Floats]) -> Floats:
    """Return the share of each combination of the axes' rows, in the order in which they are crossed."""
    shares: Floats = np.ones(1)
    for axis in weights:
        shares = np.outer(shares, axis / axis.sum()).ravel()
    return shares


def _crossed(fitter: Fitter, axes: Sequence[pd.DataFrame]) -> Records:
    frame = reduce(lambda left, right: left.merge(right, how="cross"), axes).reset_index(drop=True)
    return Records(frame, levels_from=fitter.records)


def _without_extremes(
    fitter: Fitter, fitted: PartFit, axis: pd.DataFrame, weights: Floats
) -> tuple[pd.DataFrame, Floats]:
    """Drop an axis's extreme levels, since an infinite coefficient would swamp a mean on the link scale."""
    extremes = [e for e in fitted.extremes if len(e.basis.factors) == 1 and e.basis.factors[0] in axis]
    if not extremes:
        return axis, weights
    ordinary = np.isnan(limits_on(extremes, _crossed(fitter, [axis])))
    if not ordinary.any():
        name = extremes[0].basis.factors[0]
        raise InputError(
            f"The marginal mean is not estimable at {name} = {listing(axis[name].unique())}, where every catch is "
            "zero or every catch is positive. Choose another reference value, or the reference method."
        )
    return axis[ordinary], weights[ordinary]


def _refuse_empty_cells(fitter: Fitter, fitted: PartFit, basis: object, rows: Records) -> None:
    if not isinstance(basis, Cells) or basis.random or not basis.factors or not len(rows):
        return
    seen = basis.positions(fitter.parts[fitted.name].records)
    empty = ~np.isin(basis.positions(rows), seen)
    cause = "positive catches" if fitted.name == "positive" else "records"
    for extreme in fitted.extremes:
        if extreme.basis.factors == basis.factors and not empty.any():
            empty = extreme.covers(rows)
            cause = "zero catches to learn from" if extreme.limit else "positive catches"
    if empty.any():
        labels = [map(partial(level_label, name), rows[name][empty]) for name in basis.factors]
        cells = zip(*labels, strict=True)
        remedy = "Pool levels, remove a term, try the Tweedie family"
        if len(basis.factors) > 1:
            remedy = "Remove the interaction, make it random, or pool levels"
        raise InputError(
            f"The index is not estimable: it needs {' × '.join(basis.factors)} = "
            f"{listing(dict.fromkeys(' × '.join(cell) for cell in cells))}, where there are no {cause}. "
            f"{remedy}, or predict at other reference values."
        )


def _confounded(fitter: Fitter, fitted: PartFit, row: Floats, times: Ints, reference: Reference) -> InputError:
    null = fitted.fit.null_space
    time = fitter.time_step
    involved = np.abs(null[np.abs(null @ row) > 1e-6]).sum(axis=0) > 1e-6
    terms = [term for term, span in zip(fitted.terms, fitted.fit.layout.spans[1:], strict=True) if involved[span].any()]
    others = [term for term in terms if term.covariates != (time,)] or terms
    names = {name for term in others for name in term.covariates}
    held = [f"{name} = {value}" for name, value, _ in reference.table.itertuples(index=False) if name in names]
    steps = listing(level_label(time, value) for value in reference.times[time].iloc[times])
    titles = listing(term.title for term in others)
    cause = f"{titles} cannot be told apart" if others == terms else f"{time} is confounded with {titles}"
    if held:
        cause += f" (predicted at {listing(held)})"
    return InputError(
        f"The index is not estimable for {time} = {steps}: {cause}. No overlap in the data links them. "
        "Remove that term, make it a random effect, or filter to levels that overlap."
    )

"""Predictions on the reference rows, refused where the data do not determine them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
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
    filled: tuple[Filled | Curvature, ...] = ()
    # The mean without the bias correction of a field.
    at_mode: Floats | None = None


def reference_rows(fitter: Fitter, reference: Reference) -> Records:
    """Every combination: time steps, within them cells, and within those the axes."""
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
    changing = {name: np.repeat(own.ravel(), len(rows) // own.size) for name, own in reference.places.changing.items()}
    return rows.with_columns(changing)


def on_cells(
    fitter: Fitter, fitted: PartFit, reference: Reference, rows: Records, wanted: Mask, time_shift: Floats
) -> Prediction:
    """`wanted` marks the rows that need a prediction; the others are zero. `time_shift` is added on the link scale."""
    fit, filled = fitted.fit, {}
    used: list[Block | None] = [fit.bases[0].block(rows)]
    for position, term in enumerate(fitted.terms, 1):
        if term.crosses_time and (found := fill_interaction(fitter, fitted, position, rows)):
            filled[position] = found
            used.append(found.block)
        else:
            used.append(fit.bases[position].block(rows) if term.is_predicted else None)
    design, limits = Design(used, fit.layout), limits_on([e for e in fitted.extremes if e.proven], rows)
    time = rows.codes(fitter.model.time_step)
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
    ordinary, certain = np.isnan(limits), np.bincount(time, limits == 1) > 0
    mean, slope = expected_mean(fitted, eta + shift, variance, reference.presence_offsets)
    extra: list[Filled | Curvature] = list(filled.values())
    at_mode = None
    if isinstance(fit, FieldFit) and field:
        at_mode = np.where(ordinary, mean, limits)
        shift, variance = posterior(fit, design, field, variance, is_bounded=fitted.is_presence)
        mean, slope = expected_mean(fitted, eta + shift, variance, reference.presence_offsets)
        extra.append(Curvature.of(fit, field, slope, 1 - 2 * mean if fitted.is_presence else 1.0))
    mean = np.where(ordinary, mean, limits)
    return Prediction(fitted, design, mean, ordinary * slope, certain, tuple(extra), at_mode)


def marginal_means(
    fitter: Fitter, fitted: PartFit, reference: Reference, wanted: Mask, time_shift: Floats
) -> Prediction:
    """Averages on the link scale, made term by term so that the full grid of levels is never built.

    These are the population marginal means of Searle, Speed and Milliken (1980): η[t] = mean(x) b, with the
    mean over every combination of levels. The mean of a sum of terms is the sum of their means.
    """
    time, layout, count = fitter.model.time_step, fitted.fit.layout, len(reference.times)
    limits = limits_on([e for e in fitted.extremes if e.is_time and e.proven], _crossed(fitter, [reference.times]))
    limits[~wanted] = 0
    weighted = list(zip(reference.axes, reference.weights, strict=True))
    if reference.places is not None:
        weighted.append((reference.places.covariates, np.ones(len(reference.places.weights))))
    axes = [_without_extremes(fitter, fitted, axis, weights) for axis, weights in weighted]
    times, means = reference.times[np.isnan(limits)], np.zeros((count, layout.size))
    means[:, 0], unknown = 1, np.zeros(count)
    for position, term in enumerate(fitted.terms, 1):
        if not term.is_predicted or not len(times):
            continue
        own = [(axis, weights) for axis, weights in axes if set(axis) & set(term.covariates)]
        timeless = not set(times) & set(term.covariates)
        rows = _crossed(fitter, [times[:1] if timeless else times, *(axis for axis, _ in own)])
        shares = np.resize(joint_shares([weights for _, weights in own]), len(rows))
        basis = fitted.fit.bases[position]
        filled = fill_interaction(fitter, fitted, position, rows) if term.crosses_time else None
        _refuse_empty_cells(fitter, fitted, basis, rows.take(filled.stratum < 0, keep_levels=True) if filled else rows)
        block = filled.block if filled else basis.block(rows)
        design = Design([block if i == position else None for i in range(len(layout.spans))], layout)
        sums = design.project_by(shares, rows.codes(time), count)
        means += sums.sum(axis=0) if timeless else sums
        if filled:
            unknown += np.diag(filled.covariance(shares, rows.codes(time), count))
    ordinary = np.isnan(limits)
    failing = ~fitted.fit.estimable(means) & ordinary
    if failing.any():
        raise _confounded(fitter, fitted, means[failing.argmax()], np.flatnonzero(failing), reference)
    mean, slope = expected_mean(
        fitted, means @ fitted.fit.beta + time_shift, np.zeros(count), reference.presence_offsets
    )
    return Prediction(fitted, MeanRows(means, unknown), np.where(ordinary, mean, limits), ordinary * slope, limits == 1)


def joint_shares(weights: Sequence[Floats]) -> Floats:
    """The share of each combination of the axes' rows, in the order in which they are crossed."""
    shares: Floats = np.ones(1)
    for own in weights:
        shares = np.outer(shares, own / own.sum()).ravel()
    return shares


def _crossed(fitter: Fitter, axes: Sequence[pd.DataFrame]) -> Records:
    frame = reduce(lambda left, right: left.merge(right, how="cross"), axes).reset_index(drop=True)
    return Records(frame, levels_from=fitter.catches.records)


def _without_extremes(
    fitter: Fitter, fitted: PartFit, axis: pd.DataFrame, weights: Floats
) -> tuple[pd.DataFrame, Floats]:
    """An infinite coefficient would swamp a mean on the link scale."""
    own = [e for e in fitted.extremes if len(e.basis.factors) == 1 and e.basis.factors[0] in axis]
    ordinary = np.isnan(limits_on(own, _crossed(fitter, [axis]))) if own else np.ones(len(axis), bool)
    if not ordinary.any():
        name = own[0].basis.factors[0]
        raise InputError(
            f"The marginal mean is not estimable at {name} = {listing(axis[name].unique())}, where every catch is "
            "zero or every catch is positive. Choose another reference value, or the reference method."
        )
    return axis[ordinary], weights[ordinary]


def _refuse_empty_cells(fitter: Fitter, fitted: PartFit, basis: object, rows: Records) -> None:
    if not isinstance(basis, Cells) or basis.random or not basis.factors or not len(rows):
        return
    own = fitter.parts[fitted.name].records
    seen = np.append(np.bincount(basis.positions(own), minlength=len(basis.cells)) > 0, False)
    cause, empty = "records" if fitted.name != "positive" else "positive catches", ~seen[basis.positions(rows)]
    for extreme in (e for e in fitted.extremes if e.basis.factors == basis.factors and not empty.any()):
        cause, empty = "zero catches to learn from" if extreme.limit else "positive catches", extreme.covers(rows)
    if empty.any():
        cells = zip(*([level_label(name, v) for v in rows[name][empty]] for name in basis.factors), strict=True)
        remedy = (
            "Remove the interaction, make it random, or pool levels"
            if len(basis.factors) > 1
            else "Pool levels, remove a term, try the Tweedie family"
        )
        raise InputError(
            f"The index is not estimable: it needs {' × '.join(basis.factors)} = "
            f"{listing(dict.fromkeys(' × '.join(cell) for cell in cells))}, where there are no {cause}. "
            f"{remedy}, or predict at other reference values."
        )


def _confounded(fitter: Fitter, fitted: PartFit, row: Floats, times: Ints, reference: Reference) -> InputError:
    null, time = fitted.fit.null_space, fitter.model.time_step
    involved = np.abs(null[np.abs(null @ row) > 1e-6]).sum(axis=0) > 1e-6
    terms = [term for term, span in zip(fitted.terms, fitted.fit.layout.spans[1:], strict=True) if involved[span].any()]
    others = [term for term in terms if term.covariates != (time,)] or terms
    names = {name for term in others for name in term.covariates}
    held = [f"{name} = {value}" for name, value, _ in reference.table.itertuples(index=False) if name in names]
    steps = listing(level_label(time, value) for value in reference.times[time].iloc[times])
    cause = (
        f"{time} is confounded with {listing(t.title for t in others)}"
        if others != terms
        else f"{listing(t.title for t in others)} cannot be told apart"
    )
    return InputError(
        f"The index is not estimable for {time} = {steps}: "
        f"{cause}{f' (predicted at {listing(held)})' if held else ''}. "
        "No overlap in the data links them. Remove that term, make it a random effect, or filter to levels "
        "that overlap."
    )

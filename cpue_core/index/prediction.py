"""Predictions on the reference rows, refused where the data do not determine them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from cpue_core.gam.bases import Cells
from cpue_core.gam.design import Design
from cpue_core.index.extremes import limits_on
from cpue_core.index.fitting import Fitter, PartFit
from cpue_core.index.reference import Reference
from cpue_core.logbook.records import Records, level_label
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing


@dataclass(frozen=True)
class MeanRows:
    """One explicit row of the design for each time step."""

    rows: Floats

    def predict(self, coefficients: Floats) -> Floats:
        return self.rows @ coefficients

    def project_by(self, per_record: Floats, codes: Ints, count: int) -> Floats:
        return self.rows * per_record[:, None]


@dataclass(frozen=True)
class Prediction:
    """One part on rows that run through the cells of each time step in turn.

    `slope` is the derivative of log(mean) by the linear predictor.
    """

    fitted: PartFit
    design: Design | MeanRows
    mean: Floats
    slope: Floats


def on_cells(fitter: Fitter, fitted: PartFit, reference: Reference, wanted: Mask) -> Prediction:
    """`wanted` marks the time steps that need a prediction."""
    places = [] if reference.places is None else [reference.places.covariates]
    rows = _crossed(fitter, [reference.times, *places, *reference.axes])
    predicted = [True, *(term.is_predicted for term in fitted.terms)]
    blocks = [basis.block(rows) if used else None for basis, used in zip(fitted.fit.bases, predicted, strict=True)]
    design, limits = Design(blocks, fitted.fit.layout), limits_on([e for e in fitted.extremes if e.proven], rows)
    time = rows.codes(fitter.model.time_step)
    limits[~wanted[time]] = 0
    failing = ~fitted.fit.estimable_on(design) & np.isnan(limits)
    if failing.any():
        for basis in fitted.fit.bases:
            _refuse_empty_cells(fitter, fitted, basis, rows.take(failing, keep_levels=True))
        row = design.project(np.arange(len(rows)) == failing.argmax())
        raise _confounded(fitter, fitted, row, np.unique(time[failing]), reference)
    return _prediction(fitted, design, limits)


def marginal_means(fitter: Fitter, fitted: PartFit, reference: Reference, wanted: Mask) -> Prediction:
    """Averages on the link scale, made term by term so that the full grid of levels is never built.

    These are the population marginal means of Searle, Speed and Milliken (1980): η[t] = mean(x) b, with the
    mean over every combination of levels. The mean of a sum of terms is the sum of their means.
    """
    time, layout, count = fitter.model.time_step, fitted.fit.layout, len(reference.times)
    limits = limits_on([e for e in fitted.extremes if e.is_time and e.proven], _crossed(fitter, [reference.times]))
    limits[~wanted] = 0
    axes = [*reference.axes, *([] if reference.places is None else [reference.places.covariates])]
    axes = [reference.times[np.isnan(limits)], *(_without_extremes(fitter, fitted, axis) for axis in axes)]
    means = np.zeros((count, layout.size))
    means[:, 0] = 1
    for position, term in enumerate(fitted.terms, 1):
        if not term.is_predicted or not len(axes[0]):
            continue
        own = [axis for axis in axes if axis is axes[0] or set(axis) & set(term.covariates)]
        timeless = not set(axes[0]) & set(term.covariates)
        rows = _crossed(fitter, [own[0][:1], *own[1:]] if timeless else own)
        basis = fitted.fit.bases[position]
        _refuse_empty_cells(fitter, fitted, basis, rows)
        design = Design([basis.block(rows) if i == position else None for i in range(len(layout.spans))], layout)
        sums = design.project_by(np.ones(len(rows)), rows.codes(time), count)
        means += sums.sum(axis=0) / len(rows) if timeless else sums * len(axes[0]) / len(rows)
    failing = ~fitted.fit.estimable(means) & np.isnan(limits)
    if failing.any():
        raise _confounded(fitter, fitted, means[failing.argmax()], np.flatnonzero(failing), reference)
    return _prediction(fitted, MeanRows(means), limits)


def _prediction(fitted: PartFit, design: Design | MeanRows, limits: Floats) -> Prediction:
    ordinary = np.isnan(limits)
    mean = np.where(ordinary, fitted.mean(design.predict(fitted.fit.beta)), limits)
    return Prediction(fitted, design, mean, ordinary * (1 - mean if fitted.name == "presence" else 1.0))


def _crossed(fitter: Fitter, axes: Sequence[pd.DataFrame]) -> Records:
    frame = reduce(lambda left, right: left.merge(right, how="cross"), axes).reset_index(drop=True)
    return Records(frame, levels_from=fitter.catches.records)


def _without_extremes(fitter: Fitter, fitted: PartFit, axis: pd.DataFrame) -> pd.DataFrame:
    """An infinite coefficient would swamp a mean on the link scale."""
    own = [e for e in fitted.extremes if len(e.basis.factors) == 1 and e.basis.factors[0] in axis]
    ordinary = np.isnan(limits_on(own, _crossed(fitter, [axis]))) if own else np.ones(len(axis), bool)
    if not ordinary.any():
        name = own[0].basis.factors[0]
        raise InputError(
            f"The marginal mean is not estimable at {name} = {listing(axis[name].unique())}, where every catch is "
            "zero or every catch is positive. Choose another reference value, or the reference method."
        )
    return axis[ordinary]


def _refuse_empty_cells(fitter: Fitter, fitted: PartFit, basis: object, rows: Records) -> None:
    if not isinstance(basis, Cells) or basis.random or not basis.factors:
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

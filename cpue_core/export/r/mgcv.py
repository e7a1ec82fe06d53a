"""An R script that refits the model in mgcv, and the table of records that it reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cpue_core.export.r.columns import GRID_TABLE, MODEL_TABLE, RColumns, r_call, r_string, r_table, r_vector, render
from cpue_core.export.r.sdmtmb import grid_table, sdmtmb_differences, sdmtmb_script
from cpue_core.gam.bases import Basis, Smooth
from cpue_core.gam.tensor import Tensor
from cpue_core.index.part_fit import PartFit
from cpue_core.index.parts import record_weights, usual_effort
from cpue_core.index.standardize import time_of
from cpue_core.index.strata import empty_fixed_strata
from cpue_core.index.trip_mean import SCARCE, averages_trips, has_free_time_steps, pooled_terms
from cpue_core.index.uncertainty import cluster_codes, targeting_covariance
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats


def model_table(run: Run) -> bytes:
    """Return a CSV file with a row for each fitted record. It is confidential."""
    catches = run.fitter.catches
    table: dict[str, Any] = {"catch": catches.catch, "units": catches.units, **RColumns(run).of(catches.records)}
    if (weights := record_weights(catches.records, run.recipe.model)) is not None:
        table["weight"] = weights
    if (places := run.result.rows.places) is not None:
        inside = places.of_record >= 0
        table["cell"] = np.where(inside, places.of_record + 1, np.nan)
        table["cell_weight"] = np.where(inside, places.weights[places.of_record], np.nan)
    if run.recipe.model.presence_link == "cloglog":
        table["exposure"] = catches.records.numbers("effort") / usual_effort(catches.records)
    if run.recipe.index.errors == "robust":
        table["cluster"] = cluster_codes(run.recipe.index, catches.records) + 1
    return r_table(table)


def _part(run: Run, columns: RColumns, fitted: PartFit) -> dict[str, str]:
    """Return the R code of each entry in the script's description of one part of the model."""
    model = run.recipe.model
    part = run.fitter.parts[fitted.name]
    terms = fitted.mgcv_terms(columns.in_term)
    if part.on_catch:
        terms.append("offset(log(units))")
    if fitted.is_presence:
        response = "I(rate > 0)"
        family = f'binomial("{model.presence_link or "logit"}")'
        if part.offset is not None:
            terms.append("offset(log(exposure))")
    else:
        rate = "I(rate + constant)" if part.constant else "rate"
        response = "catch" if part.on_catch else rate
        if part.logged:
            response = f"log({response})"
        family = f"tw(theta = {model.power})" if model.power else run.fitter.family.r_family

    def names_of(effects: Iterable[Term]) -> str:
        return r_vector(":".join(map(columns.name, term.names)) for term in effects)

    limits = []
    for extreme in fitted.extremes:
        factors = zip(extreme.basis.factors, extreme.basis.level_codes(), strict=True)
        cells = pd.DataFrame({name: part.records.levels(name)[codes[extreme.columns]] for name, codes in factors})
        limits.append(f"list(limit = {extreme.limit:g}, cells = {columns.literal(cells, levels_only=True)})")
    return {
        "name": fitted.name,
        "response": response,
        "formula": f"{response} ~ {' + '.join(terms) or '1'}",
        "family": family,
        "use": "d$catch > 0" if fitted.name == "positive" else "rep(TRUE, nrow(d))",
        "limits": r_call("list", limits),
        "weighted": "FALSE" if part.weights is None else "TRUE",
        "reweighted": "TRUE" if part.reweighted else "FALSE",
        "crossed": names_of(term for term in fitted.random_sd() if term.crosses_time),
        "zeroed": names_of(term for term in fitted.terms if fitted.has_effect(term) and not term.is_predicted),
        "pooled": names_of(pooled_terms(run.fitter, fitted) if averages_trips(model, run.recipe.index) else []),
    }


def _axis(columns: RColumns, axis: pd.DataFrame, weights: Floats) -> str:
    axis = axis.sort_values(list(axis))
    return f"{columns.literal(axis)}, {r_vector(weights[axis.index])}"


def _knots(columns: RColumns, term: Term, basis: Basis) -> list[str]:
    """Return the evenly spaced knots of each cyclic spline in a term."""
    sizes = {}
    if isinstance(basis, Smooth):
        sizes = {term.names[0]: basis.k}
    elif isinstance(basis, Tensor):
        sizes = {side.columns[0]: side.margin.k for side in basis.margins}
    return [
        f"`{columns.in_term(term, name)}` = seq({start}, {end}, length.out = {sizes[name]})"
        for name, (start, end) in term.cycles.items()
        if name in sizes
    ]


def differences(run: Run) -> list[str]:
    """Return a sentence for each thing that the script cannot reproduce."""
    if run.recipe.model.field:
        return ["It fits the model in sdmTMB, whose index will agree only roughly.", *sdmtmb_differences(run)]
    sentences = []
    if run.fitter.has_prior:
        sentences.append("The presence model has a weak prior, which mgcv does not apply. Its index will differ.")
    if empty_fixed_strata(run.fitter):
        sentences.append("Empty strata were filled, which mgcv does not do. Time steps that have them will differ.")
    return sentences


def _lists_cells(run: Run) -> bool:
    """Whether the cells' covariates come from a grid or a layer, and so cannot be worked out from the records."""
    places = run.result.rows.places
    return run.grid is not None or (places is not None and places.has_layers)


def r_script(run: Run) -> bytes:
    if run.recipe.model.field:
        return sdmtmb_script(run)
    model = run.recipe.model
    columns = RColumns(run)
    reference = run.result.rows
    parts = [_part(run, columns, fitted) for fitted in run.fits]
    bases: dict[Term, Basis] = {}
    for fitted in run.fits:
        bases.update(zip(fitted.terms, fitted.fit.bases[1:], strict=True))
    knots = [line for term, basis in bases.items() for line in _knots(columns, term, basis)]
    headers = {"catch": model.species} | {columns.name(header): header for header in columns.headers}
    filled = [name for term in bases if term.traits.random and term.is_predicted for name in term.names]
    placed = None
    if reference.places is not None:
        by_cell = reference.places.covariates
        placed = r_vector(
            sorted({columns.name(header, as_number) for header in by_cell for as_number in (False, True)})
        )
    targeting_error = targeting_covariance(run.fitter)
    return render(
        "refit.R.jinja",
        headers=r_call("c", (f"{name} = {r_string(header)}" for name, header in headers.items())),
        classes=r_call("c", ['catch = "numeric"', *(f'{name} = "character"' for name in columns.factor_names)]),
        factors=r_vector(columns.factor_names),
        constant=run.fitter.parts[run.fits[-1].name].constant,
        parts=parts,
        response=parts[-1]["response"],
        knots=r_call("list", knots) if knots else "NULL",
        filled=r_vector(dict.fromkeys(map(columns.name, filled))),
        reweighted=any(part.reweighted for part in run.fitter.parts.values()),
        robust=run.recipe.index.errors == "robust",
        floored=any(not term.is_predicted for term in bases),
        presence_offsets=r_vector(reference.presence_offsets),
        differences=differences(run),
        slow=any(fitted.fit.layout.size > 1_000 for fitted in run.fits),
        zero_inflated="zero_inflation" in run.fits[-1].shape,
        placed=placed,
        axes=[_axis(columns, axis, weights) for axis, weights in zip(reference.axes, reference.weights, strict=True)],
        times=columns.literal(reference.times),
        grid=GRID_TABLE if _lists_cells(run) else None,
        marginal=run.recipe.index.method == "lsmeans",
        trip_mean=averages_trips(model, run.recipe.index),
        scarce=SCARCE,
        free_time_steps=has_free_time_steps(model),
        time_steps=r_vector(time_of(run.result.table)),
        targeting_error=r_vector(np.ravel(targeting_error)) if np.any(targeting_error) else "",
        cellwise=run.result.cellwise,
    )


def refit_files(run: Run) -> dict[str, bytes]:
    files = {"refit.R": r_script(run), MODEL_TABLE: model_table(run)}
    return files | ({GRID_TABLE: grid_table(run)} if run.recipe.model.field or _lists_cells(run) else {})

"""An R script that fits a model with a field in sdmTMB, and the rows that it predicts on."""

import numpy as np

from cpue_core.export.r.columns import GRID_TABLE, RColumns, r_call, r_string, r_table, r_vector, render
from cpue_core.index.part_fit import PartFit
from cpue_core.index.prediction import joint_shares, reference_rows
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.recipe.time_steps import TIME_STEPS


def grid_table(run: Run) -> bytes:
    """Return a row for each time step, cell and reference level, with its share of the time step's index."""
    reference = run.result.rows
    weights = [] if reference.places is None else [reference.places.weights]
    rows = reference_rows(run.fitter, reference)
    shares = joint_shares([*weights, *reference.weights])
    return r_table(RColumns(run).of(rows) | {"share": np.resize(shares, len(rows))})


def _group(columns: RColumns, term: Term) -> str:
    """Return the column that joins a random effect's factors, since sdmTMB takes an intercept for only one."""
    return "_".join(["group", *map(columns.name, term.names)])


def _is_fixed(term: Term) -> bool:
    """Return whether the term goes into the formula as mgcv writes it. sdmTMB has no `te` or `ti`."""
    return not (term.traits.random or term.traits.field or term.traits.tensor)


def _formula(columns: RColumns, fitted: PartFit) -> str:
    terms = fitted.mgcv_terms(columns.in_term, _is_fixed)
    terms += [
        f"(1 | {_group(columns, term)})" for term in fitted.terms if term.traits.random and fitted.has_effect(term)
    ]
    return f"response ~ {' + '.join(terms) or '1'}"


def _by_part(values: list[str]) -> str:
    """Return an argument of sdmTMB: one value if the parts of a delta model agree, and otherwise a list."""
    return values[0] if len(set(values)) == 1 else r_call("list", values)


def sdmtmb_differences(run: Run) -> list[str]:
    model = run.recipe.model
    sentences = []
    if "zero_inflation" in run.fits[-1].shape:
        sentences.append("sdmTMB has no zero-inflated negative binomial, so the plain one is fitted.")
    lacks_a_part = model.traits.delta != (len(run.fits) == 2)
    if model.presence_link == "cloglog" or model.power or run.fitter.has_prior or lacks_a_part:
        sentences.append("A fixed power, or a presence model with an offset, a prior or no zeros, is not carried over.")
    if any(term.traits.random and term.is_predicted for term in model.terms):
        sentences.append("Every random intercept is left out of the index here.")
    if any(term.traits.tensor for term in model.terms):
        sentences.append("sdmTMB has no te() or ti(), so the tensor product is left out here.")
    if run.recipe.index.errors == "robust" or model.is_reweighted:
        sentences.append("The errors here are the model's own, and are not robust.")
    if run.recipe.index.method == "lsmeans":
        sentences.append("The index here is a mean of the predictions, and not a least-squares mean.")
    return sentences


def sdmtmb_script(run: Run) -> bytes:
    model = run.recipe.model
    columns = RColumns(run)
    part = run.fitter.parts[run.fits[-1].name]
    terms = dict.fromkeys(term for fitted in run.fits for term in fitted.terms if fitted.has_effect(term))
    fields = [next((term for term in fitted.terms if term.traits.field), None) for fitted in run.fits]
    response = "d$catch" if part.on_catch else "d$catch / d$units"
    return render(
        "sdmtmb.R.jinja",
        grid=GRID_TABLE,
        factors=r_vector(columns.factor_names),
        groups={_group(columns, term): r_vector(map(columns.name, term.names)) for term in terms if term.traits.random},
        response="as.numeric(d$catch > 0)" if model.traits.presence_only else response,
        constant=part.constant,
        offset=part.on_catch,
        weighted=bool(model.weights),
        formula=_by_part([_formula(columns, fitted) for fitted in run.fits]),
        knots=", ".join(f"{columns.name(t.names[0], True)} = {r_vector(t.cycle)}" for t in terms if t.cycle),
        family=model.traits.sdmtmb_family,
        spatial=_by_part([r_string("on" if term else "off") for term in fields]),
        dynamics=_by_part([r_string(term.time if term and term.time else "off") for term in fields]),
        spacing=max((fitted.field.get("knot_spacing_km", 0) for fitted in run.fits), default=0),
        by=next((term.by for term in fields if term and term.by), model.time_step),
        time=model.time_step,
        steps=TIME_STEPS,
        differences=sdmtmb_differences(run),
    )

"""What an index is, and where its errors come from, each in one sentence."""

from collections.abc import Sequence

import numpy as np

from cpue_core.index.averaging import WORDING
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.reference import Reference
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.trip_mean import averages_trips
from cpue_core.index.uncertainty import Uncertainty, cluster_columns
from cpue_core.recipe.model import Index
from cpue_core.support.text import count_of, listing


def index_statement(fitter: Fitter, fits: Sequence[PartFit], reference: Reference, index: Index) -> str:
    model, places, averaged = fitter.model, reference.places, list(reference.averaged)
    if places is not None and places.grid:
        rule = "weighted by their areas" if places.by_area else WORDING["equal"]
        averaged.insert(0, f"the {count_of(len(places.weights), 'cell')} of {places.grid} ({rule})")
    elif places is not None and places.centres is not None:
        rule = WORDING["area" if places.by_area else "equal"]
        if places.rules:
            rule = "; ".join(f"levels of {name}: {own}" for name, own in places.rules.items())
        cells = count_of(len(places.weights), f"fished {index.cell_size:g}° cell")
        averaged.insert(0, f"{cells} ({rule})")
    elif places is not None and len(places.covariates.columns):
        names = " × ".join(places.covariates.columns)
        averaged.insert(0, f"the {len(places.weights):,} fished values of {names} (equal weight on each)")
    quantity = "chance of catching" if model.traits.presence_only else "expected CPUE of"
    clauses = [f"The index is the {quantity} {model.species} in each {model.time_step.replace('_', '-')}"]
    if averaged:
        scale = " on the link scale" if index.method == "lsmeans" else ""
        clauses.append(f"averaged{scale} over {listing(averaged, 50)}")
    if reference.held:
        clauses.append(f"at {listing(reference.held, 50)}")
    zeroed = [term for term in model.terms if not term.is_predicted and any(term in fitted.terms for fitted in fits)]
    pooled = [term for term in zeroed if is_dependence_term(term) and averages_trips(model, index)]
    if typical := dict.fromkeys("-".join(term.names) for term in zeroed if term not in pooled):
        clauses.append(f"for a typical {listing(typical, 50)}")
    if groups := dict.fromkeys(f"{'-'.join(term.names)}s" for term in pooled):
        clauses.append(f"as the mean over {listing(groups, 50)}")
    if model.field and index.method != "lsmeans":
        clauses.append("with a bias correction for the uncertainty in the field")
    return ", ".join(clauses) + "."


def error_statement(fitter: Fitter, index: Index, errors: Uncertainty, cellwise: bool) -> str:
    statement = _source_of_errors(fitter, index, errors, cellwise)
    if np.any(errors.of_targeting) and not cellwise:
        statement += " They include the uncertainty of the tactics."
    return statement


def _source_of_errors(fitter: Fitter, index: Index, errors: Uncertainty, cellwise: bool) -> str:
    if errors.df is not None:
        unit = "-".join(cluster_columns(index, fitter.catches.records)) or "record"
        floor = ", but never below the model's own" if errors.floored else ""
        return (
            f"Its errors are robust, from leaving out one {unit} at a time ({errors.clusters:,} in all){floor}, "
            "and its intervals use the t distribution."
        )
    weighted = ", and allow for the weights" if any(part.reweighted for part in fitter.parts.values()) else ""
    if cellwise:
        return f"Its errors are those of a typical cell, and not of the mean over the cells{weighted}."
    return f"Its errors come from the model by the delta method{weighted}."

"""What an index is, and where its errors come from, each in one sentence."""

from collections.abc import Sequence

import numpy as np

from cpue_core.index.averaging import WORDING
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.places import Places
from cpue_core.index.reference import Reference
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.trip_mean import averages_trips
from cpue_core.index.uncertainty import Uncertainty, cluster_columns
from cpue_core.recipe.model import Index
from cpue_core.support.text import count_of, listing


def index_statement(fitter: Fitter, fits: Sequence[PartFit], reference: Reference, index: Index) -> str:
    model = fitter.model
    averaged = [*_places_in_words(reference.places, index), *reference.averaged]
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


def _places_in_words(places: Places | None, index: Index) -> list[str]:
    if places is None:
        return []
    count = len(places.weights)
    if places.grid:
        rule = "weighted by their areas" if places.by_area else WORDING["equal"]
        return [f"the {count_of(count, 'cell')} of {places.grid} ({rule})"]
    if places.centres is not None:
        rule = "; ".join(f"levels of {name}: {weighting}" for name, weighting in places.rules.items())
        cells = count_of(count, f"fished {index.cell_size:g}° cell")
        return [f"{cells} ({rule or WORDING['area' if places.by_area else 'equal']})"]
    names = " × ".join(places.covariates.columns)
    return [f"the {count:,} fished values of {names} (equal weight on each)"] if names else []


def error_statement(fitter: Fitter, index: Index, errors: Uncertainty, cellwise: bool) -> str:
    tactics = " They include the uncertainty of the tactics." if np.any(errors.of_targeting) and not cellwise else ""
    if errors.df is not None:
        unit = "-".join(cluster_columns(index, fitter.records)) or "record"
        floor = ", but never below the model's own" if errors.floored else ""
        return (
            f"Its errors are robust, from leaving out one {unit} at a time ({errors.clusters:,} in all){floor}, "
            f"and its intervals use the t distribution.{tactics}"
        )
    weighted = ", and allow for the weights" if any(part.reweighted for part in fitter.parts.values()) else ""
    if cellwise:
        return f"Its errors are those of a typical cell, and not of the mean over the cells{weighted}."
    return f"Its errors come from the model by the delta method{weighted}.{tactics}"

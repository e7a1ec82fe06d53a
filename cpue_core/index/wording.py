"""What is said of an index: its warnings, and a sentence each on what it is and where its errors come from."""

from collections.abc import Iterator, Sequence

import numpy as np

from cpue_core.index.averaging import WORDING, crossed_with_time, is_place
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.places import Places, local_covariates
from cpue_core.index.reference import Reference
from cpue_core.index.strata import FILLING_RULE, empty_fixed_strata
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.trip_mean import averages_trips
from cpue_core.index.uncertainty import Uncertainty, cluster_columns
from cpue_core.recipe.model import Index
from cpue_core.support.arrays import Floats
from cpue_core.support.text import count_of, listing

FEWEST_CLUSTERS = 3


def index_warnings(
    fitter: Fitter,
    index: Index,
    table: dict[str, Floats],
    labels: np.ndarray,
    clusters: Floats | None,
    places: Places | None,
) -> Iterator[str]:
    """Yield the warnings. `clusters` is each time step's effective number of them, if the errors are robust."""
    time = fitter.time_step
    zero = table["index"] == 0
    if zero.any():
        where = "" if (zero == (table["nominal"] == 0)).all() else " at the reference values"
        yield f"There is no catch{where} in {time} = {listing(labels[zero])}: the index is 0, with no interval."
    if (vague := table["se_log"] > 2).any():
        yield (
            f"The index is very uncertain for {time} = {listing(labels[vague])}: its interval reaches more than "
            "50 times above and below it. Look for few records, or few catches, at that time."
        )
    has_error = table["own_se_log"] > 0
    ratio = np.median(table["se_log"][has_error] / table["own_se_log"][has_error]) if has_error.any() else 1.0
    if ratio > 1.5:
        yield (
            f"The standard errors are those of a typical cell, and are {ratio:.1f} times the index's own. The "
            "assessment files have the index's own error (own_se_log). To use it everywhere, set index.errors to "
            '"delta".'
        )
    has_trips = any(map(is_dependence_term, fitter.model.terms))
    if clusters is not None and not has_trips and (few := (clusters < FEWEST_CLUSTERS) & ~zero).any():
        yield (
            f"The robust error is based on fewer than {FEWEST_CLUSTERS} effective clusters in {time} = "
            f"{listing(labels[few])}, so it is itself uncertain. Add random trips and vessel-years."
        )
    if (fixed := empty_fixed_strata(fitter)) and table["filled_share"].any():
        share = table["filled_share"]
        yield (
            f"Some strata of {listing(term.title for term in fixed)} have no records. Each was filled with "
            f"{FILLING_RULE}. Up to {share.max():.0%} of the index's weight has no records, in "
            f"{labels[share.argmax()]} (filled_share)."
        )
    yield from _about_local_trends(fitter, index, places)


def _about_local_trends(fitter: Fitter, index: Index, places: Places | None) -> Iterator[str]:
    crossed = crossed_with_time(fitter.model.terms)
    if held := sorted(crossed & set(index.at)):
        yield (
            f"The model lets the trend differ with {listing(held)}, and index.at holds that at one value. The index "
            "is the trend there alone, and not that of the whole population."
        )
    if index.method == "lsmeans" and (averaged := sorted(crossed - set(index.at))):
        yield (
            f"The trend differs with {listing(averaged)}, and least-squares means average it on the link scale, "
            "which gives poor and rich strata equal influence. For the trend of the whole population, use the "
            "grid or area method."
        )
    if index.regions and index.method != "lsmeans" and not (places and places.changing):
        areas = [name for name in crossed & fitter.factors if is_place(fitter.records, name, index.cell_size)]
        if crossed.isdisjoint(("lon", "lat", index.regions, *index.by_cell, *areas)):
            yield (
                "This model has one trend for all places, so the regions' indices differ only in level. To give each "
                f"region its own trend, add the interaction of {fitter.time_step} and {index.regions}, or a spatial "
                "smooth for each year."
            )
    if places and not places.grid and crossed & {"lon", "lat"}:
        local = local_covariates(fitter.model.terms, index, fitter.records)
        # A layer that is declared as catchability is held on purpose.
        local = [name for name in local if not (fitter.layers and fitter.layers.role(name))]
        if held := [name for name in local if name not in places.covariates and name not in index.at]:
            yield (
                f"The trend differs between places, and {listing(held)} belongs to the place but is held at one value. "
                "Places are then not weighted by their abundance. List it in index.by_cell."
            )
    if index.regions and index.method == "lsmeans":
        yield "Indices by region need the grid or area method, so none were made."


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

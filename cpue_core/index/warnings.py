"""What a reader of an index table should be told about its values and errors."""

import numpy as np
import pandas as pd

from cpue_core.index.averaging import crossed_with_time, is_place
from cpue_core.index.fitting import Fitter
from cpue_core.index.places import local_covariates
from cpue_core.index.reference import Reference
from cpue_core.index.strata import FILLING_RULE, empty_fixed_strata
from cpue_core.index.terms import is_dependence_term
from cpue_core.recipe.model import Index
from cpue_core.support.arrays import Floats
from cpue_core.support.text import listing

FEWEST_CLUSTERS = 3


def index_warnings(
    fitter: Fitter, index: Index, table: pd.DataFrame, labels: np.ndarray, clusters: Floats | None, reference: Reference
) -> list[str]:
    """`clusters` is each time step's effective number of them, if the errors are robust."""
    time, warnings = fitter.model.time_step, []
    if (zero := (table["index"] == 0).to_numpy()).any():
        where = "" if (zero == (table["nominal"] == 0)).all() else " at the reference values"
        warnings.append(
            f"There is no catch{where} in {time} = {listing(labels[zero])}: the index is 0, with no interval."
        )
    if (vague := (table["se_log"] > 2).to_numpy()).any():
        warnings.append(
            f"The index is very uncertain for {time} = {listing(labels[vague])}: its interval reaches more than "
            "50 times above and below it"
            ". Look for few records, or few catches, at that time."
        )
    if (ratio := (table["se_log"] / table["own_se_log"].where(table["own_se_log"] > 0)).median()) > 1.5:
        warnings.append(
            f"The standard errors are those of a typical cell, and are {ratio:.1f} times the "
            "index's own. The assessment files have the index's own error (own_se_log). To use it everywhere, set "
            'index.errors to "delta".'
        )
    if (
        clusters is not None
        and not any(map(is_dependence_term, fitter.model.terms))
        and (few := (clusters < FEWEST_CLUSTERS) & ~zero).any()
    ):
        warnings.append(
            f"The robust error is based on fewer than {FEWEST_CLUSTERS} effective clusters in {time} = "
            f"{listing(labels[few])}, so it is itself uncertain. Add random trips and vessel-years."
        )
    return warnings + _about_strata(fitter, index, table, labels) + _about_places(fitter, index, reference)


def _about_places(fitter: Fitter, index: Index, reference: Reference) -> list[str]:
    terms, places = fitter.model.terms, reference.places
    if places is None or places.grid or not {"lon", "lat"} & crossed_with_time(terms):
        return []
    local = local_covariates(terms, index, fitter.catches.records)
    if held := [name for name in local if name not in places.covariates and name not in index.at]:
        return [
            f"The trend differs between places, and {listing(held)} belongs to the place but is held at one value. "
            "Places are then not weighted by their abundance. List it in index.by_cell."
        ]
    return []


def _about_strata(fitter: Fitter, index: Index, table: pd.DataFrame, labels: np.ndarray) -> list[str]:
    model, records, warnings = fitter.model, fitter.catches.records, []
    crossed = crossed_with_time(model.terms)
    if (fixed := empty_fixed_strata(fitter)) and table["filled_share"].any():
        share = table["filled_share"].to_numpy()
        warnings.append(
            f"Some strata of {listing(term.title for term in fixed)} have no records. Each was filled with "
            f"{FILLING_RULE}. Up to {share.max():.0%} of the index's weight has no records, in "
            f"{labels[share.argmax()]} (filled_share)."
        )
    if held := sorted(crossed & set(index.at)):
        warnings.append(
            f"The model lets the trend differ with {listing(held)}, and index.at holds that at one value. The index "
            "is the trend there alone, and not that of the whole population."
        )
    if index.method == "lsmeans" and (averaged := sorted(crossed - set(index.at))):
        warnings.append(
            f"The trend differs with {listing(averaged)}, and least-squares means average it on the link scale, "
            "which gives poor and rich strata equal influence. For the trend of the whole population, use the "
            "grid or area method."
        )
    if index.regions and index.method != "lsmeans":
        local = {"lon", "lat", index.regions, *index.by_cell}
        if not any(
            name in local or (name in fitter.factors and is_place(records, name, index.cell_size)) for name in crossed
        ):
            warnings.append(
                "This model has one trend for all places, so the regions' indices differ "
                f"only in level. To give each region its own trend, add the interaction of {model.time_step} and "
                f"{index.regions}, or a spatial smooth for each year."
            )
    return warnings

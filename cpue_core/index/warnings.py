"""What a reader of an index table should be told about its values and errors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue_core.index.averaging import crossed_with_time, is_place
from cpue_core.index.fitting import Fitter
from cpue_core.index.places import Places, local_covariates
from cpue_core.index.strata import FILLING_RULE, empty_fixed_strata
from cpue_core.index.terms import is_dependence_term
from cpue_core.recipe.model import Index
from cpue_core.support.arrays import Floats
from cpue_core.support.text import listing

FEWEST_CLUSTERS = 3


def index_warnings(
    fitter: Fitter,
    index: Index,
    table: pd.DataFrame,
    labels: np.ndarray,
    clusters: Floats | None,
    places: Places | None,
) -> Iterator[str]:
    """Yield the warnings. `clusters` is each time step's effective number of them, if the errors are robust."""
    time = fitter.time_step
    zero = table["index"].to_numpy() == 0
    if zero.any():
        where = "" if (zero == (table["nominal"] == 0)).all() else " at the reference values"
        yield f"There is no catch{where} in {time} = {listing(labels[zero])}: the index is 0, with no interval."
    if (vague := table["se_log"].to_numpy() > 2).any():
        yield (
            f"The index is very uncertain for {time} = {listing(labels[vague])}: its interval reaches more than "
            "50 times above and below it. Look for few records, or few catches, at that time."
        )
    ratio = (table["se_log"] / table["own_se_log"].where(table["own_se_log"] > 0)).median()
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
        share = table["filled_share"].to_numpy()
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
    if index.regions and index.method != "lsmeans":
        areas = [name for name in crossed & fitter.factors if is_place(fitter.records, name, index.cell_size)]
        if crossed.isdisjoint(("lon", "lat", index.regions, *index.by_cell, *areas)):
            yield (
                "This model has one trend for all places, so the regions' indices differ only in level. To give each "
                f"region its own trend, add the interaction of {fitter.time_step} and {index.regions}, or a spatial "
                "smooth for each year."
            )
    if places and not places.grid and crossed & {"lon", "lat"}:
        local = local_covariates(fitter.model.terms, index, fitter.records)
        if held := [name for name in local if name not in places.covariates and name not in index.at]:
            yield (
                f"The trend differs between places, and {listing(held)} belongs to the place but is held at one value. "
                "Places are then not weighted by their abundance. List it in index.by_cell."
            )
    if index.regions and index.method == "lsmeans":
        yield "Indices by region need the grid or area method, so none were made."

"""What the data cannot tell apart: a covariate from the year that it changes with, and tactics from habitat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from cpue_core.advice.starting.targeting_summary import HABITAT_CAUTION
from cpue_core.advice.terms.covariate_roles import Role, role_of
from cpue_core.advice.terms.spare_terms import MOST_LEVELS, descriptive_columns
from cpue_core.diagnostics.fishery import Finding
from cpue_core.logbook.records import Records
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.data import VesselMeanYear
from cpue_core.support.arrays import Mask, seeded_subset
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing
from cpue_core.support.values import is_numeric

LEAST_OVERLAP = 0.02  # the share of their records that two years must have in common
FEWEST_RECORDS = 20  # on each side
MOST_PERIODS = 4
MOST_RECORDS = 200_000


@dataclass(frozen=True)
class Confounded:
    """`breaks` are the years in which the column's values share nothing with those of the year before."""

    name: str
    breaks: tuple[int, ...]


@remembered
def confounded(run: Run) -> list[Confounded]:
    """The columns of gear, fleet, season or place whose values part the years into groups with nothing in common."""
    records = run.sample.catches.records
    records = records.take(seeded_subset(len(records), MOST_RECORDS))
    made = {rule.name for rule in run.recipe.derived if isinstance(rule, VesselMeanYear) or _is_of_year(rule)}
    seasons = ["month"] if "month" in records else []
    names = [name for name in descriptive_columns(run.data) if name not in (*made, *(["quarter"] if seasons else []))]
    roles = (Role.CATCHABILITY, Role.SEASON, Role.PLACE)
    found = (_confounded(records, name) for name in (*seasons, *names) if role_of(run.data, name) in roles)
    return [one for one in found if one]


def _is_of_year(rule: object) -> bool:
    return getattr(rule, "column", None) == "year"


def _confounded(records: Records, name: str) -> Confounded | None:
    records = records.take(records[name].notna().to_numpy())
    years = records.levels("year").astype(int)
    if len(years) < 2:
        return None
    is_measured = is_numeric(records[name]) and len(records.levels(name)) > MOST_LEVELS
    groups = connected_components(_ranges_overlap(records, name) if is_measured else _levels_overlap(records, name))[1]
    # A few records can stand apart by chance, and the check on thin years speaks of those.
    is_large = np.bincount(groups[records.codes("year")])[groups] >= FEWEST_RECORDS
    years, groups = years[is_large], groups[is_large]
    breaks = years[1:][np.diff(groups) != 0]
    # A column that is new in most years, such as the number of a cruise, is a name for the year.
    names_the_year = len(breaks) >= MOST_PERIODS or (len(breaks) == len(years) - 1 > 1)
    return Confounded(name, tuple(breaks.tolist())) if len(breaks) and not names_the_year else None


def _levels_overlap(records: Records, name: str) -> Mask:
    """For each pair of years, whether Σ min(share in one, share in the other) over the levels is enough."""
    shares = pd.crosstab(records.codes("year"), records.codes(name), normalize="index").to_numpy()
    return np.array([np.minimum(own, shares).sum(axis=1) >= LEAST_OVERLAP for own in shares])


def _ranges_overlap(records: Records, name: str) -> Mask:
    by_year = pd.Series(records.numbers(name)).groupby(records.codes("year"))
    low, high = by_year.quantile(LEAST_OVERLAP).to_numpy(), by_year.quantile(1 - LEAST_OVERLAP).to_numpy()
    return (low[:, None] <= high) & (high[:, None] >= low)


def confounding(run: Run) -> Finding:
    if len(run.sample.catches.records.levels("year")) < 2:
        return None, "This check needs at least two years."
    if not confounded(run):
        return False, "The years overlap in every recorded gear, fleet, season and area."
    sentences = [
        f"The values of {one.name} change in {listing(one.breaks)}, and those before and after do not overlap."
        for one in confounded(run)
    ]
    return True, f"{' '.join(sentences)} The data cannot tell that change from a change in the stock."


def tactics_or_habitat(run: Run) -> Finding:
    """Whether the mixture found groups of catches that could be either tactics or habitat."""
    if run.recipe.targeting is None or not run.recipe.targeting.is_mixture:
        return None, "This check is for targeting by the mixture model."
    try:
        mixture = run.data.mixture
    except InputError as error:
        return None, str(error)
    if mixture is None or mixture.tactics == 1:
        return False, "The catches show one tactic."
    if mixture.has_trade_off:
        return False, f"Each tactic gives up some species for others, as a choice of target does. {HABITAT_CAUTION}"
    return (
        True,
        "The catches fall into groups, but no species gains where another loses. The data cannot tell whether "
        "these groups are tactics or habitat.",
    )

"""What the data cannot tell apart: a covariate from the year that it changes with, and tactics from habitat."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from cpue_core.advice.starting.targeting_summary import HABITAT_CAUTION, WITH, WITHOUT, with_and_without
from cpue_core.advice.terms.covariate_roles import Role, role_by_name, role_of
from cpue_core.advice.terms.spare_terms import MOST_LEVELS, descriptive_columns
from cpue_core.diagnostics.definition import Finding, Fix, RemedyEffect, check
from cpue_core.diagnostics.remedies import index_effect, split_series
from cpue_core.logbook.records import Records
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.data import Bins, VesselMeanYear
from cpue_core.support.arrays import Mask, seeded_subset
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing
from cpue_core.support.values import is_numeric

LEAST_OVERLAP = 0.02  # the share of their records that two years must have in common
FEWEST_RECORDS = 20  # on each side
MOST_RECORDS = 200_000


class _Breaks(NamedTuple):
    """The `years` in which a column's values share nothing with those of the year before."""

    years: list[int]
    is_yearly: bool  # whether that happens in nearly every year


@remembered
def _breaks_by_column(run: Run) -> dict[str, _Breaks]:
    """Return the breaks of each column of gear, fleet, season or place. Most columns have none."""
    records = run.fitter.records.take(seeded_subset(len(run.fitter.records), MOST_RECORDS))
    skipped = {"vessel", "quarter"} if "month" in records else {"vessel"}
    for rule in run.recipe.derived:
        if isinstance(rule, VesselMeanYear) or (isinstance(rule, Bins) and rule.column == "year"):
            skipped.add(rule.name)
    described = [*(["month"] if "month" in records else []), *descriptive_columns(run.data)]
    breaks = {}
    for name in dict.fromkeys([*described, *records.names]):
        if name in skipped:
            continue
        if name in described:
            if role_of(run.data, name) in (Role.CATCHABILITY, Role.SEASON, Role.PLACE):
                breaks[name] = _find_breaks(records, name)
        elif role_by_name(name) is Role.CATCHABILITY and len(records.levels(name)) <= 2 * len(records.levels("year")):
            # A gear that is new in every year is not among the descriptive columns, since it looks like a date.
            gear = _find_breaks(records, name)
            if gear.is_yearly:
                breaks[name] = gear
    return breaks


def _find_breaks(records: Records, name: str) -> _Breaks:
    records = records.take(records[name].notna().to_numpy())
    years = records.levels("year").astype(int)
    if len(years) < 2:
        return _Breaks([], False)
    is_measured = is_numeric(records[name]) and len(records.levels(name)) > MOST_LEVELS
    groups = connected_components(_ranges_overlap(records, name) if is_measured else _levels_overlap(records, name))[1]
    # A few records can stand apart by chance, and the check on thin years speaks of those.
    is_large = np.bincount(groups[records.codes("year")])[groups] >= FEWEST_RECORDS
    breaks = years[is_large][1:][np.diff(groups[is_large]) != 0]
    return _Breaks(breaks.tolist(), len(breaks) > max(1, 0.75 * (is_large.sum() - 1)))


def _levels_overlap(records: Records, name: str) -> Mask:
    """Mark the pairs of years for which Σ min(share in one, share in the other) over the levels is enough."""
    shares = np.zeros((len(records.levels("year")), len(records.levels(name))))
    np.add.at(shares, (records.codes("year"), records.codes(name)), 1)
    shares /= shares.sum(axis=1, keepdims=True)
    return np.array([np.minimum(year, shares).sum(axis=1) >= LEAST_OVERLAP for year in shares])


def _ranges_overlap(records: Records, name: str) -> Mask:
    by_year = pd.Series(records.numbers(name)).groupby(records.codes("year"))
    low, high = by_year.quantile(LEAST_OVERLAP).to_numpy(), by_year.quantile(1 - LEAST_OVERLAP).to_numpy()
    return (low[:, None] <= high) & (high[:, None] >= low)


def _names_the_year(name: str, breaks: _Breaks) -> bool:
    """Whether a column is new in nearly every year, and its header does not say that it is gear, place or month."""
    is_known = name in ("month", "quarter") or role_by_name(name) in (Role.CATCHABILITY, Role.PLACE)
    return breaks.is_yearly and not is_known


def _split_at_breaks(run: Run) -> Fix | None:
    """Split the series wherever a column breaks, unless that would leave periods of one year."""
    columns = [breaks for breaks in _breaks_by_column(run).values() if not breaks.is_yearly]
    return split_series(run, sorted({year for breaks in columns for year in breaks.years}))


@check(
    "Confounded with the year",
    remedy="Split the series there, and give each part its own catchability in the assessment.",
    fix=_split_at_breaks,
)
def confounded_with_year(run: Run) -> Finding:
    if len(run.fitter.records.levels("year")) < 2:
        return None, "This check needs at least two years."
    columns = _breaks_by_column(run)
    labels = [name for name, breaks in columns.items() if _names_the_year(name, breaks)]
    sentences = [
        f"The values of {name} change in {listing(breaks.years)}, and those before and after do not overlap."
        for name, breaks in columns.items()
        if breaks.years and name not in labels
    ]
    fires = bool(sentences)
    if fires:
        sentences.append("The data cannot tell that change from a change in the stock.")
    elif overlapping := [name for name in columns if name not in labels]:
        sentences.append(f"The years overlap in the values of {listing(overlapping, 20)}.")
    for name in labels:
        sentences.append(
            f"The column {name} is new in nearly every year, and is taken for a name of the year. If it records a "
            "change of gear, the data cannot tell that from a change in the stock."
        )
    if not sentences:
        return None, "This check needs a column of gear, fleet, season or area."
    return fires, " ".join(sentences)


def _with_targeting_switched(run: Run) -> RemedyEffect:
    indices = with_and_without(run)
    return index_effect(run, "Targeting", indices[WITH], indices[WITHOUT])


@check(
    "Tactics or habitat",
    remedy="Use targeting in the model only if you know that the fishers chose between these groups.",
    effect=_with_targeting_switched,
    refits=True,
)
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
    return True, (
        "The catches fall into groups, but no species gains where another loses. The data cannot tell whether "
        "these groups are tactics or habitat."
    )

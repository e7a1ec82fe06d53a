"""Areas whose value rests on too few vessels, and what else would reveal that value.

The index is a mean over the areas, so a hidden area's value would follow from the others. The maps, effects and
coefficients also give the others, and are withheld where they would.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.keys import KeyedTable, keyed_by
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, combine
from cpue_core.support.text import listing

_THIN = ""  # the name of the thin areas together, which no real area has


@dataclass(frozen=True)
class AreaDecision:
    """Which areas may be shown, and at which time steps they may not.

    The index of the `relative` area is given only relative to its own mean.
    """

    areas: frozenset[str]
    hidden_steps: frozenset[tuple[str, float]]
    relative: str | None = None


def decide_areas(gate: Gate, area_of_record: np.ndarray, times: Floats | None, adds_up: bool) -> AreaDecision:
    """Judge each area at the records' `times`, or over all time steps together if there are none.

    If the areas' values add up to the published index, the hidden ones could be found by subtraction. An area that
    fails at most of its time steps is then left out, and is pooled with the smallest other area. That one loses its
    level and keeps its trend. Where a sound area fails at a time step, another area is hidden with it.
    """
    inside = pd.notna(area_of_record)
    catches = gate.basis().take(inside)
    gate = gate.on(catches)
    records = pd.DataFrame({"area": area_of_record[inside], "time": 0.0 if times is None else times[inside]})
    groups, first = combine([records["area"], records["time"]])
    steps = records.iloc[first].assign(is_shown=~gate.failing(groups))
    passing = steps.groupby("area")["is_shown"].mean()
    areas = passing.index[passing >= 0.5] if adds_up else passing.index[passing > 0]
    relative = None
    if adds_up and len(areas):
        is_thin = ~records["area"].isin(areas).to_numpy()
        thin_steps = pd.factorize(records["time"].where(is_thin))[0]
        if gate.failing(thin_steps).any():
            relative = pd.Series(catches.units).groupby(records["area"]).sum()[areas].idxmin()
        pooled = np.where(is_thin, relative or _THIN, records["area"])
        for time in steps.loc[~steps["is_shown"] & steps["area"].isin(areas), "time"].unique():
            at_time, rows = (records["time"] == time).to_numpy(), steps["time"] == time
            released = gate.on(catches.take(at_time)).release(KeyedTable(steps[rows], {"area": pooled[at_time]}))
            steps.loc[rows & ~steps.index.isin(released.rows.index), "is_shown"] = False
    hidden = steps[~steps["is_shown"]]
    if times is None:
        return AreaDecision(frozenset(areas) - set(hidden["area"]), frozenset(), relative)
    return AreaDecision(frozenset(areas), frozenset(zip(hidden["area"], hidden["time"], strict=True)), relative)


def without_level(table: pd.DataFrame) -> pd.DataFrame:
    """Return an index table with only its scaled values."""
    names = [name for name in ("index", "lower", "upper", "area_share") if name in table]
    return table.assign(**dict.fromkeys(names, np.nan))


def relative_note(run: Run, area: str) -> str:
    return (
        f"The index of {area} is given only relative to its mean, since its level would reveal that of an area "
        f"{run.gate.rule}. Merge that area with a neighbour to avoid this."
    )


def withheld_terms(run: Run) -> list[Term]:
    """Return the fixed interactions of time and area that have a thin value, and their main effects."""
    crossed = [set(term.covariates) for term in _thin_interactions(run)]
    return [term for term in run.recipe.model.terms if any(set(term.covariates) <= names for names in crossed)]


def withheld_years(run: Run) -> list[int]:
    """Return the years that have a thin value, for an area of a fixed interaction or for one of `index.regions`."""
    if run.gate.rule is None:
        return []
    records, places = run.sample.catches.records, run.result.rows.places
    groupings = [records.groups(term.names)[0] for term in _thin_interactions(run)]
    if places is not None and places.regions is not None and any(t.crosses_time for t in run.recipe.model.terms):
        inside = places.of_record >= 0
        regions = combine([places.regions])[0][places.of_record]
        groups = np.full(len(records), -1)
        groups[inside] = combine([regions[inside], records.codes(run.recipe.model.time_step)[inside]])[0]
        groupings.append(groups)
    is_thin = np.zeros(len(records), bool)
    for groups in groupings:
        is_thin |= run.gate.failing(groups)[groups] & (groups >= 0)
    return np.unique(records.numbers("year")[is_thin]).astype(int).tolist()


def withheld_note(run: Run, withheld: Sequence[object]) -> str:
    """Say that these years or terms are withheld, or return "" if there are none."""
    if not withheld:
        return ""
    return f"Nothing is shown for {listing(withheld, 8)}, since it would reveal the index of an area {run.gate.rule}."


def _thin_interactions(run: Run) -> list[Term]:
    fixed = [term for term in run.recipe.model.terms if term.traits.crosses and not term.traits.random]
    crossed = [term for term in fixed if term.crosses_time and set(term.names) <= run.fitter.factors]
    return [term for term in crossed if run.gate.hides_any(keyed_by(*term.names))]

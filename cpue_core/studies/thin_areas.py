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

LEAST_PASSING = 0.75  # of an area's time steps, below which it is pooled with another area


@dataclass(frozen=True)
class AreaDecision:
    """Which areas may be shown, and at which time steps they may not.

    If there is a `pool`, its first area is shown only together with the others, which are thinly fished.
    """

    areas: frozenset[str]
    hidden_steps: frozenset[tuple[str, float]] = frozenset()
    pool: tuple[str, ...] = ()

    def members(self, area: str) -> tuple[str, ...]:
        return self.pool if self.pool[:1] == (area,) else (area,)

    def title(self, area: str) -> str:
        return f"{area} and thinly fished areas" if len(self.members(area)) > 1 else area


def decide_areas(gate: Gate, area_of_record: np.ndarray, times: Floats | None, adds_up: bool) -> AreaDecision:
    """Judge each area at the records' `times`, or over all time steps together if there are none.

    If the areas' values add up to the published index, the hidden ones could be found by subtraction. The areas that
    often fail are then pooled with the smallest other area, unless they pass together. Where an area fails only
    now and then, another area is hidden with it at those time steps.
    """
    inside = pd.notna(area_of_record)
    catches = gate.basis().take(inside)
    gate = gate.on(catches)
    records = pd.DataFrame({"area": area_of_record[inside], "time": 0.0 if times is None else times[inside]})
    passing = _judged_steps(gate, records).groupby("area")["is_shown"].mean()
    areas = passing.index[passing >= LEAST_PASSING] if adds_up else passing.index[passing > 0]
    is_thin = ~records["area"].isin(areas)
    pool: tuple[str, ...] = ()
    if adds_up and len(areas) and gate.failing(pd.factorize(records["time"].where(is_thin))[0]).any():
        smallest = pd.Series(catches.units).groupby(records["area"]).sum()[areas].idxmin()
        pool = (smallest, *passing.index.difference(areas))
        records.loc[is_thin, "area"] = smallest
    steps = _judged_steps(gate, records)
    for time in steps.loc[~steps["is_shown"] & steps["area"].isin(areas), "time"].unique() if adds_up else ():
        at_time = (records["time"] == time).to_numpy()
        rows = steps[steps["time"] == time]
        released = gate.on(catches.take(at_time)).release(
            KeyedTable(rows, {"area": records["area"].to_numpy()[at_time]})
        )
        steps.loc[rows.index.difference(released.rows.index), "is_shown"] = False
    hidden = steps[~steps["is_shown"]]
    if times is None:
        return AreaDecision(frozenset(areas) - set(hidden["area"]), pool=pool)
    return AreaDecision(frozenset(areas), frozenset(zip(hidden["area"], hidden["time"], strict=True)), pool)


def _judged_steps(gate: Gate, records: pd.DataFrame) -> pd.DataFrame:
    """Return each area and time step that has records, and whether it passes the rule."""
    groups, first = combine([records["area"], records["time"]])
    return records.iloc[first].assign(is_shown=~gate.failing(groups))


def pool_note(run: Run, decision: AreaDecision) -> str:
    return (
        f"{decision.pool[0]} is given only together with areas {run.gate.rule}, since their index would otherwise "
        "follow by subtraction."
    )


def withheld_terms(run: Run) -> list[Term]:
    """Return the interactions of time and area that would reveal a thin value, and their main effects."""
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
    """A random interaction hides its own thin levels, which suffices unless the regions give its other levels."""
    regions = run.recipe.index.regions
    terms = [term for term in run.recipe.model.terms if term.crosses_time and set(term.names) <= run.fitter.factors]
    terms = [term for term in terms if (regions in term.names if term.traits.random else term.traits.crosses)]
    return [term for term in terms if run.gate.hides_any(keyed_by(*term.names))]

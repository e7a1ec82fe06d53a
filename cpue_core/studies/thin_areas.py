"""Areas whose value in some time step rests on too few vessels.

The gate hides that value in its own table. But the index is a mean over the areas, so the value would follow from the
others, which the maps, effects and coefficients also give. Those are withheld too.
"""

from collections.abc import Sequence

import numpy as np

from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import combine
from cpue_core.support.text import listing


def withheld_terms(run: Run) -> list[Term]:
    """The fixed interactions of time and area that have such a value, and their main effects."""
    crossed = [set(term.covariates) for term in _thin_interactions(run)]
    return [term for term in run.recipe.model.terms if any(set(term.covariates) <= own for own in crossed)]


def withheld_years(run: Run) -> list[int]:
    """The years that have such a value, for an area of a fixed interaction or for one of `index.regions`."""
    if run.gate.rule is None:
        return []
    records, places, model = run.sample.catches.records, run.result.rows.places, run.recipe.model
    groupings = [records.groups(term.names)[0] for term in _thin_interactions(run)]
    if places is not None and places.regions is not None and any(term.crosses_time for term in model.terms):
        inside = places.of_record >= 0
        regions = combine([places.regions])[0][places.of_record]
        groups = np.full(len(records), -1)
        groups[inside] = combine([regions[inside], records.codes(model.time_step)[inside]])[0]
        groupings.append(groups)
    is_thin = np.zeros(len(records), bool)
    for groups in groupings:
        is_thin |= run.gate.failing(groups)[groups] & (groups >= 0)
    return np.unique(records.numbers("year")[is_thin]).astype(int).tolist()


def withheld_note(run: Run, withheld: Sequence[object]) -> str:
    """For years, or for the titles of terms. It is empty if there are none."""
    if not withheld:
        return ""
    return f"Nothing is shown for {listing(withheld, 8)}, since it would reveal the index of an area {run.gate.rule}."


def _thin_interactions(run: Run) -> list[Term]:
    return [
        term
        for term in run.recipe.model.terms
        if term.crosses_time
        and term.traits.crosses
        and not term.traits.random
        and set(term.names) <= run.fitter.factors
        and run.gate.hides_any({name: name for name in term.names})
    ]

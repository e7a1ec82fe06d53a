"""What targeting does to the index, and how sure the mixture's tactics are."""

import numpy as np
import pandas as pd

from cpue_core.advice.terms.switches import targeting_term, with_term, without_targeting
from cpue_core.index.estimate import quick
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.recipe.document import Recipe
from cpue_core.support.text import count_of
from cpue_core.targeting.mixture.effect import PURE

WITH, WITHOUT = "With targeting", "Without targeting"
HABITAT_CAUTION = "Catches alone cannot tell tactics from habitats, so check that the fishers chose between them."


def with_and_without(run: Run) -> dict[str, pd.DataFrame]:
    """Return the index with the recipe's targeting and without it, whichever of the two the model is."""
    recipe = with_logbook_names(run.data.given, run.data.dataset)
    assert recipe.targeting is not None

    def index_of(other: Recipe) -> pd.DataFrame:
        return run.again(other.changed(index=quick(other.index))).result.table

    if recipe.model.has_targeting:
        plain = without_targeting(recipe).changed(targeting=recipe.targeting)
        return {WITH: run.result.table, WITHOUT: index_of(plain)}
    return {WITH: index_of(with_term(recipe, targeting_term(recipe.targeting))), WITHOUT: run.result.table}


def mixture_finding(data: Preparation) -> str:
    """Return what the mixture found and how sure it is, or nothing under another method."""
    mixture, effect = data.mixture, data.targeting_effect
    if mixture is None or effect is None:
        return ""
    if mixture.tactics == 1:
        return f"The catches show one tactic, since {mixture.rule}. The index needs no targeting."
    unit = "A whole trip has one tactic or one blend" if mixture.chosen.by_trip else "Each record has its own tactic"
    error = np.sqrt(np.diag(effect.covariance)).max()
    doubt = HABITAT_CAUTION
    if not mixture.has_trade_off:
        doubt = "No species gains where another loses, so these groups may be habitat and not tactics."
    return (
        f"The catches show {count_of(mixture.tactics, 'tactic')}. {unit}. In {np.mean(mixture.certainty >= PURE):.0%} "
        f"of the records, one tactic has a weight of at least {PURE:.0%}. The uncertainty of the tactics adds a "
        f"standard error of up to {error:.1%} to an index that uses them. {doubt}"
    )

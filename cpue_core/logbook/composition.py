"""Stephens and MacCall's (2004) choice of the trips that fished in a species' habitat, judged by the other species.

The presence y of the target is regressed on the presence x of each other species: logit P(y = 1) = β₀ + Σ βⱼ xⱼ.
A trip is kept if its probability reaches a threshold, whether or not it caught the target.
"""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.reading.species import base_species, species_of
from cpue_core.support.arrays import Floats, Ints, Mask, combine
from cpue_core.support.text import word_set, words

_TOTALS = word_set("total totals totale totales tot all sum")
# A standard error on the logit scale that only an infinite estimate has.
SEPARATED_ERROR = 50


@dataclass(frozen=True)
class Composition:
    """The regression, and each record's `probability`, which is NaN if the catch of another species is unknown.

    `coefficients` has a row for each species. One that is `separated` was caught only with the target or only
    without it, alone or together with others, so its estimate is infinite. `left_out` gives the reason for each
    species that was common enough but was not used.
    """

    coefficients: pd.DataFrame
    probability: Floats
    threshold: float
    left_out: Mapping[str, str]


def presence(catch: Floats, units: Ints) -> Floats:
    """Return 1 for each trip with a catch and 0 for one without, or NaN if a blank or a negative leaves it open."""
    caught = np.bincount(units, catch > 0) > 0
    is_open = np.bincount(units, ~(catch >= 0)) > 0
    return np.where(is_open & ~caught, np.nan, caught)


def is_same_species(first: str, second: str) -> bool:
    """Return whether two headers name one species, in any unit, size or fate. Numbered species are distinct."""
    if species_of(first).code == species_of(second).code:
        return True
    return base_species(first) == base_species(second) and re.findall(r"\d+", first) == re.findall(r"\d+", second)


def holds_target(name: str, catches: Mapping[str, Floats], target: Floats) -> bool:
    """Return whether one of the `catches` is a total that includes the target, by its header and its values."""
    species = species_of(name)
    if species.name and not species.is_group:
        return False
    total = catches[name]
    caught = (target > 0) & (total >= 0)
    if not caught.any() or np.mean(total[caught] > 0) < 0.98:
        return False
    # A total under such a header may be in another unit than the target.
    if species.is_group or not species.code or _TOTALS.intersection(words(name)):
        return True
    if np.mean(total[caught] >= 0.999 * target[caught]) < 0.98:
        return False
    rest = np.sum([np.fmax(catch[caught], 0) for other, catch in catches.items() if other != name], axis=0)
    is_sum_of_all = np.mean(total[caught] >= 0.999 * (target[caught] + rest)) >= 0.98
    return bool(is_sum_of_all or np.mean(total[caught] == target[caught]) > 0.05)


def regress(target: Floats, others: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """Return the coefficients and each trip's probability. Trips with an unknown presence are not fitted."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    # Trips with the same species are one row, which is quicker, and gives them exactly the same probability.
    patterns, first = combine([others[name] for name in others])
    design = np.column_stack([np.ones(len(first)), others.to_numpy(float)[first]])
    is_complete = np.isfinite(design.sum(axis=1))
    fitted = np.flatnonzero(is_complete[patterns] & np.isfinite(target))
    outcomes, examples = combine([patterns[fitted], target[fitted]])
    rows = fitted[examples]
    # Separation makes it warn. The probabilities still converge, to 0 or 1 for the trips that are separated.
    with warnings.catch_warnings(action="ignore"):
        fit = GLM(target[rows], design[patterns[rows]], Binomial(), freq_weights=np.bincount(outcomes)).fit()
        probability = fit.predict(design)
        is_separated = ~(fit.bse[1:] < SEPARATED_ERROR)
    table = pd.DataFrame({"species": others.columns, "share": others.mean().to_numpy()})
    table = table.assign(coefficient=fit.params[1:], se=fit.bse[1:], separated=is_separated)
    return table, probability.round(9)[patterns]


def balancing_threshold(probability: Floats, caught: Mask) -> float:
    """Return the probability from which the number of trips is closest to the number that caught the target.

    Predicted − observed = false positives − false negatives, so it also makes those two most nearly equal.
    Of two that are equally close, it is the lower.
    """
    thresholds, counts = np.unique(probability, return_counts=True)
    predicted = np.cumsum(counts[::-1])[::-1]
    return float(thresholds[np.abs(predicted - caught.sum()).argmin()])

"""A model's fits and its index, with a weak prior on presence where the zeros are too few to determine it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cpue_core.index.fitting import PRIOR_SD, Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.standardize import Standardized, standardize
from cpue_core.recipe.model import TIME_STEPS, Index
from cpue_core.support.errors import InputError

FEW_ZEROS, SMALL_SHARE = 30, 0.05
NEGLIGIBLE = 0.02  # a change in the log index
_PRIOR_NOTE = (
    "Some time steps or levels have too few zero catches to determine the chance of a catch, so the presence model "
    f"has a weak normal prior (SD {PRIOR_SD:g}) on its coefficients. The intervals include that uncertainty."
)


@dataclass(frozen=True)
class Estimate:
    has_prior: bool
    fits: list[PartFit]
    result: Standardized


def estimate(fitter: Fitter, index: Index, like: Sequence[PartFit] = ()) -> Estimate:
    """Fit a model and work out its index. With `like`, the power or theta is held at those fits' values.

    Where every catch is positive, the likelihood is highest at a chance of exactly one. That is kept if so many
    records show it that the prior makes no difference. With few records, or with records only from where a catch
    is nearly sure anyway, it would be a large error with no interval.
    """
    _require_trend(fitter)
    if not fitter.family.has_presence or fitter.has_prior:
        return _fitted(fitter, index, like)
    try:
        plain = _fitted(fitter, index, like)
    except InputError:
        zeros = fitter.catches.catch == 0
        if not zeros.any() or (zeros.sum() >= FEW_ZEROS and zeros.mean() >= SMALL_SHARE):
            raise
        return _fitted(fitter.with_prior(), index, like)
    if not plain.result.certain.any():
        return plain
    with_prior = _fitted(fitter.with_prior(), index, like)
    ratios = (with_prior.result.table["index"] / plain.result.table["index"]).to_numpy()[plain.result.certain]
    if fitter.family.presence_only or np.abs(np.log(ratios)).max() > NEGLIGIBLE:
        return with_prior
    return plain


def _fitted(fitter: Fitter, index: Index, like: Sequence[PartFit]) -> Estimate:
    fits = fitter.fit_model(like=like)
    if not fits:
        raise InputError(
            "Whether there is a catch does not vary within the levels of the model's factors, so there is nothing "
            "to fit. Remove a term, or choose a family that models the amount."
        )
    result = standardize(fitter, fits, index)
    if fitter.has_prior:
        result = replace(result, warnings=(*result.warnings, _PRIOR_NOTE))
    return Estimate(fitter.has_prior, fits, result)


def _require_trend(fitter: Fitter) -> None:
    """Refuse a model in which no term carries the trend, since smooths sum to zero and random effects shrink to it."""
    timed = [term for term in fitter.model.terms if term.is_predicted and set(term.covariates) & set(TIME_STEPS)]
    if not any(not term.crosses_time or (term.traits.crosses and set(term.names) <= fitter.factors) for term in timed):
        raise InputError(
            f"The model has no term for time alone, and {timed[0].title} describes only departures from a common "
            f'trend. The index would be flatter than the data. Add {{ kind = "factor", column = '
            f'"{fitter.time_step}" }}.'
        )


def quick(index: Index) -> Index:
    """Return the index settings with the cheapest errors and no regions, for when only its values are wanted."""
    return index.changed(errors="delta", cluster=None, regions=None)

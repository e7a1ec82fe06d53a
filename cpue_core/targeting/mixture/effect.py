"""What the tactics do to one species' catch rate: the covariate for its model, and the error that it leaves.

A unit's effect is the log of the species' expected catchability, given the catches of the other species. Its own catch
is left out, so that a good catch cannot be explained away as a good tactic. That is regression calibration (Carroll
et al. 2006): if the mixture is right, the effect has a coefficient of one, however unsure each unit's tactic is.
"""

import numpy as np
from scipy import linalg

from cpue_core.gam.linalg import one_thread
from cpue_core.support.arrays import Floats, chunks
from cpue_core.targeting.mixture.catch_table import CatchTable
from cpue_core.targeting.mixture.fitting import PRIOR_SD, walk_sds
from cpue_core.targeting.mixture.likelihood import LUCK_LEVELS, Mixture, Posterior, blend_chances

PURE = 0.8  # the weight of one tactic, below which a unit is a blend
_UNCERTAIN = ("abundance", "yearly_choice", "catchability", "blend_choice")


@one_thread()
def tactic_weights(mixture: Mixture, table: CatchTable, without: int | None = None) -> Floats:
    """Each unit's expected weight on each tactic, in a row for each tactic. One species may be left out."""
    parts = []
    for part in chunks(len(table)):
        posterior = Posterior(mixture, table.take(part))
        chances = posterior.chances if without is None else posterior.without(without)
        parts.append(mixture.blends.T @ blend_chances(chances))
    return np.hstack(parts)


@one_thread()
def yearly_covariance(mixture: Mixture, table: CatchTable, species: int) -> Floats:
    """The covariance between years of the log of the mean expected catchability, from the mixture's own error.

    It is J H⁻¹ J' by the delta method. H is the sum of the outer products of the units' scores (Berndt et al. 1974)
    plus the priors' precision, for the abundances, the catchabilities and the choice of tactic. The derivative J is the
    same score, with each state weighted by how much more than its chance it contributes to the catchability.
    """
    precision = _prior_precision(mixture, table.year_count)
    yearly = len(table.catch) + mixture.tactics  # parameters in each year. The lasting ones follow them all.
    lasting = np.arange(yearly * table.year_count, len(precision))
    derivative = np.zeros((table.year_count, len(precision)))
    for year in np.unique(table.years):
        posterior = Posterior(mixture, table.take(np.flatnonzero(table.years == year)))
        columns = np.concatenate([np.arange(yearly) * table.year_count + year, lasting])
        scores = _scores(posterior, posterior.chances, posterior.blend_prior)
        precision[np.ix_(columns, columns)] += scores @ scores.T

        chances = posterior.without(species)
        parts = chances * np.repeat(mixture.blend_catchability[species], LUCK_LEVELS)[:, None]
        expected = parts.sum(axis=0)
        moves = _scores(posterior, parts / expected - chances, 0.0, species)
        # A unit counts as much as it does in the model of this species.
        weights = (np.exp(posterior.log_mean[species]) * expected) ** (2 - mixture.power[species])
        derivative[year, columns] = moves @ weights / weights.sum()
    derivative -= derivative.mean(axis=0)
    return derivative @ linalg.solve(precision, derivative.T, assume_a="pos")


@one_thread()
def gradient_covariance(mixture: Mixture, table: CatchTable, species: int) -> Floats:
    """The covariance between years that comes from not seeing the ends of a gradient of tactics.

    Along a smooth gradient, such as the depth of the hooks, a shift of the fleet looks like changes in abundance that
    are in proportion to the species' slopes. So that part of the abundances might be targeting too. It counts as an
    error in proportion to the share of the units that are blends, which is about zero where the tactics are distinct.
    """
    chances = blend_chances(Posterior(mixture, table).chances)
    blended = chances[mixture.blends.max(axis=1) < PURE].sum() / len(table)
    slopes = np.linalg.eigh(np.cov(np.log(mixture.blend_catchability @ chances)))[1][:, -1]
    along = slopes[species] * (slopes @ mixture.parameters.abundance)
    along = blended * (along - along.mean())
    return np.outer(along, along)


def _scores(posterior: Posterior, chances: Floats, prior: Floats | float, without: int | None = None) -> Floats:
    """The derivatives by one year's parameters and the lasting ones, in a column for each unit."""
    by_species, by_tactic = posterior.unit_scores(chances), posterior.tactic_scores(chances)
    if without is not None:
        by_species[without] = by_tactic[without] = 0
    surprise = blend_chances(chances) - prior
    choice = posterior.mixture.features.T @ surprise
    return np.vstack([by_species, choice, by_tactic.reshape(-1, chances.shape[1]), surprise])


def _prior_precision(mixture: Mixture, years: int) -> Floats:
    differences = np.diff(np.eye(years), axis=0)
    walks = walk_sds(mixture)
    blocks = []
    for name in _UNCERTAIN:
        block = np.eye(getattr(mixture.parameters, name).size) / PRIOR_SD[name] ** 2
        if name in walks:
            block += np.kron(np.diag(walks[name][:, 0] ** -2), differences.T @ differences)
        blocks.append(block)
    return linalg.block_diag(*blocks)

"""Fitting the mixture: quasi-Newton steps on its penalized likelihood, and updates of its variances between them.

Every parameter has a normal prior. Abundance and the yearly choice of tactic are also random walks. Where the tactics
are distinct, the catches decide and these priors do not matter. Where they are not, a sudden change of several species
in the very proportions that part two tactics is put down to the tactics.
"""

from dataclasses import replace

import numpy as np

from cpue_core.gam.block import summing_matrix
from cpue_core.gam.linalg import descent_step
from cpue_core.gam.tweedie import Tweedie
from cpue_core.support.arrays import Floats
from cpue_core.support.progress import give_way
from cpue_core.targeting.mixture.catch_table import CatchTable
from cpue_core.targeting.mixture.likelihood import LUCK_LEVELS, Mixture, Parameters, Posterior, blend_chances

PRIOR_SD = {
    "abundance": 10.0,
    "habitat": 0.5,
    "vessel_power": 0.3,
    "catchability": 2.0,
    "luck": 1.0,
    "luck_choice": 1.0,
    "blend_choice": 3.0,
    "yearly_choice": 3.0,
    "local_choice": 0.3,
    "vessel_choice": 1.0,
}
YEARLY_CHOICE_SD = 0.5  # of its change from one year to the next
YEARLY_SD_BOUNDS = (0.02, 1.0)
POWER_BOUNDS = (1.1, 1.9)
SMALLEST_SCALE = 1e-3


class MixtureFitter:
    """Fits mixtures to one table."""

    def __init__(self, table: CatchTable) -> None:
        self.table = table
        self._by_year = summing_matrix(table.years, table.year_count).T
        self._by_vessel = summing_matrix(table.vessels, table.vessel_count).T
        # A rare species may have no catch in a sample of the units. It then keeps its power and scale.
        self._families = {i: Tweedie(catch[table.known[i]]) for i, catch in enumerate(table.catch) if catch.any()}

    def fitted(self, mixture: Mixture, rounds: int, steps: int) -> Mixture:
        """Each round updates the variances, and then takes at most `steps` steps in the parameters."""
        for _ in range(rounds):
            mixture = self.optimized(self.with_variances(mixture), steps)
        return mixture

    def log_posterior(self, mixture: Mixture) -> float:
        """With the Tweedie densities' constants, so that mixtures with different scales can be compared."""
        constants = sum(family.normalizer(_theta(mixture, i, family)) for i, family in self._families.items())
        return Posterior(mixture, self.table).log_likelihood - constants + log_prior(mixture)[0]

    def optimized(self, mixture: Mixture, steps: int) -> Mixture:
        """L-BFGS, with each parameter in units of its standard error if the states were known."""
        from scipy import optimize

        start = mixture.parameters.flat()
        unit = (self._information(Posterior(mixture, self.table)).flat() + prior_diagonal(mixture).flat()) ** -0.5

        def at(position: Floats) -> Mixture:
            return replace(mixture, parameters=mixture.parameters.shaped(start + position * unit))

        def loss(position: Floats) -> tuple[float, Floats]:
            give_way()
            with np.errstate(all="ignore"):
                posterior = Posterior(at(position), self.table)
                prior, pull = log_prior(posterior.mixture)
                value = posterior.log_likelihood + prior
                slope = (self._gradient(posterior).flat() + pull.flat()) * unit
            if not np.isfinite(value + slope.sum()):
                return 1e30, np.zeros(len(position))
            return -value, -slope

        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-8, "gtol": 0.02}
        return at(optimize.minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options).x)

    def _gradient(self, posterior: Posterior) -> Parameters:
        """Return the gradient of the log-likelihood. For a choice, it is the posterior less the prior counts."""
        scores = posterior.unit_scores(posterior.chances)
        by_state = posterior.state_scores()[0]
        surprise = blend_chances(posterior.chances) - posterior.blend_prior
        choice = posterior.mixture.features.T @ surprise
        luck_counts = posterior.chances.sum(axis=1).reshape(-1, LUCK_LEVELS).sum(axis=0)
        return Parameters(
            abundance=scores @ self._by_year,
            habitat=scores @ self.table.design.T,
            vessel_power=scores.sum(axis=0) @ self._by_vessel,
            catchability=np.einsum("skm,sm->sk", posterior.mixture.tactic_parts, by_state),
            luck=by_state.reshape(-1, LUCK_LEVELS).sum(axis=0),
            luck_choice=luck_counts - len(self.table) * posterior.luck_prior,
            blend_choice=surprise.sum(axis=1),
            yearly_choice=choice @ self._by_year,
            local_choice=choice @ self.table.design.T,
            vessel_choice=choice @ self._by_vessel,
        )

    def _information(self, posterior: Posterior) -> Parameters:
        """Return the diagonal of the information, if the states were known."""
        mixture, prior = posterior.mixture, posterior.blend_prior
        squares = self.table.design.T**2
        weights = posterior.information(posterior.chances)
        by_state = posterior.state_scores()[1]
        choice = np.maximum(mixture.features.T**2 @ prior - (mixture.features.T @ prior) ** 2, 0)
        return Parameters(
            abundance=weights @ self._by_year,
            habitat=weights @ squares,
            vessel_power=weights.sum(axis=0) @ self._by_vessel,
            catchability=np.einsum("skm,sm->sk", mixture.tactic_parts**2, by_state),
            luck=by_state.reshape(-1, LUCK_LEVELS).sum(axis=0),
            luck_choice=len(self.table) * posterior.luck_prior * (1 - posterior.luck_prior),
            blend_choice=(prior * (1 - prior)).sum(axis=1),
            yearly_choice=choice @ self._by_year,
            local_choice=choice @ squares,
            vessel_choice=choice @ self._by_vessel,
        )

    def with_variances(self, mixture: Mixture) -> Mixture:
        """With each species' power, scale and SD of yearly change updated.

        The power and scale are fitted at one state for each unit, drawn from its posterior by a fixed sequence.
        """
        posterior = Posterior(mixture, self.table)
        draws = (np.arange(len(self.table)) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
        states = (draws > posterior.chances.cumsum(axis=0)[:-1]).sum(axis=0)
        log_means = posterior.log_mean + np.log(mixture.multipliers)[:, states]
        power, scale = mixture.power.copy(), mixture.scale.copy()
        for i, family in self._families.items():
            theta = _theta(mixture, i, family)
            for _ in range(2):
                slopes = family.slopes(log_means[i, self.table.known[i]], theta)
                theta += np.clip(descent_step(slopes.gradient, slopes.hessian), [-1, -0.1], [1, 0.1])
                theta[1] = np.clip(theta[1], *POWER_BOUNDS)
            power[i] = theta[1]
            scale[i] = max(family.parameters(theta)["scale"], SMALLEST_SCALE)
        yearly_sd = _yearly_sd(mixture, posterior.information(posterior.chances) @ self._by_year)
        return replace(mixture, power=power, scale=scale, yearly_sd=yearly_sd)


def _theta(mixture: Mixture, species: int, family: Tweedie) -> Floats:
    """The scale and power as the family takes them, which is for catches in units of their mean."""
    power = mixture.power[species, 0]
    return np.array([np.log(mixture.scale[species, 0]) - (2 - power) * np.log(family.y.mean()), power])


def _yearly_sd(mixture: Mixture, information: Floats) -> Floats:
    """The root of the sum of squared yearly changes over their effective degrees of freedom (Schall 1991)."""
    differences = np.diff(np.eye(information.shape[1]), axis=0)
    changes = mixture.parameters.abundance @ differences.T
    updated = mixture.yearly_sd.copy()
    for i, sd in enumerate(mixture.yearly_sd[:, 0]):
        precision = np.diag(information[i] + 1e-6) + differences.T @ differences / sd**2
        edf = len(differences) - np.trace(differences @ np.linalg.solve(precision, differences.T)) / sd**2
        updated[i] = np.sqrt(changes[i] @ changes[i] / max(edf, 1e-6))
    return updated.clip(*YEARLY_SD_BOUNDS)


def walk_sds(mixture: Mixture) -> dict[str, Floats]:
    """The parameters that are random walks over the years, with the SD of a step for each of their rows."""
    return {"abundance": mixture.yearly_sd, "yearly_choice": np.full((mixture.tactics, 1), YEARLY_CHOICE_SD)}


def log_prior(mixture: Mixture) -> tuple[float, Parameters]:
    """The log density of the priors, without its constant, and its gradient."""
    values = mixture.parameters._asdict()
    pulls = {name: -values[name] / sd**2 for name, sd in PRIOR_SD.items()}
    for name, sd in walk_sds(mixture).items():
        pulls[name] += np.diff(np.diff(values[name]) / sd**2, prepend=0, append=0)
    gradient = Parameters(**pulls)
    return float(gradient.flat() @ mixture.parameters.flat()) / 2, gradient


def prior_diagonal(mixture: Mixture) -> Parameters:
    """About the diagonal of the priors' precision."""
    precisions = {name: np.full_like(getattr(mixture.parameters, name), sd**-2) for name, sd in PRIOR_SD.items()}
    for name, sd in walk_sds(mixture).items():
        precisions[name] += 2 / sd**2
    return Parameters(**precisions)

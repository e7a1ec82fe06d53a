"""The joint model of all species' catches, its likelihood and its derivatives.

Unit i is fished with an unseen tactic, or a blend of two, and has an unseen general level of luck. Given those, the
catches of the species are independent Tweedie variables, each with its own power and scale, and with the means

    μ[s] = effort × exp(abundance[s, year] + habitat[s] · design + power[vessel] + luck) × Σ w[k] q[s, k]

where q[s, k] is the catchability of species s under tactic k, and w has the blend's weights. The chance of each blend
is a multinomial logit of the year, the season, the place and the vessel. So a change in abundance moves one species
under every tactic, while a change of tactic moves units from one composition to another (compare Okamura et al. 2018).
Luck has three levels whose chances never change, so a change in all species together is abundance, not a tactic.
A "state" is one blend with one level of luck, and the likelihood of a unit is the sum over its states.

With m the mean without the catchability and the luck, and r their product, the Tweedie log-likelihood is a constant
less (y m^(1−p) r^(1−p) / (p − 1) + m^(2−p) r^(2−p) / (2 − p)) / scale. Summed over species, that is a matrix product.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cpue_core.support.arrays import Floats
from cpue_core.support.cache import lazy
from cpue_core.targeting.mixture.catch_table import CatchTable

LUCK_LEVELS = 3


class Parameters(NamedTuple):
    """All are on the log or logit scale. A matrix has a row for each species, or for each tactic."""

    abundance: Floats  # by year
    habitat: Floats  # by function of the design
    vessel_power: Floats
    catchability: Floats  # by tactic
    luck: Floats
    luck_choice: Floats
    blend_choice: Floats
    yearly_choice: Floats
    local_choice: Floats  # by function of the design
    vessel_choice: Floats

    def flat(self) -> Floats:
        return np.concatenate([values.ravel() for values in self])

    def shaped(self, flat: Floats) -> "Parameters":
        """The values of a flat vector, in these shapes."""
        parts = np.split(flat, np.cumsum([values.size for values in self])[:-1])
        return Parameters(*(part.reshape(values.shape) for part, values in zip(parts, self, strict=True)))


def blends_of(tactics: int) -> Floats:
    """The weights of each blend in a row: the pure tactics, and then steps between each pair of them."""
    steps = {2: 7, 3: 3}.get(tactics, 1)
    pure = np.eye(tactics)
    weights = np.sin(np.arange(1, steps + 1) / (steps + 1) * np.pi / 2) ** 2
    return np.vstack([pure, *(np.outer(weights, a) + np.outer(1 - weights, b) for a, b in combinations(pure, 2))])


@dataclass(frozen=True)
class Mixture:
    """`power`, `scale` and `yearly_sd` have a row for each species. The last is the SD of its yearly change."""

    parameters: Parameters
    power: Floats
    scale: Floats
    yearly_sd: Floats

    @property
    def tactics(self) -> int:
        return self.parameters.catchability.shape[1]

    @lazy
    def blends(self) -> Floats:
        return blends_of(self.tactics)

    @lazy
    def features(self) -> Floats:
        """What the logit of each blend is linear in. With the logs of its weights, that is like a Dirichlet density."""
        logs = np.log(self.blends + 0.03) / 2
        return logs - logs.mean(axis=0)

    @lazy
    def blend_catchability(self) -> Floats:
        """Σ w q, by species and blend."""
        return np.exp(self.parameters.catchability) @ self.blends.T

    @lazy
    def multipliers(self) -> Floats:
        """r, by species and state. The states run through the levels of luck within each blend."""
        return np.kron(self.blend_catchability, np.exp(self.parameters.luck)).astype(float)

    @lazy
    def tactic_parts(self) -> Floats:
        """The part of each state's catchability that is each tactic's, by species, tactic and state."""
        parts = np.exp(self.parameters.catchability)[:, :, None] * self.blends.T / self.blend_catchability[:, None]
        return np.repeat(parts, LUCK_LEVELS, axis=2)


class Posterior:
    """A mixture on some units. `chances` has the posterior chance of each state, in a column for each unit."""

    def __init__(self, mixture: Mixture, table: CatchTable) -> None:
        self.mixture, self.table = mixture, table
        parameters, power = mixture.parameters, mixture.power
        self.log_mean = parameters.abundance[:, table.years] + parameters.habitat @ table.design
        self.log_mean += np.log(table.effort) + parameters.vessel_power[table.vessels]
        common = np.exp((1 - power) * self.log_mean) / mixture.scale * table.known
        # The two factors of each term of the log-likelihood: the unit's, and the state's.
        self._observed = common * table.catch
        self._expected = common * np.exp(self.log_mean)
        self._on_observed = mixture.multipliers ** (1 - power)
        self._on_expected = mixture.multipliers ** (2 - power)

        choice = parameters.yearly_choice[:, table.years] + parameters.local_choice @ table.design
        choice += parameters.vessel_choice[:, table.vessels]
        self.blend_prior = _normalized(mixture.features @ choice + parameters.blend_choice[:, None])[0]
        self.luck_prior = _normalized(parameters.luck_choice.copy())[0]
        self.chances, self.log_likelihood = self._given(slice(None))

    def _given(self, species: slice | np.ndarray) -> tuple[Floats, float]:
        """The chances and the log-likelihood, without its constant, from the catches of some species."""
        power = self.mixture.power[species]
        states = np.vstack([self._on_observed[species] / (1 - power), self._on_expected[species] / (power - 2)])
        logs = states.T @ np.vstack([self._observed[species], self._expected[species]])
        by_blend = logs.reshape(-1, LUCK_LEVELS, len(self.table))
        by_blend += np.log(self.blend_prior + 1e-300)[:, None]
        by_blend += np.log(self.luck_prior)[:, None]
        chances, log_totals = _normalized(logs)
        return chances, float(log_totals.sum())

    def without(self, species: int) -> Floats:
        """The chances of the states, given the catches of all species but one."""
        return self._given(np.arange(len(self.table.catch)) != species)[0]

    def information(self, chances: Floats) -> Floats:
        """Fisher's weight of each catch, if the states were known, averaged over them."""
        return self._expected * (self._on_expected @ chances)

    def unit_scores(self, chances: Floats) -> Floats:
        """The derivative of each catch's log-likelihood by its log mean, averaged over the states."""
        return self._observed * (self._on_observed @ chances) - self.information(chances)

    def state_scores(self) -> tuple[Floats, Floats]:
        """The derivative by each state's log multiplier for each species, and its information."""
        information = (self._expected @ self.chances.T) * self._on_expected
        return (self._observed @ self.chances.T) * self._on_observed - information, information

    def tactic_scores(self, chances: Floats) -> Floats:
        """The derivative by each log catchability, by species, tactic and unit."""
        parts = self.mixture.tactic_parts
        observed = self._observed[:, None] * ((self._on_observed[:, None] * parts) @ chances)
        return observed - self._expected[:, None] * ((self._on_expected[:, None] * parts) @ chances)


def blend_chances(chances: Floats) -> Floats:
    """The chances of the states, summed over the levels of luck."""
    return chances.reshape(-1, LUCK_LEVELS, chances.shape[1]).sum(axis=1)


def _normalized(logs: Floats) -> tuple[Floats, Floats]:
    """The softmax of each column, which overwrites `logs`, and the log of each column's total."""
    top = logs.max(axis=0)
    logs -= top
    # Numbers near the smallest that can be stored are very slow to work with.
    np.maximum(logs, -200, out=logs)
    np.exp(logs, out=logs)
    total = logs.sum(axis=0)
    logs /= total
    return logs, top + np.log(total)

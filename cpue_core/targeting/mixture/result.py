"""The mixture for a logbook's records, and what it gives the model of one species."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.logbook.selection import Selection
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted
from cpue_core.targeting.mixture.catch_table import catch_table
from cpue_core.targeting.mixture.effect import gradient_covariance, tactic_weights, yearly_covariance
from cpue_core.targeting.mixture.search import FEWEST_UNITS, MOST_FITTED, ChosenMixture, find_tactics

OPPOSED = -0.2  # a correlation
LEAST_TRADE_OFF = 0.2  # the SD of the log catchability of each of two species


@dataclass(frozen=True)
class TargetingEffect:
    """`values` has each record's log catchability, relative to the mean catchability of all the records.

    `covariance` is the error between years that comes from estimating it.
    """

    values: Floats
    covariance: pd.DataFrame


@dataclass(frozen=True)
class MixtureResult:
    """`units` has each record's unit, and `weights` each unit's expected weight on each tactic, a row for a tactic."""

    species: tuple[str, ...]
    years: pd.Index
    chosen: ChosenMixture
    units: Ints
    weights: Floats

    @property
    def tactics(self) -> int:
        return len(self.weights)

    @property
    def labels(self) -> Ints:
        """The tactic that has most weight in each record."""
        return self.weights.argmax(axis=0)[self.units]

    @property
    def certainty(self) -> Floats:
        """The weight of that tactic."""
        return self.weights.max(axis=0)[self.units]

    @property
    def has_trade_off(self) -> bool:
        """Whether some species is caught more where another is caught less.

        A choice of tactic gives up one species for another. Groups that differ only in how much some species are
        caught may as well be good and poor habitat, whose share is part of the abundance.
        """
        covariance = np.cov(np.log(np.exp(self.chosen.mixture.parameters.catchability) @ self.weights))
        sd = np.sqrt(np.diag(covariance))
        is_opposed = covariance < OPPOSED * np.outer(sd, sd)
        return bool((is_opposed & (np.minimum.outer(sd, sd) >= LEAST_TRADE_OFF)).any())

    @property
    def rule(self) -> str:
        """How the number of tactics was chosen."""
        if len(self.chosen.gains) == 1:
            return f"fewer than {2 * FEWEST_UNITS} records cannot show two tactics"
        count = "a second tactic" if self.tactics == 1 else "a further tactic"
        if self.tactics == max(self.chosen.gains):
            return "each further tactic improved the prediction of held-out catches, up to the most that are tried"
        return f"{count} did not improve the prediction of held-out catches"

    def effect_on(self, species: str) -> TargetingEffect:
        """Return the log of the species' expected catchability, given the catches of the others."""
        years = self.years.astype(float)
        if self.tactics == 1:
            return TargetingEffect(np.zeros(len(self.units)), pd.DataFrame(0.0, years, years))
        mixture, table = self.chosen.mixture, self.chosen.table
        position = self.species.index(species)
        weights = tactic_weights(mixture, table, without=position)
        expected = (np.exp(mixture.parameters.catchability[position]) @ weights)[self.units]
        fitted = table.at_most(MOST_FITTED)
        covariance = yearly_covariance(mixture, fitted, position) + gradient_covariance(mixture, fitted, position)
        return TargetingEffect(np.log(expected / expected.mean()), pd.DataFrame(covariance, years, years))


def fit_mixture(selection: Selection, species: Sequence[str], tactics: int | None) -> MixtureResult:
    """With no number of `tactics`, it is chosen from the catches, and may be one."""
    selection.require_records()
    records = selection.records
    table, order = catch_table(selection, species)
    absent = [name for name, catch in zip(species, table.catch, strict=True) if not catch.any()]
    if absent:
        raise InputError(
            f"No record has a catch of {listing(map(quoted, absent))}, so that cannot show a tactic. Remove it from "
            "the targeting species, or relax the filters."
        )
    if len(species) < 2:
        raise InputError("The mixture needs the catch of another species than the modelled one. Add one.")
    if len(records) < FEWEST_UNITS * (tactics or 1):
        raise InputError(
            f"The mixture needs {FEWEST_UNITS} records for each tactic. Relax the filters, or use another method."
        )
    trips = None
    trip = selection.dataset.trip_column(records)
    if trip:
        codes = records.codes(trip)[order]
        # A record with no known trip is a trip of its own.
        trips = combine([np.where(codes < 0, -1 - np.arange(len(codes)), codes)])[0]
    chosen = find_tactics(table, trips, tactics)
    weights = tactic_weights(chosen.mixture, chosen.table)
    return MixtureResult(tuple(species), records.levels("year"), chosen, chosen.units[np.argsort(order)], weights)

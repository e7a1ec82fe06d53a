"""The records as a filter sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_core.logbook.composition import (
    Composition,
    balancing_threshold,
    holds_target,
    is_same_species,
    presence,
    regress,
)
from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.derived import catch_of, numbers_of
from cpue_core.logbook.lineage import sources_of
from cpue_core.logbook.records import Records, level_label
from cpue_core.recipe.data import Derived
from cpue_core.recipe.filter_rule import Unit
from cpue_core.recipe.filters import CODED, REDACTED, SpeciesComposition
from cpue_core.recipe.section import Level
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import label, listing, quoted, suggestion
from cpue_core.support.values import matching_levels

MOST_UNKNOWN = 0.05  # the share of trips on which a species' catch may be unknown, if it is to be used unasked


def shares_a_catch(dataset: Dataset, derived: Sequence[Derived], first: str, second: str) -> bool:
    """Return whether two columns are the catch of one species, or are made from it."""
    catches = {*dataset.catch_columns, first, second}
    ours, theirs = ({name, *(sources_of(dataset, derived, name) & catches)} for name in (first, second))
    return any(is_same_species(one, other) for one in ours for other in theirs)


@dataclass(frozen=True)
class FilterInput:
    """`needed_by` names the filter in a message. The filter adds to `warnings`, and to the `findings` of its step."""

    dataset: Dataset
    records: Records
    derived: Sequence[Derived]
    needed_by: str
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def numbers(self, name: str) -> Floats:
        return numbers_of(self.dataset, self.records, name, self.needed_by)

    def catch(self, name: str) -> Floats:
        return catch_of(self.dataset, self.records, self._catch_column(name), self.needed_by)

    def codes(self, name: str) -> Ints:
        if name not in self.records:
            raise missing_column(name, self.needed_by, self.records.names)
        return self.records.codes(name)

    def among(self, name: str, values: tuple[Level, ...]) -> Mask:
        codes = self.codes(name)
        levels = self.records.levels(name)
        chosen = np.zeros(len(levels) + 1, bool)  # the last stands for a blank
        whole = self.dataset.records if name in self.dataset.records else self.records
        for value in values:
            chosen[:-1] |= matching_levels(levels, value)
            if not matching_levels(whole.levels(name), value).any():
                if CODED.fullmatch(label(value)):
                    raise InputError(REDACTED)
                close = suggestion(label(value), [level_label(name, level) for level in levels[:2000]])
                self.warnings.append(f"A filter names {name} = {quoted(value)}, which no record has.{close}")
        return chosen[codes]

    def strays(self) -> Mask:
        strays = self.dataset.strays
        return self.records.select_from(strays.any) if strays else np.zeros(len(self.records), bool)

    def units(self, unit: Unit) -> Ints:
        if unit == "record":
            return np.arange(len(self.records))
        if unit == "day":
            unknown = (self.codes("vessel") < 0) | (self.codes("date") < 0)
            return np.where(unknown, -1, self.records.groups(["vessel", "date"])[0])
        trip = self.dataset.trip_column(self.records)
        if trip is None:
            raise InputError(
                f"{self.needed_by} needs trips, but there is no trip number, and no vessel and month to derive them "
                'from. Set columns.trip, or set unit = "record" in the filter if each record is a trip.'
            )
        if "trip" not in self.dataset.roles:
            self.report("the logbook has no trip numbers, so trips were derived from each vessel's dates")
        return self.codes(trip)

    def report(self, finding: str) -> None:
        self.findings.append(finding)

    def in_habitat(self, rule: SpeciesComposition) -> tuple[Mask, Mask]:
        composition = self.composition(rule)
        table = composition.coefficients
        self.report(f"probability ≥ {composition.threshold:.4g}, from {listing(table['species'], 50)}")
        if composition.left_out:
            self.report(f"without {listing((f'{name} ({why})' for name, why in composition.left_out.items()), 20)}")
        if separated := listing(table["species"][table["separated"]]):
            self.warnings.append(
                f"In the selection by species composition, the catch of {separated} predicts that of {rule.species} "
                f"without error on some {rule.unit}s, which are then all kept or all removed. Check that no such "
                "column is a total that includes it, and leave out rare species."
            )
        return composition.probability >= composition.threshold, np.isnan(composition.probability)

    def composition(self, rule: SpeciesComposition) -> Composition:
        """Return the regression of the target's presence on that of the other species, among these records."""
        units = self.units(rule.unit)
        known = units >= 0
        units = pd.factorize(units[known])[0]
        target = presence(self.catch(rule.species)[known], units)
        catches, left_out = self._other_catches(rule)
        others = {}
        for name, catch in catches.items():
            present = presence(catch[known], units)
            if not rule.columns and np.sum(present == 1) < rule.min_share * len(present):
                continue
            if not rule.columns and np.isnan(present).sum() > MOST_UNKNOWN * len(present):
                left_out[name] = "often unknown"
            elif (present == 0).any() and (present == 1).any():
                others[name] = present
            else:
                left_out[name] = "always or never caught"
        frame = pd.DataFrame(others, index=range(len(target)))
        # A species in two units is one predictor.
        frame = frame[list({frame[name].to_numpy().tobytes(): name for name in reversed(others)}.values())[::-1]]
        is_fitted = np.isfinite(target) & frame.notna().all(axis=1).to_numpy()
        if len(np.unique(target[is_fitted])) < 2:
            raise InputError(
                f"{self.needed_by} needs some {rule.unit}s with a catch of {rule.species} and some without, but they "
                "are all alike. Remove the filter, or choose another unit."
            )
        if not others:
            raise InputError(
                f"{self.needed_by} needs another species that is caught on some {rule.unit}s and not on others, and "
                "there is none. Check the catch columns, lower min_share, or choose another unit."
            )
        coefficients, probability = regress(target, frame)
        threshold = rule.threshold or balancing_threshold(probability[is_fitted], target[is_fitted] == 1)
        of_records = np.full(len(known), np.nan)
        of_records[known] = probability[units]
        return Composition(coefficients, of_records, threshold, left_out)

    def _other_catches(self, rule: SpeciesComposition) -> tuple[dict[str, Floats], dict[str, str]]:
        """Return the catches that may predict the target, and the reason for each that may not."""
        species = self._catch_column(rule.species)
        columns = self.dataset.catch_columns
        names = [self._catch_column(name) for name in rule.columns] or [name for name in columns if name != species]
        left_out = {
            name: "the same species" for name in names if shares_a_catch(self.dataset, self.derived, name, species)
        }
        catches = {name: self.catch(name) for name in names if name not in left_out}
        target = self.catch(species)
        left_out |= {name: "a total" for name in catches if holds_target(name, catches, target)}
        if rule.columns and left_out:
            raise InputError(
                f"{self.needed_by} cannot use {listing(map(quoted, left_out))} among the other species, since that "
                f"includes the catch of {species}, which would then predict itself. Remove it from that list."
            )
        return {name: catch for name, catch in catches.items() if name not in left_out}, left_out

    def _catch_column(self, name: str) -> str:
        """Return the column that a header or a species' plain name means."""
        meant = [] if name in self.records else self.dataset.species_named(name)
        return meant[0] if len(meant) == 1 else name

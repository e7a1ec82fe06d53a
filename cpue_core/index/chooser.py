"""The values of the covariates other than time and place: each is held at one, or averaged over."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_core.geo.grid import align
from cpue_core.index.averaging import crossed_with_time, level_weights, spread_of
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.logbook.records import Records, level_label
from cpue_core.recipe.data import TARGETING_EFFECT
from cpue_core.recipe.model import Index, Term
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.errors import InputError
from cpue_core.support.text import label, listing, quoted
from cpue_core.support.values import matching_levels


def values_at(records: Records, names: Sequence[str], positions: Ints) -> pd.DataFrame:
    return pd.DataFrame(
        {name: np.asarray(records[name].iloc[positions]) for name in names}, index=range(len(positions))
    )


class Chooser:
    def __init__(self, fitter: Fitter, fits: Sequence[PartFit], terms: Sequence[Term], index: Index) -> None:
        self.records, self.index, self.catch = fitter.catches.records, index, fitter.catches.catch
        self.levelled = fitter.factors | {name for term in terms for name in term.cycles}
        self.factors = fitter.factors
        self.fixed = fitter.factors & {
            name for term in terms if not term.traits.numeric and not term.traits.random for name in term.names
        }
        self.empty = [e for fitted in fits for e in fitted.extremes if e.limit == 0 and len(e.basis.factors) == 1]
        self.rows: list[tuple[str, str, str]] = []
        self.warnings: list[str] = []
        self.crossed = (crossed_with_time(terms) | set(index.average_over)) - set(index.at)
        self.weighted: set[str] = set()
        self.averaged: list[str] = []
        self.held: list[str] = []
        self.numbers: dict[str, float] = {}

    def axes(self, names: list[str]) -> tuple[list[pd.DataFrame], list[Floats]]:
        """A covariate that a fixed factor determines shares that factor's axis: a vessel brings its own flag."""
        drivers = sorted(
            (n for n in names if n in self.fixed), key=lambda n: (-len(self.records.levels(n)), n not in self.index.at)
        )
        axes, left = [], list(names)
        for name in [*drivers, *names]:
            if name in left:
                left.remove(name)
                followers = [other for other in left if name in self.fixed and self._determines(name, other)]
                left = [other for other in left if other not in followers]
                is_level = name in self.factors or (name in self.levelled and name not in self.index.at)
                axes.append(self._levels(name, followers) if is_level else self._number(name))
        return [axis for axis, _ in axes], [weights / weights.sum() for _, weights in axes]

    def _determines(self, driver: str, other: str) -> bool:
        codes = self.records.codes(driver)
        values = self.records.codes(other) if other in self.factors else self.records.numbers(other)
        for part in (slice(2000), slice(None)):  # the first records rule out most pairs, at little cost
            one = np.zeros(len(self.records.levels(driver)))
            one[codes[part]] = values[part]
            if (one[codes[part]] != values[part]).any():
                return False
        return bool(np.ptp(one))

    def _number(self, name: str) -> tuple[pd.DataFrame, Floats]:
        values = self.records.numbers(name)
        if name in self.crossed and self.index.method != "lsmeans":
            spread = self._spread(name)
            return pd.DataFrame({name: spread}), np.ones(len(spread))
        if name in self.index.at:
            value, how = _as_number(name, self.index.at[name], values), "chosen by the analyst"
            if not values.min() <= value <= values.max() and name not in self.levelled:
                self.warnings.append(
                    f"The index is predicted at {name} = {value:g}, outside the data's {values.min():g} to "
                    f"{values.max():g}."
                )
        elif name == TARGETING_EFFECT:
            value, how = 0.0, "the fleet's average mix of tactics"
        elif self.index.method == "lsmeans":
            value, how = float(values.mean()), "the mean"
        else:
            value, how = float(np.median(values)), "the median"
        self._hold(name, value, how)
        return pd.DataFrame({name: [value]}), np.ones(1)

    def _levels(self, name: str, followers: list[str]) -> tuple[pd.DataFrame, Floats]:
        records, at = self.records, self.index.at
        codes = records.codes(name)
        first = np.empty(len(records.levels(name)), np.intp)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        axis = values_at(records, [name, *followers], first)
        allowed = np.ones(len(axis), bool)
        for column in (column for column in axis if column in at):
            wanted = (
                axis[column].isin(axis[column].unique()[matching_levels(axis[column].unique(), at[column])]).to_numpy()
            )
            if not (allowed & wanted).any():
                raise InputError(_no_such_level(name, column, at, axis[allowed]))
            allowed &= wanted
        caught = np.ones(len(axis), bool)
        if name in self.fixed:
            caught = np.bincount(codes, self.catch) > 0
            for extreme in (e for e in self.empty if e.basis.factors == (name,)):
                caught[extreme.columns] = False
        if not (allowed & caught).any():
            raise InputError(
                f"There is no catch for {name} = {listing(axis[name][allowed])}, so an index predicted there would be "
                "zero throughout. Choose another reference value."
            )
        crossed = next((column for column in axis if column in self.crossed), None)
        commonest = np.lexsort([first, ~(allowed & caught), -np.bincount(codes) * (allowed & caught)])
        subject, weights = name, np.ones(len(axis))
        if name in at:
            chosen, how = np.flatnonzero(allowed & caught)[:1], "chosen by the analyst"
        elif self.index.method == "lsmeans":
            chosen, (weights, how) = np.flatnonzero(allowed & caught), self._weights(name)
        elif crossed:
            # A level with no catch is part of the population too. If the crossed column only follows this one,
            # as a flag does its vessels, the levels that share one of its values share that value's weight.
            own, subject, chosen = records.codes(crossed)[first], crossed, np.flatnonzero(allowed)
            weights, how = self._weights(crossed)
            weights = weights[own] / np.maximum(np.bincount(own, allowed), 1)[own]
        elif name == "targeting":
            chosen, how = np.flatnonzero(allowed & caught)[:1], "the tactic with the highest rate"
        else:
            chosen, how = commonest[:1], "the commonest"
        chosen = chosen[weights[chosen] > 0] if weights[chosen].any() else chosen[:0]
        if not len(chosen):
            raise InputError(
                f"No level of {quoted(subject)} has both a catch and a weight. Correct index.level_weights."
            )
        axis = axis.iloc[chosen].reset_index(drop=True)
        for column in axis:
            shown = listing([level_label(column, value) for value in axis[column].unique()], 4)
            within = f"equal weight on each within {subject}" if column == name else f"follows {name}"
            self.rows.append((column, shown, how if column == subject else within))
            if column in (name, subject) and len(axis) > 1:
                self.averaged.append(f"the {axis[column].nunique():,} levels of {column} ({self.rows[-1][2]})")
            elif column == subject:
                self.held.append(f"{subject} = {shown} ({how})")
        return axis, weights[chosen]

    def presence_offsets(self, usual: float, for_amount: bool) -> Floats:
        """The logs of the efforts that presence is averaged over, relative to the `usual` one.

        The mean positive rate is an average over all efforts, unless effort is a covariate. So that the product
        is a mean rate, the chance of a catch that multiplies it `for_amount` is averaged over them too.
        """
        given = self.index.at.get("effort")
        if "effort" in self.numbers:
            effort = self.numbers["effort"]
        elif given is None and for_amount:
            return np.log(self._spread("effort") / usual)
        else:
            effort = usual if given is None else _as_number("effort", given, np.zeros(0))
            self._hold("effort", effort, "the median" if given is None else "chosen by the analyst")
        if effort <= 0:
            raise InputError("index.at sets the effort to zero or less. Give the effort of one ordinary record.")
        return np.log([effort / usual])

    def _spread(self, name: str) -> Floats:
        spread = spread_of(self.records.numbers(name))
        self.rows.append((name, f"{spread[0]:.6g} to {spread[-1]:.6g}", "averaged as in all the records"))
        self.averaged.append(f"{name} as it is distributed in all the records")
        return spread

    def _hold(self, name: str, value: float, how: str) -> None:
        self.numbers[name] = value
        self.rows.append((name, f"{value:.6g}", how))
        self.held.append(f"{name} = {value:.6g} ({how})")

    def _weights(self, name: str) -> tuple[Floats, str]:
        self.weighted.add(name)
        return level_weights(self.records, name, self.index)


def _as_number(name: str, given: str | float, values: Floats) -> float:
    try:
        value = float(given)
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"index.at sets {name} to {quoted(given)}, but the model takes it as a number. Give a number.")
    return align(value, values) if name == "lon" else value


def _no_such_level(driver: str, column: str, at: dict, possible: pd.DataFrame) -> str:
    asked, has = f"index.at sets {column} to {quoted(at[column])}", listing(possible[column].unique(), 12)
    if column == driver:
        return f"{asked}, but no record in the model has that value. Choose one of {has}."
    who = f"{driver} = {label(at[driver])}" if driver in at else driver
    return f"{asked}, which is not estimable: {who} fixes {column} at {has}. Remove {column} from index.at."

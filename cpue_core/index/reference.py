"""The covariate values that each time step's index is predicted at. Each is held at one value, or averaged over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.geo.grid import align
from cpue_core.index.averaging import crossed_with_time, level_weights
from cpue_core.index.fitting import Fitter
from cpue_core.index.layer_values import Declared, declared, sampling_in_words, with_layers
from cpue_core.index.part_fit import PartFit
from cpue_core.index.parts import usual_effort
from cpue_core.index.places import Places, grid_places, local_covariates, make_places, place_columns
from cpue_core.logbook.records import Records, level_label
from cpue_core.recipe.data import TARGETING_EFFECT
from cpue_core.recipe.model import Index, Model, Term
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, label, listing, quoted
from cpue_core.support.values import matching_levels

QUANTILES = 20  # the values of a number that the index is averaged over


@dataclass(frozen=True)
class Reference:
    """Every combination of a row of `times`, of each of `axes` and of `places` is predicted.

    `weights` has each axis's shares, which sum to one. `averaged` and `held` say in words what was done.
    """

    times: pd.DataFrame
    axes: list[pd.DataFrame]
    weights: list[Floats]
    averaged: list[str]
    held: list[str]
    places: Places | None
    table: pd.DataFrame
    warnings: list[str]
    presence_offsets: Floats


def needed_columns(model: Model, index: Index) -> list[str]:
    """Return the columns that a record must have, to be in the model."""
    positions = ("lon", "lat") if index.method == "area" or model.is_reweighted else ()
    return list(dict.fromkeys([*model.covariates, *positions, *filter(None, [index.regions])]))


def make_reference(fitter: Fitter, fits: Sequence[PartFit], index: Index) -> Reference:
    records = fitter.records
    terms = [term for term in dict.fromkeys(t for fitted in fits for t in fitted.terms) if term.is_predicted]
    names = list(dict.fromkeys(name for term in terms for name in term.covariates))
    carried = TIME_STEPS[fitter.time_step].columns
    times = _level_values(records, fitter.time_step, carried)[0]
    chooser = _Chooser(fitter, fits, terms, index)
    layers = declared(fitter, names, index, chooser.warnings)
    places = _places(fitter, terms, index, layers, chooser.warnings)
    placed = [] if places is None else list(places.covariates)
    chooser.held += [f"each cell's own {name} {sampling_in_words(fitter, name)}" for name in layers.sampled]
    axes, weights = chooser.axes([name for name in names if name not in times and name not in placed])
    if places is not None:
        how = f"averaged over {count_of(len(places.weights), 'cell')}"
        for name in placed:
            value = f"each cell's own, in each {TIME_STEPS[fitter.time_step].title}"
            chooser.rows.append(
                (name, value if name in places.changing.keys() & layers.sampled else "each cell's own", how)
            )
        chooser.weighted.update(places.rules)
    unused = [name for name in index.at if name in times or (name in fitter.model.covariates and name not in names)]
    if unused:
        chooser.warnings.append(
            f"index.at has no effect on {listing(unused)}: time is predicted, and random effects are zero."
        )
    if idle := [name for name in index.level_weights if name not in (*chooser.weighted, *index.average_over)]:
        chooser.warnings.append(
            f"index.level_weights has no effect on {listing(idle)}, since the index is not averaged over its levels."
        )
    offsets = chooser.presence_offsets() if fitter.model.presence_link == "cloglog" else np.zeros(1)
    table = pd.DataFrame(chooser.rows, columns=["covariate", "value", "chosen_as"])
    return Reference(times, axes, weights, chooser.averaged, chooser.held, places, table, chooser.warnings, offsets)


def _places(
    fitter: Fitter, terms: Sequence[Term], index: Index, layers: Declared, warnings: list[str]
) -> Places | None:
    """Return the cells that the index is averaged over, if it has any."""
    if fitter.grid is not None:
        places = grid_places(fitter, fitter.grid, terms, index, warnings, layers.sampled, layers.held)
    else:
        names = place_columns(terms, index, fitter.records)
        if layers.changes:
            # Each cell then has a trend of its own and counts by its abundance, which its other covariates decide too.
            local = local_covariates(terms, index, fitter.records)
            names += [name for name in local if name not in (*names, *index.level_weights, *index.average_over)]
        placed = [name for name in names if name not in (*index.at, *layers.sampled, *layers.held)]
        if not (placed or layers.sampled or index.regions or index.method == "area"):
            return None
        places = make_places(fitter, terms, index, placed, on_map=bool(layers.sampled))
    return with_layers(fitter, places, layers.sampled, warnings) if layers.sampled else places


def _level_values(records: Records, name: str, followers: Sequence[str]) -> tuple[pd.DataFrame, Ints]:
    """Return a row for each level of a factor, with the values of its `followers`, and each level's first record."""
    first = records.groups([name])[1]
    first = first[np.argsort(records.codes(name)[first])]
    return pd.DataFrame({column: np.asarray(records[column].iloc[first]) for column in (name, *followers)}), first


class _Chooser:
    """Chooses the values of the covariates other than time and place, and notes each choice in words."""

    def __init__(self, fitter: Fitter, fits: Sequence[PartFit], terms: Sequence[Term], index: Index) -> None:
        self.fitter = fitter
        self.records = fitter.records
        self.index = index
        self.cyclic = {name for term in terms for name in term.cycles}
        fixed_terms = [term for term in terms if not term.traits.numeric and not term.traits.random]
        self.fixed = fitter.factors & {name for term in fixed_terms for name in term.names}
        self.extremes = [extreme for fitted in fits for extreme in fitted.extremes]
        self.rows: list[tuple[str, str, str]] = []
        self.warnings: list[str] = []
        self.crossed = (crossed_with_time(terms) | set(index.average_over)) - set(index.at)
        self.weighted: set[str] = set()
        self.averaged: list[str] = []
        self.held: list[str] = []
        self.numbers: dict[str, float] = {}

    def axes(self, names: list[str]) -> tuple[list[pd.DataFrame], list[Floats]]:
        """Return the values to predict at along each axis, and their shares.

        A covariate that a fixed factor determines shares that factor's axis: a vessel brings its own flag.
        """
        factors = [name for name in names if name in self.fixed]
        factors.sort(key=lambda name: (-len(self.records.levels(name)), name not in self.index.at))
        left = list(dict.fromkeys([*factors, *names]))
        axes = []
        while left:
            name = left.pop(0)
            followers = [other for other in names if other in left and self._determines(name, other)]
            left = [other for other in left if other not in followers]
            has_levels = name in self.fitter.factors or (name in self.cyclic and name not in self.index.at)
            axes.append(self._levels(name, followers) if has_levels else self._number(name))
        return [axis for axis, _ in axes], [weights / weights.sum() for _, weights in axes]

    def _determines(self, driver: str, other: str) -> bool:
        if driver not in self.fixed:
            return False
        codes = self.records.codes(driver)
        values = self.records.codes(other) if other in self.fitter.factors else self.records.numbers(other)
        for part in (slice(2000), slice(None)):  # the first records rule out most pairs, at little cost
            by_level = np.zeros(len(self.records.levels(driver)))
            by_level[codes[part]] = values[part]
            if (by_level[codes[part]] != values[part]).any():
                return False
        return bool(np.ptp(by_level))

    def _number(self, name: str) -> tuple[pd.DataFrame, Floats]:
        values = self.records.numbers(name)
        if name in self.crossed and self.index.method != "lsmeans":
            spread = self._spread(name)
            return pd.DataFrame({name: spread}), np.ones(len(spread))
        if name in self.index.at:
            value, how = _as_number(name, self.index.at[name], values), "chosen by the analyst"
            if not values.min() <= value <= values.max() and name not in self.cyclic:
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
        at = self.index.at
        axis, first = _level_values(self.records, name, followers)
        allowed = _allowed_levels(axis, at)
        usable = allowed & self._has_catch(name)
        if not usable.any():
            raise InputError(
                f"There is no catch for {name} = {listing(axis[name][allowed])}, so an index predicted there would be "
                "zero throughout. Choose another reference value."
            )
        crossed = next((column for column in axis if column in self.crossed), None)
        subject = name
        weights = np.ones(len(axis))
        chosen = np.flatnonzero(usable)
        if name in at:
            chosen, how = chosen[:1], "chosen by the analyst"
        elif self.index.method == "lsmeans":
            weights, how = self._weights(name)
        elif crossed:
            # A level with no catch is part of the population too. If the crossed column only follows this one,
            # as a flag does its vessels, the levels that share one of its values share that value's weight.
            subject = crossed
            chosen = np.flatnonzero(allowed)
            groups = self.records.codes(crossed)[first]
            weights, how = self._weights(crossed)
            weights = weights[groups] / np.maximum(np.bincount(groups, allowed), 1)[groups]
        elif name == "targeting":
            chosen, how = chosen[:1], "the tactic with the highest rate"
        else:
            counts = np.bincount(self.records.codes(name)) * usable
            chosen, how = np.lexsort([first, -counts])[:1], "the commonest"
        chosen = chosen[weights[chosen] > 0]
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

    def _has_catch(self, name: str) -> Mask:
        """Mark the levels at which a catch is predicted. Only a fixed factor can have others."""
        if name not in self.fixed:
            return np.ones(len(self.records.levels(name)), bool)
        caught = np.bincount(self.records.codes(name), self.fitter.catches.catch) > 0
        for extreme in self.extremes:
            if extreme.limit == 0 and extreme.basis.factors == (name,):
                caught[extreme.columns] = False
        return caught

    def presence_offsets(self) -> Floats:
        """Return the logs of the efforts that presence is averaged over, relative to the usual one.

        The mean positive rate is an average over all efforts, unless effort is a covariate. So that the product
        is a mean rate, the chance of a catch that multiplies it in a delta model is averaged over them too.
        """
        usual = usual_effort(self.records)
        given = self.index.at.get("effort")
        if "effort" in self.numbers:
            effort = self.numbers["effort"]
        elif given is None and self.fitter.family.delta:
            return np.log(self._spread("effort") / usual)
        else:
            effort = usual if given is None else _as_number("effort", given, np.zeros(0))
            self._hold("effort", effort, "the median" if given is None else "chosen by the analyst")
        if effort <= 0:
            raise InputError("index.at sets the effort to zero or less. Give the effort of one ordinary record.")
        return np.log([effort / usual])

    def _spread(self, name: str) -> Floats:
        """Return equally likely values of a number: the middles of its quantile classes."""
        spread = np.quantile(self.records.numbers(name), (np.arange(QUANTILES) + 0.5) / QUANTILES)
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


def _allowed_levels(axis: pd.DataFrame, at: Mapping[str, str | float]) -> Mask:
    """Mark the rows of a factor's axis that agree with index.at. The factor is the first column."""
    factor = axis.columns[0]
    allowed = np.ones(len(axis), bool)
    for column in (column for column in axis if column in at):
        values = axis[column].unique()
        wanted = axis[column].isin(values[matching_levels(values, at[column])]).to_numpy()
        if not (allowed & wanted).any():
            asked = f"index.at sets {column} to {quoted(at[column])}"
            possible = listing(axis[column][allowed].unique(), 12)
            if column == factor:
                raise InputError(f"{asked}, but no record in the model has that value. Choose one of {possible}.")
            cause = f"{factor} = {label(at[factor])}" if factor in at else factor
            raise InputError(
                f"{asked}, which is not estimable: {cause} fixes {column} at {possible}. Remove {column} from index.at."
            )
        allowed &= wanted
    return allowed

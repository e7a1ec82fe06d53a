"""The covariate values that each time step's index is predicted at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.geo.grid import align, cell_codes, corner
from cpue_core.geo.land import sea_area
from cpue_core.index.fitting import Fitter, PartFit
from cpue_core.index.terms import ALWAYS_FACTORS
from cpue_core.logbook.records import Records, level_label
from cpue_core.recipe.model import TIME_STEPS, Index, Model, Term
from cpue_core.support.arrays import Floats, Ints, Mask, combine, commonest_per_group, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, label, listing, quoted
from cpue_core.support.values import is_text, matching_levels


@dataclass(frozen=True)
class Places:
    """The cells that the index averages over. `fished[t, c]` says whether cell c has records at time t.

    `of_record` is each record's cell, or -1 if that cell is not in the index.
    """

    covariates: pd.DataFrame
    weights: Floats
    fished: Mask
    centres: pd.DataFrame | None
    regions: pd.Series | None
    of_record: Ints


@dataclass(frozen=True)
class Reference:
    """Every combination of a row of `times`, of each of `axes` and of `places` is predicted."""

    times: pd.DataFrame
    axes: list[pd.DataFrame]
    places: Places | None
    table: pd.DataFrame
    warnings: list[str]


def place_columns(terms: Sequence[Term], index: Index) -> list[str]:
    """The columns that take each cell's own value."""
    spatial = [name for term in terms if term.traits.surface for name in term.names]
    crossed = [n for t in terms if t.traits.random and t.is_predicted for n in t.names if n not in ALWAYS_FACTORS]
    used = {name for term in terms if term.is_predicted for name in term.covariates}
    chosen = [*index.by_cell, index.regions, *(("lon", "lat") if index.method == "area" else ())]
    return [name for name in dict.fromkeys([*spatial, *crossed, *chosen]) if name in used and name not in TIME_STEPS]


def needed_columns(model: Model, index: Index) -> list[str]:
    """The columns that a record must have, to be in the model."""
    positions = ("lon", "lat") if index.method == "area" or model.weights else ()
    return list(dict.fromkeys([*model.covariates, *positions, *filter(None, [index.regions])]))


def make_reference(fitter: Fitter, fits: Sequence[PartFit], index: Index) -> Reference:
    records, time = fitter.catches.records, fitter.model.time_step
    terms = [term for term in dict.fromkeys(t for fitted in fits for t in fitted.terms) if term.is_predicted]
    names = list(dict.fromkeys(name for term in terms for name in term.covariates))
    first = combine([records.codes(time)])[1]
    first = first[np.argsort(records.codes(time)[first])]
    carried = ["year", "quarter"] if time == "year_quarter" else []
    times = _values_at(records, [time, *carried], first)
    chooser = _Chooser(fitter, fits, terms, index)
    placed = [name for name in place_columns(terms, index) if name not in index.at]
    places = _places(fitter, terms, index, placed) if placed or index.regions or index.method == "area" else None
    others = [name for name in names if name not in times and name not in placed]
    axes = chooser.axes(others)
    if places is not None:
        chooser.rows += [
            (name, "each cell's own", f"averaged over {count_of(len(places.weights), 'cell')}") for name in placed
        ]
    unused = [name for name in index.at if name in times or (name in fitter.model.covariates and name not in names)]
    if unused:
        chooser.warnings.append(
            f"index.at has no effect on {listing(unused)}: time is predicted, and random effects are zero."
        )
    table = pd.DataFrame(chooser.rows, columns=["covariate", "value", "chosen_as"])
    return Reference(times, axes, places, table, chooser.warnings)


def _values_at(records: Records, names: Sequence[str], positions: Ints) -> pd.DataFrame:
    return pd.DataFrame(
        {name: np.asarray(records[name].iloc[positions]) for name in names}, index=range(len(positions))
    )


class _Chooser:
    """Values for the covariates other than time and place."""

    def __init__(self, fitter: Fitter, fits: Sequence[PartFit], terms: Sequence[Term], index: Index) -> None:
        self.records, self.index, self.catch = fitter.catches.records, index, fitter.catches.catch
        self.levelled = fitter.factors | {term.names[0] for term in terms if term.traits.periodic}
        self.factors = fitter.factors
        self.fixed = fitter.factors & {
            name for term in terms if not term.traits.numeric and not term.traits.random for name in term.names
        }
        self.empty = [e for fitted in fits for e in fitted.extremes if e.limit == 0 and len(e.basis.factors) == 1]
        self.rows: list[tuple[str, str, str]] = []
        self.warnings: list[str] = []

    def axes(self, names: list[str]) -> list[pd.DataFrame]:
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
        return axes

    def _determines(self, driver: str, other: str) -> bool:
        codes = self.records.codes(driver)
        values = self.records.codes(other) if other in self.factors else self.records.numbers(other)
        for part in (slice(2000), slice(None)):  # the first records rule out most pairs, at little cost
            one = np.zeros(len(self.records.levels(driver)))
            one[codes[part]] = values[part]
            if (one[codes[part]] != values[part]).any():
                return False
        return bool(np.ptp(one))

    def _number(self, name: str) -> pd.DataFrame:
        values = self.records.numbers(name)
        if name in self.index.at:
            value, how = _as_number(name, self.index.at[name], values), "set in the recipe"
            if not values.min() <= value <= values.max() and name not in self.levelled:
                self.warnings.append(
                    f"The index is predicted at {name} = {value:g}, outside the data's {values.min():g} to "
                    f"{values.max():g}."
                )
        elif self.index.method == "lsmeans":
            value, how = float(values.mean()), "the mean"
        else:
            value, how = float(np.median(values)), "the median"
        self.rows.append((name, f"{value:.6g}", how))
        return pd.DataFrame({name: [value]})

    def _levels(self, name: str, followers: list[str]) -> pd.DataFrame:
        records, at = self.records, self.index.at
        codes = records.codes(name)
        first = np.empty(len(records.levels(name)), np.intp)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        axis = _values_at(records, [name, *followers], first)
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
        allowed &= caught
        if name in at:
            chosen, how = np.flatnonzero(allowed)[:1], "set in the recipe"
        elif self.index.method == "lsmeans":
            chosen, how = np.flatnonzero(allowed), "equal weight on each"
        elif name == "targeting":
            chosen, how = np.flatnonzero(allowed)[:1], "the tactic with the highest rate"
        else:
            chosen, how = np.lexsort([first, -np.bincount(codes) * allowed])[:1], "the commonest"
        axis = axis.iloc[chosen].reset_index(drop=True)
        for column in axis:
            shown = listing([level_label(column, value) for value in axis[column].unique()], 4)
            self.rows.append((column, shown, how if column == name else f"follows {name}"))
        return axis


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


def _places(fitter: Fitter, terms: Sequence[Term], index: Index, placed: list[str]) -> Places:
    records, time = fitter.catches.records, fitter.model.time_step
    spatial = next((term.names for term in terms if term.traits.surface), None)
    axes = ("lon", "lat") if index.method == "area" or set(spatial or ()) == {"lon", "lat"} else spatial
    if axes and (index.method == "area" or set(axes) & set(placed)):
        x, y = (records.numbers(name) for name in axes)
        cells, first = cell_codes(x, y, index.cell_size)
    else:
        axes = None
        cells, first = combine([records[name] for name in [*placed, *filter(None, [index.regions])]])

    def own(name: str) -> np.ndarray:
        if name in fitter.factors or name == index.regions or is_text(records[name]):
            return np.asarray(records[name].iloc[commonest_per_group(cells, records.codes(name))])
        return group_mean(cells, records.numbers(name))

    if len(records.levels(time)) * len(first) > 3_000_000:
        raise InputError(
            f"The index would average over {len(first):,} cells at every time step. Raise index.cell_size."
        )
    fished = np.zeros((len(records.levels(time)), len(first)), bool)
    fished[records.codes(time), cells] = True
    weights, centres = np.ones(len(first)), None
    if axes == ("lon", "lat"):
        west, south = corner(x[first], index.cell_size), corner(y[first], index.cell_size)
        centres = pd.DataFrame({"lon": west + index.cell_size / 2, "lat": south + index.cell_size / 2})
        weights = sea_area(west, south, index.cell_size) if index.method == "area" else weights
    years = pd.DataFrame(fished).groupby(np.floor(records.levels(time).to_numpy(float))).any().sum().to_numpy()
    kept = (years >= index.min_cell_years) & (weights > 0)
    if not kept.any():
        raise InputError(
            f"No cell at sea was fished in at least {count_of(index.min_cell_years, 'year')}. "
            "Lower index.min_cell_years, or check the positions."
        )
    return Places(
        pd.DataFrame({name: own(name)[kept] for name in placed}, index=range(kept.sum())),
        weights[kept],
        fished[:, kept],
        None if centres is None else centres[kept].reset_index(drop=True),
        pd.Series(own(index.regions)[kept]) if index.regions else None,
        np.where(kept, np.cumsum(kept) - 1, -1)[cells],
    )

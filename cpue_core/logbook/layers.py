"""A recipe's layers as covariates of the index: what each is declared to be, and its value in each time step."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.geo.periods import first_day, january_of
from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.derived import derive
from cpue_core.logbook.formula import column_named
from cpue_core.logbook.lineage import inputs_of
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.spatial import months_of, raster_of
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import Bins, Derived
from cpue_core.recipe.spatial import Layer
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

DENSITY, CATCHABILITY, MIXED = "density", "catchability", "mixed"
LEAST_FISHED = 0.01  # a month with a smaller share of the records is no part of the fishing season


@dataclass(frozen=True)
class Layers:
    """`shown` gives the code of a column's level, which differs from the level only under protection."""

    dataset: Dataset
    derived: Sequence[Derived]
    shown: Callable[[str, str], object] = lambda name, level: level

    def role(self, name: str) -> str | None:
        """Return the declared role of a layer, or of the layers that a column is made from.

        It is MIXED if a density layer is combined with something that a cell does not have, such as the gear.
        """
        rules, others = self._origins([name])
        roles = {rule.role for rule in rules if isinstance(rule, Layer)}
        if DENSITY in roles:
            return DENSITY if len(roles) == 1 and others <= {"lon", "lat"} else MIXED
        return CATCHABILITY if roles and others <= {"lon", "lat"} else None

    def behind(self, names: Iterable[str]) -> list[Layer]:
        """Return the layers that these columns are, or are made from."""
        return [rule for rule in self._origins(names)[0] if isinstance(rule, Layer)]

    def changes(self, name: str) -> bool:
        """Whether a column is made from a layer that changes with time."""
        return any(raster_of(self.dataset, rule).changes for rule in self.behind([name]))

    def made_from(self, values: dict[str, Floats], names: Sequence[str]) -> Records:
        """Return some `values` of the layers and the position, with the named bins and formulas made from them."""
        rules = [rule for rule in self._origins(names)[0] if not isinstance(rule, Layer)]
        return derive(self.dataset, rules, Records({name: pd.Series(column) for name, column in values.items()}))

    def by_step(self, rule: Layer, lon: Floats, lat: Floats, records: Records, time_step: str) -> tuple[Floats, Ints]:
        """Return the layer's values by time step and cell, and the cell of each position. A fixed layer has one row.

        A step's value is the mean over its months, each weighted by its share of the records of all years. So the
        value stays among those that the model was fitted to, and a fleet that changes its season does not change it.
        """
        raster = raster_of(self.dataset, rule)
        cells, of_position = np.unique(raster.cells_at(lon, lat), return_inverse=True)
        if not raster.changes:
            return raster.means(cells, np.zeros(1), np.ones(1)), of_position
        times = records.levels(time_step).to_numpy(float)
        openings = np.round(january_of(times))
        seasons = self._seasons(records, openings[records.codes(time_step)])
        rows = []
        lacking = []
        for time, opening in zip(times, openings, strict=True):
            season = seasons[seasons["part"] == opening % 12]
            first = opening + season["offset"].to_numpy()
            start, end = first_day(first), first_day(first + season["length"].to_numpy())
            if not raster.covers(start, end):
                lacking.append(level_label(time_step, float(time)))
            rows.append(np.average(raster.means(cells, start, end), axis=0, weights=season["share"]))
        if lacking:
            raise InputError(
                f"{rule.name} affects density, so the index needs it for the whole fishing season of "
                f"{listing(lacking)}. But {rule.file} is {raster.time_text}. Give a layer that covers that time, "
                "or leave that time out with a filter."
            )
        return np.array(rows), of_position

    def _seasons(self, records: Records, opening: Floats) -> pd.DataFrame:
        """Return the fished periods of each `part` of the year: their months after its opening, length and share."""
        first, length = months_of(records, self.dataset.time)
        periods = {"part": opening % 12, "offset": first - opening, "length": length}
        codes, examples = combine(list(periods.values()))
        seasons = pd.DataFrame({name: column[examples] for name, column in periods.items()})
        counts = pd.Series(np.bincount(codes))
        seasons["share"] = counts / counts.groupby(seasons["part"]).transform("sum")
        return seasons[seasons["share"] >= LEAST_FISHED]

    def _origins(self, names: Iterable[str]) -> tuple[list[Derived], set[str]]:
        """Return the layers, bins and formulas behind some columns, in order, and the other columns that those use."""
        wanted = set(names)
        rules: list[Derived] = []
        for rule in reversed(self.derived):
            if rule.name in wanted and isinstance(rule, Layer | Bins | Formula):
                rules.insert(0, rule)
                wanted.remove(rule.name)
                if not isinstance(rule, Layer):
                    wanted.update(column_named(self.dataset, name) for name in inputs_of(rule))
        return rules, wanted

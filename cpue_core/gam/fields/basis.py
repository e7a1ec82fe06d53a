"""A field as a term: its values at some knots, between which it is interpolated."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from cpue_core.gam.bases import Covariates
from cpue_core.gam.block import SparseBlock
from cpue_core.support.arrays import Floats, Ints, Mask, combine

Dynamics = Literal["off", "iid", "ar1", "rw"]


class Knots(Protocol):
    @property
    def points(self) -> Floats:
        """A row for each knot, in coordinates whose Euclidean distance is in kilometres."""

    @property
    def spacing(self) -> float: ...

    def interpolation(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """For each position, some knots and their weights."""


@dataclass(frozen=True, eq=False)
class Field:
    """Its coefficients are layers of one value for each knot: the lasting field ω, and then ω + ε at each time.

    So a record touches one layer alone. `times` counts each layer's time in steps, and is empty if ε is off.
    """

    columns: tuple[str, ...]
    knots: Knots
    dynamics: Dynamics
    by: str | None
    times: Ints

    @property
    def k(self) -> int:
        return len(self.knots.points)

    @property
    def layers(self) -> int:
        return 1 + len(self.times)

    @property
    def penalized(self) -> Mask:
        return np.ones(self.k * self.layers, bool)

    def block(self, table: Covariates) -> SparseBlock:
        x, y = (table.numbers(name) for name in self.columns)
        places, first = combine([x, y])
        knots, weights = self.knots.interpolation(x[first], y[first])
        if self.by is None:
            return SparseBlock(places, weights, self.k, np.zeros(len(first), np.intp), columns=knots)
        codes, pairs = pd.factorize(table.codes(self.by) * len(first) + places)
        steps, rows = np.divmod(pairs, len(first))
        columns = knots[rows] + self.k * (1 + steps[:, None])
        return SparseBlock(codes, weights[rows], self.k * self.layers, 1 + steps, columns=columns)

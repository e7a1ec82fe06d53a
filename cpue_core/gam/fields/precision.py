"""H = X'WX + S for a model with a field, factorized, and the parts of its inverse that are needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.block import Block
from cpue_core.gam.fields.frontal import Factor
from cpue_core.gam.fields.prior import Prior
from cpue_core.gam.fields.rows import Rows
from cpue_core.gam.fields.system import Plan, Stage
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.cache import lazy


@dataclass(frozen=True)
class _Trips:
    """One stage's trips, with their pivots D and their rows c against the other columns."""

    columns: Ints
    cross: Rows
    pivots: Floats


@dataclass(frozen=True)
class Inverse:
    """Parts of Σ = H⁻¹. `layers` has, for each layer that records lie in, Σ among the dense columns and that layer.

    `traces` and `weighted` are as `Prior.determinant_slopes` takes them.
    """

    diagonal: Floats
    dense: Floats
    layers: dict[int, tuple[Floats, Floats]]
    traces: Floats
    weighted: Floats


class FieldPrecision:
    """S is the diagonal `ridge` and the field's `prior`. Columns that are not `active` are held at zero."""

    inverse: Inverse

    def __init__(
        self, plan: Plan, stages: dict[int, Stage], ridge: Floats, prior: Prior, active: Mask, weights: Floats
    ) -> None:
        self.prior = prior
        self.split = plan.layout.split
        self._plan = plan
        self._ridge, self._active = ridge, active
        self._trips: dict[int, _Trips] = {}
        # A trip with no records keeps its ridge as its pivot.
        self._pivots = np.ones(len(ridge))
        if plan.trip_term is not None:
            span = plan.layout.spans[plan.trip_term]
            self._pivots[span] = ridge[span]

        def assemble(t: int, front: Floats) -> None:
            if t in stages:
                stages[t].in_front.add(front, self._gram(t, stages[t], weights[stages[t].records]))
            eliminated = plan.fronts.eliminated[t]
            front[np.diag_indices(len(eliminated))] += ridge[eliminated] + ~active[eliminated]
            for a, b, rows, columns in plan.couplings[t]:
                block = prior.layers[a, b] * prior.space
                front[rows, columns] += block
                if a != b:
                    front[columns, rows] += block

        self._factor = Factor(plan.fronts, assemble)
        self.log_determinant = self._factor.log_determinant + float(np.log(self._pivots).sum())

    def _gram(self, t: int, stage: Stage, weights: Floats) -> Floats:
        """Return a stage's X'WX with its trips eliminated, and keep those trips for the solves."""
        gram = stage.rows.gram(weights)
        if len(stage.trips):
            pivots = np.bincount(stage.trip, weights) + self._ridge[stage.trips]
            if (pivots <= 0).any():
                raise np.linalg.LinAlgError("not positive definite")
            cross = stage.rows.summed(stage.trip, len(pivots), weights)
            self._trips[t] = _Trips(stage.trips, cross, pivots)
            self._pivots[stage.trips] = pivots
            gram -= cross.gram(1 / pivots)
        return gram

    @property
    def nbytes(self) -> int:
        layers = sum(a.nbytes + b.nbytes for a, b in self.inverse.layers.values())
        return 8 * self._plan.fronts.entries + layers + sum(trips.cross.nbytes for trips in self._trips.values())

    def solve(self, right: Floats) -> Floats:
        """Solve for a vector, or for each row of a matrix."""
        solved = np.ascontiguousarray((np.atleast_2d(right) * self._active / self._pivots).T)
        for trips in self._trips.values():
            solved[trips.cross.columns] -= trips.cross.project(solved[trips.columns])
        self._factor.solve(solved)
        for trips in self._trips.values():
            solved[trips.columns] -= trips.cross.times(solved[trips.cross.columns]) / trips.pivots[:, None]
        return solved.T.reshape(right.shape)

    @lazy
    def _regressions(self) -> dict[int, Floats]:
        """For each layer, how its posterior mean moves with the dense coefficients."""
        active = self._active[: self.split]
        information = np.zeros((self.split, self.split))
        information[np.ix_(active, active)] = np.linalg.inv(self.inverse.dense[np.ix_(active, active)])
        return {layer: across @ information for layer, (_, across) in self.inverse.layers.items()}

    def conditional_variances(self, block: Block) -> Floats:
        """The field's variance on each row, with the dense coefficients held at their estimates."""
        total = np.zeros(len(block.codes))
        for layer, records, rows in self._by_layer(block):
            square, across = self.inverse.layers[layer]
            conditional = square - self._regressions[layer] @ across.T
            total[records] = rows.quadratic(conditional[np.ix_(rows.columns, rows.columns)])
        return np.maximum(total, 0)

    def conditional_draws(self, count: int) -> Floats:
        """Repeatable draws of the field's coefficients about their mode under that condition, a column each."""
        order = np.concatenate(self._plan.fronts.eliminated)
        draws = np.zeros((self._plan.fronts.size, count))
        draws[order] = np.random.default_rng(0).standard_normal((len(order), count))
        self._factor.back_solve(draws)
        field = draws[self._plan.span].reshape(*self.prior.shape, count).copy()
        for layer, regression in self._regressions.items():
            field[layer] -= regression @ draws[: self.split]
        return field.reshape(-1, count)

    def _by_layer(self, block: Block) -> Iterator[tuple[int, Ints, Rows]]:
        """A field's rows in each layer, with their columns counted within that layer."""
        assert block.levels is not None
        layer_of = block.levels[block.codes]
        for layer in np.unique(layer_of).tolist():
            records = np.flatnonzero(layer_of == layer)
            yield layer, records, Rows.of([(block, -layer * self._plan.field.k)], records)

    def invert(self, stages: dict[int, Stage], count: int) -> Floats:
        """Set `inverse`, and return x'Σx for each of the `count` records."""
        plan, prior = self._plan, self.prior
        active = self._active[: self.split]
        leverage = np.empty(count)
        diagonal = 1 / self._pivots
        traces, weighted = np.zeros_like(prior.layers), np.zeros_like(prior.space)
        layers = {}
        for t, square in self._factor.inverses():
            diagonal[plan.fronts.columns[t]] = np.diag(square)
            start = int(plan.fronts.find(t, 0))
            dense = slice(start, start + self.split)
            if t == len(plan.fronts.columns) - 1:
                among_dense = square[dense, dense] * np.outer(active, active)
            for a, b, rows, columns in plan.couplings[t]:
                block = square[rows, columns].copy()
                traces[a, b] = traces[b, a] = np.vdot(block, prior.space)
                # Only its symmetric part matters, so a block stands for its transpose too.
                weighted += (1 if a == b else 2) * prior.layers[a, b] * block
                if a == b:
                    layers[a] = block, square[rows, dense].copy()
            if t in stages:
                leverage[stages[t].records] = self._leverage(t, stages[t], square, diagonal)
        self.inverse = Inverse(diagonal, among_dense, layers, traces, weighted)
        return leverage

    def _leverage(self, t: int, stage: Stage, on_front: Floats, diagonal: Floats) -> Floats:
        """Return x'Σx for a stage's records, and complete the `diagonal` of Σ for its trips.

        A trip has the covariance −cΣ / D with the other columns, and the variance 1 / D + cΣc' / D².
        """
        size = len(stage.rows.columns)
        square = stage.in_front.copy(on_front, np.empty((size, size)))
        leverage = stage.rows.quadratic(square)
        if t in self._trips:
            trips = self._trips[t]
            spread = trips.cross.times(square)
            diagonal[trips.columns] += trips.cross.dot(spread, np.arange(len(spread))) / trips.pivots**2
            leverage += diagonal[trips.columns][stage.trip]
            leverage -= 2 * stage.rows.dot(spread, stage.trip) / trips.pivots[stage.trip]
        return leverage

    @property
    def dense_inverse(self) -> Floats:
        return self.inverse.dense

    def field_quadratic(self, block: Block, dense: Sequence[tuple[Block, Ints]]) -> Floats:
        """What the field adds to x'Σx on each row: its variance, and twice its covariance with the `dense` blocks."""
        total = np.zeros(len(block.codes))
        for layer, records, rows in self._by_layer(block):
            square, across = self.inverse.layers[layer]
            total[records] = rows.quadratic(square[np.ix_(rows.columns, rows.columns)])
            for other, columns in dense:
                used, which = np.unique(other.codes[records], return_inverse=True)
                between = other.matrix[used] @ across[np.ix_(rows.columns, columns)].T
                scale = 1.0 if other.multiplier is None else other.multiplier[records]
                total[records] += 2 * scale * rows.dot(np.ascontiguousarray(between), which)
        return total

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
        self, plan: Plan, stages: Sequence[Stage | None], weights: Floats, ridge: Floats, prior: Prior, active: Mask
    ) -> None:
        self.split, self.prior, self._plan, self._ridge, self._active = plan.layout.split, prior, plan, ridge, active
        self._trips: dict[int, _Trips] = {}
        fronts, diagonal = plan.fronts, ridge + ~active
        # A trip with no records keeps its ridge as its pivot.
        self._pivots = np.ones(len(ridge))
        if plan.trip_term is not None:
            span = plan.layout.spans[plan.trip_term]
            self._pivots[span] = ridge[span]

        def assemble(t: int, front: Floats) -> None:
            if (stage := stages[t]) is not None:
                stage.positions.add(front, self._gram(t, stage, weights[stage.records]))
            own = np.arange(fronts.eliminated[t])
            front[own, own] += diagonal[fronts.columns[t][own]]
            for a, b, rows, columns in plan.couplings[t]:
                block = prior.layers[a, b] * prior.space
                front[rows, columns] += block
                if a != b:
                    front[columns, rows] += block

        self._factor = Factor(fronts, assemble)
        self.log_determinant = self._factor.log_determinant + float(np.log(self._pivots).sum())

    def _gram(self, t: int, stage: Stage, weights: Floats) -> Floats:
        gram = stage.rows.gram(weights)
        if len(stage.trips):
            pivots = np.bincount(stage.trip, weights) + self._ridge[stage.trips]
            if (pivots <= 0).any():
                raise np.linalg.LinAlgError("not positive definite")
            self._trips[t] = trips = _Trips(stage.trips, stage.rows.summed(stage.gather(weights)), pivots)
            self._pivots[stage.trips] = pivots
            gram -= trips.cross.gram(1 / pivots)
        return gram

    @property
    def nbytes(self) -> int:
        layers = sum(a.nbytes + b.nbytes for a, b in self.inverse.layers.values())
        return self._factor.nbytes + layers + sum(trips.cross.nbytes for trips in self._trips.values())

    def penalty(self, rows: Floats) -> Floats:
        """S times a vector, or times each row of a matrix."""
        result, span = rows * self._ridge, self._plan.span
        result[..., span] = self.prior.times(rows[..., span])
        return result

    def solve(self, right: Floats) -> Floats:
        """Solve for a vector, or for each row of a matrix."""
        found = np.ascontiguousarray((np.atleast_2d(right) * self._active / self._pivots).T)
        for trips in self._trips.values():
            found[trips.cross.columns] -= trips.cross.project(found[trips.columns])
        self._factor.solve(found)
        for trips in self._trips.values():
            found[trips.columns] -= trips.cross.times(found[trips.cross.columns]) / trips.pivots[:, None]
        return found.T.reshape(right.shape)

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
            own = square - self._regressions[layer] @ across.T
            total[records] = rows.quadratic(own[np.ix_(rows.columns, rows.columns)])
        return np.maximum(total, 0)

    def conditional_draws(self, count: int) -> Floats:
        """Repeatable draws of the field's coefficients about their mode under that condition, a column each."""
        random, fronts, k = np.random.default_rng(0), self._plan.fronts, self._plan.field.k
        draws = np.zeros((fronts.size, count))
        for columns, own in zip(fronts.columns, fronts.eliminated, strict=True):
            draws[columns[:own]] = random.standard_normal((own, count))
        self._factor.back_solve(draws)
        field = draws[self._plan.span].copy()
        for layer, regression in self._regressions.items():
            field[layer * k : (layer + 1) * k] -= regression @ draws[: self.split]
        return field

    def _by_layer(self, block: Block) -> Iterator[tuple[int, Ints, Rows]]:
        """A field's rows in each layer, with their columns counted within that layer."""
        assert block.levels is not None
        layer_of = block.levels[block.codes]
        for layer in np.unique(layer_of).tolist():
            records = np.flatnonzero(layer_of == layer)
            yield layer, records, Rows.of([(block, -layer * self._plan.field.k)], records)

    def invert(self, stages: Sequence[Stage | None], count: int) -> Floats:
        """Sets `inverse`, and returns x'Σx for each of the `count` records."""
        plan, prior, split = self._plan, self.prior, self.split
        fronts, leverage, diagonal = plan.fronts, np.empty(count), 1 / self._pivots
        traces, weighted, layers = np.zeros_like(prior.layers), np.zeros_like(prior.space), {}
        for t, square in self._factor.inverses():
            diagonal[fronts.columns[t]] = np.diag(square)
            start = int(fronts.find(t, np.zeros(1, np.intp))[0])
            dense = slice(start, start + split)
            if t == len(fronts.columns) - 1:
                among_dense = square[dense, dense] * np.outer(self._active[:split], self._active[:split])
            for a, b, rows, columns in plan.couplings[t]:
                block = square[rows, columns].copy()
                traces[a, b] = traces[b, a] = np.vdot(block, prior.space)
                # Only its symmetric part matters, so a block stands for its transpose too.
                weighted += (1 if a == b else 2) * prior.layers[a, b] * block
                if a == b:
                    layers[a] = block, square[rows, dense].copy()
            if (stage := stages[t]) is not None:
                size = len(stage.rows.columns)
                own = stage.positions.copy(square, np.empty((size, size)))
                leverage[stage.records] = self._leverage(t, stage, own, diagonal)
        self.inverse = Inverse(diagonal, among_dense, layers, traces, weighted)
        return leverage

    def _leverage(self, t: int, stage: Stage, square: Floats, diagonal: Floats) -> Floats:
        """A trip has the covariance −cΣ / D with the other columns, and the variance 1 / D + cΣc' / D²."""
        leverage = stage.rows.quadratic(square)
        if (trips := self._trips.get(t)) is None:
            return leverage
        spread = trips.cross.times(square)
        diagonal[trips.columns] += trips.cross.dot(spread, np.arange(len(spread))) / trips.pivots**2
        return (
            leverage
            + diagonal[trips.columns][stage.trip]
            - 2 * stage.rows.dot(spread, stage.trip) / trips.pivots[stage.trip]
        )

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

"""Tensor-product smooths, as mgcv's `te` and `ti` (Wood 2006).

The basis is the row-wise Kronecker product of the margins' bases. Each margin has a smoothing parameter, and for two
margins the penalty is λ₁ S₁ ⊗ I + λ₂ I ⊗ S₂. Each margin is rotated to the eigenvectors of its own penalty. That
leaves I as it is, so every penalty of the product is diagonal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np
from scipy import linalg

from cpue_core.gam.bases import Covariates
from cpue_core.gam.block import Block
from cpue_core.gam.margins import Margin
from cpue_core.gam.splines import distinct_points
from cpue_core.support.arrays import Floats, Ints, Mask, combine

# A margin's distinct points are pooled beyond this number, which bounds the distinct rows of the product.
MOST_POINTS = {1: 400, 2: 2_000}
MarginMaker = Callable[[Floats, Floats, int], Margin]


@dataclass(frozen=True)
class RotatedMargin:
    """A margin on whose columns the penalty is the diagonal `roughness`."""

    columns: tuple[str, ...]
    margin: Margin
    rotation: Floats = field(repr=False)
    roughness: Floats = field(repr=False)

    @classmethod
    def of(cls, table: Covariates, columns: Sequence[str], k: int, make: MarginMaker, centred: bool) -> "RotatedMargin":
        """A `centred` margin sums to zero over the records. The first column of any other is constant."""
        codes, points = _points(table, columns)
        counts = np.bincount(codes).astype(float)
        margin = make(points, counts, min(k, len(points)))
        values = margin.evaluate(points)
        kept = linalg.null_space((counts @ values)[None]) if centred else np.eye(values.shape[1])
        roughness, vectors = np.linalg.eigh(kept.T @ margin.penalty @ kept)
        rotation = kept @ vectors
        is_free = roughness < 1e-10 * roughness.max()
        if not centred:
            constant = np.linalg.lstsq(values @ rotation[:, is_free], np.ones(len(values)))[0]
            rotation[:, is_free] = rotation[:, is_free] @ linalg.qr(constant[:, None])[0]
        roughness = np.where(is_free, 0.0, roughness / roughness[~is_free].min())
        return cls(tuple(columns), margin, rotation, roughness)

    def rows(self, table: Covariates) -> tuple[Ints, Floats]:
        """Each record's code, and the margin's row for each code."""
        codes, points = _points(table, self.columns)
        return codes, self.margin.evaluate(points) @ self.rotation


def _points(table: Covariates, columns: Sequence[str]) -> tuple[Ints, Floats]:
    return distinct_points([table.numbers(name) for name in columns], MOST_POINTS[len(columns)])[:2]


@dataclass(frozen=True)
class Tensor:
    """The product of the margins. Unless it is `interaction_only`, it sums to zero and loses its constant column."""

    margins: tuple[RotatedMargin, ...]
    interaction_only: bool
    means: Floats | float = field(default=0.0, repr=False)

    @classmethod
    def of(cls, table: Covariates, margins: Sequence[RotatedMargin], interaction_only: bool) -> tuple["Tensor", Block]:
        """The basis, and its block for `table`."""
        basis = cls(tuple(margins), interaction_only)
        block = basis.block(table)
        if interaction_only:
            return basis, block
        means = np.bincount(block.codes) @ block.values / len(block.codes)
        return replace(basis, means=means), replace(block, values=block.values - means)

    @property
    def k(self) -> tuple[int, ...]:
        return tuple(rotated.margin.k for rotated in self.margins)

    @property
    def _kept(self) -> slice:
        return slice(0 if self.interaction_only else 1, None)

    @property
    def penalty_weights(self) -> list[Floats]:
        """The diagonal of each margin's penalty, over all the columns of the product."""
        grids = np.meshgrid(*(margin.roughness for margin in self.margins), indexing="ij")
        return [grid.ravel()[self._kept] for grid in grids]

    @property
    def penalized(self) -> Mask:
        return np.sum(self.penalty_weights, axis=0) > 0

    def block(self, table: Covariates) -> Block:
        by_margin = [margin.rows(table) for margin in self.margins]
        codes, first = combine([margin_codes for margin_codes, _ in by_margin])
        values = np.ones((len(first), 1))
        for margin_codes, rows in by_margin:
            product = values[:, :, None] * rows[margin_codes[first]][:, None, :]
            values = product.reshape(len(first), prod(product.shape[1:]))
        values = values[:, self._kept] - self.means
        return Block(codes, values, values.shape[1])

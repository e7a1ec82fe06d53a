"""Where each term's coefficients lie, and which random effects are eliminated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.block import Block, SparseBlock
from cpue_core.gam.precision import Nesting
from cpue_core.support.arrays import Ints

SMALLEST_ELIMINATED = 64


@dataclass(frozen=True)
class Layout:
    """From column `split` on come the `eliminated` terms, the finest first, and then the `field` if there is one."""

    spans: tuple[slice, ...]
    eliminated: tuple[int, ...]
    nesting: Nesting
    size: int
    field: int | None = None

    @classmethod
    def of(cls, blocks: Sequence[Block], random: Sequence[bool], alone: Sequence[int] = ()) -> "Layout":
        """Eliminate the chain of nested effects that has most levels. The terms `alone` join no chain."""
        large = [i for i, block in enumerate(blocks) if random[i] and block.width >= SMALLEST_ELIMINATED]
        large.sort(key=lambda i: -blocks[i].width)
        eliminated: list[int] = []
        for position, first in enumerate(large):
            chain = [first]
            for other in large[position + 1 :]:
                if {first, other}.isdisjoint(alone) and blocks[chain[-1]].is_nested_in(blocks[other].codes):
                    chain.append(other)
            eliminated = max(eliminated, chain, key=lambda terms: sum(blocks[i].width for i in terms))
        fields = [i for i, block in enumerate(blocks) if isinstance(block, SparseBlock)]
        dense = [i for i in range(len(blocks)) if i not in eliminated + fields]
        spans = [slice(0)] * len(blocks)
        size = 0
        for i in dense + eliminated + fields:
            spans[i] = slice(size, size + blocks[i].width)
            size += blocks[i].width
        return cls(tuple(spans), tuple(eliminated), Nesting.of([blocks[i] for i in eliminated]), size, *fields)

    @property
    def split(self) -> int:
        return (self.size if self.field is None else self.spans[self.field].start) - sum(self.nesting.sizes)

    def columns(self, term: int) -> Ints:
        return np.arange(self.size)[self.spans[term]]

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
        """It eliminates the chain of nested effects that has most levels. The terms `alone` join no chain."""
        large = [i for i, block in enumerate(blocks) if random[i] and block.width >= SMALLEST_ELIMINATED]
        large.sort(key=lambda i: -blocks[i].width)
        best: dict[int, Ints | None] = {}
        for first in (i for i in large if i not in best):
            chain: dict[int, Ints | None] = {first: None}
            last = first
            for other in large[large.index(first) + 1 :] if first not in alone else ():
                if other not in alone and (parent := parents(blocks[last], blocks[other].codes)) is not None:
                    chain[other], last = parent, other
            best = max(best, chain, key=lambda terms: sum(blocks[i].width for i in terms))
        spans, start = {}, 0
        fields = [i for i, block in enumerate(blocks) if isinstance(block, SparseBlock)]
        for i in [*(i for i in range(len(blocks)) if i not in (*best, *fields)), *best, *fields]:
            spans[i] = slice(start, start + blocks[i].width)
            start += blocks[i].width
        nesting = Nesting(tuple(blocks[i].width for i in best), tuple(p for p in best.values() if p is not None))
        return cls(tuple(spans[i] for i in range(len(blocks))), tuple(best), nesting, start, *fields)

    @property
    def split(self) -> int:
        return (self.size if self.field is None else self.spans[self.field].start) - sum(self.nesting.sizes)


def parents(effect: Block, groups: Ints) -> Ints | None:
    """The one group that each level of an effect lies in, or None if some level lies in several."""
    found = np.zeros(effect.width, np.intp)
    found[effect.codes] = groups
    return found if (found[effect.codes] == groups).all() else None

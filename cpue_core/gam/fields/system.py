"""The normal equations of a model with a field, arranged by time step.

Trips are eliminated first, as a diagonal block (see `precision.py`). A trip's records all go to the stage in which it
starts. Every other column is in the fronts from the first stage that touches it to the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cpue_core.gam.block import Block
from cpue_core.gam.fields.basis import Field
from cpue_core.gam.fields.frontal import Fronts, Positions
from cpue_core.gam.fields.rows import Rows
from cpue_core.gam.layout import Layout
from cpue_core.support.arrays import Floats, Ints, Mask

MOST_ENTRIES = 100_000_000  # in one factor: 0.8 GB, and the search holds up to three
WIDEST_FRONT = 6_000
_LONGEST_TRIP = 4  # time steps
_FEW_LASTING = 300


class TooLargeAField(Exception):
    """`entries` is the size of the factor, and `others` the most columns in a front that are not the field's."""

    def __init__(self, entries: int, others: int) -> None:
        self.entries, self.others = entries, others


@dataclass(frozen=True)
class Stage:
    """`trips` are the columns that are eliminated first here, and `trip` is each record's position among them.

    The records of one trip lie together.
    """

    records: Ints
    rows: Rows
    positions: Positions
    trips: Ints
    trip: Ints

    def gather(self, weights: Floats) -> Any:
        starts = np.searchsorted(self.trip, np.arange(len(self.trips) + 1))
        indices = np.arange(len(weights), dtype=np.int32)
        return sparse.csr_array((weights, indices, starts.astype(np.int32)), (len(self.trips), len(weights)))


class Plan:
    """Which columns are in which front. It is quick to make, so that too large a model is refused at once."""

    def __init__(self, field: Field, blocks: Sequence[Block], layout: Layout, steps: Ints, count: int) -> None:
        """`steps` is each record's time step, of `count`. They are the field's own, if it changes."""
        assert layout.field is not None
        self.field, self.layout, self.span = field, layout, layout.spans[layout.field]
        self.trip_term, self.stage_of = _trips(blocks, layout, steps, count)
        first, last = np.zeros(layout.size, np.intp), np.full(layout.size, count)
        for i in layout.eliminated:
            span = layout.spans[i]
            first[span], last[span] = (-1, -1) if i == self.trip_term else _lives(blocks[i], self.stage_of, count)
        if field.layers > 1:
            changing, times = slice(self.span.start + field.k, self.span.stop), np.repeat(np.arange(count), field.k)
            last[changing], first[changing] = times, times - (field.dynamics != "iid")
            early = np.flatnonzero(self.stage_of < steps)
            block = blocks[layout.field]
            np.minimum.at(first, self.span.start + block.positions[block.codes[early]], self.stage_of[early, None])
        self.fronts = Fronts(first, last)
        others = max(int((front < self.span.start).sum()) for front in self.fronts.columns)
        if self.fronts.entries > MOST_ENTRIES or max(map(len, self.fronts.columns)) > WIDEST_FRONT:
            raise TooLargeAField(self.fronts.entries, others)
        self.couplings = [self._couplings(t) for t in range(count + 1)]

    def _couplings(self, stage: int) -> list[tuple[int, int, slice, slice]]:
        """The pairs of layers whose block of the prior enters at this stage, with their places in its front."""
        field, is_last = self.field, stage == len(self.fronts.columns) - 1
        if is_last or field.layers == 1:
            pairs = [(0, 0)] if is_last else []
        else:
            onward = field.dynamics != "iid" and stage + 2 < field.layers
            pairs = [(stage + 1, other) for other in (stage + 1, 0, *([stage + 2] if onward else []))]
        return [(a, b, self.layer(stage, a), self.layer(stage, b)) for a, b in pairs]

    def layer(self, stage: int, layer: int) -> slice:
        start = int(self.fronts.find(stage, np.array([self.span.start + layer * self.field.k]))[0])
        return slice(start, start + self.field.k)

    def stages(self, blocks: Sequence[Block], active: Mask) -> list[Stage | None]:
        layout, count = self.layout, len(self.fronts.columns)
        shared = [(block, layout.spans[i].start) for i, block in enumerate(blocks) if i != self.trip_term]
        trip = np.zeros_like(self.stage_of) if self.trip_term is None else blocks[self.trip_term].codes
        order = np.lexsort([trip, self.stage_of])
        stages: list[Stage | None] = []
        for t, records in enumerate(np.split(order, np.searchsorted(self.stage_of[order], np.arange(1, count)))):
            if not len(records):
                stages.append(None)
                continue
            rows, trips, own = Rows.of(shared, records, active), np.zeros(0, np.intp), np.zeros(0, np.intp)
            if self.trip_term is not None:
                trips, own = np.unique(trip[records], return_inverse=True)
                trips = trips + layout.spans[self.trip_term].start
            stages.append(Stage(records, rows, Positions(self.fronts.find(t, rows.columns)), trips, own))
        return stages


def _extent(block: Block, steps: Ints, count: int) -> tuple[Ints, Ints]:
    """Each level's first and last step. A level with no records has both at zero."""
    first, last = np.full(block.width, count), np.zeros(block.width, np.intp)
    np.minimum.at(first, block.codes, steps)
    np.maximum.at(last, block.codes, steps)
    return np.minimum(first, last), last


def _trips(blocks: Sequence[Block], layout: Layout, steps: Ints, count: int) -> tuple[int | None, Ints]:
    """The finest random effect, if its levels are short, and each record's stage."""
    for i in layout.eliminated[:1]:
        first, last = _extent(blocks[i], steps, count)
        if (last - first).mean() <= 0.5 and (last - first).max() < _LONGEST_TRIP:
            return i, first[blocks[i].codes]
    return None, steps


def _lives(block: Block, stages: Ints, count: int) -> tuple[Ints, Ints]:
    """A few long-lived levels, such as vessels, are quicker to keep in every front."""
    first, last = _extent(block, stages, count)
    if block.width <= _FEW_LASTING and (last - first).mean() > 1:
        return np.zeros_like(first), np.full_like(last, count)
    return first, last

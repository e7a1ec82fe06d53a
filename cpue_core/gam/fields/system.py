"""The normal equations of a model with a field, arranged by time step.

Trips are eliminated first, as a diagonal block (see `precision.py`). A trip's records all go to the stage in which it
starts. Every other column is in the fronts from the first stage that touches it to the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.block import Block
from cpue_core.gam.fields.basis import Field
from cpue_core.gam.fields.frontal import Fronts, Submatrix
from cpue_core.gam.fields.rows import Rows
from cpue_core.gam.layout import Layout
from cpue_core.support.arrays import Ints, Mask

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
    """The records of one time step, their `rows` of the design, and the place of those rows' columns `in_front`.

    `trips` are the columns that are eliminated first here, and `trip` is each record's position among them.
    """

    records: Ints
    rows: Rows
    in_front: Submatrix
    trips: Ints
    trip: Ints


class Plan:
    """Which columns are in which front. It is quick to make, so that too large a model is refused at once."""

    def __init__(self, field: Field, blocks: Sequence[Block], layout: Layout, steps: Ints, count: int) -> None:
        """`steps` is each record's time step, of `count`. They are the field's own, if it changes."""
        assert layout.field is not None
        self.field, self.layout = field, layout
        self.span = layout.spans[layout.field]
        self.trip_term, self.stage_of = _trips(blocks, layout, steps, count)
        first, last = np.zeros(layout.size, np.intp), np.full(layout.size, count)
        for i in layout.eliminated:
            span = layout.spans[i]
            first[span], last[span] = (-1, -1) if i == self.trip_term else _lives(blocks[i], self.stage_of, count)
        if field.layers > 1:
            changing = slice(self.span.start + field.k, self.span.stop)
            last[changing] = np.repeat(np.arange(count), field.k)
            first[changing] = last[changing] - (field.dynamics != "iid")
            # A trip that runs on into later steps brings their knots into its own stage.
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
        pairs = []
        if stage == len(self.fronts.columns) - 1:
            pairs = [(0, 0)]
        elif self.field.layers > 1:
            pairs = [(stage + 1, stage + 1), (stage + 1, 0)]
            if self.field.dynamics != "iid" and stage + 2 < self.field.layers:
                pairs.append((stage + 1, stage + 2))
        return [(a, b, self._layer(stage, a), self._layer(stage, b)) for a, b in pairs]

    def _layer(self, stage: int, layer: int) -> slice:
        start = int(self.fronts.find(stage, self.span.start + layer * self.field.k))
        return slice(start, start + self.field.k)

    def stages(self, blocks: Sequence[Block], active: Mask) -> dict[int, Stage]:
        """Return the stages that have records, by their numbers."""
        spans = self.layout.spans
        shared = [(block, spans[i].start) for i, block in enumerate(blocks) if i != self.trip_term]
        order = np.argsort(self.stage_of, kind="stable")
        numbers, starts = np.unique(self.stage_of[order], return_index=True)
        stages = {}
        for t, records in zip(numbers.tolist(), np.split(order, starts[1:]), strict=True):
            rows = Rows.of(shared, records, active)
            trips = trip = np.zeros(0, np.intp)
            if self.trip_term is not None:
                columns = spans[self.trip_term].start + blocks[self.trip_term].codes[records]
                trips, trip = np.unique(columns, return_inverse=True)
            stages[t] = Stage(records, rows, Submatrix(self.fronts.find(t, rows.columns)), trips, trip)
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
    """Each level's first and last stage. A few long-lived ones, such as vessels, are quicker kept in every front."""
    first, last = _extent(block, stages, count)
    if block.width <= _FEW_LASTING and (last - first).mean() > 1:
        return np.zeros_like(first), np.full_like(last, count)
    return first, last

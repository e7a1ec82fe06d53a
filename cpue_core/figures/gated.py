"""A figure as it leaves the gate."""

from dataclasses import replace

from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.keys import Cells, KeyedTable
from cpue_core.figures.chart import Chart, Figure, Map, reworded

# A map is not drawn if it would show less than both of these shares, since it would misrepresent the fishery.
LEAST_CELLS, LEAST_RECORDS = 0.25, 0.5


def gated(figure: Figure, gate: Gate) -> Figure:
    """Return what may be shown of a figure. A map that may not be drawn has no marks, and its note says why."""
    if gate.rule is None:
        return figure
    figure = reworded(figure, gate.text)
    if isinstance(figure, Chart):
        gate.require_whole(figure.keys)
        return figure
    return _map(figure, gate)


def _map(figure: Map, gate: Gate) -> Map:
    gate = gate if figure.basis is None else gate.on(figure.basis)
    blank = replace(figure, marks=figure.marks.head(0), frame_of=None)
    if figure.size is None:
        return replace(blank, note="Single sets are not shown.")
    marks = figure.marks if figure.frame_of is None else figure.frame_of
    keys = Cells(figure.size, by_year="year" in marks and not figure.is_predicted)
    shown = gate.release(KeyedTable(marks, keys, figure.note))
    has_records = "records" in marks and shown.rows["records"].sum() >= LEAST_RECORDS * marks["records"].sum()
    if len(shown.rows) < LEAST_CELLS * len(marks) and not has_records:
        note = f"The map is not drawn, since nearly all of it is in cells {gate.rule}. Larger cells have more vessels."
        return replace(blank, note=note)
    # Whether a predicted cell was fished in some year is a fact about the few vessels that did so.
    marks = shown.rows.drop(columns="fished", errors="ignore").reset_index(drop=True)
    figure = replace(figure, marks=marks, note=shown.note)
    if figure.year is None:
        return figure
    return replace(figure, marks=marks[marks["year"] == figure.year].drop(columns="year"), frame_of=marks)

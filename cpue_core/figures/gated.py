"""A figure as it leaves the gate."""

from dataclasses import replace

from cpue_core.confidentiality.gate import Gate
from cpue_core.figures.chart import Chart, Figure, Map, reworded


def gated(figure: Figure, gate: Gate) -> Figure:
    if gate.rule is None:
        return figure
    figure = reworded(figure, gate.text)
    if isinstance(figure, Chart):
        return figure
    return _map(figure, gate if figure.basis is None else gate.on(figure.basis))


def _map(figure: Map, gate: Gate) -> Map:
    if figure.size is None:
        return replace(figure, marks=figure.marks.head(0), frame_of=None, note="Single sets are not shown.")
    marks = figure.marks if figure.frame_of is None else figure.frame_of
    shown, note = gate.cells(marks, figure.size, "year" in marks and not figure.is_predicted)
    # Whether a predicted cell was fished in some year is a fact about the few vessels that did so.
    marks = marks[shown].drop(columns="fished", errors="ignore").reset_index(drop=True)
    figure = replace(figure, marks=marks, note=f"{figure.note} {note}".strip())
    if figure.year is None:
        return figure
    return replace(figure, marks=marks[marks["year"] == figure.year].drop(columns="year"), frame_of=marks)

"""Picking cells on the map, for a filter or a region."""

from functools import partial
from typing import Any

import numpy as np
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.figures.chart import Map
from cpue_core.figures.explore import cell_map
from cpue_core.figures.gated import gated
from cpue_core.figures.render.deck import legend_html
from cpue_core.figures.render.picker import MOST_CELLS, cell_centres, to_picker
from cpue_core.geo.grid import cells_text, signed
from cpue_core.logbook.derived import describe_derived
from cpue_core.logbook.summaries import CELL_SIZES, natural_cell_size
from cpue_core.recipe.data import Regions
from cpue_core.support.errors import InputError
from pages.panels.filters.derived_edits import set_derived
from pages.shared import display
from pages.shared.widgets import action, plain, submit, view_choice
from pages.shared.workspace import Workspace

Cells = list[tuple[float, float]]
_TOOLS = {"displaylogo": False, "displayModeBar": True, "modeBarButtons": [["select2d", "lasso2d"]]}


def cell_picker(space: Workspace, place: DeltaGenerator) -> None:
    """Draw the controls here, and the map in `place`."""
    data = space.data()
    records = data.usable.catches.records
    usual = natural_cell_size(records)
    quantity = "effort" if "effort" in records else "records"
    # The background has the smallest cells that the gate lets be drawn.
    for background_size in (size for size in CELL_SIZES if size >= usual):
        shown = gated(cell_map(data, quantity, background_size), space.find_gate())
        if isinstance(shown, Map) and not shown.marks.empty:
            break
    assert isinstance(shown, Map)
    sizes = [size for size in CELL_SIZES if size >= usual / 4 and len(cell_centres(shown, size)) <= MOST_CELLS]
    sizes.sort(key=lambda size: size < usual)
    size = view_choice(
        "Cell size",
        "picked size",
        {size: f"{size:g}°" for size in sizes},
        help="This is the size of the cells that you can pick on the map.",
    )
    with place:
        st.markdown("**Drag over the cells to pick them. Hold Shift to add more.**")
        chart = to_picker(shown, size, 740, 500)
        picked = st.plotly_chart(
            chart,
            width="content",
            key=f"picker {size} {hash(space.recipe)}",
            on_select="rerun",
            config=_TOOLS,
            selection_mode=("points", "box", "lasso"),
            alt="A map on which to pick cells",
        )
        st.html(legend_html(shown))
        display.notes(shown.note)
    points = [point for point in picked["selection"]["points"] if point["curve_number"] == len(chart.data) - 1]
    cells = sorted({(round(float(signed(np.array(point["x"]))), 6), point["y"]) for point in points})
    st.caption(f"You have {cells_text(size, cells)}." if cells else "No cell is picked yet.")
    with st.container(horizontal=True):
        for label, kind in (("Keep only these cells", "inside"), ("Drop these cells", "outside")):
            rule = {"kind": kind, "size": size, "cells": cells}
            action(label, partial(space.change, filters=[*space.recipe.filters, rule]), disabled=not cells)
    with st.form("picked region"):
        left, right = st.columns(2)
        region = left.text_input("Name of the region", placeholder="North")
        column = right.text_input("In the column", "region", help="Add each region to the same column.")
        submit(
            "Make these cells a region",
            partial(_add_region, space, column.strip(), region.strip(), size, cells),
            disabled=not cells,
        )
    for made in (rule for rule in space.recipe.derived if isinstance(rule, Regions)):
        st.caption(plain(describe_derived(made)))


def _add_region(space: Workspace, column: str, region: str, size: float, cells: Cells) -> None:
    if not column or not region:
        raise InputError("Give the region a name, and the column that it goes into.")
    rules: list[Any] = list(space.recipe.derived)
    old = next((rule for rule in rules if isinstance(rule, Regions) and rule.name == column), None)
    if old is None:
        rules.append({"kind": "regions", "name": column, "size": size, "cells": {region: cells}})
    elif old.size != size:
        raise InputError(f"The regions of {column} are made of {old.size:g}° cells. Pick cells of that size.")
    else:
        others = {name: [cell for cell in held if cell not in cells] for name, held in old.cells.items()}
        regions = others | {region: [*others.get(region, ()), *cells]}
        rules[rules.index(old)] = old.changed(cells={name: held for name, held in regions.items() if held})
    set_derived(space, rules)

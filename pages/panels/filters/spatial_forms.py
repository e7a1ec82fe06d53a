"""Adding a column from a gridded layer or from polygons."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.geo.polygons import holds_polygons
from cpue_core.logbook.spatial import properties_in, variables_in
from cpue_core.reading.layers.netcdf import is_netcdf
from cpue_core.reading.logbook import Source, source_of, sources
from pages.shared.uploads import Files, uploader
from pages.shared.widgets import action, plain, row, submit, tidy_number
from pages.shared.workspace import Workspace

_ROLES = {
    "density": "How many fish there are. Its trend stays in the index.",
    "catchability": "How easily fish are caught. Its trend is taken out of the index.",
}


def _layer_form(space: Workspace) -> None:
    hint = (
        "Upload NetCDF, or a table with lon, lat and a value for the middle of each cell. The table can also have "
        "year, month or date. Each record gets the value of its cell at its date."
    )
    source = _file(space, "layer", "Upload a layer (NetCDF, or a table of cells)", hint, variables_in)
    if source is None:
        return
    variables = variables_in(source)
    with st.form(f"layer {source.name} {len(space.recipe.derived)}", border=False):
        left, right = st.columns(2)
        variable = left.selectbox("Variable", variables, help="Its values and its unit are not changed.")
        name = right.text_input("Name", placeholder="The variable's name", help="This is the name of the new column.")
        role = st.radio(
            "What does it affect?",
            list(_ROLES),
            format_func=str.capitalize,
            captions=list(_ROLES.values()),
            help="The catches cannot tell these apart, so decide from the biology. If in doubt, run both.",
        )
        left, right = st.columns(2, vertical_alignment="bottom")
        depth = left.number_input(
            "Depth level",
            value=None,
            step=10.0,
            format="%g",
            placeholder="The surface",
            help="If the layer has several levels, the one nearest to this depth is used.",
        )
        climatology = right.checkbox(
            "A climatology",
            help="Tick this if the layer is dated in one year, but stands for every year.",
        )
        rule = {
            "kind": "layer",
            "name": name.strip() or variable,
            "variable": variable,
            "role": role,
            "depth": tidy_number(depth),
            "climatology": climatology,
        }
        submit("Add column", partial(_add, space, source, rule), type="primary")


def _polygons_form(space: Workspace) -> None:
    hint = "Upload GeoJSON, or a zip file with a shapefile's .shp, .dbf and .prj. Other records are called Elsewhere."
    source = _file(space, "polygons", "Upload polygons (GeoJSON, or a zipped shapefile)", hint, properties_in)
    if source is None:
        return
    properties = properties_in(source)
    with st.form(f"polygons {source.name} {len(space.recipe.derived)}", border=False):
        left, right = st.columns(2)
        key = left.selectbox(
            "Property that names each area",
            properties,
            placeholder="None: the areas are numbered",
            help="Polygons with the same value are one area.",
        )
        name = right.text_input("Name", "zone", help="This is the name of the new column.")
        rule = {"kind": "polygons", "name": name.strip(), "property": key}
        submit("Add column", partial(_add, space, source, rule), type="primary")


def _file(space: Workspace, kind: str, label: str, hint: str, check: Callable[[Source], object]) -> Source | None:
    """Draw the upload, or the name of the file that it took, and return that file."""
    key = f"{kind} file"

    def receive(files: Files) -> None:
        check(source_of(files[0], space.resources.limits))
        space.add_side_file(files[0], space.recipe)
        st.session_state[key] = files[0][0]

    inputs = sources(space.data().logbook)
    # One that was uploaded together with the logbook is offered at once.
    is_of_kind = is_netcdf if kind == "layer" else holds_polygons
    name = st.session_state.get(key, next((source.name for source in inputs if is_of_kind(source.content)), None))
    source = next((source for source in inputs if source.name == name), None)
    if source is None:
        uploader(label, kind, receive, help=hint)
        return None
    with row():
        st.markdown(plain(f"From {source.name}"), width="stretch")
        action("Use another file", st.session_state.update, {key: None}, type="tertiary", key=f"another {kind}")
    return source


def _add(space: Workspace, source: Source, rule: dict[str, Any]) -> None:
    space.add_side_file(None, space.recipe.changed(derived=[*space.recipe.derived, rule | {"file": source.name}]))


# Each kind of column with its title in the menu, and the function that draws its whole form.
FORMS: dict[str, tuple[str, Callable[[Workspace], None]]] = {
    "layer": ("Sample a gridded layer", _layer_form),
    "polygons": ("Areas from polygons", _polygons_form),
}

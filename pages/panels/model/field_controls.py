"""The switch for a space-time field, the progress of its fit, and the prediction grid."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import streamlit as st

from cpue_core.advice.terms.field_switch import is_replaced_by_field, with_field, without_field
from cpue_core.logbook.summaries import has_positions
from cpue_core.pipeline.projected_grid import CRS_KEY
from cpue_core.support import progress
from cpue_core.support.errors import InputError
from pages.shared.uploads import uploader
from pages.shared.widgets import action, bound, plain
from pages.shared.workspace import Workspace

_USUAL_ROUNDS = 5


def _switch(space: Workspace, on: bool) -> None:
    before, after = space.view.field_switch or (space.recipe, None)
    if on:
        space.adopt(with_field(space.recipe))
    elif after == space.recipe:
        space.adopt(before)
    else:
        replaced = tuple(term for term in before.model.terms if is_replaced_by_field(term) and not term.traits.field)
        space.adopt(without_field(space.recipe, replaced))


def field_switch(space: Workspace) -> None:
    on = space.recipe.model.field is not None
    with suppress(InputError):  # the index shows a fault in the data
        if on or has_positions(space.data().selection.records):
            hint = (
                "Use this for a stock or a fleet that moves. A spatial and a spatio-temporal Gaussian field, as "
                "in sdmTMB and VAST, replace the spatial smooth, and the index is weighted by area. A fit takes "
                "a few seconds."
            )
            bound(st.toggle, "Space-time field", on, lambda new: _switch(space, new), help=hint)


@contextmanager
def field_progress(space: Workspace) -> Iterator[None]:
    """Show a bar once a field is being fitted. Streamlit stops a page at its next write when the user acts."""
    place = st.empty()
    started = time.monotonic()
    rounds = 0
    bar = None

    def show(ended: int | None) -> None:
        nonlocal rounds, bar
        rounds = rounds if ended is None else ended
        if bar is None:
            with place.container(horizontal=True, vertical_alignment="center"):
                bar = st.container(width="stretch").empty()
                hint = "Stop the fit and switch the field off."
                action("Cancel", _switch, space, False, icon=":material/close:", help=hint)
        text = (
            f"Fitting the field: round {rounds + 1} of about {max(_USUAL_ROUNDS, rounds + 1)}, "
            f"{time.monotonic() - started:.0f} s"
        )
        bar.progress(min(0.95, (rounds + 0.5) / _USUAL_ROUNDS), text)

    try:
        with progress.listening(show):
            yield
    finally:
        place.empty()


def _remove_grid(space: Workspace) -> None:
    space.open_grid(None)
    space.set(CRS_KEY, None)


def grid_controls(space: Workspace) -> None:
    name = space.grid.name if space.grid else space.recipe.index.grid
    if name:
        action(plain(f"Remove the grid {name}"), _remove_grid, space, icon=":material/close:", type="tertiary")
    if name and space.recipe.index.grid_crs:
        hint = "The grid's X and Y are in this UTM zone, such as 9N, or in this projection, such as EPSG:3005."
        crs = str(space.recipe.index.grid_crs)
        bound(st.text_input, "The grid's zone", crs, lambda new: space.set(CRS_KEY, new.strip() or None), help=hint)
    if space.grid is None:
        hint = (
            "Upload a table with lon and lat, or with X and Y in a UTM zone. It can also have area, year and "
            "covariates that belong to a place. Or upload an outline of the stock area, as GeoJSON or a zipped "
            "shapefile. The index is then averaged over this grid, and not over the fished cells."
        )
        uploader(
            "Upload a prediction grid", "grid", lambda files: space.open_grid(files[0]), help=hint, max_upload_size=200
        )

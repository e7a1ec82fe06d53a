import streamlit as st

from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.figures.explore import cell_map, yearly_chart
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from pages.panels.filters.cell_picker import cell_picker
from pages.panels.filters.derived_forms import derived_panel
from pages.panels.filters.filter_forms import filter_panel
from pages.panels.filters.lookup_form import lookup_panel
from pages.panels.filters.roll_up_form import roll_up_panel
from pages.panels.filters.time_form import fishing_year_panel
from pages.shared import display
from pages.shared.frame import next_step, page
from pages.shared.widgets import guarded, tabs
from pages.shared.workspace import Workspace

PICKING = "Pick on the map"


def prepare_panel(space: Workspace) -> None:
    recipe = space.recipe
    for title, draw, is_used in (
        ("Join another table", lookup_panel, recipe.lookups),
        ("Fishing year", fishing_year_panel, recipe.time.year_starts != 1),
        ("Roll up to trips, days or other records", roll_up_panel, recipe.roll_up),
    ):
        with st.expander(title, expanded=bool(is_used)), guarded(title):
            draw(space)


with page(
    "Filters", "This page chooses the records, and makes areas, cells and sums of catches.", needs_model=False
) as space:
    space.settle()
    left, right = st.columns([2, 3], gap="large")
    with left:
        sections = {"Filters": filter_panel, "New columns": derived_panel, "Prepare": prepare_panel}
        if has_positions(space.data().dataset.records):
            sections[PICKING] = lambda space: cell_picker(space, right)
        tabs("filter tabs", sections, space)
        with st.container(horizontal=True):
            next_step("explore", "Explore")
            next_step("model", "See the index")
    with right, st.spinner("Filtering…", show_time=True):
        data = space.data()
        selection = data.selection
        with st.container(), guarded("map"):
            selection = data.usable.selection
            if st.session_state.get("filter tabs") == PICKING:
                pass  # that tab has drawn its own map
            elif has_positions(selection.records):
                quantity = "effort" if "effort" in selection.records else "records"
                display.figure(cell_map(data, quantity, natural_cell_size(selection.records)), "effort_map", 400, 740)
            else:
                display.figure(yearly_chart(data, ("records", "effort")), "effort_by_year", 300)
        display.warnings(selection.warnings)
        display.table("What each step removed", "data_steps", whole_fleet(selection.step_table()), wrap=True)

from collections.abc import Callable

import streamlit as st

from cpue_core.confidentiality.keys import KeyedTable, keyed_by, whole_fleet
from cpue_core.descriptions.units import rate_unit
from cpue_core.figures import explore
from cpue_core.logbook.summaries import (
    CELL_SIZES,
    by_year,
    effort_coverage,
    has_positions,
    natural_cell_size,
    year_by_level,
)
from cpue_core.pipeline.preparation import Preparation
from pages.shared import display
from pages.shared.frame import next_step, page
from pages.shared.species_box import species_box
from pages.shared.widgets import tabs, view_choice


def maps(data: Preparation) -> None:
    records = data.usable.catches.records
    left, right = st.columns([1, 4], gap="large")
    with left:
        titles = {name: f"{title} by cell" for name, title in explore.QUANTITIES.items()}
        if "effort" not in records:
            del titles["effort"]
        if not data.confidential:
            titles["sets"] = "Single sets"
        quantity = view_choice(
            "Map of",
            "map quantity",
            titles,
            help="Single sets are sized by their catch, and those with none are orange.",
        )
        usual = natural_cell_size(records)
        sizes = {0.0: f"Automatic ({usual:g}°)"} | {size: f"{size:g}°" for size in CELL_SIZES}
        size = view_choice(
            "Cell size",
            "map size",
            sizes,
            disabled=quantity == "sets",
            help="Larger cells are used if there are too many to draw.",
        )
        when = view_choice(
            "Years",
            "map years",
            {"all": "All together", "one": "One at a time", "panel": "A panel of all"},
            help="The colour scale is the same in every year.",
        )
        years = records.levels("year").astype(int).tolist()
        year = st.select_slider("Year", years, years[-1]) if when == "one" and len(years) > 1 else years[-1]
    with right:
        if quantity == "sets":
            shown = explore.set_map(data, when != "all")
        else:
            shown = explore.cell_map(data, quantity, size or usual, when != "all")
        name = "CONFIDENTIAL_sets" if quantity == "sets" else "map"
        display.figure(explore.one_year(shown, year) if when == "one" else shown, name, 440, 1000)


def by_years(data: Preparation) -> None:
    display.figure(explore.yearly_chart(data), "by_year", 470)
    display.table(
        "The fishery by year", "by_year", whole_fleet(data.summary(by_year), f"Nominal CPUE is in {rate_unit(data)}.")
    )
    if "effort" in data.dataset.records:
        display.table(
            "Records with effort, before any filter", "effort_coverage", whole_fleet(effort_coverage(data.dataset))
        )


def flags(data: Preparation) -> None:
    display.figure(explore.level_chart(data, "flag"), "flags_by_year")
    table = data.summary(year_by_level, "flag").add_suffix(" ").reset_index()
    display.table("Records by year and flag", "flags_by_year", KeyedTable(table, keyed_by("year", "flag")))


with page("Explore", "This page maps and tabulates effort, catch and CPUE.", needs_model=False) as space:
    space.settle()
    data = space.data()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        species_box(space, width=320)
        st.space("stretch")
        next_step("targeting", "Find fishing tactics")
        next_step("model", "See the index")
    records = data.usable.catches.records
    sections: dict[str, Callable[[Preparation], None]] = {"Maps": maps} if has_positions(records) else {}
    sections["By year"] = by_years
    sections["CPUE distribution"] = lambda data: display.figure(explore.histogram_chart(data), "histogram")
    if "vessel" in records and records["vessel"].notna().any():
        sections["Vessels"] = lambda data: display.figure(explore.vessel_chart(data), "vessels_by_year")
    if "flag" in records and records["flag"].notna().any():
        sections["Flags"] = flags
    tabs("explore tabs", sections, data)

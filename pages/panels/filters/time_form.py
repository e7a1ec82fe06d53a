"""The control for the month in which the fishing year starts."""

import calendar

import streamlit as st

from cpue_core.logbook.fishing_year import partial_years
from pages.shared import display
from pages.shared.widgets import choice
from pages.shared.workspace import Workspace

_MONTHS = {1: "January (the calendar year)"} | {month: calendar.month_name[month] for month in range(2, 13)}
_YEAR_COLUMNS = {
    None: "Decide from the logbook",
    "calendar": "The calendar year",
    "fishing": "The fishing year already",
}


def fishing_year_panel(space: Workspace) -> None:
    time = space.recipe.time
    dataset = space.data().dataset
    if "month" not in dataset.records and not time.has_fishing_year:
        st.caption("A fishing year needs the month or the date of each record. Choose that column on the Data page.")
        return
    choice(
        "The fishing year starts in",
        time.year_starts,
        _MONTHS,
        lambda month: space.answer({("time", "year_starts"): month}),
        help="Filters, trips and the index then use the fishing year. Months and dates stay those of the calendar.",
    )
    if not time.has_fishing_year:
        return
    last = int(dataset.records["year"].max())
    st.caption(
        f"The year {last} is {time.first_month} {last} to {time.month_name(12)} {last + 1}. "
        f"Quarter 1 is {time.first_month} to {time.month_name(3)}."
    )
    if "year" in dataset.roles:
        choice(
            "The logbook's year column holds",
            time.year_column,
            _YEAR_COLUMNS,
            lambda kind: space.answer({("time", "year_column"): kind}),
            help="A column of seasons, such as 2011/12, is not moved a second time.",
        )
    display.warnings(partial_years(space.data().selection.records, time))

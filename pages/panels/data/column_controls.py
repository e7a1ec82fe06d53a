"""Seeing and correcting which column plays which role."""

from contextlib import suppress
from functools import partial

import streamlit as st

from cpue_core.reading.roles.resolve import resolve_roles
from cpue_core.reading.species import species_title
from cpue_core.recipe.data import Columns
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing
from cpue_core.support.values import is_numeric
from pages.panels.data.quality_panel import problems_of
from pages.shared import display
from pages.shared.widgets import action, bound, choice
from pages.shared.workspace import Workspace

_MAIN_ROLES = {
    "date": ("Date", "Gives the year and month, unless they have columns of their own."),
    "year": ("Year", "The index has a value for each year."),
    "month": ("Month", "As a number or a name."),
    "effort": ("Effort", "Hooks, hours, boats or area. With none, the catch is taken to be a rate already."),
    "vessel": ("Vessel", "A name or a code."),
    "flag": ("Flag", "The flag or fleet."),
    "lat": ("Latitude", "Decimal degrees, or written as 34°30'S."),
    "lon": ("Longitude", "From -180 to 180, from 0 to 360, or written as 175W."),
}
_OTHER_ROLES = {
    "trip": ("Trip number", "With none, trips are derived from each vessel's dates or months."),
    "day": ("Day of the month", "With year and month, it makes a date."),
    "quarter": ("Quarter", "Needed only if there is no month."),
    "effort_type": ("Unit of effort", "For files that mix units, such as hooks and days."),
    "lat_minutes": ("Latitude minutes", "If degrees and minutes are in two columns."),
    "lon_minutes": ("Longitude minutes", "If degrees and minutes are in two columns."),
    "lat_hemisphere": ("North or south", "If latitudes have no sign."),
    "lon_hemisphere": ("East or west", "If longitudes have no sign."),
}


def _resolved(space: Workspace) -> tuple[dict[str, str], list[str]]:
    data, given = space.data(), space.recipe.columns
    with suppress(InputError):
        headers = {name: header for header, name in data.named_dataset.names.items()}
        return data.named_dataset.roles, [headers[name] for name in data.named_dataset.catch_columns]
    with suppress(InputError):
        return resolve_roles(data.table, given)
    return given.model_dump(exclude_none=True, exclude={"catch"}), list(given.catch or ())


def _role_boxes(space: Workspace, wanted: dict[str, tuple[str, str]]) -> None:
    roles, catch = _resolved(space)
    titles = {"": "None"} | {header: header for header in space.data().table.frame.columns}

    def assign(role: str, header: str) -> None:
        # A column has one role, so giving it a new one takes it from the old.
        shared = role.endswith("hemisphere")
        freed = {other: "" for other, own in roles.items() if header and own == header and not shared}
        left = tuple(name for name in catch if name != header)
        space.set(("columns",), roles | freed | {role: header, "catch": left or None})

    for position, (role, (title, hint)) in enumerate(wanted.items()):
        if position % 4 == 0:
            row = st.columns(4)
        with row[position % 4]:
            choice(
                title,
                f"role {role}",
                roles.get(role, ""),
                titles | ({"": "From the date"} if role in ("year", "month") and roles.get("date") else {}),
                partial(assign, role),
                help=hint,
            )


def column_controls(space: Workspace) -> None:
    st.caption("The columns as they were recognised. Correct any that are wrong.")
    _role_boxes(space, _MAIN_ROLES)
    (roles, catch), frame = _resolved(space), space.data().table.frame
    numeric = [header for header in frame.columns if header not in roles.values() and is_numeric(frame[header])]
    bound(
        st.multiselect, "Catch columns", "role catch", catch, lambda chosen: space.set(("columns", "catch"), chosen),
        options=list(dict.fromkeys([*numeric, *catch])), format_func=species_title,
        help="The species that can be modelled or clustered. Other columns can be covariates.",
    )  # fmt: skip
    with st.expander(
        "Less usual columns", expanded=any(role in roles for role in _OTHER_ROLES if role not in ("quarter", "trip"))
    ):
        _role_boxes(space, _OTHER_ROLES)
    action(
        "Recognise the columns again", space.set, ("columns",), Columns(), type="tertiary", icon=":material/refresh:"
    )
    with suppress(InputError):
        if found := problems_of(space.data()):
            display.notes(
                f"Data quality has {count_of(len(found), 'finding')}, in "
                f"{listing(dict.fromkeys(p.column for p in found), 4)}."
            )

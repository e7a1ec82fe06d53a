"""Seeing and correcting which column plays which role."""

from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.reading.roles.catch import Standing
from cpue_core.reading.roles.recognise import Recognition, resolve_roles
from cpue_core.reading.species import species_title
from cpue_core.recipe.data import ROLES, Columns
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing
from cpue_core.support.values import is_numeric
from pages.panels.data.quality_panel import problems_of
from pages.shared import display
from pages.shared.widgets import action, bound, choice, plain, submit
from pages.shared.workspace import Workspace

_MAIN_ROLES = {
    "date": ("Date", "The date gives the year and month, unless they have their own columns."),
    "year": ("Year", "The index has a value for each year."),
    "month": ("Month", "The month can be a number or a name."),
    "effort": (
        "Effort",
        "Effort can be hooks, pots, hours, boats or area. Without an effort column, the catch is treated as a rate.",
    ),
    "vessel": ("Vessel", "The vessel can be a name or a code."),
    "flag": ("Flag", "This column has the flag or the fleet."),
    "lat": ("Latitude", "Latitude can be in decimal degrees, or in the form 34°30'S."),
    "lon": ("Longitude", "Longitude can be from -180 to 180, from 0 to 360, or in the form 175W."),
}
_OTHER_ROLES = {
    "trip": ("Trip number", "Without a trip column, trips are derived from each vessel's dates or months."),
    "day": ("Day of the month", "The day is combined with the year and month to make a date."),
    "quarter": ("Quarter", "The quarter is needed only if there is no month."),
    "effort_type": ("Unit of effort", "Choose this column if the file mixes units of effort, such as hooks and days."),
    "effort_multiplier": (
        "Multiply the effort by",
        "The effort is multiplied by this column, such as the hooks per basket or the soak time.",
    ),
    "lat_minutes": ("Latitude minutes", "Choose this column if degrees and minutes are in two columns."),
    "lon_minutes": ("Longitude minutes", "Choose this column if degrees and minutes are in two columns."),
    "lat_hemisphere": ("North or south", "Choose this column if latitudes have no sign."),
    "lon_hemisphere": ("East or west", "Choose this column if longitudes have no sign."),
}


def _resolved(space: Workspace) -> Recognition:
    data, given = space.data(), space.recipe.columns
    with suppress(InputError):
        return data.dataset.found
    with suppress(InputError):
        return resolve_roles(data.table, given, data.reach)
    roles = {role: header for role in ROLES if (header := getattr(given, role))}
    return Recognition(roles, dict.fromkeys(given.catch or (), Standing.SURE), list(given.rates or ()))


def _role_boxes(space: Workspace, wanted: dict[str, tuple[str, str]]) -> None:
    roles = _resolved(space).roles
    titles = {"": "None"} | {header: header for header in space.data().table.frame.columns}

    def assign(role: str, header: str) -> None:
        # A column has one role, so giving it a new one takes it from the old.
        shared = role.endswith("hemisphere")
        freed = {other: "" for other, own in roles.items() if header and own == header and not shared}
        space.answer({("columns", key): value for key, value in (freed | {role: header}).items()})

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


def _duration(space: Workspace, found: Recognition) -> None:
    """A form, since the two stamps are valid only together."""
    headers = list(space.data().table.frame.columns)
    start, end = found.stamps or ((), ())
    hint = (
        "Choose one column with the time, with or without the date. You can also choose a date column and then a "
        "time column."
    )
    with st.form(f"duration {start} {end}", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
        start = tuple(
            st.multiselect("Multiply the effort by the hours from", headers, start, max_selections=2, help=hint)
        )
        end = tuple(st.multiselect("to", headers, end, max_selections=2))
        answers = {("columns", "effort_start"): start or "", ("columns", "effort_end"): end or None}
        submit("Apply", lambda: space.answer(answers | {("columns", "effort"): found.roles.get("effort", "")}))


def column_controls(space: Workspace) -> None:
    st.caption("These columns were recognised automatically. Correct any that are wrong.")
    _role_boxes(space, _MAIN_ROLES)
    found, frame = _resolved(space), space.data().table.frame
    numeric = [header for header in frame.columns if header not in found.roles.values() and is_numeric(frame[header])]

    def several(label: str, key: str, chosen: list[str], **options: Any) -> None:
        edit = partial(space.set, ("columns", key))
        bound(
            st.multiselect,
            label,
            f"role {key}",
            chosen,
            edit,
            options=list(dict.fromkeys([*numeric, *chosen])),
            **options,
        )

    hint = "These are the species that can be modelled or clustered. Other columns can be covariates."
    several("Catch columns", "catch", list(found.catch), format_func=species_title, help=hint)
    if space.start and space.start.notes:
        with st.expander("Columns that were passed over, and why"):
            st.markdown("\n".join(f"- {plain(note)}" for note in space.start.notes))
    is_unusual = found.stamps or any(role in found.roles for role in _OTHER_ROLES if role not in ("quarter", "trip"))
    with st.expander("Less usual columns", expanded=bool(is_unusual)):
        _role_boxes(space, _OTHER_ROLES)
        _duration(space, found)
        several(
            "Columns that are rates already", "rates", found.rates, help="These columns are not divided by the effort."
        )
    action(
        "Recognise the columns again", space.set, ("columns",), Columns(), type="tertiary", icon=":material/refresh:"
    )
    with suppress(InputError):
        if problems := problems_of(space.data()):
            display.notes(
                f"Data quality has {count_of(len(problems), 'finding')}, in "
                f"{listing(dict.fromkeys(p.column for p in problems), 4)}."
            )

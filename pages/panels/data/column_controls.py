"""Seeing and correcting which column plays which role."""

from contextlib import suppress
from functools import partial

import streamlit as st

from cpue_core.reading.roles.catch import CatchCertainty
from cpue_core.reading.roles.joined import roles_with_joins
from cpue_core.reading.roles.recognise import Recognition
from cpue_core.reading.species import species_title
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import ROLES, Columns
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing
from cpue_core.support.values import is_numeric
from pages.panels.data.quality_panel import problems_of
from pages.shared import display
from pages.shared.widgets import action, cells, choice, multichoice, submit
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
    "rectangle": (
        "ICES rectangle",
        "A record with no latitude and longitude is placed at the centre of its rectangle, such as 38E4.",
    ),
    "lat_minutes": ("Latitude minutes", "Choose this column if degrees and minutes are in two columns."),
    "lon_minutes": ("Longitude minutes", "Choose this column if degrees and minutes are in two columns."),
    "lat_hemisphere": ("North or south", "Choose this column if latitudes have no sign."),
    "lon_hemisphere": ("East or west", "Choose this column if longitudes have no sign."),
}


def _resolved(space: Workspace) -> Recognition:
    """Return the roles as far as they can be known, even while the logbook has a fault."""
    data = space.data()
    given = space.recipe.columns
    with suppress(InputError):
        return data.dataset.recognised
    with suppress(InputError):
        return roles_with_joins(data.table, given, data.header_scope)
    roles = {role: header for role in ROLES if (header := getattr(given, role))}
    return Recognition(roles, dict.fromkeys(given.catch or (), CatchCertainty.SURE), list(given.rates or ()))


def _role_boxes(space: Workspace, wanted: dict[str, tuple[str, str]]) -> None:
    roles = _resolved(space).roles
    titles = {"": "None"} | {header: header for header in space.data().table.frame.columns}
    formulas = {rule.name: f"{rule.name} (formula)" for rule in space.recipe.derived if isinstance(rule, Formula)}

    def assign(role: str, header: str) -> None:
        # A column has one role, so giving it a new one takes it from the old.
        shared = role.endswith("hemisphere")
        freed = {other: "" for other, taken in roles.items() if header and taken == header and not shared}
        space.answer({("columns", key): value for key, value in (freed | {role: header}).items()})

    for (role, (title, hint)), cell in zip(wanted.items(), cells(4), strict=False):
        from_date = {"": "From the date"} if role in ("year", "month") and roles.get("date") else {}
        options = titles | from_date | (formulas if role == "effort" else {})
        with cell:
            choice(title, roles.get(role, ""), options, partial(assign, role), help=hint)


def _duration(space: Workspace, recognition: Recognition) -> None:
    """Draw the start and the end of fishing. They are in a form, since the two stamps are valid only together."""
    headers = list(space.data().table.frame.columns)
    start, end = recognition.stamps or ((), ())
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
        submit("Apply", lambda: space.answer(answers | {("columns", "effort"): recognition.roles.get("effort", "")}))


def column_controls(space: Workspace) -> None:
    st.caption("These columns were recognised automatically. Correct any that are wrong.")
    _role_boxes(space, _MAIN_ROLES)
    recognition = _resolved(space)
    frame = space.data().table.frame
    numeric = [
        header for header in frame.columns if header not in recognition.roles.values() and is_numeric(frame[header])
    ]
    multichoice(
        "Catch columns",
        recognition.catch,
        numeric,
        partial(space.set, ("columns", "catch")),
        format_func=species_title,
        help="These are the species that can be modelled or clustered. Other columns can be covariates.",
    )
    if space.suggestion.start and space.suggestion.start.notes:
        with st.expander("Columns that were passed over, and why"):
            display.bullets(space.suggestion.start.notes)
    is_unusual = recognition.stamps or any(
        role in recognition.roles for role in _OTHER_ROLES if role not in ("quarter", "trip")
    )
    with st.expander("Less usual columns", expanded=bool(is_unusual)):
        _role_boxes(space, _OTHER_ROLES)
        _duration(space, recognition)
        edit = partial(space.set, ("columns", "rates"))
        hint = "These columns are not divided by the effort."
        multichoice("Columns that are rates already", recognition.rates, numeric, edit, help=hint)
    action(
        "Recognise the columns again", space.set, ("columns",), Columns(), type="tertiary", icon=":material/refresh:"
    )
    with suppress(InputError):
        if problems := problems_of(space.data().identified):
            columns = dict.fromkeys(problem.column for problem in problems)
            display.notes(f"Data quality has {count_of(len(problems), 'finding')}, in {listing(columns, 4)}.")

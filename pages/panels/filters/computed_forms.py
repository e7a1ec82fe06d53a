"""Adding a formula, a column from the date, or experience."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.confidentiality.labels import text_labels
from cpue_core.logbook.formula import column_named
from cpue_core.logbook.records import Records
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.expression import FUNCTIONS, Column, Value, parse, with_replaced, written
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, word_set, words
from pages.panels.filters.derived_edits import add_derived
from pages.panels.filters.filter_forms import all_records
from pages.shared.species_box import choose_species
from pages.shared.widgets import plain, submit
from pages.shared.workspace import Workspace

_USES = {"column": "A new column", "effort": "The effort", "species": "The catch to model"}
_FORMULA_HELP = (
    "Write it as in R, with `+ - * / ^`, comparisons, `&`, `|`, `!` and `%in%`. The functions are "
    f"{listing(sorted(FUNCTIONS), 50)}. Put a header that has spaces between backticks. A blank gives a blank, and so "
    "does a division by zero."
)
_FROM_DATE: dict[str, dict[str, str]] = {
    "Week of the year (1 to 53)": {"kind": "week", "name": "week"},
    "Day of the year (1 to 366)": {"kind": "day-of-year", "name": "day_of_year"},
    "Moon's cycle (0 is new, 0.5 is full)": {"kind": "moon-phase", "name": "moon_phase"},
    "Moon's illumination (0 is new, 1 is full)": {"kind": "moon-phase", "name": "moonlight", "measure": "illumination"},
}
_EXPERIENCE_UNITS = {"years": "Years since its first record", "trips": "Earlier trips", "records": "Earlier records"}
_PEOPLE = word_set("skipper captain master patron capitan mestre fisher owner permit licence license holder")


def computed_forms(records: Records) -> dict[str, tuple[str, Callable[[Workspace], None]]]:
    """Return the title and the form of each kind of column that these records allow."""
    forms: dict[str, tuple[str, Callable[[Workspace], None]]] = {"formula": ("A formula", _formula_form)}
    if "date" in records:
        forms["date"] = ("Week, day of the year or moon phase", _date_form)
    if _fishers(records):
        forms["experience"] = ("A vessel's or skipper's experience", _experience_form)
    return forms


def _formula_form(space: Workspace) -> None:
    dataset = space.data().dataset
    with st.form(f"derive formula {len(space.recipe.derived)}", border=False):
        name = st.text_input("Name", placeholder="hook_hours", help="This is the name of the new column.").strip()
        expression = st.text_input("Formula", placeholder="hooks * soak_time", help=_FORMULA_HELP).strip()
        names = dict.fromkeys([*dataset.table.frame.columns, *(rule.name for rule in space.recipe.derived)])
        st.caption(plain(f"The columns are {listing(map(written, names), 30)}."))
        use = st.radio(
            "Use it as",
            list(_USES),
            format_func=lambda use: _USES[use],
            horizontal=True,
            help="A new column becomes a switch on the Model page, or a species if it is made from a catch.",
        )
        submit("Add column", partial(_add_formula, space, name, expression, use), type="primary")


def _add_formula(space: Workspace, name: str, expression: str, use: str) -> None:
    if not name or not expression:
        raise InputError("The new column needs a name and a formula. Enter both.")
    try:
        parse(expression)
    except ValueError as fault:
        raise InputError(f"The formula cannot be used: {fault}.") from None
    rule = Formula(kind="formula", name=name, expression=expression)
    keys: dict[tuple[str, ...], Any] = {}
    if use == "effort":
        rule = _with_header_of_effort(space, rule)
        # The formula is the whole effort, so nothing multiplies it any longer.
        keys = {("columns", key): None for key in ("effort_multiplier", "effort_start", "effort_end")}
        keys["columns", "effort"] = name
    add_derived(space, rule, keys)
    if use == "species":
        choose_species(space, name)


def _with_header_of_effort(space: Workspace, rule: Formula) -> Formula:
    """Return a formula in which the role `effort` has become the header of the effort that it is about to replace."""
    dataset = space.data().dataset
    header = dataset.roles.get("effort", "")
    if dataset.names.get(header) != "effort":
        return rule
    uses = [column for column in rule.references if column_named(dataset, column.name) == "effort"]
    replacements: dict[Value | Column, str] = dict.fromkeys(uses, written(header))
    return rule.changed(expression=with_replaced(rule.expression, replacements))


def _date_form(space: Workspace) -> None:
    hint = "Week 1 is 1 to 7 January. The moon is taken at 12:00 UTC on the record's date."
    fields = _FROM_DATE[st.selectbox("Take from the date", list(_FROM_DATE), help=hint)]
    with st.form(f"derive {fields['name']} {len(space.recipe.derived)}", border=False):
        name = st.text_input("Name", fields["name"], help="This is the name of the new column.").strip()
        submit("Add column", partial(add_derived, space, fields | {"name": name}), type="primary")


def _fishers(records: Records) -> list[str]:
    """Return the columns that could name who fished, the likeliest first."""
    people = [name for name in records.names if _PEOPLE.intersection(words(name))]
    return list(dict.fromkeys([*(["vessel"] if "vessel" in records else []), *people, *text_labels(records)]))


def _experience_form(space: Workspace) -> None:
    records = all_records(space.data().identified, space.recipe.derived)
    with st.form(f"derive experience {len(space.recipe.derived)}", border=False):
        fields = {
            "kind": "experience",
            "name": st.text_input("Name", "experience", help="This is the name of the new column.").strip(),
            "column": st.selectbox("Whose experience", _fishers(records), help="Choose the vessel or the skipper."),
            "unit": st.selectbox(
                "Counted in",
                list(_EXPERIENCE_UNITS),
                format_func=lambda unit: _EXPERIENCE_UNITS[unit],
                help="It is counted in the whole logbook, before any filter.",
            ),
        }
        st.caption(
            f"Fishing before {records['year'].min():.0f} is not known, so everyone starts at zero. Experience rises "
            "with the years, and can take up part of the stock's trend."
        )
        submit("Add column", partial(add_derived, space, fields), type="primary")

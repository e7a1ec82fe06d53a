"""Adding and removing derived columns."""

import re
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.logbook.derived import describe_derived
from cpue_core.reading.species import species_title
from cpue_core.support.errors import InputError
from pages.panels.filters import spatial_forms
from pages.panels.filters.computed_forms import computed_forms
from pages.panels.filters.derived_edits import add_derived, remove_derived
from pages.panels.filters.filter_forms import all_records, column_titles
from pages.shared.widgets import action, plain, row, submit, tidy_number, view_choice
from pages.shared.workspace import Workspace

_KINDS = {
    "sum": "A sum of catches",
    "areas": "Areas from breaks",
    "cells": "Grid cells",
    "bins": "A number cut into bins",
}
_NAMES = {"sum": "total catch", "areas": "region", "cells": "cell", "bins": "class"}
_BREAKS = (
    "Enter numbers with spaces between them, such as -33 -25.5. A value that equals a break is in the higher band."
)


def derived_panel(space: Workspace) -> None:
    data = space.data()
    rules = space.recipe.derived
    records = all_records(data.identified, rules)
    # A formula can name a vessel, so the rules are described as they may be shown.
    for position, rule in enumerate(data.recipe.derived):
        with row(wrap=False):
            st.markdown(plain(describe_derived(rule)), width="stretch")
            action(
                ":material/close:",
                partial(remove_derived, space, position),
                key=f"underive {position}",
                help="Remove this column.",
            )
    with st.container(border=True):
        kinds = {kind: title for kind, title in _KINDS.items() if kind in ("sum", "bins") or "lon" in records}
        forms = computed_forms(records) | (spatial_forms.FORMS if "lon" in records else {})
        kinds |= {kind: title for kind, (title, _) in forms.items()}
        kind = view_choice(
            "Add a column",
            "new column",
            kinds,
            help="A sum or a formula of catches can be modelled. Other new columns become switches on the Model page.",
        )
        if kind in forms:
            forms[kind][1](space)
            return
        with st.form(f"derive {kind} {len(rules)}", border=False):
            fields: dict[str, Any] = {
                "kind": kind,
                "name": st.text_input("Name", _NAMES[kind], help="This is the name of the new column.").strip(),
            }
            if kind == "sum":
                fields["columns"] = st.multiselect(
                    "Catches to add",
                    data.species,
                    format_func=species_title,
                    help="For example, add the retained and the discarded catch.",
                )
            elif kind == "areas":
                fields["lat_breaks"] = st.text_input("Latitude breaks", placeholder="-33", help=_BREAKS)
                fields["lon_breaks"] = st.text_input("Longitude breaks", placeholder="6 14", help=_BREAKS)
            elif kind == "cells":
                fields["size"] = st.number_input(
                    "Cell size (degrees)",
                    0.01,
                    90.0,
                    5.0,
                    1.0,
                    "%g",
                    help="This is the length of the side of a square cell.",
                )
            else:
                titles = column_titles(data, records, numeric=True)
                fields["column"] = st.selectbox(
                    "Column to cut",
                    list(titles),
                    format_func=lambda name: titles[name],
                    help="You can divide any numeric column into bands.",
                )
                fields["breaks"] = st.text_input("Breaks", placeholder="1000 2000", help=_BREAKS)
            submit("Add column", partial(_add, space, fields), type="primary")


def _add(space: Workspace, fields: dict[str, Any]) -> None:
    rule = {key: _breaks(value) if key.endswith("breaks") else value for key, value in fields.items()}
    add_derived(space, rule)


def _breaks(text: str) -> list[float | None]:
    if re.search(r"\d,\d", text):
        raise InputError(
            f"The breaks “{text}” could be read in two ways. Use a decimal point, and spaces between numbers."
        )
    try:
        breaks = {float(part) for part in re.split(r"[\s;,]+", text.replace("−", "-")) if part}
    except ValueError:
        raise InputError(
            f"The breaks “{text}” are not all numbers. Write south and west as negative, as in -33."
        ) from None
    return [tidy_number(value) for value in sorted(breaks)]

"""Adding, changing, ordering and removing filters."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import streamlit as st

from cpue_core.confidentiality.labels import NEVER_CODED, reveals_vessels
from cpue_core.logbook.derived import derive
from cpue_core.logbook.records import Records, level_label
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.stages import Identified
from cpue_core.recipe.data import Derived
from cpue_core.recipe.filter_rule import FilterRule
from cpue_core.recipe.filters import (
    BOUNDARY,
    FILTERS,
    Convention,
    CoreVessels,
    Levels,
    Quantile,
    Range,
    SpeciesComposition,
)
from cpue_core.support.errors import InputError
from cpue_core.support.text import label
from cpue_core.support.values import is_numeric, matching_levels
from pages.panels.filters import selection_forms
from pages.shared.widgets import action, bound, plain, submit, tidy_number, view_choice
from pages.shared.workspace import Workspace

MOST_LEVELS = 5_000
Settings = dict[str, Any]
_DATE_LIMITS = date(1850, 1, 1), date(2100, 12, 31)


@remembered(keep=1)
def all_records(identified: Identified, derived: tuple[Derived, ...]) -> Records:
    """Return every record with the derived columns, before any filter."""
    with suppress(InputError):
        return derive(identified.dataset, derived)
    return identified.dataset.records


def column_titles(data: Preparation, records: Records, numeric: bool) -> dict[str, str]:
    """Return a title for each column on offer, with the file's header where that differs from its name."""
    names = [name for name in records.names if name not in ("date", "year_quarter", "year_month")]
    if numeric:
        names = [name for name in names if name not in ("vessel", "flag") and is_numeric(records[name])]
    headers = {name: data.dataset.roles.get(name, name) for name in names}
    return {name: name if header.lower() == name.lower() else f"{name} ({header})" for name, header in headers.items()}


@remembered(keep=1)
def _is_near_boundary(identified: Identified) -> bool:
    records = identified.dataset.records
    return "lon" in records and bool((np.abs(records.numbers("lon") - BOUNDARY) < 40).any())


def filter_panel(space: Workspace) -> None:
    data = space.data()
    records = all_records(data.identified, space.recipe.derived)
    rules = space.recipe.filters
    side = next((rule.area for rule in rules if isinstance(rule, Convention)), "Both")
    if side != "Both" or _is_near_boundary(data.identified):

        def split(area: str) -> None:
            others = [rule for rule in space.recipe.filters if not isinstance(rule, Convention)]
            # First, so that core vessels and cells are counted on this side alone.
            space.change(filters=others if area == "Both" else [{"kind": "convention", "area": area}, *others])

        bound(
            st.segmented_control,
            "Side of 20°E",
            side,
            split,
            options=["Both", "ICCAT", "IOTC"],
            required=True,
            help="ICCAT lies west of 20°E, and IOTC from 20°E eastwards.",
        )

    def put(position: int, *replacements: Any) -> None:
        space.change(filters=[*rules[:position], *replacements, *rules[position + 1 :]])

    def form(key: str, kind: type[FilterRule], settings: Settings, button: str, position: int) -> None:
        with st.form(key, border=False):
            fixed = {name: settings[name] for name in ("kind", "column") if name in settings}
            fields = _OWN_FORMS[kind](data, records, settings) if kind in _OWN_FORMS else _titled_keys(kind, settings)
            submit(button, partial(put, position, fixed | fields), type="primary")
        selection_forms.show_evidence(data, position, fixed | fields, key)

    for position, (rule, shown) in enumerate(zip(rules, data.recipe.filters, strict=True)):
        key = f"filter {position} {hash(rule)}"
        with st.container(horizontal=True, vertical_alignment="top", gap="small", wrap=False):
            with st.expander(plain(f"{position + 1}. {shown.describe()}")):
                named = data.real_recipe.filters[position]
                if not rule.menu or getattr(named, "column", "year") not in records:
                    st.caption("This filter has no settings.")
                else:
                    form(key, type(rule), named.model_dump(exclude_none=True), "Apply", position)
            earlier = [*rules[: position - 1], rule, rules[position - 1], *rules[position + 1 :]]
            action(
                ":material/arrow_upward:",
                partial(space.change, filters=earlier),
                key=f"up {key}",
                disabled=not position,
                help="Apply this filter earlier.",
            )
            action(":material/close:", put, position, key=f"remove {key}", help="Remove this filter.")
    with st.container(border=True):
        kinds = {kind.first_kind(): kind for kind in FILTERS if kind.menu and kind.needs in records}
        left, right = st.columns(2)
        with left:
            menu = {name: kind.menu for name, kind in kinds.items()}
            name = view_choice("Add a filter on", "new filter", menu, help="Filters apply in order, from the top.")
        kind = kinds[name]
        start: Settings = {"kind": name}
        if "column" in kind.model_fields and kind.model_fields["column"].is_required():
            with right:
                titles = column_titles(data, records, numeric=kind is not Levels)
                hint = "Choose any column of the file, or a column that you made under New columns."
                start["column"] = view_choice("Column", f"new {name} column", titles, help=hint)
        form(f"new {start} {len(rules)}", kind, start | kind.suggested, "Add filter", len(rules))


def _titled_keys(kind: type[FilterRule], rule: Settings) -> Settings:
    """Draw a box for each key that has a title and a description: a date, a whole number or a number."""
    keys = {name: key for name, key in kind.model_json_schema()["properties"].items() if "description" in key}
    fields: Settings = {}
    for column, (name, key) in zip(st.columns(len(keys)) if keys else [], keys.items(), strict=True):
        title, hint = key["title"], key["description"]
        value = rule.get(name, key.get("default"))
        low, high = key.get("minimum"), key.get("maximum")
        if key.get("type") == "integer":
            fields[name] = column.number_input(title, low, high, value, help=hint)
        elif key.get("type") == "number":
            low, high, value = (None if number is None else float(number) for number in (low, high, value))
            fields[name] = column.number_input(title, low, high, value, 1.0, "%g", help=hint)
        else:
            fields[name] = column.date_input(title, value, *_DATE_LIMITS, format="YYYY-MM-DD", help=hint)
    return fields


def _range(data: Preparation, records: Records, rule: Settings) -> Settings:
    values = records.numbers(rule["column"])
    fields = {}
    ends = (np.fmin.reduce(values), np.fmax.reduce(values))
    hides_range = data.confidential and reveals_vessels(records, rule["column"])
    sides = (("Lower limit", "min", "above", "≥", ">"), ("Upper limit", "max", "below", "≤", "<"))
    for column, end, (title, closed, strict, *signs) in zip(st.columns(2), ends, sides, strict=True):
        given = rule.get(closed, rule.get(strict))
        value = column.number_input(
            title,
            value=None if given is None else float(given),
            step=1.0,
            format="%g",
            placeholder="None" if hides_range else f"None (data: {end:g})",
            help="Leave it empty for no limit.",
        )
        sign = column.radio(
            f"{title} includes its value",
            [closed, strict],
            int(strict in rule),
            dict(zip((closed, strict), map(plain, signs), strict=True)).get,
            horizontal=True,
            label_visibility="collapsed",
        )
        fields[sign] = tidy_number(value)
    return fields


def _levels(data: Preparation, records: Records, rule: Settings) -> Settings:
    name = rule["column"]
    levels = records.levels(name)
    if len(levels) > MOST_LEVELS:
        st.caption(plain(f"{name} has {len(levels):,} values, too many to list. Use a range."))
        return {"values": rule.get("values", ())}
    is_coded = data.protection and data.given.columns.vessel != "" and name in data.real_records
    codes = data.codes_of(name).codes if is_coded and name not in NEVER_CODED else {}
    titles = {tidy_number(level): codes.get(label(level)) or level_label(name, level) for level in levels.tolist()}
    chosen = [next(compress(titles, matching_levels(titles, value)), value) for value in rule.get("values", ())]
    titles = {value: "(not in the logbook)" if codes else label(value) for value in chosen} | titles
    kind = st.radio(
        "Action",
        ["keep", "drop"],
        int(rule["kind"] == "drop"),
        str.capitalize,
        horizontal=True,
        label_visibility="collapsed",
    )
    options = sorted(titles, key=lambda value: titles[value]) if codes else list(titles)
    return {
        "kind": kind,
        "values": st.multiselect(
            "Levels", options, list(dict.fromkeys(chosen)), lambda value: titles[value], help="Type to search."
        ),
    }


_OWN_FORMS: dict[type[FilterRule], Callable[..., Settings]] = {
    Range: _range,
    Levels: _levels,
    Quantile: selection_forms.quantile,
    CoreVessels: selection_forms.core_fleet,
    SpeciesComposition: selection_forms.composition,
}

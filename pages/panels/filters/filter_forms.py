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
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.steps import step
from cpue_core.recipe.filters import BOUNDARY, FILTERS, Convention, FilterRule, Levels, Range
from cpue_core.support.errors import InputError
from cpue_core.support.text import label
from cpue_core.support.values import is_numeric, matching_levels
from pages.shared.widgets import action, bound, plain, submit, tidy_number, view_choice
from pages.shared.workspace import Workspace

MOST_LEVELS = 5_000
Settings = dict[str, Any]
_DATE_LIMITS = date(1850, 1, 1), date(2100, 12, 31)


@step("dataset", "recipe.derived", keep=1)
def all_records(data: Preparation) -> Records:
    """Every record with the derived columns, before any filter."""
    with suppress(InputError):
        return derive(data.dataset, data.recipe.derived)
    return data.dataset.records


def column_titles(data: Preparation, records: Records, numeric: bool) -> dict[str, str]:
    roles = data.dataset.roles
    hidden = ("date", "year_quarter")
    names = [
        n
        for n in records.names
        if n not in hidden and (not numeric or (n not in ("vessel", "flag") and is_numeric(records[n])))
    ]
    return {
        name: f"{name} ({roles[name]})" if roles.get(name, name).lower() != name.lower() else name for name in names
    }


@step("dataset", keep=1)
def _is_near_boundary(data: Preparation) -> bool:
    records = data.dataset.records
    return "lon" in records and bool((np.abs(records.numbers("lon") - BOUNDARY) < 40).any())


def filter_panel(space: Workspace) -> None:
    data = space.data()
    records, rules = all_records(data), space.recipe.filters
    side = next((rule.area for rule in rules if isinstance(rule, Convention)), "Both")
    if side != "Both" or _is_near_boundary(data):

        def split(area: str) -> None:
            others = [rule for rule in space.recipe.filters if not isinstance(rule, Convention)]
            # First, so that core vessels and cells are counted on this side alone.
            space.change(filters=others if area == "Both" else [{"kind": "convention", "area": area}, *others])

        bound(
            st.segmented_control,
            "Side of 20°E",
            "convention",
            side,
            split,
            options=["Both", "ICCAT", "IOTC"],
            required=True,
            help="ICCAT lies west of 20°E, and IOTC from 20°E eastwards.",
        )

    def put(position: int, *replacements: Any) -> None:
        space.change(filters=[*rules[:position], *replacements, *rules[position + 1 :]])

    for position, (rule, shown) in enumerate(zip(rules, data.recipe.filters, strict=True)):
        key = f"filter {position} {hash(rule)}"
        with st.container(horizontal=True, vertical_alignment="top", gap="small", wrap=False):
            with st.expander(plain(f"{position + 1}. {shown.describe()}")):
                if not rule.menu or getattr(rule, "column", "year") not in records:
                    st.caption("This filter has no settings.")
                else:
                    settings = rule.model_dump(exclude_none=True)
                    _form(data, records, key, type(rule), settings, "Apply", partial(put, position))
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
        if "column" in kind.model_fields:
            with right:
                titles = column_titles(data, records, numeric=kind is Range)
                hint = "Choose any column of the file, or a column that you made under New columns."
                start["column"] = view_choice("Column", f"new {name} column", titles, help=hint)
        _form(
            data,
            records,
            f"new {start} {len(rules)}",
            kind,
            start | kind.suggested,
            "Add filter",
            partial(put, len(rules)),
        )


def _form(
    data: Preparation,
    records: Records,
    key: str,
    kind: type[FilterRule],
    rule: Settings,
    button: str,
    save: Callable[[Settings], None],
) -> None:
    with st.form(key, border=False):
        fields = _OWN_FORMS[kind](data, records, rule) if kind in _OWN_FORMS else _titled_keys(kind, rule)
        submit(
            button,
            lambda: save({name: rule[name] for name in ("kind", "column") if name in rule} | fields),
            type="primary",
        )


def _titled_keys(kind: type[FilterRule], rule: Settings) -> Settings:
    """A box for each key that has a title and a description: a date, a whole number or a number."""
    keys = {name: key for name, key in kind.model_json_schema()["properties"].items() if "description" in key}
    fields: Settings = {}
    for column, (name, key) in zip(st.columns(len(keys)) if keys else [], keys.items(), strict=True):
        title, value, hint = key["title"], rule.get(name, key.get("default")), key["description"]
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
    values, fields = records.numbers(rule["column"]), {}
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
    is_coded = data.protection and data.given.columns.vessel != "" and name in data.named_records
    codes = data.codes_of(name).codes if is_coded and name not in NEVER_CODED else {}
    titles = {
        v if isinstance(v, str) else tidy_number(v): codes.get(label(v)) or level_label(name, v)
        for v in levels.tolist()
    }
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


_OWN_FORMS: dict[type[FilterRule], Callable[..., Settings]] = {Range: _range, Levels: _levels}

"""Adding, changing, ordering and removing filters."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import streamlit as st

from cpue_core.errors import InputError
from cpue_core.logbook.derived import derive
from cpue_core.logbook.filters import describe
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.values import is_numeric, matching_levels
from cpue_core.preparation import Preparation
from cpue_core.recipe.data import Convention
from cpue_core.text import label
from pages.shared.widgets import action, bound, plain, submit, view_choice
from pages.shared.workspace import Workspace

MOST_LEVELS = 5_000
Settings = dict[str, Any]
_KINDS = {
    "range": "A range of a number",
    "keep": "Levels to keep or drop",
    "dates": "Dates",
    "vessels": "Core vessels",
    "cells": "Core cells",
}


def all_records(data: Preparation) -> Records:
    """Every record with the derived columns, before any filter."""
    with suppress(InputError):
        rules = data.recipe.derived
        return data.remember("derived", (data.dataset_key, rules), lambda: derive(data.named_dataset, rules), 1)
    return data.named_dataset.records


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


def filter_panel(space: Workspace) -> None:
    data = space.data()
    records, rules = all_records(data), space.recipe.filters
    if "lon" in records:
        side = next((rule.area for rule in rules if isinstance(rule, Convention)), "Both")

        def split(area: str) -> None:
            others = [rule for rule in space.recipe.filters if not isinstance(rule, Convention)]
            # First, so that core vessels and cells are counted on this side alone.
            space.change(filters=[{"kind": "convention", "area": area}] * (area != "Both") + others)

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
            with st.expander(plain(f"{position + 1}. {describe(shown)}")):
                if isinstance(rule, Convention) or getattr(rule, "column", "year") not in records:
                    st.caption("This filter has nothing to set here.")
                else:
                    _form(data, records, key, rule.model_dump(exclude_none=True), "Apply", partial(put, position))
            earlier = [*rules[: position - 1], rule, rules[position - 1], *rules[position + 1 :]]
            action(
                ":material/arrow_upward:",
                partial(space.change, filters=earlier),
                key=f"up {key}",
                disabled=not position,
                help="Apply this filter earlier",
            )
            action(":material/close:", put, position, key=f"remove {key}", help="Remove this filter")
    with st.container(border=True):
        needs = {"dates": "date", "vessels": "vessel", "cells": "lon"}
        kinds = {kind: title for kind, title in _KINDS.items() if needs.get(kind, "year") in records}
        left, right = st.columns(2)
        with left:
            start = {
                "kind": view_choice(
                    "Add a filter on", "new filter", kinds, help="Filters apply in order, from the top."
                )
            }
        if start["kind"] in ("range", "keep"):
            with right:
                titles = column_titles(data, records, numeric=start["kind"] == "range")
                start["column"] = view_choice(
                    "Column",
                    f"new {start['kind']} column",
                    titles,
                    help="Any column of the file, or one made under New columns.",
                )
        _form(data, records, f"new {start} {len(rules)}", start, "Add filter", partial(put, len(rules)))


def _form(
    data: Preparation, records: Records, key: str, rule: Settings, button: str, save: Callable[[Settings], None]
) -> None:
    with st.form(key, border=False):
        fields = _FIELDS[rule["kind"]](data, records, rule)
        submit(
            button,
            lambda: save({name: rule[name] for name in ("kind", "column") if name in rule} | fields),
            type="primary",
        )


def _range(data: Preparation, records: Records, rule: Settings) -> Settings:
    values, fields = records.numbers(rule["column"]), {}
    ends = (np.fmin.reduce(values), np.fmax.reduce(values))
    sides = (("Lower limit", "min", "above", "≥", ">"), ("Upper limit", "max", "below", "≤", "<"))
    for column, end, (title, closed, strict, *signs) in zip(st.columns(2), ends, sides, strict=True):
        given = rule.get(closed, rule.get(strict))
        value = column.number_input(
            title,
            value=None if given is None else float(given),
            step=1.0,
            format="%g",
            placeholder=f"None (data: {end:g})",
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


def tidy_number(value: float | None) -> float | None:
    """600, not 600.0, in the recipe."""
    return int(value) if value is not None and value % 1 == 0 and abs(value) < 1e15 else value


def _levels(data: Preparation, records: Records, rule: Settings) -> Settings:
    name = rule["column"]
    levels = records.levels(name)
    if len(levels) > MOST_LEVELS:
        st.caption(plain(f"{name} has {len(levels):,} values, too many to list. Use a range."))
        return {"values": rule.get("values", ())}
    codes = data.codebook.get(name, {}) if data.confidential else {}
    titles = {
        v if isinstance(v, str) else tidy_number(v): codes.get(v) or level_label(name, v) for v in levels.tolist()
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


def _dates(data: Preparation, records: Records, rule: Settings) -> Settings:
    limits: dict[str, Any] = {
        "min_value": date(1850, 1, 1),
        "max_value": date(2100, 12, 31),
        "format": "YYYY-MM-DD",
        "help": "That day is included.",
    }
    ends = zip(st.columns(2), {"start": "First day", "end": "Last day"}.items(), strict=True)
    return {key: column.date_input(title, rule.get(key), **limits) for column, (key, title) in ends}


def _vessels(data: Preparation, records: Records, rule: Settings) -> Settings:
    left, right = st.columns(2)
    return {
        "min_years": left.number_input(
            "At least this many years",
            1,
            None,
            rule.get("min_years", 4),
            help="Years in which the vessel has a record.",
        ),
        "min_records": right.number_input(
            "At least this many records", 1, None, rule.get("min_records", 1), help="Over all years."
        ),
    }


def _cells(data: Preparation, records: Records, rule: Settings) -> Settings:
    left, right = st.columns(2)
    return {
        "size": left.number_input(
            "Cell size (degrees)", 0.01, 90.0, float(rule.get("size", 1)), 1.0, "%g", help="The side of a square cell."
        ),
        "min_records": right.number_input(
            "At least this many records", 1, None, rule.get("min_records", 10), help="Over all years."
        ),
    }


_FIELDS = {"range": _range, "keep": _levels, "drop": _levels, "dates": _dates, "vessels": _vessels, "cells": _cells}

"""Rolling the records up to trips, days, weeks or any other keys."""

from functools import partial
from typing import Any

import streamlit as st

from cpue_core.logbook.records import Records
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.roll_up import RollUp
from pages.panels.filters.filter_forms import all_records
from pages.shared.widgets import action, choice, multichoice
from pages.shared.workspace import Workspace

Keys = tuple[str, ...]
WEEK = "week"
_OVERRIDES = {
    "sums": ("Also sum", "Catches and the effort are always summed. Add any other amount, such as hours."),
    "means": ("Average", "Numbers are averaged by effort, unless their header names a code, a time or a direction."),
    "labels": ("Do not average", "For a numeric code or a cycle, take the value with the most effort."),
}


def roll_up_panel(space: Workspace) -> None:
    data = space.data()
    records = all_records(data.identified, space.recipe.derived)
    settings = space.recipe.roll_up
    quick = _quick_keys(data, records)
    amounts = {"effort", *data.dataset.catch_columns}
    names = [name for name in records.names if name not in amounts]
    with st.container(horizontal=True):
        for title, by in quick.items():
            is_chosen = settings is not None and settings.by == by
            action(title, _roll_up, space, by, type="primary" if is_chosen else "secondary", key=f"roll up {title}")
        if "Day" in quick:
            is_chosen = settings is not None and settings.by == ("vessel", WEEK)
            action("Week", _by_week, space, records, type="primary" if is_chosen else "secondary", key="roll up Week")
        action("No roll-up", _roll_up, space, (), disabled=settings is None, type="tertiary")
    multichoice(
        "Roll up by",
        settings.by if settings else (),
        names,
        partial(_roll_up, space),
        placeholder="Or choose any columns",
        help="After the filters, the records of one year that agree in these columns become one record.",
    )
    if settings is None:
        return
    if "effort" in records:
        titles: dict[Keys | None, str] = {None: "Its own (not confirmed)", (): "Its own"}
        for keys in (*quick.values(), settings.by, *filter(None, [settings.effort_by])):
            titles[keys] = f"The total for its {' and '.join(keys)}, repeated"
        options = {title: keys for keys, title in titles.items()}
        choice(
            "The effort on each record is",
            titles[settings.effort_by],
            {title: title for title in options},
            lambda title: _change(space, "effort_by", options[title]),
            help="Some logbooks repeat the effort of a whole trip on each of its rows. It must then count only once.",
        )
    others = [name for name in names if name not in settings.by]
    for key, (title, hint) in _OVERRIDES.items():
        multichoice(title, getattr(settings, key), others, partial(_change, space, key), help=hint, placeholder="None")


def _quick_keys(data: Preparation, records: Records) -> dict[str, Keys]:
    dataset = data.dataset
    quick: dict[str, Keys] = {}
    if trip := dataset.names.get(dataset.roles.get("trip", "")) or dataset.trip_column(records):
        quick["Trip"] = (trip,)
    if "vessel" in records and "date" in records:
        quick["Day"] = ("vessel", "date")
    return quick


def _by_week(space: Workspace, records: Records) -> None:
    week = [] if WEEK in records else [{"kind": "week", "name": WEEK}]
    space.change(derived=[*space.recipe.derived, *week], roll_up=_with_keys(space, ("vessel", WEEK)))


def _roll_up(space: Workspace, by: Keys | list[str]) -> None:
    space.change(roll_up=_with_keys(space, tuple(by)) if by else None)


def _with_keys(space: Workspace, by: Keys) -> RollUp:
    settings = space.recipe.roll_up or RollUp(by=by)
    overrides = {key: [name for name in getattr(settings, key) if name not in by] for key in _OVERRIDES}
    return settings.changed(by=by, **overrides)


def _change(space: Workspace, key: str, value: Any) -> None:
    space.set(("roll_up", key), value)

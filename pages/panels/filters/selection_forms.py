"""The forms of the filters that judge a record by the others: quantiles, the core fleet and species composition."""

from typing import Any

import streamlit as st

from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.figures.core_fleet import core_fleet_chart
from cpue_core.logbook.records import Records
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import species_title
from cpue_core.recipe.filters import CoreVessels, SpeciesComposition
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.studies.record_choice import species_coefficients
from pages.shared import display
from pages.shared.widgets import guarded

Settings = dict[str, Any]
_NOT_HOLDERS = ("date", "month", "quarter", "lon", "lat", "effort", *TIME_STEPS)


def quantile(data: Preparation, records: Records, rule: Settings) -> Settings:
    fields = {}
    hint = "This is a quantile among the records that reach this filter. A value that equals it is kept."
    ends = (("lower", "From (%)", 0.01), ("upper", "To (%)", 0.99))
    for column, (key, title, usual) in zip(st.columns(2), ends, strict=True):
        percent = column.number_input(title, 0.0, 100.0, 100.0 * rule.get(key, usual), 0.5, "%g", help=hint)
        fields[key] = round(percent / 100, 10)
    return fields


def core_fleet(data: Preparation, records: Records, rule: Settings) -> Settings:
    fields: Settings = {}
    left, right = st.columns(2)
    fields["min_years"] = left.number_input(
        "At least this many years", 1, None, rule.get("min_years", 1), help="Only the years with enough trips count."
    )
    fields["min_trips"] = right.number_input(
        "Each with this many trips", 1, None, rule.get("min_trips", 1), help="A year with fewer trips does not count."
    )
    left, right = st.columns(2)
    fields["species"] = left.selectbox(
        "Only trips that caught",
        **_offer([None, *data.species], rule.get("species")),
        format_func=lambda name: species_title(name) if name else "Count every trip",
        placeholder="Count every trip",
        help="Choose a species to count only its positive trips. All the records of a core vessel are kept.",
    )
    with right:
        fields["unit"] = _unit(data, records, rule)
    left, right = st.columns(2)
    holders = [name for name in records.names if name not in (*_NOT_HOLDERS, *data.species)]
    holders.sort(key=lambda name: name != "vessel")
    fields["column"] = left.selectbox(
        "Of each", **_offer(holders, rule.get("column")), help="Choose the vessel, the permit holder or the skipper."
    )
    fields["min_records"] = right.number_input(
        "At least this many records", 1, None, rule.get("min_records", 1), help="They are counted over all years."
    )
    return {key: value for key, value in fields.items() if value is not None}


def composition(data: Preparation, records: Records, rule: Settings) -> Settings:
    fields: Settings = {}
    left, right = st.columns(2)
    fields["species"] = left.selectbox(
        "Target species",
        **_offer(list(data.species), rule.get("species", data.recipe.model.species)),
        format_func=species_title,
        help="Trips are kept if their other species make a catch of this one likely (Stephens and MacCall 2004).",
    )
    with right:
        fields["unit"] = _unit(data, records, rule)
    chosen = list(rule.get("columns", ()))
    fields["columns"] = st.multiselect(
        "Other species",
        list(dict.fromkeys([*data.species, *chosen])),
        chosen,
        species_title,
        placeholder="All that are common enough",
        help="The target, and any total that includes it, is never used.",
    )
    left, right = st.columns(2)
    percent = left.number_input(
        "On at least (% of trips)",
        0.0,
        100.0,
        100.0 * rule.get("min_share", 0.01),
        0.5,
        "%g",
        help="If you choose no other species, those that were caught this often are used.",
    )
    fields["min_share"] = round(percent / 100, 10)
    fields["threshold"] = right.number_input(
        "Least probability",
        0.0,
        1.0,
        rule.get("threshold"),
        0.05,
        "%g",
        placeholder="Balanced",
        help="Leave it empty to keep as many trips as caught the target. False positives then equal false negatives.",
    )
    return fields


def show_evidence(data: Preparation, position: int, settings: Settings, key: str) -> None:
    """Show what helps to choose a filter's settings, from the records that reach its `position`."""
    with guarded(key):
        if settings["kind"] == CoreVessels.first_kind():
            chart = core_fleet_chart(data, position, CoreVessels.from_dict(settings))
            display.figure(chart, f"core_fleet_{position + 1}", 440)
        elif settings["kind"] == SpeciesComposition.first_kind() and position < len(data.given.filters):
            table = whole_fleet(*species_coefficients(data, position))
            display.table("Coefficients of the other species", f"species_composition_{position + 1}", table)


def _unit(data: Preparation, records: Records, rule: Settings) -> str | None:
    is_known = {"trip": data.dataset.has_trips, "day": "vessel" in records and "date" in records, "record": True}
    units = [unit for unit, known in is_known.items() if known]
    hint = "If the logbook has no trip numbers and each day or record is a trip, choose that."
    titles = {"trip": "A trip", "day": "A vessel's day", "record": "A record"}
    return st.selectbox(
        "Count as one trip", **_offer(units, rule.get("unit")), format_func=lambda unit: titles[unit], help=hint
    )


def _offer(options: list[Any], chosen: Any) -> Settings:
    """Return a select box's options and index. The value in force is always offered."""
    options = options if chosen is None or chosen in options else [*options, chosen]
    return {"options": options, "index": options.index(chosen) if chosen else 0}

"""Overriding how the files are read."""

from functools import partial
from zoneinfo import available_timezones

import streamlit as st

from cpue_core.recipe.data import Reading
from pages.shared import display
from pages.shared.widgets import action, multichoice, setting, setting_choice, setting_number
from pages.shared.workspace import Workspace


def reading_controls(space: Workspace) -> None:
    st.caption(
        "These settings are detected from the file. Change one only if the file was read wrongly. Your choices "
        "are saved in the recipe."
    )
    auto = {None: "Automatic"}
    first, second, third = st.columns(3)
    with first:
        setting_choice(
            "Separator",
            ("reading", "separator"),
            auto | {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Pipe", " ": "Spaces"},
            help="This character separates the fields of a text file.",
        )
        setting_number(
            "Header row",
            ("reading", "header_row"),
            min_value=1,
            max_value=200,
            placeholder="Automatic",
            help="This row has the column names.",
        )
        setting_choice(
            "Rows that say total",
            ("reading", "total_rows"),
            auto | {"keep": "Are records", "drop": "Are left out"},
            help="By default, such rows are left out if they add up other rows.",
        )
    with second:
        setting_choice(
            "Decimal mark",
            ("reading", "decimal"),
            auto | {".": "Point", ",": "Comma"},
            help="The decimal mark decides how a value such as 1,046 is read.",
        )
        blanks = {"zero": "Nothing was caught", "missing": "It was not recorded"}
        setting_choice(
            "A blank catch means",
            ("reading", "blank_catch"),
            auto | blanks,
            help="A record whose catch was not recorded is set aside.",
        )
    with third:
        encodings = {
            "cp1252": "Western (Windows)",
            "mac_roman": "Western (Mac)",
            "cp850": "Western (DOS)",
            "cp932": "Japanese",
            "big5": "Traditional Chinese",
            "gb18030": "Simplified Chinese",
            "cp949": "Korean",
        }
        setting_choice(
            "Encoding",
            ("reading", "encoding"),
            auto | encodings,
            help="The encoding applies to text that is not Unicode. Change it if names have wrong characters.",
        )
        setting(
            st.toggle,
            "Letter case matters",
            ("reading", "keep_case"),
            help="If this is off, zaf and ZAF are the same level.",
        )
    with st.expander("Positions, vessels and time zones"):
        _repairs()
    hint = "These codes are read as missing in every column."
    _codes(space, "Also means unknown", "missing_values", ["-999", "-9999", "-99", "9999"], hint)
    hint = "These values are not read as missing. An example is NA for Namibia."
    _codes(space, "Is a real code", "literal_values", ["NA", "-"], hint)
    given = space.recipe if space.analysis.chosen else space.analysis.answers
    if answers := given.reading.model_dump(exclude_defaults=True):
        in_force = "; ".join(_described(key, value) for key, value in answers.items())
        display.notes(f"In force: {in_force}.")
        action("Forget these answers", space.set, ("reading",), Reading(), icon=":material/undo:")


def _described(key: str, value: object) -> str:
    name = key.replace("_", " ")
    return f"{name} = {value}" if isinstance(value, str) else name


def _codes(space: Workspace, label: str, key: str, usual: list[str], hint: str) -> None:
    chosen = getattr(space.recipe.reading, key)
    multichoice(label, chosen, usual, partial(space.set, ("reading", key)), accept_new_options=True, help=hint)


def _repairs() -> None:
    written = {None: "As written"}
    hint = "Use this if the whole fishery is in one hemisphere, and some or all of the minus signs were lost."
    first, second, third = st.columns(3)
    with first:
        setting_choice("Latitudes", ("reading", "lat_side"), written | {"N": "All north", "S": "All south"}, help=hint)
        setting_choice(
            "A blank vessel",
            ("reading", "blank_vessel"),
            {None: "Is missing", "unknown": "Is one unknown vessel"},
            help="A model with a vessel term sets aside the records whose vessel is missing.",
        )
    with second:
        setting_choice("Longitudes", ("reading", "lon_side"), written | {"E": "All east", "W": "All west"}, help=hint)
        setting_choice(
            "Time zone of R date-times",
            ("reading", "time_zone"),
            {None: "Automatic"} | {zone: zone for zone in sorted(available_timezones())},
            help="An R file may not say in which zone its times were recorded.",
        )
    with third:
        setting_choice(
            "Positions inland or far from the fleet",
            ("reading", "stray_positions"),
            {None: "Are doubtful if far", "doubtful": "Are doubtful", "real": "Are real"},
            help="Doubtful positions are fitted, but they are not in the averaging grid or on the maps.",
        )
        setting_choice(
            "Positions that are run together",
            ("reading", "packed_positions"),
            {None: "Automatic", "minutes": "3430 is 34°30'", "seconds": "343015 is 34°30'15″"},
            help="Use this if degrees, minutes and seconds are written as one number.",
        )

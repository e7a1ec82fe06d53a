"""Overriding how the files are read."""

from functools import partial
from zoneinfo import available_timezones

import streamlit as st

from cpue_core.recipe.data import Reading
from pages.shared import display
from pages.shared.widgets import action, bound, setting, setting_choice
from pages.shared.workspace import Workspace


def reading_controls(space: Workspace) -> None:
    st.caption(
        "These settings are detected from the file. Change one only if the file was read wrongly. Your choices "
        "are saved in the recipe."
    )
    auto, reading = {None: "Automatic"}, space.recipe.reading
    first, second, third = st.columns(3)
    with first:
        setting_choice(
            "Separator",
            ("reading", "separator"),
            auto | {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Pipe", " ": "Spaces"},
            help="This character separates the fields of a text file.",
        )
        setting(
            st.number_input,
            "Header row",
            ("reading", "header_row"),
            min_value=1,
            max_value=200,
            step=1,
            placeholder="Automatic",
            help="This row has the column names.",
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
        pages = {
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
            auto | pages,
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
    for key, title, usual, hint in (
        (
            "missing_values",
            "Also means unknown",
            ["-999", "-9999", "-99", "9999"],
            "These codes are read as missing in every column.",
        ),
        (
            "literal_values",
            "Is a real code",
            ["NA", "-"],
            "These values are not read as missing. An example is NA for Namibia.",
        ),
    ):
        chosen = list(getattr(reading, key))
        bound(
            st.multiselect,
            title,
            key,
            chosen,
            partial(space.set, ("reading", key)),
            options=list(dict.fromkeys(usual + chosen)),
            accept_new_options=True,
            help=hint,
        )
    if answers := (reading if space.chosen else space.said.reading).model_dump(exclude_defaults=True):
        display.notes(
            "In force: "
            + "; ".join(k.replace("_", " ") + (f" = {v}" if isinstance(v, str) else "") for k, v in answers.items())
            + "."
        )
        action("Forget these answers", space.set, ("reading",), Reading(), icon=":material/undo:")


def _repairs() -> None:
    written, hint = (
        {None: "As written"},
        "Use this if the whole fishery is in one hemisphere, and some or all of the minus signs were lost.",
    )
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

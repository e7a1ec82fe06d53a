"""The Data page's view of a logbook: its columns, its quality, and how it was read."""

from contextlib import suppress
from functools import partial

import pandas as pd
import streamlit as st

from cpue_core.errors import InputError, Question
from cpue_core.export.tables import to_csv
from cpue_core.logbook import quality
from cpue_core.logbook.dataset import resolve_roles
from cpue_core.logbook.species import species_title
from cpue_core.logbook.values import is_numeric
from cpue_core.preparation import Preparation
from cpue_core.recipe.data import Columns, Reading
from cpue_core.text import count_of, label, listing
from pages.shared import display
from pages.shared.frame import next_step
from pages.shared.widgets import action, ask, bound, choice, guarded, plain, setting, setting_choice, tabs
from pages.shared.workspace import Workspace

_MAIN_ROLES = {
    "date": ("Date", "Gives the year and month, unless they have columns of their own."),
    "year": ("Year", "The index has a value for each year."),
    "month": ("Month", "As a number or a name."),
    "effort": ("Effort", "Hooks, hours, boats or area. With none, the catch is taken to be a rate already."),
    "vessel": ("Vessel", "A name or a code."),
    "flag": ("Flag", "The flag or fleet."),
    "lat": ("Latitude", "Decimal degrees, or written as 34°30'S."),
    "lon": ("Longitude", "From -180 to 180, from 0 to 360, or written as 175W."),
}
_OTHER_ROLES = {
    "day": ("Day of the month", "With year and month, it makes a date."),
    "quarter": ("Quarter", "Needed only if there is no month."),
    "effort_type": ("Unit of effort", "For files that mix units, such as hooks and days."),
    "lat_minutes": ("Latitude minutes", "If degrees and minutes are in two columns."),
    "lon_minutes": ("Longitude minutes", "If degrees and minutes are in two columns."),
    "lat_hemisphere": ("North or south", "If latitudes have no sign."),
    "lon_hemisphere": ("East or west", "If longitudes have no sign."),
}


def logbook_panel(space: Workspace) -> None:
    with st.container(), guarded("logbook"):
        _verdict(space)
    sections = {
        "Columns": lambda: _columns(space),
        "Data quality": lambda: _quality(space),
        "First rows": lambda: _preview(space),
        "Reading options": lambda: _options(space),
    }
    tabs("data tabs", sections if _can_read(space) else {"Reading options": sections["Reading options"]})


def _can_read(space: Workspace) -> bool:
    try:
        return space.data().table is not None
    except InputError:
        return False


def _verdict(space: Workspace) -> None:
    try:
        space.settle()
        data = space.data()
        sample = data.sample(*data.needs)
    except Question:
        raise
    except InputError as error:
        st.error(plain(str(error)), icon=":material/error:")
        if space.chosen and _can_read(space):
            st.write("The recipe in force does not suit this logbook. Correct it here or on its page, or put it aside.")
            with st.container(horizontal=True):
                action("Start afresh with this logbook", space.start_afresh, type="primary")
                display.download("Save the recipe first", "recipe.toml", space.recipe.to_toml().encode())
        return
    years = sample.catches.records.levels("year")
    with st.container(horizontal=True, vertical_alignment="center"):
        what = "Simulated data: " if space.example else ""
        st.success(
            f"{what}{count_of(len(data.table.frame))} read. {len(sample.catches.catch):,} pass into the model, "
            f"from {years[0]:.0f} to {years[-1]:.0f}.",
            icon=":material/check:",
        )
        next_step("filters", "Filter them")
        next_step("model", "See the index")
    aside = [
        f"{step.removed:,} set aside for {step.description}." for step in sample.selection.steps if not step.is_filter
    ]
    display.warnings([*data.table.warnings, *data.dataset.warnings, *aside])
    for name in (name for name in data.dataset.catch_columns if name in data.table.absent):
        try:
            data.dataset.catch(name)
        except Question as question:
            ask(question, "absent")
            break


def _resolved(space: Workspace) -> tuple[dict[str, str], list[str]]:
    data, given = space.data(), space.recipe.columns
    with suppress(InputError):
        headers = {name: header for header, name in data.named_dataset.names.items()}
        return data.named_dataset.roles, [headers[name] for name in data.named_dataset.catch_columns]
    with suppress(InputError):
        return resolve_roles(data.table, given)
    return given.model_dump(exclude_none=True, exclude={"catch"}), list(given.catch or ())


def _role_boxes(space: Workspace, wanted: dict[str, tuple[str, str]]) -> None:
    roles, catch = _resolved(space)
    titles = {"": "None"} | {header: header for header in space.data().table.frame.columns}

    def assign(role: str, header: str) -> None:
        # A column has one role, so giving it a new one takes it from the old.
        shared = role.endswith("hemisphere")
        freed = {other: "" for other, own in roles.items() if header and own == header and not shared}
        left = tuple(name for name in catch if name != header)
        space.set(("columns",), roles | freed | {role: header, "catch": left or None})

    for position, (role, (title, hint)) in enumerate(wanted.items()):
        if position % 4 == 0:
            row = st.columns(4)
        with row[position % 4]:
            choice(
                title,
                f"role {role}",
                roles.get(role, ""),
                titles | ({"": "From the date"} if role in ("year", "month") and roles.get("date") else {}),
                partial(assign, role),
                help=hint,
            )


def _columns(space: Workspace) -> None:
    st.caption("The columns as they were recognised. Correct any that are wrong.")
    _role_boxes(space, _MAIN_ROLES)
    (roles, catch), frame = _resolved(space), space.data().table.frame
    numeric = [header for header in frame.columns if header not in roles.values() and is_numeric(frame[header])]
    bound(
        st.multiselect, "Catch columns", "role catch", catch, lambda chosen: space.set(("columns", "catch"), chosen),
        options=list(dict.fromkeys([*numeric, *catch])), format_func=species_title,
        help="The species that can be modelled or clustered. Other columns can be covariates.",
    )  # fmt: skip
    with st.expander("Less usual columns", expanded=any(role in roles for role in _OTHER_ROLES if role != "quarter")):
        _role_boxes(space, _OTHER_ROLES)
    action(
        "Recognise the columns again", space.set, ("columns",), Columns(), type="tertiary", icon=":material/refresh:"
    )
    with suppress(InputError):
        if found := _problems(space.data()):
            display.notes(
                f"Data quality has {count_of(len(found), 'finding')}, in "
                f"{listing(dict.fromkeys(p.column for p in found), 4)}."
            )


def _problems(data: Preparation) -> list[quality.Problem]:
    return data.remember("problems", data.dataset_key, lambda: quality.find_problems(data.named_dataset), 1)


def _quality(space: Workspace) -> None:
    data = space.data()
    read = [f"{name}: {count_of(rows, 'row')} of {how}." for name, rows, how in data.table.described]
    st.markdown("\n".join(f"- {plain(line)}" for line in [*read, *data.table.notes, *data.dataset.notes]))
    dataset, problems = data.named_dataset, _problems(data)
    if variants := quality.spelling_variants(dataset):
        pairs = "" if space.projecting else ": " + listing(f"“{old}” and “{new}”" for old, new in variants.items())
        st.warning(plain(f"{count_of(len(variants), 'vessel name')} may be another spelled differently{pairs}."))
        merged = {old: variants.get(new, new) for old, new in space.recipe.reading.vessel_names.items()} | variants
        action("Merge them", space.set, ("reading", "vessel_names"), merged)
    if not problems:
        st.success("No missing, unreadable, impossible, outlying or repeated values were found.")
        return
    display.table("Values to look at", "data_quality", quality.problem_table(dataset, problems), wrap=True)
    display.download(
        "The rows concerned (confidential)",
        "CONFIDENTIAL_problem_rows.csv",
        lambda: to_csv(quality.problem_rows(dataset, problems)),
    )


def _preview(space: Workspace) -> None:
    if space.projecting:
        st.info("Single records are not shown while identities are hidden.")
        return
    head = space.data().table.frame.head(100)
    st.dataframe(
        pd.DataFrame({h: ["" if pd.isna(v) else label(v) for v in c] for h, c in head.items()}), hide_index=True
    )


def _options(space: Workspace) -> None:
    st.caption("These are worked out from the file. Set one only if it was read wrongly; each is saved in the recipe.")
    auto, reading = {None: "Automatic"}, space.recipe.reading
    first, second, third = st.columns(3)
    with first:
        setting_choice(
            "Separator",
            ("reading", "separator"),
            auto | {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Pipe", " ": "Spaces"},
            help="What stands between the fields of a text file.",
        )
        setting(
            st.number_input,
            "Header row",
            ("reading", "header_row"),
            min_value=1,
            max_value=200,
            step=1,
            placeholder="Automatic",
            help="The row that holds the column names.",
        )
    with second:
        setting_choice(
            "Decimal mark",
            ("reading", "decimal"),
            auto | {".": "Point", ",": "Comma"},
            help="Decides values such as 1,046.",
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
            help="For text that is not Unicode. Change it if names look wrong.",
        )
        setting(st.toggle, "Letter case matters", ("reading", "keep_case"), help="Otherwise zaf and ZAF are one level.")
    for key, title, usual, hint in (
        (
            "missing_values",
            "Also means unknown",
            ["-999", "-9999", "-99", "9999"],
            "Codes to read as missing, in every column.",
        ),
        (
            "literal_values",
            "Is a real code",
            ["NA", "-"],
            "Such as NA for Namibia, which would otherwise be read as missing.",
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
    if answers := reading.model_dump(exclude_defaults=True):
        display.notes(
            "In force: "
            + "; ".join(k.replace("_", " ") + (f" = {v}" if isinstance(v, str) else "") for k, v in answers.items())
            + "."
        )
        action("Forget these answers", space.set, ("reading",), Reading(), icon=":material/undo:")

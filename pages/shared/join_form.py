"""Joining other tables to the logbook, and removing those joins, on the Filters page and the Data page."""

from dataclasses import replace
from functools import partial

import streamlit as st

from cpue_core.advice.starting.joins import joined_keys
from cpue_core.logbook.lookups import JOIN, match_of, side_keys, suggested_lookup
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.layouts.keys import TIME_KEYS, KeyColumns
from cpue_core.reading.logbook import sources
from cpue_core.reading.side_files import is_among, spatial_format
from cpue_core.reading.side_tables import LookupQuestion
from cpue_core.recipe.data import Reading
from cpue_core.recipe.lookups import Lookup
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing
from pages.shared.uploads import Files, uploader
from pages.shared.widgets import action, plain, row
from pages.shared.workspace import Workspace


def join_form(space: Workspace) -> None:
    _joins_in_force(space)
    data = Preparation(space.data().logbook, space.recipe, starting=not space.recipe.model.species)
    waiting = _waiting_tables(data)
    uploader(
        "Add a table, such as trips, vessels or a climate index",
        "lookup",
        partial(_hold, space),
        help="Each record gets the columns of the row that has the same keys. No record is added or removed.",
    )
    if not waiting:
        return
    with st.container(border=True):
        file = st.selectbox("Table to join", waiting[::-1], key=f"lookup file {waiting}")
        _form(space, data, file)
        if data.stacks.catches is None:
            hint = "Use this only if the file is another extract of the logbook."
            action("Add its rows as records instead", _stack, space, file, type="tertiary", help=hint)


def _stack(space: Workspace, file: str) -> None:
    logbook = space.data().logbook
    space.logbook = space.read(
        *(replace(source, is_side_file=False) if source.name == file else source for source in sources(logbook))
    )
    space.set(("reading", "files"), "stack")


def _joins_in_force(space: Workspace) -> None:
    lookups = space.recipe.lookups
    for position, lookup in enumerate(lookups):
        with row(wrap=False):
            st.markdown(plain(lookup.describe()), width="stretch")
            others = lookups[:position] + lookups[position + 1 :]
            action(":material/close:", space.set_lookups, others, key=f"unjoin {position}", help="Remove this join.")
    if lookups:
        for verb, description in space.data().table.steps:
            if verb == JOIN:
                st.caption(plain(f"{description}."))


def _hold(space: Workspace, files: Files) -> None:
    if kind := spatial_format(files[0][1]):
        raise InputError(f"{files[0][0]} is {kind}, and only a table can be joined. Add it under New columns.")
    space.add_side_file(files[0], space.recipe)


def _waiting_tables(data: Preparation) -> list[str]:
    """Return the inputs that are tables with no records, and that the recipe does not use."""
    held = [one.name for one in sources(data.logbook) if one.is_side_file and not spatial_format(one.content)]
    names = [*(name for names in data.stacks.side_tables for name in names), *held]
    return [name for name in names if not is_among(name, data.given.side_files)]


def _form(space: Workspace, data: Preparation, file: str) -> None:
    """Ask for the keys and show their effect. Any question about the file is asked first."""
    ours = joined_keys(data)
    reading = Reading()
    while True:
        try:
            _keys_form(
                space,
                ours,
                side_keys(data.logbook, [file], reading, data.given.reading, data.given.time),
                file,
                reading,
            )
            return
        except LookupQuestion as asked:
            answers, key = asked.question.answers, asked.question.key[-1]
            chosen = st.selectbox(plain(asked.wording), list(answers), None, key=f"lookup {file} {key}")
            if chosen is None or key not in Reading.model_fields or getattr(reading, key):
                return
            reading = reading.changed(**{key: answers[chosen]})


def _keys_form(space: Workspace, ours: KeyColumns, theirs: KeyColumns, file: str, reading: Reading) -> None:
    suggested = suggested_lookup(ours, theirs, file)
    their_names = dict(suggested.pairs if suggested else [])
    place = f"lookup {file} {reading.model_dump_json(exclude_defaults=True)}"
    on = st.multiselect(
        "Keys in the logbook",
        list(dict.fromkeys([*their_names, *_key_names(ours)])),
        list(their_names),
        key=f"{place} on",
        help="The year and the month are those of the calendar, and can come from a date.",
    )
    offered = _key_names(theirs)
    file_on = []
    for name in on:
        alike = theirs.find(their_names.get(name, name))
        default = alike and (alike.header or alike.role)
        position = offered.index(default) if default in offered else None
        label = plain(f"Column that matches {name}")
        file_on.append(st.selectbox(label, offered, position, key=f"{place} key {name}"))
    if not on or None in file_on:
        return
    is_plain = all(theirs.find(name) == theirs.find(other or "") for name, other in zip(on, file_on, strict=True))
    lookup = Lookup.from_dict({"file": file, "on": on, "file_on": None if is_plain else file_on, "reading": reading})
    _preview(space, ours, theirs, lookup)


def _key_names(keys: KeyColumns) -> list[str]:
    """Return a table's headers, and the parts of its date."""
    parts = [part for part in TIME_KEYS if (key := keys.find(part)) and key.header is None]
    return [*keys.table.frame.columns, *parts]


def _preview(space: Workspace, ours: KeyColumns, theirs: KeyColumns, lookup: Lookup) -> None:
    try:
        match, headers = match_of(ours, theirs, lookup)
    except (LookupQuestion, Question):
        raise
    except InputError as error:
        st.warning(plain(str(error)), icon=":material/warning:")
        return
    unmatched = int((match.ours < 0).sum())
    outcome = "Every record finds a match."
    if unmatched:
        outcome = f"No match is found for {unmatched:,} of {count_of(len(match.ours))}. They stay, with blanks."
    st.markdown(plain(f"This adds {listing(headers, 8)}. {outcome}"))
    action("Join the table", space.set_lookups, (*space.recipe.lookups, lookup), type="primary")

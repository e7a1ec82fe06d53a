"""Keeps the settings in the browser, so that neither a reload nor a closed tab loses them.

The tab's session storage serves a reload. A second copy outlasts the tab. It is on the browser's disk, and so is
encrypted with a key that only the logbook itself gives. That key may be public, so the copy has no pinned
run or log of another logbook.
"""

import base64
import hashlib
import json
import zlib
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import streamlit as st

from cpue_core.reading.logbook import Logbook, sources
from cpue_core.support.text import count_of
from pages.shared.widgets import action
from pages.shared.workspace import Workspace

_SCRIPT = Path(__file__).with_name("storage.js").read_text(encoding="utf-8")
_LARGEST = 50 * 2**20  # bytes, once unpacked


def keep_in_browser(space: Workspace) -> None:
    """A session that has done nothing yet asks for what the tab holds; any other overwrites it."""

    def found() -> None:
        if not space.restored and (text := st.session_state["storage"].get("found")):
            space.restored = True
            space.restore(_unpacked(text))

    def offered() -> None:
        copies = space.kept["copies"] = {}
        for slot, packed in st.session_state["storage"]["copies"]["found"]:
            with suppress(ValueError, LookupError, TypeError):
                copies[slot] = _described(_unpacked(packed))
        # This rerun may overtake the one that told the widgets their values.
        space.drawn = []

    space.restored = space.restored or space.logbook is not None or space.chosen or not space.protected
    if space.logbook is not None and "key" not in space.kept:
        space.kept["key"] = _key(space.logbook)
    own = space.of_this_logbook()
    is_all = len(own.pins) == len(space.pins) and len(own.history.entries) == len(space.history.entries)
    data = {
        "save": _packed(space.saved()) if space.restored else "",
        "lasting": "" if is_all else _packed(own.saved()),
        "key": space.kept.get("key"),
        "slot": space.slot if _has_work(own) else "",
        "ask": "copies" not in space.kept and not _has_work(space) and not space.own_recipe,
        "delete": space.kept.get("deleted", []),
    }
    component = st.components.v2.component("cpue_storage", js=_SCRIPT)
    component(key="storage", data=data, on_found_change=found, on_copies_change=offered)


def offer_copies(space: Workspace) -> None:
    """Earlier work is never applied unasked, since a forgotten filter would give a plausible wrong index."""
    if space.page != "Data" and len(space.history.entries) > 1:
        return
    for slot, (work, description) in space.kept.get("copies", {}).items():
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.info(description, icon=":material/restore:")
            action("Continue that work", _continue, space, work, key=f"continue {slot}", type="primary")
            action("Delete it", _delete, space, slot, key=f"delete {slot}")


def _has_work(space: Workspace) -> bool:
    return len(space.history.entries) > 1 or bool(space.pins)


def _described(work: str) -> tuple[str, str]:
    found = json.loads(work)
    entries = found["history"]["entries"]
    return work, (
        "This browser has your work on this logbook from "
        f"{datetime.fromisoformat(entries[-1]['time']):%Y-%m-%d %H:%M}, with {count_of(len(entries) - 1, 'change')} "
        f"and {count_of(len(found['pins']), 'pinned run')}."
    )


def _continue(space: Workspace, work: str) -> None:
    files, example, protected = space.files, space.example, space.protected
    space.restore(work, with_example=False)
    # The room that is watching may be another one, so protection is never switched off.
    space.files, space.example, space.protected = files, example, protected or space.protected
    space.kept["copies"], space.start, space.doubts = {}, None, ()


def _delete(space: Workspace, slot: str) -> None:
    space.kept["copies"].pop(slot, None)
    space.kept["deleted"] = [*space.kept.get("deleted", []), slot]


def _key(logbook: Logbook) -> str:
    """A file's checksum is printed in reports, so the key takes the file's own bytes too."""
    digest = hashlib.sha256()
    for source in sorted(sources(logbook), key=lambda source: source.sha256):
        digest.update(source.sha256.encode())
        if isinstance(source.content, bytes):
            digest.update(source.content[: 2**20])
    return base64.b64encode(digest.digest()).decode()


def _packed(text: str) -> str:
    """The log repeats itself, and is sent at every change."""
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _unpacked(text: str) -> str:
    """The first release stored plain JSON."""
    with suppress(ValueError, zlib.error):
        return zlib.decompressobj().decompress(base64.b64decode(text, validate=True), _LARGEST).decode()
    return text

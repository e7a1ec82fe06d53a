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

from cpue_core.reading.logbook import Logbook, logbook_checksum, sources
from cpue_core.support.text import count_of
from pages.shared.widgets import action, row
from pages.shared.workspace import Workspace

_SCRIPT = Path(__file__).with_name("storage.js").read_text(encoding="utf-8")
_LARGEST = 50 * 2**20  # bytes, once unpacked


def keep_in_browser(space: Workspace) -> None:
    """Store the analysis in the browser. A session that has done nothing yet asks for what the tab holds instead."""
    analysis, view = space.analysis, space.view

    def restore() -> None:
        text = st.session_state["storage"].get("found")
        if text and not view.restored:
            view.restored = True
            space.restore(_unpacked(text))

    def receive_copies() -> None:
        view.copies.offered = {}
        for slot, packed in st.session_state["storage"]["copies"]["found"]:
            with suppress(ValueError, LookupError, TypeError):
                work = _unpacked(packed)
                view.copies.offered[slot] = work, _description(work)
        # This rerun may overtake the one that told the widgets their values.
        view.drawn = []

    view.restored = view.restored or space.logbook is not None or analysis.chosen or not space.protected
    lasting = analysis
    if space.logbook is not None:
        view.copies.key = view.copies.key or _key(space.logbook)
        lasting = analysis.of_logbook(logbook_checksum(space.logbook))
    is_whole = len(lasting.pins) == len(analysis.pins) and len(lasting.history.entries) == len(analysis.history.entries)
    data = {
        "save": _packed(analysis.to_json()) if view.restored else "",
        "lasting": "" if is_whole else _packed(lasting.to_json()),
        "key": view.copies.key,
        "slot": analysis.slot if lasting.has_work else "",
        "ask": view.copies.offered is None and not analysis.has_work and not analysis.recipe_uploaded,
        "delete": view.copies.deleted,
    }
    component = st.components.v2.component("cpue_storage", js=_SCRIPT)
    component(key="storage", data=data, on_found_change=restore, on_copies_change=receive_copies)


def offer_copies(space: Workspace) -> None:
    """Offer earlier work. It is never applied unasked, since a forgotten filter would give a plausible wrong index."""
    if space.view.page != "Data" and len(space.analysis.history.entries) > 1:
        return
    for slot, (work, description) in (space.view.copies.offered or {}).items():
        if slot not in space.view.copies.deleted:
            with row(wrap=False):
                st.info(description, icon=":material/restore:")
                action("Continue that work", continue_work, space, work, key=f"continue {slot}", type="primary")
                action("Delete it", space.view.copies.deleted.append, slot, key=f"delete {slot}")


def _description(work: str) -> str:
    stored = json.loads(work)
    entries = stored["history"]["entries"]
    return (
        "This browser has your work on this logbook from "
        f"{datetime.fromisoformat(entries[-1]['time']):%Y-%m-%d %H:%M}, with {count_of(len(entries) - 1, 'change')} "
        f"and {count_of(len(stored['pins']), 'pinned run')}."
    )


def continue_work(space: Workspace, work: str) -> None:
    before = space.analysis
    space.restore(work, with_example=False)
    space.analysis.files = before.files
    space.analysis.example = before.example
    # Other people may be watching now, so protection is never switched off.
    space.analysis.protected |= before.protected
    space.view.copies.offered = {}
    space.suggestion.forget_start()


def _key(logbook: Logbook) -> str:
    """Return the key to the copies. A file's checksum is printed in reports, so this takes the file's own bytes too."""
    digest = hashlib.sha256()
    for source in sorted(sources(logbook), key=lambda source: source.sha256):
        digest.update(source.sha256.encode())
        if isinstance(source.content, bytes):
            digest.update(source.content[: 2**20])
    return base64.b64encode(digest.digest()).decode()


def _packed(text: str) -> str:
    """Compress the text, since the log repeats itself, and is sent at every change."""
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _unpacked(text: str) -> str:
    """Undo `_packed`. The first release stored plain JSON, which is returned as it is."""
    with suppress(ValueError, zlib.error):
        return zlib.decompressobj().decompress(base64.b64decode(text, validate=True), _LARGEST).decode()
    return text

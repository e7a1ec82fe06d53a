"""Telling a file's format from its content, since names and extensions are often wrong."""

import re
from collections.abc import Collection

from cpue_core.reading.files.archives import unpack
from cpue_core.reading.files.delimited import read_delimited, sections
from cpue_core.reading.files.frames import read_parquet
from cpue_core.reading.files.r_data import r_frames, read_r_frame
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.files.workbooks import read_worksheet, worksheets
from cpue_core.reading.limits import DEFAULT_LIMITS, SizeLimits
from cpue_core.recipe.data import Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import listing, quoted

ALL_SHEETS = "*"


def read_file(name: str, content: bytes, reading: Reading, limits: SizeLimits = DEFAULT_LIMITS) -> list[Sheet]:
    sheets: list[Sheet] = []
    notes: list[str] = []
    try:
        for member in unpack(name, content, notes, limits):
            sheets += _read_member(*member, reading, limits)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise InputError(f"{name} does not fit in memory, or it is damaged. Extract fewer columns.") from None
    except BaseException as error:  # each parser fails in its own way on a damaged file, Rust's by a panic
        raise InputError(
            f"{name} cannot be read: it is damaged, cut off or protected by a password. Copy or export it again."
        ) from error
    if not sheets:
        raise InputError(f"{name} holds no table. Give a file with a header row and the records under it.")
    sheets[0].notes += notes
    return sheets


def _read_member(name: str, content: bytes, reading: Reading, limits: SizeLimits) -> list[Sheet]:
    if content.startswith(b"PAR1"):
        return [read_parquet(name, content, reading, limits)]
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        tables = worksheets(name, content, limits)
        chosen = _chosen(name, list(tables), reading)
        sheets = [read_worksheet(shown, tables[title], content, reading, limits) for title, shown in chosen.items()]
    elif re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n", content):
        tables = r_frames(name, content)
        chosen = _chosen(name, _outermost(tables, reading), reading)
        sheets = [read_r_frame(shown, tables[title], reading, limits) for title, shown in chosen.items()]
    else:
        return [read_delimited(part, text, reading, limits, first) for part, text, first in sections(name, content)]
    if sheets and len(tables) > 1:
        sheets[0].titles = list(tables)
        if unread := [title for title in tables if title not in chosen]:
            sheets[0].notes.append(f"It also holds {listing(map(quoted, unread))}. To read more, set reading.sheet.")
    return sheets


def _outermost(frames: Collection[str], reading: Reading) -> list[str]:
    """Data frames inside lists are offered if the recipe names one, or if there are no others."""
    if any("$" in title for title in as_tuple(reading.sheet) if title in frames):
        return list(frames)
    return [title for title in frames if "$" not in title] or list(frames)


def _chosen(name: str, titles: list[str], reading: Reading) -> dict[str, str]:
    """The tables to read from a file that may hold several, each with the name to show for it."""
    if len(titles) <= 1:
        return dict.fromkeys(titles, name)
    wanted = titles if reading.sheet == ALL_SHEETS else as_tuple(reading.sheet)
    absent = [title for title in wanted if title not in titles]
    if wanted and not absent:
        return {title: f"{name} [{title}]" for title in titles if title in wanted}
    none_called = f", and none is called {quoted(absent[0])}" if absent else ""
    raise Question(
        f"{name} has {len(titles)} sheets{none_called}. Which one holds the logbook?",
        ("reading", "sheet"),
        {title: title for title in titles} | {"All of them": ALL_SHEETS},
    )

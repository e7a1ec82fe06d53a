"""Telling a file's format from its content, since names and extensions are often wrong."""

import re
from collections.abc import Collection

from cpue_core.reading.files.archives import unpack
from cpue_core.reading.files.delimited import read_delimited
from cpue_core.reading.files.frames import r_frames, read_frame, read_parquet
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.files.workbooks import read_worksheet, worksheets
from cpue_core.recipe.data import Reading
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import quoted

ALL_SHEETS = "*"


def read_file(name: str, content: bytes, reading: Reading) -> list[Sheet]:
    notes: list[str] = []
    try:
        sheets = [sheet for member in unpack(name, content, notes) for sheet in _read_member(*member, reading)]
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


def _read_member(name: str, content: bytes, reading: Reading) -> list[Sheet]:
    if content.startswith(b"PAR1"):
        return [read_parquet(name, content, reading)]
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        found = worksheets(name, content)
        return [read_worksheet(shown, found[title], reading) for title, shown in _chosen(name, found, reading)]
    if re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n", content):
        frames = r_frames(name, content)
        return [read_frame(shown, frames[t], reading, "an R data frame") for t, shown in _chosen(name, frames, reading)]
    return [read_delimited(name, content, reading)]


def _chosen(name: str, titles: Collection[str], reading: Reading) -> list[tuple[str, str]]:
    """The tables to read from a file that may hold several, each with the name to show for it."""
    if len(titles) <= 1:
        return [(title, name) for title in titles]
    if reading.sheet == ALL_SHEETS or reading.sheet in titles:
        return [(title, f"{name} [{title}]") for title in titles if reading.sheet in (ALL_SHEETS, title)]
    absent = f", and none is called {quoted(reading.sheet)}" if reading.sheet else ""
    raise Question(
        f"{name} has {len(titles)} sheets{absent}. Which one holds the logbook?",
        ("reading", "sheet"),
        {title: title for title in titles} | {"All of them": ALL_SHEETS},
    )

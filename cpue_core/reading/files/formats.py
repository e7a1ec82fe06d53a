"""A file's format, told from its content, since extensions are often wrong. Archives are unpacked in memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import PurePosixPath
from typing import Any

from cpue_core.reading.files.delimited import read_delimited, sections
from cpue_core.reading.files.frames import read_parquet
from cpue_core.reading.files.r_data import r_frames, read_r_frame
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.files.workbooks import read_worksheet, worksheets
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import fold, listing, quoted

ALL_SHEETS = "*"
_COMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TABLES = {".pdf", ".doc", ".docx", ".md", ".toml", ".r", ".png", ".jpg", ".html", ".xml", ".json", ".db", ".ini"}
_ABOUT = re.compile("readme|^(leeme|leame|leiame|lisezmoi|licen|citation|copying|changelog)")
_DEEPEST = 3  # archives within archives


def read_file(name: str, content: bytes, reading: Reading, limits: SizeLimits) -> list[Sheet]:
    """Return the tables in a file, which may be an archive of several."""
    sheets: list[Sheet] = []
    notes: list[str] = []
    try:
        for member in _unpack(name, content, notes, limits):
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
    """Return the R data frames to offer. Those inside lists count if the recipe names one, or if there is no other."""
    if any("$" in title for title in as_tuple(reading.sheet) if title in frames):
        return list(frames)
    return [title for title in frames if "$" not in title] or list(frames)


def _chosen(name: str, titles: list[str], reading: Reading) -> dict[str, str]:
    """Return the tables to read from a file that may hold several, each with the name to show for it."""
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


def _unpack(name: str, content: bytes, notes: list[str], limits: SizeLimits) -> Iterator[tuple[str, bytes]]:
    """Yield the name and bytes of each file in a zip, gzip, bzip2 or xz archive, or of the file itself."""
    total = 0

    def walk(name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        nonlocal total
        opener = next((opener for magic, opener in _COMPRESSORS.items() if content.startswith(magic)), None)
        if opener is None and not content.startswith(b"PK\x03\x04"):
            yield name, content
            return
        if depth > _DEEPEST:
            raise InputError(f"{name} is an archive within several others. Unpack it first.")
        if opener is not None:
            unpacked = io.BytesIO()
            with opener(io.BytesIO(content)) as stream:
                while piece := stream.read(2**24):
                    total += unpacked.write(piece)
                    limits.check_bytes(name, total, unpacked=True)
            yield from walk(name, unpacked.getvalue(), depth + 1)
            return
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted((m for m in archive.infolist() if not m.is_dir()), key=lambda m: m.filename)
            total += sum(member.file_size for member in members)
            limits.check_bytes(name, total, unpacked=True)
            if any(path.startswith("xl/") or path == "content.xml" for path in archive.namelist()):
                yield name, content  # a workbook
                return
            if len(members) > limits.archive_members:
                raise InputError(f"{name} holds more than {limits.archive_members} files. Zip only the logbooks.")
            for member in members:
                path = PurePosixPath(member.filename)
                if path.name.startswith((".", "~$")) or "__MACOSX" in path.parts:
                    continue
                if path.suffix.lower() in _NOT_TABLES or _ABOUT.search(fold(path.stem)):
                    notes.append(f"{member.filename} in {name} is not a table and was not read.")
                elif member.flag_bits & 1:
                    raise InputError(f"{name} is protected by a password. Unzip it first, then give the files inside.")
                elif path.suffix.lower() in ("", ".txt", ".rtf") and _is_prose(archive.read(member)):
                    notes.append(f"{member.filename} in {name} is text, not a table, and was not read.")
                else:
                    yield from walk(f"{name}/{member.filename}", archive.read(member), depth + 1)

    return walk(name, content, 0)


def _is_prose(content: bytes) -> bool:
    """Whether a text is a description: few of its lines have two numbers, as nearly all of a logbook's do."""
    head = content[:65_536]
    if head[:2] in (b"\xff\xfe", b"\xfe\xff"):
        head = head.replace(b"\0", b"")
    lines = [line for line in head.splitlines() if line.strip()]
    with_numbers = sum(len(re.findall(rb"\d+", line)) >= 2 for line in lines)
    return b"\0" not in head and with_numbers < max(1, len(lines) / 3)

"""Zip, gzip, bzip2 and xz, unpacked in memory and within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

from cpue_core.reading.limits import SizeLimits
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold

_COMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TABLES = {".pdf", ".doc", ".docx", ".md", ".toml", ".r", ".png", ".jpg", ".html", ".xml", ".json", ".db", ".ini"}
_ABOUT = ("leeme", "leame", "leiame", "lisezmoi", "licen", "citation", "copying", "changelog")
_DEEPEST = 3


def is_workbook_zip(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def unpack(name: str, content: bytes, notes: list[str], limits: SizeLimits) -> Iterator[tuple[str, bytes]]:
    """The files inside an archive, or the file itself."""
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
            if is_workbook_zip(content):
                yield name, content
                return
            if len(members) > limits.archive_members:
                raise InputError(f"{name} holds more than {limits.archive_members} files. Zip only the logbooks.")
            for member in members:
                path = PurePosixPath(member.filename)
                if path.name.startswith((".", "~$")) or "__MACOSX" in path.parts:
                    continue
                if (
                    path.suffix.lower() in _NOT_TABLES
                    or fold(path.stem).startswith(_ABOUT)
                    or "readme" in fold(path.stem)
                ):
                    notes.append(f"{member.filename} in {name} is not a table and was not read.")
                elif member.flag_bits & 1:
                    raise InputError(f"{name} is protected by a password. Unzip it first, then give the files inside.")
                elif path.suffix.lower() in ("", ".txt", ".rtf") and _is_prose(archive.read(member)):
                    notes.append(f"{member.filename} in {name} is text, not a table, and was not read.")
                else:
                    yield from walk(f"{name}/{member.filename}", archive.read(member), depth + 1)

    return walk(name, content, 0)


def _is_prose(content: bytes) -> bool:
    """Nearly every line of a logbook has two numbers or more, and few lines of a description do."""
    head = content[:65_536]
    if head[:2] in (b"\xff\xfe", b"\xfe\xff"):
        head = head.replace(b"\0", b"")
    lines = [line for line in head.splitlines() if line.strip()]
    with_numbers = sum(len(re.findall(rb"\d+", line)) >= 2 for line in lines)
    return b"\0" not in head and with_numbers < max(1, len(lines) / 3)

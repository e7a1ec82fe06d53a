"""A logbook: the files as given, read when a recipe says how."""

import hashlib
import io
import os
import zipfile
import zlib
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from cpue_core.reading.files.formats import read_file
from cpue_core.reading.files.frames import read_frame
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.layouts.arrange import Stacks, stack_files
from cpue_core.reading.layouts.datras import adapt_datras
from cpue_core.reading.layouts.rfmo import adapt_layout
from cpue_core.reading.limits import BYTES_TO_READ, SizeLimits
from cpue_core.reading.side_files import file_and_sheet, is_among, spatial_format, zipped_names
from cpue_core.recipe.data import Reading
from cpue_core.support.cache import Cache, lazy
from cpue_core.support.capacity import Capacity
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing

_FRAME = "data frame"
# The keys that change how bytes become a table. The others act later, and cost no second reading.
_FILE_KEYS = (
    "sheet", "encoding", "separator", "decimal", "header_row", "short_rows", "missing_values", "literal_values",
    "keep_case", "same_columns", "set_key", "repeated_species", "overlap", "time_zone", "files", "layout",
    "species_column", "amount_column", "total_rows",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Source:
    """One input. If it `is_side_file`, it is no extract of the logbook, even under a recipe that does not name it."""

    name: str
    content: bytes | pd.DataFrame = field(repr=False)
    limits: SizeLimits = field(default=SizeLimits(), repr=False)
    is_side_file: bool = False

    @lazy
    def sha256(self) -> str:
        if isinstance(self.content, bytes):
            return hashlib.sha256(self.content).hexdigest()
        frame = self.content
        plain = frame.astype(dict.fromkeys(frame.columns[frame.dtypes == "object"], "str"))
        rows = pd.util.hash_pandas_object(plain, index=False).to_numpy()
        return hashlib.sha256(repr(list(frame.columns)).encode() + rows.tobytes()).hexdigest()

    def sheets(self, reading: Reading, limits: SizeLimits) -> list[Sheet]:
        if isinstance(self.content, bytes):
            return read_file(self.name, self.content, reading, limits)
        return [read_frame(self.name, self.content, reading, limits)]


Input: TypeAlias = str | os.PathLike[str] | pd.DataFrame | tuple[str, bytes] | Source


class Logbook:
    """Catch and effort from files, data frames, or (name, bytes) pairs, with any files that a recipe joins or samples.

    It remembers recent steps, so analysing one logbook under several recipes repeats only what differs.
    """

    def __init__(self, *inputs: Input, limits: SizeLimits | None = None, capacity: Capacity | None = None) -> None:
        if not inputs:
            raise InputError("No logbook was given. Give at least one file or data frame.")
        self.limits = limits or SizeLimits()
        self.capacity = capacity or Capacity()
        self._sources = _with_frames_numbered([source_of(given, self.limits) for given in inputs])
        if len(inputs) > 1:
            self.limits.check_bytes("The set of inputs", _bytes_of(self._sources), unpacked=True)
        self._caches: dict[Hashable, Cache] = {}


def _with_frames_numbered(given: Sequence[Source]) -> tuple[Source, ...]:
    """Call several data frames "data frame 1", "data frame 2" and so on, so that a recipe can name one."""
    frames = [source for source in given if source.name == _FRAME]
    if len(frames) < 2:
        return tuple(given)
    return tuple(replace(one, name=f"{_FRAME} {frames.index(one) + 1}") if one in frames else one for one in given)


def store(logbook: Logbook, step: Hashable, entries: int) -> Cache:
    """Where a step keeps its last `entries` results, for as long as the logbook lives."""
    return logbook._caches.setdefault(step, Cache(entries))


def sources(logbook: Logbook) -> tuple[Source, ...]:
    return logbook._sources


def _bytes_of(given: Sequence[Source]) -> int:
    return sum(len(source.content) for source in given if isinstance(source.content, bytes))


def file_settings(reading: Reading) -> Reading:
    return Reading(**{key: getattr(reading, key) for key in _FILE_KEYS})


def source_of(given: Input, limits: SizeLimits | None = None) -> Source:
    """Return the name and content of a path, a data frame or a (name, bytes) pair. Refuse a file that is too large."""
    limits = limits or SizeLimits()
    if isinstance(given, Source):
        return given
    if isinstance(given, pd.DataFrame):
        return Source(_FRAME, given.copy(deep=False), limits)
    if isinstance(given, tuple):
        limits.check_bytes(given[0], len(given[1]))
        return Source(given[0], given[1], limits)
    path = Path(given)
    try:
        limits.check_bytes(path.name, path.stat().st_size)
        return Source(path.name, path.read_bytes(), limits)
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Check its name, and close it in other programs."
        ) from None


def side_file(logbook: Logbook, name: str) -> Source:
    """Return the input that a recipe names, in any folder or case. It may be a sheet's workbook, or be in a zip."""
    given = sources(logbook)
    matches = (
        [source for source in given if source.name == name]
        or [source for source in given if is_among(source.name, [name, file_and_sheet(name)[0]])]
        or [member for source in given for member in _unzipped(source, file_and_sheet(name)[0], logbook.limits)]
    )
    if not matches:
        raise InputError(
            f"The recipe needs the file {name}, which was not given. Give it together with the logbook, or correct "
            f"its name in the recipe. The files given are {listing((source.name for source in given), 12)}."
        )
    if len(matches) > 1 and len({source.sha256 for source in matches}) > 1:
        raise InputError(f"Several different files are called {name}. Give only the one that the recipe needs.")
    return matches[0]


def _unzipped(source: Source, name: str, limits: SizeLimits) -> list[Source]:
    """Return the files of this name in a zip archive."""
    paths = [path for path in zipped_names(source.content) if is_among(path, [name])]
    if not paths or not isinstance(source.content, bytes):
        return []
    paths = [path for path in paths if f"{source.name}/{path}" == name] or paths
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        limits.check_bytes(source.name, sum(archive.getinfo(path).file_size for path in paths), unpacked=True)
        try:
            return [Source(f"{source.name}/{path}", archive.read(path), limits) for path in paths]
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
            raise InputError(f"{source.name} is damaged or has a password. Unzip it, and give its files.") from None


def with_side_files(logbook: Logbook, names: tuple[str, ...]) -> Logbook:
    """Return the same inputs, of which those `names` are side files under every recipe."""
    given = [replace(one, is_side_file=True) if is_among(one.name, names) else one for one in sources(logbook)]
    if all(new.is_side_file == old.is_side_file for new, old in zip(given, sources(logbook), strict=True)):
        return logbook
    return Logbook(*given, limits=logbook.limits, capacity=logbook.capacity)


def _extracts(logbook: Logbook, side_files: Collection[str]) -> tuple[list[Source], list[str]]:
    """Return the inputs that may hold records, and a note on each side file that the recipe does not use."""
    extracts = []
    notes = []
    files = [*side_files, *(file_and_sheet(name)[0] for name in side_files)]
    for source in sources(logbook):
        if is_among(source.name, side_files):
            continue
        if kind := spatial_format(source.content):
            notes.append(
                f"{source.name} is {kind}, and is not used yet. To use it, add a column on the Filters page, or name "
                "it under [[derived]] in the recipe."
            )
        elif not source.is_side_file:
            extracts.append(source)
        elif not is_among(source.name, files):
            notes.append(f"{source.name} is not used by this recipe.")
    return extracts, notes


def read_stacks(logbook: Logbook, reading: Reading, side_files: Collection[str] = ()) -> Stacks:
    """Return the logbook's files, read and stacked, without the side files. On a server this waits its turn."""
    for name in side_files:
        side_file(logbook, name)  # under another name, a missing one would be read as an extract
    extracts, unused = _extracts(logbook, side_files)
    given, warnings = _each_once(extracts)
    with logbook.capacity.turn(logbook, BYTES_TO_READ * _bytes_of(given)):
        sheets = [sheet for source in given for sheet in source.sheets(reading, logbook.limits)]
        sheets = [sheet for sheet in sheets if not is_among(sheet.name, side_files)]
        if not sheets:
            raise InputError(
                "No input holds the logbook: each is a layer, polygons, or a table that the recipe joins. Give the "
                'logbook too. To join one sheet of its own workbook, write the file as in "book.xlsx [trips]".'
            )
        sizes = {id(sheet): len(sheet.frame) for sheet in sheets}
        sheets = adapt_datras([adapt_layout(sheet) for sheet in sheets])
        stacks = stack_files(sheets, reading, logbook.limits)
    table = stacks.sets
    unread = {name for names in stacks.side_tables for name in names}
    table.described = [(sheet.name, sizes[id(sheet)], sheet.how) for sheet in sheets if sheet.name not in unread]
    table.notes[:0] = [f"{sheet.name}: {note}" for sheet in sheets for note in sheet.notes]
    table.notes += unused
    table.warnings[:0] = warnings + [warning for sheet in sheets for warning in sheet.warnings]
    return replace(stacks, titles=tuple(dict.fromkeys(title for sheet in sheets for title in sheet.titles)))


def _each_once(given: Sequence[Source]) -> tuple[list[Source], list[str]]:
    """Return the sources that differ, and a warning for each of the others."""
    if len(given) == 1:  # spares the checksum
        return list(given), []
    first: dict[str, Source] = {}
    warnings = []
    for source in given:
        if source.sha256 in first:
            warnings.append(f"{source.name} is the same file as {first[source.sha256].name}, and was read once.")
        first.setdefault(source.sha256, source)
    return list(first.values()), warnings


def logbook_checksum(logbook: Logbook) -> str:
    return hashlib.sha256("".join(sorted(source.sha256 for source in sources(logbook))).encode()).hexdigest()[:16]

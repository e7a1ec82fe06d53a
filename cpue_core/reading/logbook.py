"""A logbook: the files as given, read when a recipe says how."""

import hashlib
import os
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
from cpue_core.recipe.data import Reading
from cpue_core.support.cache import Cache, lazy
from cpue_core.support.capacity import Capacity
from cpue_core.support.errors import InputError

Input: TypeAlias = str | os.PathLike[str] | pd.DataFrame | tuple[str, bytes]

# The keys that change how bytes become a table. The others act later, and cost no second reading.
_FILE_KEYS = (
    "sheet", "encoding", "separator", "decimal", "header_row", "short_rows", "missing_values", "literal_values",
    "keep_case", "same_columns", "set_key", "repeated_species", "overlap", "time_zone", "files", "layout",
    "species_column", "amount_column",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    content: bytes | pd.DataFrame = field(repr=False)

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


class Logbook:
    """Catch and effort from files, data frames, or (name, bytes) pairs.

    It remembers recent steps, so analysing one logbook under several recipes repeats only what differs.
    """

    def __init__(self, *inputs: Input, limits: SizeLimits | None = None, capacity: Capacity | None = None) -> None:
        if not inputs:
            raise InputError("No logbook was given. Give at least one file or data frame.")
        self.limits = limits or SizeLimits()
        self.capacity = capacity or Capacity()
        self._sources = tuple(source_of(given, self.limits) for given in inputs)
        self._caches: dict[Hashable, Cache] = {}


def store(logbook: Logbook, step: Hashable, entries: int) -> Cache:
    """Where a step keeps its last `entries` results, for as long as the logbook lives."""
    return logbook._caches.setdefault(step, Cache(entries))


def sources(logbook: Logbook) -> tuple[Source, ...]:
    return logbook._sources


def file_settings(reading: Reading) -> Reading:
    return Reading(**{key: getattr(reading, key) for key in _FILE_KEYS})


def source_of(given: Input, limits: SizeLimits | None = None) -> Source:
    """Return the name and content of a path, a data frame or a (name, bytes) pair. Refuse a file that is too large."""
    limits = limits or SizeLimits()
    if isinstance(given, pd.DataFrame):
        return Source("data frame", given.copy(deep=False))
    if isinstance(given, tuple):
        limits.check_bytes(given[0], len(given[1]))
        return Source(*given)
    path = Path(given)
    try:
        limits.check_bytes(path.name, path.stat().st_size)
        return Source(path.name, path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Check its name, and close it in other programs."
        ) from None


def side_file(logbook: Logbook, name: str) -> Source:
    """Return the input that a recipe names."""
    for source in sources(logbook):
        if source.name == name:
            return source
    raise InputError(f"The recipe needs the file {name}, which was not given. Give it together with the logbook.")


def read_stacks(logbook: Logbook, reading: Reading, side_files: Collection[str] = ()) -> Stacks:
    """Return the logbook's files, read and stacked. On a server this waits its turn."""
    given, warnings = _each_once([source for source in sources(logbook) if source.name not in side_files])
    size = sum(len(source.content) for source in given if isinstance(source.content, bytes))
    with logbook.capacity.turn(logbook, BYTES_TO_READ * size):
        sheets = [sheet for source in given for sheet in source.sheets(reading, logbook.limits)]
        sizes = {id(sheet): len(sheet.frame) for sheet in sheets}
        sheets = adapt_datras([adapt_layout(sheet) for sheet in sheets])
        stacks = stack_files(sheets, reading, logbook.limits)
    table = stacks.sets
    table.described = [(sheet.name, sizes[id(sheet)], sheet.how) for sheet in sheets]
    table.notes[:0] = [f"{sheet.name}: {note}" for sheet in sheets for note in sheet.notes]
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

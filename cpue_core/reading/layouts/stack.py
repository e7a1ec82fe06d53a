"""Several extracts as one table, whatever the order, case or spelling of their columns."""

import re
from collections import defaultdict
from difflib import SequenceMatcher

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.reading.roles.effort_headers import effort_kind
from cpue_core.reading.roles.recognise import recognise
from cpue_core.reading.species import species_of
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Ints, Mask
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, quoted, words
from cpue_core.support.values import as_text, is_text, relabelled


def stack(sheets: list[Sheet], reading: Reading, limits: SizeLimits) -> Table:
    """Return the sheets as one table, one under another."""
    notes: list[str] = []
    frames, aliases = _aligned(sheets, reading, notes)
    _check_units(sheets, aliases)
    headers = list(dict.fromkeys(header for frame in frames for header in frame.columns))
    limits.check_shape("The logbook", sum(map(len, frames)), len(headers))
    columns = {}
    for header in headers:
        column = _joined([f[header] if header in f else pd.Series(np.full(len(f), np.nan)) for f in frames])
        columns[header] = _one_case(column, header, notes) if is_text(column) and not reading.keep_case else column
    absent = {header: [i for i, frame in enumerate(frames) if header not in frame] for header in headers}
    return Table(
        frame=pd.DataFrame(columns, copy=False),
        sheets=[sheet.name for sheet in sheets],
        files=np.repeat(np.arange(len(sheets)), [len(frame) for frame in frames]),
        rows=np.concatenate([sheet.rows for sheet in sheets]),
        absent={header: files for header, files in absent.items() if files},
        aliases=aliases,
        unrecorded={header for sheet in sheets for header in sheet.unrecorded},
        limits=limits,
        coded=_coded(sheets, aliases),
        notes=notes,
    )


def _coded(sheets: list[Sheet], aliases: dict[str, str]) -> dict[str, Mask]:
    """Return, for each column, the records of the whole stack that have one of reading.missing_values."""
    coded: dict[str, Mask] = defaultdict(lambda: np.zeros(sum(len(sheet.rows) for sheet in sheets), bool))
    start = 0
    for sheet in sheets:
        for header, rows in sheet.coded.items():
            coded[aliases.get(header, header)][start : start + len(sheet.rows)] = np.isin(sheet.rows, rows)
        start += len(sheet.rows)
    return dict(coded)


def repeated_later(key: Ints, files: Ints) -> Mask:
    """Return the rows whose key comes again in a later file."""
    latest = np.zeros(key.max() + 1, np.intp)
    np.maximum.at(latest, key, files)
    return files < latest[key]


def overlap_question(how: str) -> Question:
    answers = {"Use the later file's version": "keep-last", "Keep both: they are different sets": "keep-all"}
    return Question(f"The extracts overlap: {how}. What should be done?", ("reading", "overlap"), answers)


def _check_units(sheets: list[Sheet], aliases: dict[str, str]) -> None:
    units: dict[str, str] = {}
    for sheet in sheets:
        for header, unit in sheet.units.items():
            earlier = units.setdefault(aliases.get(header, header), unit)
            if earlier != unit:
                raise InputError(
                    f"{quoted(header)} is in {unit} in {sheet.name}, but in {earlier} in an earlier file. "
                    "Convert them to one unit."
                )


def _unit_of(role: str, header: str) -> str | None:
    """Return what must agree before two headers of one role are joined unasked. A leading ? marks a doubt."""
    if role == "vessel":
        return "?code" if {"id", "code", "codigo", "imo", "ircs", "callsign"} & set(words(header)) else "name"
    if role != "effort":
        return None
    bracket = re.search(r"[(\[].*|\d+|thousand|miles\b|milhares|milliers", header.lower())
    return f"?{fold(bracket[0])}" if bracket else effort_kind(header)


def _joined(parts: list[pd.Series]) -> pd.Series:
    if len(parts) == 1:
        return parts[0]
    if not any(is_text(part) for part in parts):
        return pd.Series(np.concatenate(parts))
    return pd.Series(union_categoricals([as_text(part) for part in parts], sort_categories=True))


def _one_case(column: pd.Series, header: str, notes: list[str]) -> pd.Series:
    """Return the column with the commonest spelling for levels that differ only in letter case."""
    levels, codes = column.cat.categories, column.cat.codes.to_numpy()
    lower = levels.str.lower()
    if lower.is_unique:
        return column
    order = np.argsort(-np.bincount(codes[codes >= 0], minlength=len(levels)), kind="stable")[::-1]
    spelling = dict(zip(lower[order], levels[order], strict=True))
    merged = count_of(len(levels) - len(spelling), "spelling")
    notes.append(f"In {quoted(header)}, {merged} differed only in letter case and joined the commonest one.")
    return relabelled(codes, [spelling[key] for key in lower])


def _meanings(frame: pd.DataFrame) -> dict[str, tuple]:
    """Return what each column holds, where that is known well enough to match it under another name."""
    meanings: dict[str, tuple] = {}
    for header in frame.columns:
        species = species_of(header)
        if species.name:
            meanings[header] = ("catch", species.code, species.fate, species.unit)
    recognised = recognise(frame)
    doubtful = {doubt.key[-1] for doubt in recognised.doubts if doubt.reason}
    for role, header in recognised.roles.items():
        if role not in ("trip", *doubtful):
            meanings[header] = (role, _unit_of(role, header))
    return meanings


def _aligned(sheets: list[Sheet], reading: Reading, notes: list[str]) -> tuple[list[pd.DataFrame], dict[str, str]]:
    """Return the frames with later headers renamed to the earlier ones that they match, and those renamings."""
    if len({frozenset(sheet.frame.columns) for sheet in sheets}) == 1:
        return [sheet.frame for sheet in sheets], {}
    known: dict[str, tuple | None] = {}
    aliases: dict[str, str] = {}
    frames = []
    for sheet in sheets:
        meanings = _meanings(sheet.frame)
        names = {}
        free = {header: meaning for header, meaning in known.items() if header not in sheet.frame}
        new = [header for header in sheet.frame.columns if header not in known]
        for header in new:
            same = (h for h, m in free.items() if fold(h) == fold(header) or (m and m == meanings.get(header)))
            match = reading.same_columns.get(header, next(same, None))
            if match in free:
                names[header] = match
                del free[match]
        for header in new:
            if header not in names and header not in reading.same_columns:
                _ask_if_alike(sheet.name, header, meanings.get(header), free)
        notes += [f"{quoted(old)} in {sheet.name} was read as {quoted(name)}." for old, name in names.items()]
        aliases |= names
        known |= {header: meanings.get(header) for header in new if header not in names}
        frames.append(sheet.frame.rename(columns=names))
    return frames, aliases


def _ask_if_alike(name: str, header: str, meaning: tuple | None, free: dict[str, tuple | None]) -> None:
    for other, other_meaning in free.items():
        if meaning and other_meaning:
            units = {meaning[-1], other_meaning[-1]}
            has_vague_unit = any(unit in (None, "effort", "weight") or unit[0] == "?" for unit in units)
            alike = meaning[:-1] == other_meaning[:-1] and has_vague_unit and units != {"weight", "number"}
        else:
            same_unit = len({species_of(header).unit, species_of(other).unit} - {None}) < 2
            alike = same_unit and SequenceMatcher(None, fold(header), fold(other)).ratio() >= 0.75
        if alike:
            raise Question(
                f"{name} has {quoted(header)} where earlier files have {quoted(other)}. "
                "Are they the same quantity, in the same unit?",
                ("reading", "same_columns", header),
                {"Yes, join them": other, "No, keep them apart": ""},
            )

"""Delimited text, with the separator worked out from the file."""

import csv
import io
import re
from collections import Counter
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from cpue_core.reading.files.cells import TOTAL, Cells
from cpue_core.reading.files.encoding import as_utf8
from cpue_core.reading.files.header import ROWS_SEARCHED, column_names, find_header, titles_note
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.files.tidy import tidy_sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Ints
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_RECORD_TYPE = re.compile(rb'^(\xef\xbb\xbf)?"?Record ?(Type|Header)"?[,;\t]', re.MULTILINE | re.IGNORECASE)
_HEAD_BYTES = 2**21
_TEXT = pa.dictionary(pa.int32(), pa.string())


def sections(name: str, content: bytes) -> list[tuple[str, bytes, int]]:
    """Each table of a file with its name and its first row. A DATRAS exchange file has one for each record type."""
    if not _RECORD_TYPE.match(content):
        return [(name, content, 1)]
    starts = [found.start() for found in _RECORD_TYPE.finditer(content)]
    parts = []
    for start, end in pairwise([*starts, len(content)]):
        if kind := re.search(rb"\n\W?([A-Z]{2})\b", content[start:end]):
            parts.append((f"{name} [{kind[1].decode()}]", content[start:end], content.count(b"\n", 0, start) + 1))
    return parts if len({part[0] for part in parts}) > 1 else [(name, content, 1)]


def read_delimited(name: str, content: bytes, reading: Reading, limits: SizeLimits, first_row: int) -> Sheet:
    content, encoding, guessed = as_utf8(name, content, reading.encoding)
    content = content.rstrip(b"\x1a") if content.endswith(b"\x1a") else content
    if b"\0" in content or content.lstrip()[:1] in (b"<", b"{"):
        raise InputError(
            f"{name} is not a table that can be read, or it is damaged. Export it again as CSV, xlsx, xls, ods, "
            "Parquet, rds or rda."
        )
    separator = reading.separator or _separator(_head(content))
    how = f"{encoding} text separated by {SEPARATORS.get(separator, separator)}"
    if separator == " ":
        content, separator = _tabbed(content), "\t"
    lines = _head(content)
    limits.check_shape(name, 0, "".join(lines[:1]).count(separator) + 1)
    names, header, start = _header(name, lines, separator, reading)
    limits.check_shape(name, content.count(b"\n"), len(names))
    warnings: list[str] = []
    table, rows = _body(name, content, start, names, separator, first_row + header + 1, reading, warnings)
    columns = {}
    swallowed_row = rf"[\r\n](.*\x{{{ord(separator):x}}}){{{min(len(names) - 1, 20)}}}"
    for column in names:
        values = table.column(column).unify_dictionaries().combine_chunks()
        table = table.drop_columns(column)
        if pc.any(pc.match_substring_regex(values.dictionary, swallowed_row)).as_py():
            raise InputError(
                f"A quotation mark in the column {column} of {name} is never closed, so that later rows run into "
                "one cell. Remove the mark, or export the file again."
            )
        columns[column] = Cells(values.indices.to_numpy(), values.dictionary)
    sheet = tidy_sheet(name, columns, rows, how, reading, assume_point=separator == ",")
    sheet.warnings += warnings
    if header:
        sheet.notes.insert(0, titles_note(header))
    if guessed:
        sheet.notes.append(f"The encoding {encoding} is uncertain. If names look wrong, set reading.encoding.")
    return sheet


def _head(content: bytes) -> list[str]:
    lines = content[:_HEAD_BYTES].splitlines(keepends=True)
    whole = lines if len(content) <= _HEAD_BYTES or len(lines) == 1 else lines[:-1]
    return [line.decode(errors="ignore") for line in whole[: 5 * ROWS_SEARCHED]]


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The one that splits most rows, the header among them, into the same number of fields."""

    def merit(separator: str) -> tuple[bool, bool, bool, int]:
        text = (line.strip() if separator == " " else line for line in lines if line.strip())
        rows = list(islice(_reader(text, separator), ROWS_SEARCHED))
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return False, False, False, 0
        width, count = max(widths.items(), key=lambda item: (item[1], item[0]))
        # A decimal comma splits every record too, but not the header, and leaves the other separator in the cells.
        others = [other for other in "\t;|" if other != separator]
        names = ([cell for cell in row if any(map(str.isalpha, cell))] for row in rows[:30])
        named = any(len(row) > max(1, width / 2) and not any(o in "".join(row) for o in others) for row in names)
        steady = count >= 0.6 * len(rows) or (separator != " " and sum(widths.values()) >= 0.8 * len(rows))
        return steady and named, separator != " " and (named or steady), steady, width

    return max(SEPARATORS, key=merit)


def _tabbed(content: bytes) -> bytes:
    out = io.StringIO()
    csv.writer(out, delimiter="\t").writerows(_reader((line.strip() for line in content.decode().splitlines()), " "))
    return out.getvalue().encode()


def _header(name: str, lines: list[str], separator: str, reading: Reading) -> tuple[list[str], int, int]:
    """The column names, the header's row, and the byte at which the records start."""
    reader = _reader(lines, separator)
    rows, ends = [], []
    for row in islice(reader, ROWS_SEARCHED):
        rows.append(row)
        ends.append(reader.line_num)
    header = find_header(name, rows, reading.header_row)
    cells, below = rows[header], [row for row in rows[header + 1 :] if row]
    if below and all(len(row) == len(cells) + 1 for row in below):
        # Either every record ends with a separator, or R left out the name of its row names.
        if not any(row[-1].strip() for row in below):
            cells = [*cells, ""]
        elif len({row[0] for row in below}) == len(below) and all(row[0].isdigit() for row in below):
            cells = ["", *cells]
    while len(cells) > 2 and not cells[-1].strip() and below and all(len(row) < len(cells) for row in below):
        cells = cells[:-1]
    return column_names(cells), header, len("".join(lines[: ends[header]]).encode())


def _body(
    name: str,
    content: bytes,
    start: int,
    names: list[str],
    separator: str,
    first_row: int,
    reading: Reading,
    warnings: list[str],
) -> tuple[pa.Table, Ints]:
    if not content[start : start + _HEAD_BYTES].strip():
        raise InputError(f"{name} has a header but no records. Export it again.")
    if content.find(f'{separator} "'.encode(), start, start + _HEAD_BYTES) >= 0:
        content, start = content[start:].replace(f'{separator} "'.encode(), f'{separator}"'.encode()), 0
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number + first_row - 1] = row.text
        return "skip"

    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(content).slice(start)),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
        arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _TEXT), null_values=[]),
    )
    rows = np.arange(first_row, first_row + len(table) + len(ragged))
    if not ragged:
        return table, rows
    split: dict[int, list[str]] = {number: next(_reader([text], separator), []) for number, text in ragged.items()}
    mended = _mend(name, split, len(names), reading, warnings)
    rows = np.concatenate([np.setdiff1d(rows, list(ragged)), np.array(list(mended), np.intp)])
    extra = {n: pa.array([row[i] for row in mended.values()], pa.string()).cast(_TEXT) for i, n in enumerate(names)}
    order = np.argsort(rows, kind="stable")
    return pa.concat_tables([table, pa.table(extra)]).unify_dictionaries().take(order), rows[order]


def _mend(
    name: str, ragged: dict[int, list[str]], width: int, reading: Reading, warnings: list[str]
) -> dict[int, list[str]]:
    """Bring rows to the header's width, where that cannot put a value under the wrong column."""
    mended, short = {}, []
    for number, cells in ragged.items():
        filled = [cell.strip() for cell in cells if cell.strip()]
        is_remark = not filled or TOTAL.match(filled[0]) or (filled[0][0] == "#") or _is_prose(filled)
        if any(cell.strip() for cell in cells[width:]) and not is_remark:
            raise InputError(
                f"Row {number:,} of {name} has {len(cells)} fields, but the header has {width}. A value probably "
                "holds the separator: put it in quotation marks, or export the file again."
            )
        if is_remark:
            cells = [" ".join(filled)]
        elif len(cells) < width:
            short.append(number)
        mended[number] = (cells + [""] * width)[:width]
    if not short:
        return mended
    found = f"{name} has {count_of(len(short), 'row')} with fewer fields than the header (row {listing(short)})"
    if reading.short_rows is None:
        raise Question(
            f"{found}. If the file was cut off, export it again. Otherwise, what should be done with them?",
            ("reading", "short_rows"),
            {"Read the absent last fields as blank": "pad", "Leave those rows out": "skip"},
        )
    warnings.append(f"{found}, which were {'left out' if reading.short_rows == 'skip' else 'filled with blanks'}.")
    return {n: mended[n] for n in sorted(mended.keys() - set(short))} if reading.short_rows == "skip" else mended


def _is_prose(cells: list[str]) -> bool:
    """A footnote such as "Source: national database" or "(5000 rows affected)"."""
    return len(cells) <= 3 and all(any(c.isalpha() for c in cell) for cell in cells) and " " in cells[0]

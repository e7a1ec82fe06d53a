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
from cpue_core.reading.files.sheet import ROWS_SEARCHED, Sheet, column_names, find_header, tidy_sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Ints
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
_RECORD_TYPE = re.compile(rb'^(\xef\xbb\xbf)?"?Record ?(Type|Header)"?[,;\t]', re.MULTILINE | re.IGNORECASE)
_HEAD_BYTES = 2**21
_TEXT = pa.dictionary(pa.int32(), pa.string())
_Rows = dict[int, list[str]]  # the cells of some rows, by row number


def sections(name: str, content: bytes) -> list[tuple[str, bytes, int]]:
    """Return the name, bytes and first row of each table. A DATRAS exchange file has one for each record type."""
    if not _RECORD_TYPE.match(content):
        return [(name, content, 1)]
    starts = [header.start() for header in _RECORD_TYPE.finditer(content)]
    parts = []
    for start, end in pairwise([*starts, len(content)]):
        if kind := re.search(rb"\n\W?([A-Z]{2})\b", content[start:end]):
            parts.append((f"{name} [{kind[1].decode()}]", content[start:end], content.count(b"\n", 0, start) + 1))
    return parts if len({part[0] for part in parts}) > 1 else [(name, content, 1)]


def read_delimited(name: str, content: bytes, reading: Reading, limits: SizeLimits, first_row: int) -> Sheet:
    """Return the table in a text whose first line is row `first_row` of its file."""
    content, encoding, guessed = as_utf8(name, content, reading.encoding)
    content = content.rstrip(b"\x1a")  # the end-of-file mark of DOS
    if b"\0" in content or content.lstrip()[:1] in (b"<", b"{"):
        raise InputError(
            f"{name} is not a table that can be read, or it is damaged. Export it again as CSV, xlsx, xls, ods, "
            "Parquet, rds or rda."
        )
    separator = reading.separator or _separator(_head(content))
    how = f"{encoding} text separated by {SEPARATORS.get(separator, separator)}"
    if separator == " ":
        content = _tabbed(content)
        separator = "\t"
    lines = _head(content)
    limits.check_shape(name, 0, "".join(lines[:1]).count(separator) + 1)
    names, header, start = _header(name, lines, separator, reading)
    limits.check_shape(name, content.count(b"\n"), len(names))
    if not content[start : start + _HEAD_BYTES].strip():
        raise InputError(f"{name} has a header but no records. Export it again.")
    table, rows, ragged = _body(content, start, names, separator, first_row + header + 1)
    mended, warnings = _mend(name, ragged, len(names), reading)
    if ragged:
        table, rows = _with_rows(table, rows, mended)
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
    sheet.note_titles(header)
    if guessed:
        sheet.notes.append(f"The encoding {encoding} is uncertain. If names look wrong, set reading.encoding.")
    return sheet


def _head(content: bytes) -> list[str]:
    """Return the first whole lines."""
    lines = content[:_HEAD_BYTES].splitlines(keepends=True)
    whole = lines if len(content) <= _HEAD_BYTES or len(lines) == 1 else lines[:-1]
    return [line.decode(errors="ignore") for line in whole[: 5 * ROWS_SEARCHED]]


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """Return the separator that splits most rows, the header among them, into the same number of fields."""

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
    """Return the column names, the header's row, and the byte at which the records start."""
    reader = _reader(lines, separator)
    rows, ends = [], []
    for row in islice(reader, ROWS_SEARCHED):
        rows.append(row)
        ends.append(reader.line_num)
    header = find_header(name, rows, reading.header_row)
    cells = rows[header]
    below = [row for row in rows[header + 1 :] if row]
    if below and all(len(row) == len(cells) + 1 for row in below):
        # Either every record ends with a separator, or R left out the name of its row names.
        if not any(row[-1].strip() for row in below):
            cells = [*cells, ""]
        elif len({row[0] for row in below}) == len(below) and all(row[0].isdigit() for row in below):
            cells = ["", *cells]
    while len(cells) > 2 and not cells[-1].strip() and below and all(len(row) < len(cells) for row in below):
        cells = cells[:-1]
    return column_names(cells), header, len("".join(lines[: ends[header]]).encode())


def _body(content: bytes, start: int, names: list[str], separator: str, first_row: int) -> tuple[pa.Table, Ints, _Rows]:
    """Return the rows that are as wide as the header, their numbers, and the rows that are not."""
    padded_quote = f'{separator} "'.encode()
    if content.find(padded_quote, start, start + _HEAD_BYTES) >= 0:
        content = content[start:].replace(padded_quote, f'{separator}"'.encode())
        start = 0
    texts: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        texts[row.number + first_row - 1] = row.text
        return "skip"

    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(content).slice(start)),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
        arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _TEXT), null_values=[]),
    )
    ragged: _Rows = {number: next(_reader([text], separator), []) for number, text in texts.items()}
    rows = np.arange(first_row, first_row + len(table) + len(ragged))
    return table, np.setdiff1d(rows, list(ragged), assume_unique=True), ragged


def _with_rows(table: pa.Table, rows: Ints, mended: _Rows) -> tuple[pa.Table, Ints]:
    """Return the table and its row numbers, with the `mended` rows back in their places."""
    rows = np.concatenate([rows, np.array(list(mended), np.intp)])
    columns = [pa.array([row[i] for row in mended.values()], pa.string()) for i in range(table.num_columns)]
    extra = pa.table(columns, table.column_names).cast(table.schema)
    order = np.argsort(rows, kind="stable")
    return pa.concat_tables([table, extra]).unify_dictionaries().take(order), rows[order]


def _mend(name: str, ragged: _Rows, width: int, reading: Reading) -> tuple[_Rows, list[str]]:
    """Return the rows at the header's width, and any warning. Refuse if a value might get the wrong column."""
    mended, short = {}, []
    for number, cells in ragged.items():
        filled = [cell.strip() for cell in cells if cell.strip()]
        is_total = filled and TOTAL.match(filled[0]) and reading.total_rows != "keep"
        is_remark = not filled or is_total or (filled[0][0] == "#") or _is_footnote(filled)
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
        return mended, []
    fault = f"{name} has {count_of(len(short), 'row')} with fewer fields than the header (row {listing(short)})"
    if reading.short_rows is None:
        raise Question(
            f"{fault}. If the file was cut off, export it again. Otherwise, what should be done with them?",
            ("reading", "short_rows"),
            {"Read the absent last fields as blank": "pad", "Leave those rows out": "skip"},
        )
    if reading.short_rows == "pad":
        return mended, [f"{fault}, which were filled with blanks."]
    return {row: mended[row] for row in sorted(mended.keys() - set(short))}, [f"{fault}, which were left out."]


def _is_footnote(cells: list[str]) -> bool:
    """Whether a row is a remark such as "Source: national database" or "(5000 rows affected)"."""
    return len(cells) <= 3 and all(any(c.isalpha() for c in cell) for cell in cells) and " " in cells[0]

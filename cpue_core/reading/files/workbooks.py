"""Excel and OpenDocument workbooks. Only stored values are read: no formula or macro is run."""

import fnmatch
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from posixpath import basename
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from cpue_core.reading.files.frames import as_cells, cell_text
from cpue_core.reading.files.sheet import ROWS_SEARCHED, Sheet, column_names, find_header, tidy_sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading

_FAILED = "#ERROR!"
Position = tuple[int, int]  # row and column, from zero

_XLSX_HINT = re.compile(rb"""\bt=["']e["']|<(\w+:)?f[ >/]""")
_ODS_ERROR = re.compile(r"#.*[!?]|#N/?[ADVB]|Err:\d+")


def worksheets(name: str, content: bytes, limits: SizeLimits) -> dict[str, Any]:
    """Return the sheets that hold something like a table, by their titles."""
    if content.startswith(b"PK"):
        _check_extent(name, content, limits)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
    return {title: sheet for title, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1}


def read_worksheet(name: str, worksheet: Any, content: bytes, reading: Reading, limits: SizeLimits) -> Sheet:
    limits.check_shape(name, worksheet.height, worksheet.width, is_worksheet=True)
    rows = worksheet.to_python(skip_empty_area=False)
    failed = _failed_cells(content, worksheet.name)
    for row, column in failed or ():
        # A whole row or column of failed formulas can lie beyond the last value.
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = _FAILED
    head = [[cell_text(cell) for cell in row] for row in rows[:ROWS_SEARCHED]]
    header = find_header(name, head, reading.header_row)
    columns = {
        key: as_cells(pd.Series([None if row[i] == "" else row[i] for row in rows[header + 1 :]], dtype=object))
        for i, key in enumerate(column_names(head[header]))
    }
    numbers = np.arange(header + 2, len(rows) + 1)
    sheet = tidy_sheet(name, columns, numbers, "a workbook sheet", reading)
    sheet.note_titles(header)
    if failed is None:
        sheet.warnings.append(
            f"In {name}, a formula that failed cannot be distinguished from a blank cell. If it has formulas, "
            "save it as xlsx."
        )
    return sheet


def _check_extent(name: str, content: bytes, limits: SizeLimits) -> None:
    """Refuse too large a sheet before it is read. One stray cell in a far corner allocates the whole rectangle."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
            with archive.open(member) as stream:
                corner = re.search(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"', stream.read(4096))
            rows, columns = (int(corner[2]), _column_number(corner[1].decode())) if corner else (0, 0)
            if rows * columns > limits.workbook_cells:
                limits.check_shape(name, rows, columns, is_worksheet=True)


def _failed_cells(content: bytes, title: str) -> list[Position] | None:
    """Return the cells of a sheet that hold an error, or a formula with no stored result. None if that is unknown.

    The library that reads the values gives these cells as blanks.
    """
    if not content.startswith(b"PK"):
        return _in_xls(content, title)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        if "content.xml" in members:
            return list(_in_ods(archive.read("content.xml"), title))
        if "xl/workbook.xml" in members:
            return list(_in_xlsx(archive.read(_xlsx_member(archive, title))))
    return None


def _column_number(letters: str) -> int:
    """Return the number of a column: A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _xlsx_member(archive: zipfile.ZipFile, title: str) -> str:
    sheets = map(_attributes, ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"))
    link = next(sheet["id"] for sheet in sheets if sheet["name"] == title)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = basename(next(one.attrib["Target"] for one in links if one.get("Id") == link)).lower()
    return next(name for name in archive.namelist() if name.lower().endswith(f"sheets/{target}"))


def _in_xlsx(xml: bytes) -> Iterator[Position]:
    if not _XLSX_HINT.search(xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) != "row":
            continue
        row = int(element.get("r", row + 1))
        column = 0
        for cell in element:
            column = _column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            parts = {_local(part.tag): part.text for part in cell}
            # A formula whose result is the empty text has the type "str".
            has_no_result = "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr")
            if cell.get("t") == "e" or has_no_result:
                yield row - 1, column - 1
        element.clear()


def _in_ods(xml: bytes, title: str) -> Iterator[Position]:
    if b"formula=" not in xml:
        return
    row = 0
    is_wanted = False
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        kind = _local(element.tag)
        if kind == "table" and event == "start":
            row = 0
            is_wanted = _attributes(element).get("name") == title
        elif kind == "table-row" and event == "end":
            height = int(_attributes(element).get("number-rows-repeated", 1))
            column = 0
            for cell in element if is_wanted else ():
                attributes = _attributes(cell)
                width = int(attributes.get("number-columns-repeated", 1))
                shown = "".join(cell.itertext()).strip()
                if "formula" in attributes and (attributes.get("value-type") == "error" or _ODS_ERROR.fullmatch(shown)):
                    yield from product(range(row, row + height), range(column, column + width))
                column += width
            row += height
            element.clear()


def _in_xls(content: bytes, title: str) -> list[Position] | None:
    import xlrd

    try:
        sheet = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True).sheet_by_name(title)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError):
        return None
    cells = product(range(sheet.nrows), range(sheet.ncols))
    return [cell for cell in cells if sheet.cell_type(*cell) == xlrd.XL_CELL_ERROR]

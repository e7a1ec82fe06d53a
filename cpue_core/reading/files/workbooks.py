"""Excel and OpenDocument workbooks. Only stored values are read: no formula or macro is run."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from cpue_core.reading.files.error_cells import FAILED, column_number, failed_cells
from cpue_core.reading.files.frames import as_cells, cell_text
from cpue_core.reading.files.header import ROWS_SEARCHED, column_names, find_header, titles_note
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.files.tidy import tidy_sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading


def worksheets(name: str, content: bytes, limits: SizeLimits) -> dict[str, Any]:
    """The sheets that hold something like a table."""
    if content.startswith(b"PK"):
        _check_extent(name, content, limits)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
    return {title: sheet for title, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1}


def read_worksheet(name: str, worksheet: Any, content: bytes, reading: Reading, limits: SizeLimits) -> Sheet:
    limits.check_shape(name, worksheet.height, worksheet.width, is_worksheet=True)
    rows = worksheet.to_python(skip_empty_area=False)
    failed = failed_cells(content, worksheet.name)
    for row, column in failed or ():
        # A whole row or column of failed formulas can lie beyond the last value.
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = FAILED
    head = [[cell_text(cell) for cell in row] for row in rows[:ROWS_SEARCHED]]
    header = find_header(name, head, reading.header_row)
    columns = {
        key: as_cells(pd.Series([None if row[i] == "" else row[i] for row in rows[header + 1 :]], dtype=object))
        for i, key in enumerate(column_names(head[header]))
    }
    numbers = np.arange(header + 2, len(rows) + 1)
    sheet = tidy_sheet(name, columns, numbers, "a workbook sheet", reading, assume_point=True)
    if header:
        sheet.notes.insert(0, titles_note(header))
    if failed is None:
        sheet.warnings.append(
            f"In {name}, a formula that failed cannot be distinguished from a blank cell. If it has formulas, "
            "save it as xlsx."
        )
    return sheet


def _check_extent(name: str, content: bytes, limits: SizeLimits) -> None:
    """One stray cell in a far corner would have the reader allocate the whole rectangle."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as stream:
                    found = re.search(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"', stream.read(4096))
                if found:
                    columns = column_number(found[1].decode())
                    if int(found[2]) * columns > limits.workbook_cells:
                        limits.check_shape(name, int(found[2]), columns, is_worksheet=True)

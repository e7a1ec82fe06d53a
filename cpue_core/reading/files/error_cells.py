"""Where a workbook's formulas failed. The library that reads the values gives these cells as blanks."""

import io
import re
import zipfile
from collections.abc import Iterator
from posixpath import basename
from xml.etree import ElementTree

FAILED = "#ERROR!"
Position = tuple[int, int]  # row and column, from zero

_XLSX_HINT = re.compile(rb"""\bt=["']e["']|<(\w+:)?f[ >/]""")
_ODS_ERROR = re.compile(r"#.*[!?]|#N/?[ADVB]|Err:\d+")


def failed_cells(content: bytes, title: str) -> list[Position] | None:
    """The cells of one sheet that hold an error, or a formula with no stored result. None if that cannot be known."""
    if not content.startswith(b"PK"):
        return _in_xls(content, title)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        if "content.xml" in members:
            return list(_in_ods(archive.read("content.xml"), title))
        if "xl/workbook.xml" in members:
            return list(_in_xlsx(archive.read(_xlsx_member(archive, title))))
    return None


def column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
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
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            parts = {_local(part.tag): part.text for part in cell}
            # A formula whose result is the empty text has the type "str".
            has_no_result = "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr")
            if cell.get("t") == "e" or has_no_result:
                yield row - 1, column - 1
        element.clear()


def _in_ods(xml: bytes, title: str) -> Iterator[Position]:
    if b"formula=" not in xml:
        return
    row, wanted = 0, False
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        kind = _local(element.tag)
        if kind == "table" and event == "start":
            row, wanted = 0, _attributes(element).get("name") == title
        elif kind == "table-row" and event == "end":
            height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
            for cell in element if wanted else ():
                attributes = _attributes(cell)
                width = int(attributes.get("number-columns-repeated", 1))
                shown = "".join(cell.itertext()).strip()
                if "formula" in attributes and (attributes.get("value-type") == "error" or _ODS_ERROR.fullmatch(shown)):
                    yield from ((row + down, column + across) for down in range(height) for across in range(width))
                column += width
            row += height
            element.clear()


def _in_xls(content: bytes, title: str) -> list[Position] | None:
    import xlrd

    try:
        sheet = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True).sheet_by_name(title)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError):
        return None
    return [
        (row, column)
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    ]

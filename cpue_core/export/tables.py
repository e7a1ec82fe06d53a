"""Tables as CSV and as one workbook, with text that no spreadsheet will run as a formula."""

import io
import math
import re
from collections.abc import Mapping

import pandas as pd

from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.keys import KeyedTable

_RISKY = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


def as_plain_text(value: object) -> object:
    """Put an apostrophe before text that looks like a formula, as spreadsheets do."""
    return f"'{value}" if isinstance(value, str) and _RISKY.match(value) and not _NUMBER.fullmatch(value) else value


def to_csv(table: KeyedTable, gate: Gate) -> bytes:
    """Return what the gate releases of a table, as CSV."""
    return confidential_csv(gate.release(table).rows)


def confidential_csv(table: pd.DataFrame) -> bytes:
    """Return a table as CSV at full precision, without the gate. It is for files that are marked as confidential.

    A byte-order mark, added only when there are accents, makes Excel read it as UTF-8.
    """
    is_number = pd.api.types.is_numeric_dtype
    columns = [column if is_number(column) else column.map(as_plain_text) for _, column in table.items()]
    table = pd.concat(columns, axis=1).rename(columns=as_plain_text)
    text = table.to_csv(
        index=False, lineterminator="\n", float_format=lambda value: repr(float(value)).removesuffix(".0")
    )
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def to_workbook(tables: Mapping[str, tuple[str, KeyedTable]], gate: Gate) -> bytes:
    """Return a workbook with a sheet for each name, after one that gives their titles."""
    from xlsxwriter import Workbook

    out = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    contents = pd.DataFrame([(name[:31], title) for name, (title, _) in tables.items()], columns=["sheet", "contents"])
    with Workbook(out, options) as workbook:
        bold = workbook.add_format({"bold": True})
        frames = {name: gate.release(table).rows for name, (_, table) in tables.items()}
        for name, table in {"contents": contents, **frames}.items():
            sheet = workbook.add_worksheet(name[:31])
            for row, values in enumerate([table.columns, *table.itertuples(index=False)]):
                for column, value in enumerate(values):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value, None if row else bold)
                    elif not pd.isna(value) and math.isfinite(value):
                        sheet.write(row, column, value)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
    return out.getvalue()

"""From rows of cells to a typed table: its header, its decimal mark, and the rows that are not records."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cpue_core.reading.files.cells import Cells, matches
from cpue_core.reading.files.totals import TotalSearch
from cpue_core.reading.rectangles import restored_rectangles
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, label, listing, quoted

ROWS_SEARCHED = 200
_VALUE = re.compile(r"[-+−]?[\d.,/: -]*\d[\d.,/:T -]*")


@dataclass
class Sheet:
    """Each column of `frame` is float64 or a categorical of text. `rows` are the file's own row numbers."""

    name: str
    frame: pd.DataFrame
    rows: Ints
    how: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The unit that a column's cells wrote after their numbers.
    units: dict[str, str] = field(default_factory=dict)
    # Catch columns in which the layout itself says that a blank is not a zero.
    unrecorded: list[str] = field(default_factory=list)
    # The rows on which a column has one of reading.missing_values. Such a cell is unknown, and never a zero.
    coded: dict[str, Ints] = field(default_factory=dict)
    # Every table of the workbook or R file that it came from, if there are several.
    titles: list[str] = field(default_factory=list)

    def note_titles(self, count: int) -> None:
        if count:
            self.notes.insert(0, f"The header is on row {count + 1}; the rows above it were read as titles.")


def find_header(name: str, rows: Sequence[Sequence[str]], header_row: int | None) -> int:
    """Return the position of the header among a file's first rows."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    if header_row is not None:
        if header_row > len(rows) or not filled[header_row - 1]:
            raise InputError(f"Row {header_row} of {name} is empty. Correct reading.header_row, or remove it.")
        return header_row - 1
    widths = sorted(len(cells) for cells in filled if cells)
    if not widths:
        raise InputError(f"{name} is empty. Export it again with a header row and the records under it.")
    typical = widths[len(widths) * 3 // 4]

    def count_values(cells: list[str]) -> int:
        return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)

    candidates: list[int] = []
    for position, cells in enumerate(filled):
        is_wide = len(cells) >= max(2, 0.6 * typical)
        if is_wide and count_values(cells) <= len(cells) / 5:
            candidates.append(position)
        elif is_wide and candidates:
            break
        elif len(cells) >= typical > 1 and count_values(cells[1:]):
            # National species codes can be numbers, so a header need only be less numeric than its records.
            numeric = [count_values(row) for row in filled[position : position + 6] if row]
            if len(numeric) > 1 and numeric[0] + 2 <= min(numeric[1:]):
                return position
            if typical > 2:
                break
    if not candidates:
        raise InputError(
            f"No header row was found in {name}. Its columns need names in a row above the records; "
            "if they have them, set reading.header_row or reading.separator."
        )
    # A record that is mostly text still has some number, and a row of group titles has fewer names.
    return max(candidates[:5], key=lambda at: (not count_values(filled[at]), len(set(filled[at]))))


def column_names(cells: Sequence[object]) -> list[str]:
    """Return a name for each column, with a number in place of a blank or after a repeated name."""
    names: list[str] = []
    for position, cell in enumerate(cells, 1):
        base = " ".join(re.sub("[\ufeff\u200b]", "", str(cell)).split()) or f"column {position}"
        name = base
        copy = 1
        while name in names:
            copy += 1
            name = f"{base} ({copy})"
        names.append(name)
    return names


def tidy_sheet(
    name: str, raw: Mapping[str, Cells | Floats], rows: Ints, how: str, reading: Reading, assume_point: bool = True
) -> Sheet:
    """Return the records among some columns of cells, with each column typed as numbers or as text.

    With `assume_point`, 1.234 is a decimal unless something in the file says otherwise.
    """
    sheet = Sheet(name, pd.DataFrame(), rows, how)
    cells = {key: _cleaned(sheet, key, column) for key, column in raw.items() if isinstance(column, Cells)}
    blanks = {key: column.blank(reading.missing_values, reading.literal_values) for key, column in cells.items()}
    numeric = {key for key, column in cells.items() if _is_mostly_numbers(column, blanks[key])}
    keep = np.ones(len(rows), bool)
    columns = {**raw, **cells}
    totals = _total_rows(sheet, TotalSearch(columns, blanks, numeric), reading.total_rows)
    for kind, is_of_kind in _other_rows(columns, blanks, numeric, totals).items():
        left_out = rows[is_of_kind & keep]
        if len(left_out):
            remedy = ' To read them as records, set reading.total_rows to "keep".' if kind == "total row" else ""
            sheet.notes.append(f"Left out {count_of(len(left_out), kind)} (row {listing(left_out[:1000])}).{remedy}")
            keep &= ~is_of_kind
    if not keep.any():
        raise InputError(f"{name} has a header but no records. Export it again.")
    if not keep.all():
        sheet.rows = rows[keep]
        cells = {key: Cells(column.codes[keep], column.texts) for key, column in cells.items()}
    marks = _decimal_marks(name, {key: cells[key] for key in cells if key in numeric}, reading, assume_point)
    if "," in marks.values():
        sheet.how += ", with a decimal comma"
    sentinels = pd.to_numeric(pd.Series(reading.missing_values, dtype=object), errors="coerce").dropna().to_numpy()

    typed = {}
    for key, column in raw.items():
        values = _typed(cells[key], blanks[key], marks.get(key)) if key in cells else np.asarray(column)[keep]
        is_code = np.zeros(len(values), bool)
        if key in cells and reading.missing_values:
            is_code = cells[key].on_rows(blanks[key] & ~cells[key].blank())
        if len(sentinels) and isinstance(values, np.ndarray):
            is_code |= np.isin(values, sentinels)
            values = np.where(is_code, np.nan, values)
        if is_code.any():
            sheet.coded[key] = sheet.rows[is_code]
        if not (key.startswith("column ") and pd.isna(values).all()):
            typed[key] = values
        if key in cells and key not in numeric:
            tokens = cells[key].texts.filter(blanks[key] & (cells[key].counts > 0)).to_pylist()
            if "NA" in tokens and not pd.isna(values).all():
                sheet.notes.append(
                    f"NA in {quoted(key)} was read as missing. If it is a code, list it in reading.literal_values."
                )
    sheet.frame = pd.DataFrame(typed, copy=False)
    _restore_rectangles(sheet)
    return sheet


def _restore_rectangles(sheet: Sheet) -> None:
    for key in sheet.frame.columns:
        restored = restored_rectangles(key, sheet.frame[key])
        if restored is not None:
            sheet.frame[key] = restored
            sheet.notes.append(
                f"Numbers in {quoted(key)} were read as ICES rectangles of column E, which spreadsheets take for "
                "powers of ten."
            )


def _cleaned(sheet: Sheet, key: str, column: Cells) -> Cells:
    """Return the cells without stray spaces, a unit or the brackets of accounts, and note the last two."""
    column, unit = column.trimmed().without_unit()
    signed = column.without_brackets()
    if signed is not column:
        sheet.notes.append(f"Numbers in brackets in {quoted(key)} were read as negative.")
    if unit:
        sheet.units[key] = unit
        sheet.notes.append(f"The unit “{unit}” was removed from the numbers in {quoted(key)}.")
    return signed


def _is_mostly_numbers(column: Cells, blank: Mask) -> bool:
    return column.counts[column.is_number].sum() >= max(1, column.counts[~blank & ~column.failed].sum() / 2)


def _other_rows(
    columns: Mapping[str, Cells | Floats], blanks: dict[str, Mask], numeric: set[str], totals: Mask
) -> dict[str, Mask]:
    """Return the rows that are not records, by their kind."""
    # Each counts the cells of a row. `misplaced` are texts among numbers.
    filled, numbers, misplaced, repeats = (np.zeros(len(totals), np.int16) for _ in range(4))
    for key, column in columns.items():
        if not isinstance(column, Cells):
            present = is_number = ~np.isnan(column)
        else:
            present = ~column.on_rows(blanks[key])
            is_number = column.on_rows(column.is_number)
            if key in numeric:
                misplaced += column.on_rows(~blanks[key] & ~column.is_number & ~column.failed)
            repeats += column.on_rows(pc.equal(column.texts, key).to_numpy(zero_copy_only=False))
        filled += present
        numbers += is_number
    lone = (filled == 1) & (len(columns) > 2)
    return {
        "blank row": filled == 0,
        "repeated header": repeats >= max(2, len(columns) // 2),
        "total row": totals,
        "remark row": (numbers == 0) & (lone | (misplaced > 0)),
    }


def _total_rows(sheet: Sheet, search: TotalSearch, answer: str | None) -> Mask:
    """Return the rows to leave out as totals, and report those that say total and are kept."""
    totals = np.zeros(len(sheet.rows), bool)
    groups = [] if answer == "keep" else list(search.labelled())
    for group in groups:
        totals[group.rows] |= group.are_totals or answer == "drop"
    for group in groups:
        kept = sheet.rows[group.rows[~totals[group.rows]]]
        if len(kept):
            text = (
                f"{quoted(group.header)} has a word for a total on {count_of(len(kept), 'row')} "
                f"(row {listing(kept.tolist())}). No sum of other rows was found there, so each was read as a record. "
                'If they are totals, set reading.total_rows to "drop".'
            )
            if group.unusual:
                sheet.warnings.append(f"In {sheet.name}, {text}")
            else:
                sheet.notes.append(text)
    return totals


def _decimal_marks(name: str, cells: dict[str, Cells], reading: Reading, assume_point: bool) -> dict[str, str]:
    """Return each column's decimal mark: what it proves, else the recipe's, else what the other columns prove."""
    proven = {key: column.marks_proven() for key, column in cells.items()}
    in_file = set().union(*proven.values())
    marks = {}
    for key, column in cells.items():
        known = proven[key] or ({reading.decimal} if reading.decimal else in_file)
        doubtful = column.texts.filter(column.ambiguous)
        # 950 beside 1.200 looks like grouped thousands, whatever the rest of the file does.
        grouped = len(doubtful) and not proven[key] and not reading.decimal and column.has_hundreds()
        if grouped and "," not in known and matches(doubtful, r"^\d\.").all():
            known = {".", ","}
        if len(known) == 1 or not len(doubtful):
            marks[key] = max(known, default=".")
        elif reading.decimal or (assume_point and not known and not matches(doubtful, ",").any()):
            marks[key] = reading.decimal or "."
        else:
            example = doubtful[0].as_py()
            as_point = example.replace(",", "")
            as_comma = example.replace(".", "").replace(",", ".")
            raise Question(
                f"In {name}, the column {quoted(key)} has {example}. Is the decimal mark a point or a comma?",
                ("reading", "decimal"),
                {f"A point: the value is {as_point}": ".", f"A comma: the value is {as_comma}": ","},
            )
    return marks


def _typed(column: Cells, blank: Mask, mark: str | None) -> Floats | pd.Categorical:
    """Return numbers if every cell is one. Otherwise return text, so that nothing is lost."""
    used = (column.counts > 0) & ~blank
    values = np.where(blank, np.nan, column.numbers(mark)) if mark else np.full(len(blank), np.nan)
    if not np.isnan(values[used]).any() and not _merges_codes(column, values, used):
        return values[column.codes]
    texts = np.array(column.texts.to_numpy(zero_copy_only=False), object)
    rewritten = ~np.isnan(values) & matches(column.texts, r"[^\d.]|\..*\." if mark == "." else r"\D")
    rewritten &= ~matches(column.texts, r"^\d+[eE]\d+$")
    texts[rewritten] = [label(value) for value in values[rewritten].tolist()]
    texts[~used] = None
    codes, levels = pd.factorize(texts, sort=True)
    return pd.Categorical.from_codes(codes[column.codes], levels.astype(str), validate=False)


def _merges_codes(column: Cells, values: Floats, used: Mask) -> bool:
    """Whether reading as numbers would make one level of two codes, such as 12E3 and 12000."""
    scientific = used & matches(column.texts, r"^\d+[eE]\d+$")
    return bool(scientific.any() and np.isin(values[scientific], values[used & ~scientific]).any())

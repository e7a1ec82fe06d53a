"""From columns of cells to a typed sheet: the decimal mark, and the rows that are not records."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cpue_core.reading.files.cells import TOTAL, Cells, matches
from cpue_core.reading.files.sheet import Sheet
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, label, listing, quoted


def tidy_sheet(
    name: str, raw: Mapping[str, Cells | Floats], rows: Ints, how: str, reading: Reading, assume_point: bool
) -> Sheet:
    """With `assume_point`, 1.234 is a decimal unless something in the file says otherwise."""
    columns = {key: column.trimmed() if isinstance(column, Cells) else column for key, column in raw.items()}
    cells = {key: column for key, column in columns.items() if isinstance(column, Cells)}
    notes: list[str] = []
    units: dict[str, str] = {}
    for key in cells:
        cells[key], unit = cells[key].without_unit()
        signed = cells[key].without_brackets()
        if signed is not cells[key]:
            notes.append(f"Numbers in brackets in {quoted(key)} were read as negative.")
        columns[key] = cells[key] = signed
        if unit:
            units[key] = unit
            notes.append(f"The unit “{unit}” was removed from the numbers in {quoted(key)}.")
    blanks = {key: column.blank(reading) for key, column in cells.items()}
    numeric = {
        key
        for key, column in cells.items()
        if column.counts[column.is_number].sum() >= max(1, column.counts[~blanks[key] & ~column.failed].sum() / 2)
    }
    keep = np.ones(len(rows), bool)
    for kind, found in _other_rows(columns, blanks, numeric, len(rows)).items():
        if (found := found & keep).any():
            notes.append(f"Left out {count_of(int(found.sum()), kind)} (row {listing(rows[found][:1000])}).")
            keep &= ~found
    if not keep.any():
        raise InputError(f"{name} has a header but no records. Export it again.")
    if not keep.all():
        cells = {key: Cells(column.codes[keep], column.texts) for key, column in cells.items()}
    marks = _decimal_marks(name, {key: cells[key] for key in cells if key in numeric}, reading, assume_point)
    sentinels = pd.to_numeric(pd.Series(reading.missing_values, dtype=object), errors="coerce").dropna().to_numpy()

    typed, coded = {}, {}
    for key, column in columns.items():
        values = _typed(cells[key], blanks[key], marks.get(key)) if key in cells else np.asarray(column)[keep]
        is_code = cells[key].declared(reading)[cells[key].codes] if key in cells and reading.missing_values else False
        if len(sentinels) and isinstance(values, np.ndarray):
            is_code = is_code | np.isin(values, sentinels)
            values = np.where(is_code, np.nan, values)
        if np.any(is_code):
            coded[key] = rows[keep][is_code]
        if not (key.startswith("column ") and pd.isna(values).all()):
            typed[key] = values
        if key in cells and key not in numeric:
            tokens = cells[key].texts.filter(blanks[key] & (cells[key].counts > 0)).to_pylist()
            if "NA" in tokens and not pd.isna(values).all():
                notes.append(
                    f"NA in {quoted(key)} was read as missing. If it is a code, list it in reading.literal_values."
                )
    if "," in marks.values():
        how += ", with a decimal comma"
    return Sheet(name, pd.DataFrame(typed, copy=False), rows[keep], how, notes, units=units, coded=coded)


def _other_rows(
    columns: Mapping[str, Cells | Floats], blanks: dict[str, Mask], numeric: set[str], count: int
) -> dict[str, Mask]:
    filled, numbers, misplaced, repeats, gaps = (np.zeros(count, np.int16) for _ in range(5))
    total = np.zeros(count, bool)
    for key, column in columns.items():
        if not isinstance(column, Cells):
            present = is_number = ~np.isnan(column)
        else:
            present, is_number = ~blanks[key][column.codes], column.is_number[column.codes]
            if key in numeric and (stray := ~blanks[key] & ~column.is_number & ~column.failed).any():
                misplaced += stray[column.codes]
            if (echo := pc.equal(column.texts, key).to_numpy(zero_copy_only=False)).any():
                repeats += echo[column.codes]
            if (says := matches(column.texts, f"(?i)^{TOTAL.pattern}| total$")).any():
                total |= says[column.codes]
        filled += present
        numbers += is_number
        if present.mean() >= 0.6:
            gaps += ~present
    lone = (filled == 1) & (len(columns) > 2)
    return {
        "blank row": filled == 0,
        "repeated header": repeats >= max(2, len(columns) // 2),
        # A vessel may be called Total, but its rows are then as complete as the others.
        "total row": total & ((gaps > 0) | (misplaced > 0) | _sums_rows_above(total, columns, numeric)),
        "remark row": (numbers == 0) & (lone | (misplaced > 0)),
    }


def _sums_rows_above(total: Mask, columns: Mapping[str, Cells | Floats], numeric: set[str]) -> Mask:
    """Rows that say total, and in some column hold the sum of two or more rows since the last such row."""
    found, rows = np.zeros(len(total), bool), np.flatnonzero(total)
    starts = np.append(0, rows[:-1] + 1)
    for key, column in columns.items() if len(rows) else ():
        if isinstance(column, Cells) and key not in numeric:
            continue
        values = np.nan_to_num(column.numbers(".")[column.codes] if isinstance(column, Cells) else column)
        running = np.append(0, np.cumsum(values))
        found[rows] |= (
            (rows - starts > 1) & (values[rows] > 20) & np.isclose(running[rows] - running[starts], values[rows])
        )
    return found


def _decimal_marks(name: str, cells: dict[str, Cells], reading: Reading, assume_point: bool) -> dict[str, str]:
    """For each column: what it proves, else what the rest of the file proves, else what the recipe says."""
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
            as_point, as_comma = example.replace(",", ""), example.replace(".", "").replace(",", ".")
            raise Question(
                f"In {name}, the column {quoted(key)} has {example}. Is the decimal mark a point or a comma?",
                ("reading", "decimal"),
                {f"A point: the value is {as_point}": ".", f"A comma: the value is {as_comma}": ","},
            )
    return marks


def _typed(column: Cells, blank: Mask, mark: str | None) -> Floats | pd.Categorical:
    """Numbers if every cell is one. Otherwise text, so that nothing is lost; its numbers are written one way."""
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

"""Finding the header among title rows, and naming every column once."""

import re
from collections.abc import Sequence

from cpue_core.support.errors import InputError

ROWS_SEARCHED = 200
_VALUE = re.compile(r"[-+−]?[\d.,/: -]*\d[\d.,/:T -]*")


def find_header(name: str, rows: Sequence[Sequence[str]], header_row: int | None) -> int:
    """The position of the header among a file's first rows."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    if header_row is not None:
        if header_row > len(rows) or not filled[header_row - 1]:
            raise InputError(f"Row {header_row} of {name} is empty. Correct reading.header_row, or remove it.")
        return header_row - 1
    widths = sorted(len(cells) for cells in filled if cells)
    if not widths:
        raise InputError(f"{name} is empty. Export it again with a header row and the records under it.")
    typical = widths[len(widths) * 3 // 4]

    def is_wide(cells: list[str]) -> bool:
        return len(cells) >= max(2, 0.6 * typical)

    def is_names(cells: list[str]) -> bool:
        return sum(bool(_VALUE.fullmatch(cell)) for cell in cells) <= len(cells) / 5

    candidates: list[int] = []
    for position, cells in enumerate(filled):
        if is_wide(cells) and is_names(cells):
            candidates.append(position)
        elif is_wide(cells) and candidates:
            break
        elif len(cells) >= typical > 1 and any(_VALUE.fullmatch(cell) for cell in cells[1:]):
            # National species codes can be numbers, so a header need only be less numeric than its records.
            numeric = [sum(bool(_VALUE.fullmatch(c)) for c in row) for row in filled[position : position + 6] if row]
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
    return max(candidates[:5], key=lambda at: (not any(map(_VALUE.fullmatch, filled[at])), len(set(filled[at]))))


def column_names(cells: Sequence[object]) -> list[str]:
    names: list[str] = []
    for position, cell in enumerate(cells, 1):
        base = " ".join(re.sub("[\ufeff\u200b]", "", str(cell)).split()) or f"column {position}"
        name, copy = base, 1
        while name in names:
            copy += 1
            name = f"{base} ({copy})"
        names.append(name)
    return names


def titles_note(header: int) -> str:
    return f"The header is on row {header + 1}; the rows above it were read as titles."

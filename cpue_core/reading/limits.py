"""Limits on size, set above what users bring so that a mistake is refused before it uses up memory."""

from dataclasses import dataclass

from cpue_core.support.errors import InputError

BYTES_TO_READ = 8  # of memory, for each byte of a file
BYTES_A_CELL = 40  # at the peak of an analysis


@dataclass(frozen=True)
class SizeLimits:
    """The most that one logbook may hold. The defaults suit a user's own computer."""

    file_bytes: int = 4 * 2**30
    unpacked_bytes: int = 4 * 2**30
    archive_members: int = 500
    rows: int = 20_000_000
    columns: int = 1_000
    cells: int = 500_000_000
    workbook_cells: int = 100_000_000

    @classmethod
    def for_server(cls, file_bytes: int, memory: int) -> "SizeLimits":
        """Return lower limits, under which one logbook takes at most a quarter of the server's `memory`."""
        cells = min(cls.cells, memory // 4 // BYTES_A_CELL)
        return cls(
            file_bytes=min(cls.file_bytes, file_bytes),
            unpacked_bytes=min(cls.unpacked_bytes, memory // 4 // BYTES_TO_READ),
            cells=cells,
            workbook_cells=min(cls.workbook_cells, cells // 2),
        )

    def check_shape(self, name: str, rows: int, columns: int, is_worksheet: bool = False) -> None:
        """Refuse a table that has too many rows, columns or cells."""
        cells = self.workbook_cells if is_worksheet else self.cells
        if columns > self.columns:
            raise InputError(
                f"{name} has {columns:,} columns, and the limit is {self.columns:,}. Remove those not needed."
            )
        if rows > self.rows:
            raise InputError(
                f"{name} has more than {self.rows:,} rows, which is the limit. Extract fewer years or fleets."
            )
        if rows * columns > cells:
            raise InputError(
                f"{name} has {rows:,} rows of {columns:,} columns, and the limit is {cells:,} cells. "
                "Remove the columns that are not needed, or stray cells far from the table."
            )

    def check_bytes(self, name: str, size: int, unpacked: bool = False) -> None:
        """Refuse a file that is too large, as it is given or once it is `unpacked`."""
        limit = self.unpacked_bytes if unpacked else self.file_bytes
        if size > limit:
            amount = f"{limit / 2**30:.3g} GB" if limit >= 2**30 else f"{limit / 2**20:.0f} MB"
            raise InputError(
                f"{name} {'unpacks to' if unpacked else 'is'} more than {amount}, which is the limit. "
                "Extract only the columns that are needed, or save it as Parquet."
            )

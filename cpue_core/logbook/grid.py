"""A prediction grid of the user's own, as it applies to one logbook."""

from dataclasses import dataclass

import pandas as pd

from cpue_core.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells` has lon, lat and the covariates that never change, under the logbook's names for them.

    Each of `changing` has a row for each time step of the index, and a column for each cell. `size` is the usual
    side of a cell in degrees. `nearest` gives the cell that each of the logbook's rows lies in, or -1.
    """

    name: str
    sha256: str
    cells: pd.DataFrame
    changing: dict[str, pd.DataFrame]
    area: Floats | None
    size: float
    is_outline: bool
    nearest: Ints
    warnings: tuple[str, ...]

    def has(self, name: str) -> bool:
        return name in self.cells or name in self.changing

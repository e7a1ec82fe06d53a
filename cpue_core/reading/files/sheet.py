"""One table as it was read from a file."""

from dataclasses import dataclass, field

import pandas as pd

from cpue_core.support.arrays import Ints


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

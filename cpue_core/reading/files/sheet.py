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

"""Tables that come with types: pandas frames, Parquet, and R's rds and rda."""

import io
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pyarrow as pa

from cpue_core.reading.files.cells import Cells
from cpue_core.reading.files.sheet import Sheet, column_names, tidy_sheet
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError


def cell_text(value: object) -> str:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # a true 1.234 must not look like a grouped 1234
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_cells(column: pd.Series) -> Cells | Floats:
    """Return a column's numbers, or its cells as text if it has anything that a float would not keep."""
    if column.dtype == object:
        column = column.infer_objects()
    if pd.api.types.is_any_real_numeric_dtype(column):
        if column.dtype == np.float32:
            column = pd.Series(pa.array(column).cast(pa.string()).cast(pa.float64()))  # 0.1, not 0.10000000149
        values = column.to_numpy(float, na_value=np.nan, copy=True)
        values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, about which numpy warns in every sum
        is_long_code = pd.api.types.is_integer_dtype(column) and (np.abs(values) >= 1e15).any()
        if not is_long_code and not np.isinf(values).any():
            return values
    try:
        codes, levels = pd.factorize(column)
    except TypeError:
        codes, levels = pd.factorize(column.map(str))
    texts = pa.array([*(cell_text(level) for level in levels), ""], pa.string())
    return Cells(np.where(codes < 0, len(levels), codes), texts)


def read_frame(
    name: str, frame: pd.DataFrame, reading: Reading, limits: SizeLimits, how: str = "a data frame"
) -> Sheet:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    limits.check_shape(name, *frame.shape)
    if frame.empty:
        raise InputError(f"{name} has no records. Export it again.")
    columns = {key: as_cells(frame.iloc[:, i]) for i, key in enumerate(column_names(frame.columns))}
    return tidy_sheet(name, columns, np.arange(1, len(frame) + 1), how, reading)


def read_parquet(name: str, content: bytes, reading: Reading, limits: SizeLimits) -> Sheet:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    groups = (file.metadata.row_group(i) for i in range(file.metadata.num_row_groups))
    limits.check_bytes(name, sum(group.total_byte_size for group in groups), unpacked=True)
    return read_frame(name, file.read().to_pandas(strings_to_categorical=True), reading, limits, "Parquet")

"""Columns that are read from a layer or from polygons at each record's position."""

import pandas as pd

from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.records import Records
from cpue_core.recipe.spatial import FromFile
from cpue_core.support.arrays import Floats


def column_from_file(dataset: Dataset, records: Records, rule: FromFile) -> pd.Series | Floats:
    raise NotImplementedError

"""Signs that the catch or the effort is not the same measure on every record."""

import re
from collections.abc import Iterator

import numpy as np

from cpue_core.advice.warnings.data_warning import DataWarning, adding_filter
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.roles.effort_headers import effort_kind
from cpue_core.reading.roles.evidence import is_repeated_within
from cpue_core.reading.unit_columns import stated_units
from cpue_core.support.text import fold, label, listing, quoted, words
from cpue_core.support.values import is_numeric, is_text

_GEAR = re.compile(r"(fishing)?(gear|arte|engin|method|metier)(type|code|name|group)?")
_RAISING = re.compile(r"(raising|expansion|subsampling|subsample|sampling|sub)(factor|fraction|ratio)")


def mixed_units(data: Preparation) -> Iterator[DataWarning]:
    records = data.sample.catches.records
    roles = data.dataset.roles
    is_unitless = "effort_type" not in roles and fold(roles.get("effort", "")) in ("effort", "esfuerzo", "esforco")
    counts_anything = "effort" in roles and "effort_type" not in roles and effort_kind(roles["effort"]) == "effort"
    for name in records.names:
        if name in ("effort_type", "vessel", "flag") or name in data.recipe.model.covariates:
            continue
        if is_unitless and _GEAR.fullmatch(fold(name)) and is_text(records[name]):
            is_unit = False
            levels = records.levels(name).tolist()
        else:
            is_unit = True
            levels = stated_units(name, records[name], counts_anything)
        if len({fold(label(level)) for level in levels}) > 1:
            what = "the records may be in different units" if is_unit else "the effort may be in different units"
            remedies = {}
            for level in levels if len(levels) <= 3 else ():
                real = data.codebook.real(name).get(level, level)
                remedies[f"Keep only {label(level)}"] = adding_filter(kind="keep", column=name, values=[real])
            yield DataWarning(
                f"{quoted(name)} has {listing(levels)}, so {what}. They were used as they are. Convert them to one "
                "unit, or keep one kind with a filter.",
                remedies,
            )


def raising_factors(data: Preparation) -> Iterator[DataWarning]:
    records = data.sample.catches.records
    for name in records.names:
        if _RAISING.fullmatch(fold(name)) and is_numeric(records[name]) and (abs(records.numbers(name) - 1) > 0).any():
            yield DataWarning(
                f"{quoted(name)} was not applied to the catch. If the catch is that of a subsample, raise it to the "
                "whole set in the file."
            )


def doubtful_effort(data: Preparation) -> Iterator[DataWarning]:
    records = data.sample.catches.records
    roles = data.dataset.roles
    header = roles.get("effort", "")
    if {"log", "ln", "offset"}.intersection(words(header)):
        yield DataWarning(
            f"The effort {quoted(header)} may be a logarithm, but the catch was divided by it as it is. "
            "Give the effort itself."
        )
    trip = data.dataset.trip_column(records)
    if trip and "trip" in roles and "effort_multiplier" not in roles and effort_kind(header) == "days":
        codes = records.codes(trip)
        if np.median(records.numbers("effort")) > 1 and is_repeated_within(codes + 1, records["effort"], fewest=10):
            yield DataWarning(
                f"{quoted(header)} is the same on all the records of a trip, so it may be the effort of the whole "
                "trip. Each record's catch was divided by all of it. Give each record its own effort, or one "
                "record for each trip."
            )

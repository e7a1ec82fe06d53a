"""Which columns tell the sets of a long table apart."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cpue_core.reading.layouts.long_columns import numbers_rows
from cpue_core.reading.roles.evidence import varies_within
from cpue_core.reading.roles.headers import is_label
from cpue_core.reading.table import Table
from cpue_core.support.arrays import Ints, combine
from cpue_core.support.text import fold, word_set, words

SET_KEY = re.compile(
    r"(id|no|nr|num|numero|cod|code)?(de|do)?(set|haul|tow|trawl|shot|operation|event|lance|lanco|calee|trait)"
    r"(id|no|nr|num|number|key|code|ref)?|id|key"
)
TRIP_KEY = re.compile(
    r"(id|no|num)?(trip|cruise|viaje|viagem|marea|maree)(id|identifier|no|nr|num|number|code|ref|key)?"
)
_PLACES = re.compile("station|stn|site|estacion|estacao|haul|tow|trawl|event")
_OF_ROWS = word_set("row record line obs observation serial seq sequence fish specimen catch")


def named_ids(frame: pd.DataFrame, headers: Sequence[str]) -> list[str]:
    """A column that is called just "id" may number the rows and not the sets."""
    named = [header for header in headers if SET_KEY.fullmatch(fold(header))]
    return [header for header in named if fold(header) not in ("id", "key") or not frame[header].is_unique]


def full_key(headers: Sequence[str], ids: Sequence[str], roles: Mapping[str, str]) -> list[str]:
    """Set numbers often start again, so the trip, vessel, date and position always join them."""
    trips = [header for header in headers if TRIP_KEY.fullmatch(fold(header))]
    described = [
        header for role, header in roles.items() if not (ids and role.startswith("effort") and role != "effort_type")
    ]
    return list(dict.fromkeys([*ids, *trips, *described]))


def continued(
    table: Table, headers: Sequence[str], described: Sequence[str], ids: Sequence[str]
) -> tuple[pd.DataFrame, int]:
    """A row that leaves the set's date, position and effort blank continues the set above it. Also their number."""
    frame = table.frame
    blank = frame[list(described)].isna().all(axis=1).to_numpy() & (np.diff(table.files, prepend=-1) == 0)
    for header in ids:
        blank &= (frame[header].isna() | (frame[header] == frame[header].ffill().shift())).to_numpy()
    if not described or not blank.any():
        return frame, 0
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(frame))))
    return frame.assign(**{header: frame[header].array.take(source) for header in headers}), int(blank.sum())


def further_ids(
    frame: pd.DataFrame, headers: Sequence[str], sets: Ints, species: pd.Series, has_ids: bool
) -> list[str]:
    """Labels such as a station, if they part the `sets` into smaller ones that still hold several species."""
    pairs = len(combine([sets, species])[1])
    several_before = pairs > sets.max() + 1

    def keeps_species_together(labels: Sequence[str]) -> bool:
        parts, first = combine([sets, *(frame[header] for header in labels)])
        return not several_before or len(combine([parts, species])[1]) > 1.05 * len(first)

    varying = [
        header
        for header in headers
        if is_label(header)
        and not _OF_ROWS.intersection(words(header))
        and not numbers_rows(frame[header])
        and varies_within(sets, frame[header])
    ]
    labels = [header for header in varying if keeps_species_together([header])]
    if not labels or not keeps_species_together(labels):
        # A sample can be of one species, but a station cannot.
        labels = [] if has_ids else [header for header in varying if _PLACES.search(fold(header))]
    if not labels:
        return []
    repeats_left = len(frame) - len(combine([sets, species, *(frame[header] for header in labels)])[1])
    return labels if not has_ids or repeats_left < (len(frame) - pairs) / 2 else []

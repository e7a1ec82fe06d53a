"""Which columns hold labels, places, or a vessel's own numbers."""

import re
from collections.abc import Collection

import numpy as np

from cpue_core.confidentiality.codebook import Codebook
from cpue_core.logbook.lineage import inputs_of
from cpue_core.logbook.records import Records
from cpue_core.logbook.summaries import has_positions
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import Bins, MadeFromPosition
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels, Range
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, distinct_per_group, group_mean, seeded_subset
from cpue_core.support.text import fold, label, word_set, words
from cpue_core.support.values import is_numeric, is_text

# Time is never coded, and nor is what the analysis makes or needs as a number.
NEVER_CODED = word_set("quarter month day date lat lon effort effort_type targeting targeting_effect").union(TIME_STEPS)
MOST_UNUSED_LEVELS = 5_000
_PLACE_WORDS = word_set(
    "area areas region zone zona stratum strata cell celda grid square rectangle rect block ground grounds station "
    "site port puerto porto position location locality latlon latlong subarea subregion division "
    "subdivision sector"
)
# An ICES rectangle, a division of an FAO area, a C-square, a CWP grid code, and a position written as text.
_PLACE_CODE = re.compile(
    r"\d\d[A-M]\d\d?|\d\d\.\d+(\.\w+)+|[1357]\d{3}(:\d+)+|[1-8][1-4][0-8]\d[01]\d\d|.*\d°?[NS]\W*\d.*[EW]"
)
LEAST_POSITION_SHARE = 0.5  # of the variance of the longitude or the latitude, which a place's levels explain
# A header made of these words alone describes the fishing, and does not name a vessel.
_DESCRIPTIVE_WORDS = word_set(
    "bait isca cebo appat gear arte engin metier hook hooks hbf hpb leader wire line mainline light lights lightsticks "
    "mesh net school fad target tactic species sex moon lunar luna phase tide weather wind season semester night depth "
    "shape day sea state flag "
    "fleet country nation source quality unit effort set type kind class category code group used material of main"
)
_OWNER_WORDS = word_set("flag fleet country nation skipper captain master licence license permit company owner")
LEAST_SUBSTITUTE_LEVELS = 5


def text_labels(records: Records) -> list[str]:
    """Return the columns of text. One with very many levels, such as a set's number, is left out."""
    return [
        name
        for name in records.names
        if name == "vessel"
        or (
            name not in NEVER_CODED
            and is_text(records[name])
            and len(records[name].cat.categories) <= MOST_UNUSED_LEVELS
            and not is_numeric(records[name])
        )
    ]


def is_attribute(records: Records, name: str) -> bool:
    """Return whether a number belongs to the vessel, as its length does. A register would link the two."""
    if name in NEVER_CODED or "vessel" not in records or name not in records or not is_numeric(records[name]):
        return False
    known = (records.codes("vessel") >= 0) & np.isfinite(records.numbers(name))
    values = records.numbers(name)[known]
    if not len(values) or not np.ptp(values):
        return False
    return _is_constant_within(records.codes("vessel")[known], values)


def _is_constant_within(vessels: Ints, values: np.ndarray) -> bool:
    counts = distinct_per_group(vessels, values)
    return bool(counts.any() and (counts[counts > 0] == 1).mean() >= 0.8)


def reveals_vessels(records: Records, name: str) -> bool:
    """Return whether a number's extremes would reveal a vessel, as those of a position or of a vessel's length do."""
    return name in ("lon", "lat") or is_attribute(records, name)


def named_in_filters(recipe: Recipe, records: Records) -> list[str]:
    """Return the columns of which a filter names single values."""
    names = []
    for rule in recipe.filters:
        if isinstance(rule, Levels):
            names.append(rule.column)
        elif isinstance(rule, Range):
            is_one_value = rule.min is not None and rule.min == rule.max
            if is_one_value or is_attribute(records, rule.column):
                names.append(rule.column)
    return names


def places_of(recipe: Recipe, records: Records) -> frozenset[str]:
    """Return the columns that the recipe declares to be places or makes from the position, or whose headers say so."""
    axes = {fold(name) for name in ("lon", "lat", recipe.columns.lon, recipe.columns.lat) if name}
    made = [
        rule.name
        for rule in recipe.derived
        if isinstance(rule, MadeFromPosition)
        or (isinstance(rule, Bins) and rule.column in ("lon", "lat"))
        or (isinstance(rule, Formula) and not axes.isdisjoint(map(fold, inputs_of(rule))))
    ]
    named = [name for name in records.names if _PLACE_WORDS.intersection(words(name))]
    return frozenset([*made, *named, "lon", "lat", *recipe.export.places, *filter(None, [recipe.index.regions])])


def has_values_of_a_place(records: Records, name: str, levels: Collection[object], vessel: str | None) -> bool:
    """Return whether a column's real `levels` are codes of areas, or the records of each level lie together.

    A vessel and a trip lie in one place too, and so may a flag or a skipper. They are not places.
    """
    if name in (vessel, TRIP, OTHER_TRIP):
        return False
    if len(levels) and np.mean([bool(_PLACE_CODE.fullmatch(label(level))) for level in levels]) >= 0.8:
        return True
    sample = records.take(seeded_subset(len(records), 20_000))
    codes = sample.codes(name)
    if vessel is not None and _OWNER_WORDS.intersection(words(name)):
        known = (codes >= 0) & (sample.codes(vessel) >= 0)
        if _is_constant_within(sample.codes(vessel)[known], codes[known]):
            return False
    if not has_positions(sample):
        return False
    located = sample.located() & (codes >= 0)
    shares = [_share_explained(codes[located], sample.numbers(axis)[located]) for axis in ("lon", "lat")]
    return max(shares) >= LEAST_POSITION_SHARE


def _share_explained(codes: Ints, values: Floats) -> float:
    """Return the adjusted R² of a one-way analysis of variance: 1 − (variance within the groups) / (variance)."""
    freedom = len(values) - len(np.unique(codes))
    if freedom < 1 or not np.ptp(values):
        return 0.0
    within = np.sum((values - group_mean(codes, values)[codes]) ** 2) / freedom
    return float(1 - within / values.var(ddof=1))


def could_name_vessels(recipe: Recipe, records: Records, name: str) -> bool:
    """Return whether a label might identify the vessels, in a logbook where no column was recognised as the vessel."""
    if name in places_of(recipe, records) or any(rule.name == name for rule in recipe.derived):
        return False
    if _DESCRIPTIVE_WORDS.issuperset(words(name)):
        return False
    levels = records.levels(name)
    # Names have capitals, and registrations have digits.
    are_plain_words = all(re.fullmatch(r"\D+", text) and text.islower() for text in map(label, levels))
    return len(levels) >= LEAST_SUBSTITUTE_LEVELS or not are_plain_words


def vessel_substitute(records: Records, book: Codebook) -> str | None:
    """Return the coded label that is likeliest to be the vessel. A trip or a set has more levels than its vessel."""
    counts = {}
    for name, column in book.columns.items():
        is_name = any(map(str.isalpha, "".join(column.levels))) and len(column.levels) >= LEAST_SUBSTITUTE_LEVELS
        if is_name and name in records and not has_values_of_a_place(records, name, column.levels, None):
            counts[name] = len(column.levels)
    return min(counts, key=lambda name: counts[name], default=None)

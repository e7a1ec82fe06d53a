"""Which columns hold labels, places, or a vessel's own numbers."""

import numpy as np

from cpue_core.logbook.records import Records
from cpue_core.recipe.data import Bins, MadeFromPosition
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels, Range
from cpue_core.support.arrays import distinct_per_group
from cpue_core.support.text import word_set, words
from cpue_core.support.values import is_numeric, is_text

# Time is never coded, and nor is what the analysis makes or needs as a number.
NEVER_CODED = word_set("year quarter year_quarter month day date lat lon effort effort_type targeting targeting_effect")
MOST_UNUSED_LEVELS = 5_000
_PLACE_WORDS = word_set(
    "area areas region zone zona stratum strata cell celda grid square rectangle rect block ground grounds station "
    "site port puerto porto position location locality latlon latlong"
)


def text_labels(records: Records) -> list[str]:
    """One with very many levels, such as a set's number, is coded only if the recipe uses it."""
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
    """Whether a number belongs to the vessel, as its length or its licence does. A register would link the two."""
    if name in NEVER_CODED or "vessel" not in records or name not in records or not is_numeric(records[name]):
        return False
    known = (records.codes("vessel") >= 0) & np.isfinite(records.numbers(name))
    values = records.numbers(name)[known]
    if not len(values) or not np.ptp(values):
        return False
    counts = distinct_per_group(records.codes("vessel")[known], values)
    return bool((counts[counts > 0] == 1).mean() >= 0.8)


def reveals_vessels(records: Records, name: str) -> bool:
    """Whether a number's extremes would reveal a vessel, as those of a position or of a vessel's length do."""
    return name in ("lon", "lat") or is_attribute(records, name)


def named_in_filters(recipe: Recipe, records: Records) -> list[str]:
    """The columns of which a filter names single values."""
    ranges = [rule for rule in recipe.filters if isinstance(rule, Range)]
    return [
        *(rule.column for rule in recipe.filters if isinstance(rule, Levels)),
        *(
            rule.column
            for rule in ranges
            if (rule.min is not None and rule.min == rule.max) or is_attribute(records, rule.column)
        ),
    ]


def places_of(recipe: Recipe, records: Records) -> frozenset[str]:
    made = [
        rule.name
        for rule in recipe.derived
        if isinstance(rule, MadeFromPosition) or (isinstance(rule, Bins) and rule.column in ("lon", "lat"))
    ]
    named = [name for name in records.names if _PLACE_WORDS.intersection(words(name))]
    return frozenset([*made, *named, "lon", "lat", *filter(None, [recipe.index.regions])])

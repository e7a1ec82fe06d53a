"""Which columns hold labels, and which of those name places."""

from cpue_core.logbook.records import Records
from cpue_core.recipe.data import Areas, Bins, GridCells
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels, Range
from cpue_core.support.text import word_set, words
from cpue_core.support.values import is_numeric, is_text

# Time is never coded, and nor is what the analysis makes or needs as a number.
NEVER_CODED = word_set("year quarter year_quarter month day date lat lon effort effort_type targeting")
MOST_UNUSED_LEVELS = 5_000
_PLACE_WORDS = word_set(
    "area areas region zone zona stratum strata cell celda grid square rectangle rect block ground grounds "
    "station site "
    "port puerto porto position location locality latlon latlong"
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


def filtered_labels(recipe: Recipe) -> list[str]:
    """The columns of which a filter names single values."""
    return [
        rule.column
        for rule in recipe.filters
        if isinstance(rule, Levels) or (isinstance(rule, Range) and rule.min is not None and rule.min == rule.max)
    ]


def places_of(recipe: Recipe, records: Records) -> frozenset[str]:
    made = [
        rule.name
        for rule in recipe.derived
        if isinstance(rule, Areas | GridCells) or (isinstance(rule, Bins) and rule.column in ("lon", "lat"))
    ]
    named = [name for name in records.names if _PLACE_WORDS.intersection(words(name))]
    return frozenset([*made, *named, "lon", "lat", *filter(None, [recipe.index.regions])])

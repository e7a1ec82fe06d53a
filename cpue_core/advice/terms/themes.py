"""What a term is about, judged by its columns' names. It only groups the switches, and changes no number."""

from collections.abc import Collection, Iterable

from cpue_core.advice.terms import vocabulary
from cpue_core.recipe.model import TIME_STEPS, Term
from cpue_core.support.text import word_set, words

OTHER = "Other"
# A name takes the first theme that has one of its words.
_WORDS = {
    "Gear": vocabulary.GEAR | word_set("effort nets pots traps soak duration tow cluster anzuelos anzois"),
    "Environment": vocabulary.OCEAN | vocabulary.SEA_FLOOR | vocabulary.MOON | word_set("wind tide weather"),
    "Time": vocabulary.SEASON | vocabulary.TIME_OF_DAY | word_set("year day time hora heure"),
    "Place": word_set("subarea subregion division sector distance coast local locality"),
    "Fleet": vocabulary.FLEET | word_set("company licence license trip length"),
}
THEMES = ("Time", "Place", "Fleet", "Gear", "Environment", OTHER)


def theme_of(term: Term, places: Collection[str]) -> str:
    """Return the theme of a term. One that crosses the year with something else is about that other thing."""
    name = next((name for name in term.names if name not in TIME_STEPS), term.names[0])
    if name in places or term.map_axes:
        return "Place"
    return next((theme for theme, known in _WORDS.items() if known.intersection(words(name))), OTHER)


def by_theme(terms: Iterable[Term], places: Collection[str]) -> dict[str, list[Term]]:
    grouped: dict[str, list[Term]] = {theme: [] for theme in THEMES}
    for term in terms:
        grouped[theme_of(term, places)].append(term)
    return grouped

"""What a term is about, judged by its columns' names. It only groups the switches, and changes no number."""

from collections.abc import Collection, Iterable

from cpue_core.recipe.model import TIME_STEPS, Term
from cpue_core.support.text import word_set, words

OTHER = "Other"
# A name takes the first theme that has one of its words.
_WORDS = {
    "Gear": word_set(
        "gear effort hook hooks hbf hpb float floats basket baskets light lights lightsticks bait line mainline "
        "branch leader wire mesh net nets pot pots trap traps soak duration tow speed target targeting tactic cluster "
        "metier permit fad school arte anzuelos anzois cebo isca engin appat"
    ),
    "Environment": word_set(
        "sst sss ssh ssha temp temperature temperatura salinity oxygen chl chlorophyll mld thermocline depth bottom "
        "bathymetry profundidad profundidade profondeur moon lunar luna lune wind current tide weather soi nao iod enso"
    ),
    "Time": word_set("year quarter month week day julian doy season hour time night mes mois trimestre hora heure"),
    "Place": word_set("subarea subregion division sector distance coast local locality"),
    "Fleet": word_set(
        "vessel boat ship flag fleet country nation skipper captain crew company licence license trip observer length "
        "loa grt gt trb tonnage hp kw power buque barco navio navire bandera pavillon flota frota eslora"
    ),
}
THEMES = ("Time", "Place", "Fleet", "Gear", "Environment", OTHER)


def theme_of(term: Term, places: Collection[str]) -> str:
    """A term that crosses the year with something else is about that other thing."""
    name = next((name for name in term.names if name not in TIME_STEPS), term.names[0])
    if name in places or term.map_axes:
        return "Place"
    return next((theme for theme, own in _WORDS.items() if own.intersection(words(name))), OTHER)


def by_theme(terms: Iterable[Term], places: Collection[str]) -> dict[str, list[Term]]:
    themes = {term: theme_of(term, places) for term in terms}
    return {theme: [term for term, own in themes.items() if own == theme] for theme in THEMES}

"""What a header says about effort: its kind, and how plainly it says so."""

import re
from dataclasses import dataclass
from functools import lru_cache

from cpue_core.reading.roles.headers import header_words, stem
from cpue_core.reading.species import is_derived
from cpue_core.support.text import word_set, words


@dataclass(frozen=True)
class Kind:
    """`standard` is a pattern for a header's stem, and `named` one for its main word. A `vague` word has other uses."""

    name: str
    score: float
    named: str
    standard: str = "(?!)"
    vague: bool = False


def _gear(name: str, translations: str, score: float = 7.5) -> Kind:
    """Return a kind of gear. Its plural counts it, and its singular does only beside a word such as number."""
    one = name.removesuffix("s")
    counted = f"(n|no|nb|nr|num|numberof|number|tot|total){one}|{one}(count|qty|lifts?|hauls|pulls|nights|days|sets)"
    return Kind(name, score, f"{name}|{translations}|{counted}")


KINDS = (
    Kind(
        "hooks",
        10,
        "hooks|hks|anzuelos|anzois|hamecons|hook(count|qty)",
        "n?hooks?(nr|no|num|count)?|(no|num|nb|nr|tot|total)hooks|n?anzuelos|n?anzois|(nb)?hamecons",
    ),
    Kind("effort", 8.5, "effort|esfuerzo|esforco|aufwand", "effort|eff1?|esfuerzo|esforco"),
    Kind("hectares", 8.2, "hectares?", "hectares?|ha|(areaswept|sweptarea)(ha)?"),
    Kind(
        "area",
        8,
        "area(swept|fished|towed|trawled|sampled|surveyed|searched|barrida|varrida)|(swept|towed|tow|trawl|net|plot|quadrat|transect)area|swept",
    ),
    _gear("pots", "nasas|covos|casiers|creels"),
    _gear("traps", "trampas|armadilhas|pieges|nasses"),
    _gear("skates", "effskates?"),
    _gear("tubs", "bins"),
    _gear("baskets", "canastas|cestos|paniers", 6.5),
    _gear("nets", "gillnets|redes|filets|panels|panos|fykes"),
    _gear("dives", "buceos|inmersiones|mergulhos|plongees"),
    _gear("rods", "poles|canas|cannes|jigs", 6),
    _gear("dredges", "rastras|dragues", 6),
    Kind("hours", 7, "hours|hrs|horas|heures", "hours(fished)?|horas|heures|(tow|haul)?duration(h|hours)?"),
    Kind(
        "duration",
        6.8,
        "dur|duration|duracion|duracao|duree|soak|(soak|tow|trawl|dive|bottom|search|fishing|shock)time|timefished|(temps|tiempo|tempo)(de)?(peche|pesca)",
    ),
    Kind("minutes", 6.5, "minutes|mins|minutos", vague=True),
    Kind("seconds", 6.5, "seconds|secs|segundos", vague=True),
    Kind("distance", 5.5, "dist|distance|distancia|(tow|net|trawl|transect)length", vague=True),
    Kind(
        "boats", 5, "boats|vessels|barcos|bateaux", "n?boats|vessels|barcos|embarcaciones|embarcacoes|bateaux|navires"
    ),
    Kind("days", 4.8, "days|dias|jours|nights|seadays", "days(fished|atsea)?|dias|jours"),
    Kind("sets", 4.6, "sets|hauls|tows|shots|lances|calees|casts", "n?sets|lances|calees"),
    Kind("trips", 4.4, "trips|visits|viajes|viagens|mareas|sorties|salidas"),
    Kind("fishers", 4.2, "fishers|fishermen|anglers|divers|pescadores|pecheurs|buzos"),
    Kind("landings", 4, "landings|unloadings|deliveries|desembarques|desembarcos|descargas|debarquements", vague=True),
    Kind("hundred hooks", 3, "(?!)", "hhooks"),
)
# Words that leave the main word's meaning as it is.
_AROUND = (
    "n|no|nr|nb|num|number|numero|nombre|of|de|total|tot|sum|count|qty|fishing|fished|pesca|peche|effort|set|deployed|"
    "hauled|lifted|pulled|used|retrieved|observed|obs|effective|soaked|checked|caladas|calados|releves|atsea|der|"
    "tow|haul|trawl|dive|soak|boat|angler|net|h|hr|hrs|hours|min|mins|minutes|s|sec|days|m|km|nm|nmi|ha|sq|2"
)
# Words that make it a property of the gear, or something else altogether.
_OTHER_MEANING = word_set(
    "per por par between entre size type tipo lost spacing gap depth height width opening mesh spread id code key "
    "bare baited bait empty broken missing returned unit units julian since from to shore port coast dir direction "
    "speed temp start end lat lon long latitude longitude kg kgs lb lbs t mt weight wt value price flag class category "
    "offset log ln"
)
_TIME_UNITS = {"minutes": "min mins minutes", "seconds": "sec secs seconds", "hours": "h hr hrs hours hhmm"}
_FOR_EACH = re.compile(r"(?i)/ ?(day|set|haul|tow|trip|basket)")


@dataclass(frozen=True)
class EffortHeader:
    """A header is `plain` if it has no word that is not understood."""

    kind: Kind
    standard: bool
    plain: bool


@lru_cache(maxsize=4096)
def effort_header(header: str) -> EffortHeader | None:
    """Return what a header says about effort, or None if it names none."""
    parts = header_words(header)
    for kind in KINDS:
        if re.fullmatch(f"(effort|esfuerzo|esforco)?({kind.standard})", stem(header)):
            return EffortHeader(kind, True, True)
    if _OTHER_MEANING.intersection(words(header)) or _FOR_EACH.search(header) or is_derived(header) or len(parts) > 6:
        return None
    # Of "effort_traps" and "duration_minutes", the word that gives the unit is the main one.
    kinds = sorted(KINDS, key=lambda kind: kind.name in ("effort", "duration"))
    for kind in kinds:
        if re.fullmatch(f"(?:{_AROUND}){{0,3}}(?:{kind.named})(?:{_AROUND}){{0,3}}", "".join(parts)):
            return EffortHeader(kind, False, True)
    spans = {"".join(parts[i : i + size]) for size in (1, 2) for i in range(len(parts))}
    named = [kind for kind in kinds if any(re.fullmatch(kind.named, span) for span in spans)]
    return EffortHeader(named[0], False, False) if named else None


def effort_kind(header: str) -> str:
    """Return what an effort counts, as far as its header says: a plural such as "hooks", or else "effort"."""
    effort = effort_header(header)
    parts = set(words(header))
    name = effort.kind.name if effort else "effort"
    if name in ("effort", "duration", "hours"):
        for unit, spellings in _TIME_UNITS.items():
            if parts & word_set(spellings):
                return unit
        name = "duration" if stem(header).endswith("duration") else name
    if name == "hectares" and not re.search("ha$|hectare", stem(header)) and "ha" not in parts:
        name = "area"
    if name == "area" and "ha" in parts:
        return "hectares"
    if name == "area" and (square := re.search(r"\b(km|m|nm) (2|sq)|sq (km|m|nm)\b", " ".join(words(header)))):
        return f"{square[1] or square[3]}²"
    if name == "effort" and re.search("hook|anzuelo|anzois|hamecon", "".join(words(header))):
        return "hooks"
    return "effort" if name in ("area", "duration", "distance") else name

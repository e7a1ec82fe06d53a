"""What a header says about a catch: its species, its unit, and whether it is a rate."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from cpue_core.support.text import fold, word_set, words
from cpue_core.support.values import is_whole, known_numbers

# FAO code: the English name, then other names in English, Spanish, Portuguese, French and Latin.
_SPECIES = {
    "YFT": "yellowfin tuna, yellowfin, rabil, atun aleta amarilla, albacora laje, thon jaune, thunnus albacares",
    "BET": "bigeye tuna, bigeye, patudo, albacora bandolim, thon obese, thunnus obesus",
    "ALB": "albacore, atun blanco, albacora branca, voador, germon, thunnus alalunga",
    "SKJ": "skipjack tuna, skipjack, listado, gaiado, bonito listrado, listao, katsuwonus pelamis",
    "BFT": "Atlantic bluefin tuna, bluefin, bluefin tuna, atun rojo, atum rabilho, thon rouge, thunnus thynnus",
    "SBF": "southern bluefin tuna, southern bluefin, sbt, thunnus maccoyii",
    "PBF": "Pacific bluefin tuna, thunnus orientalis",
    "BLF": "blackfin tuna, thunnus atlanticus",
    "LOT": "longtail tuna, thunnus tonggol",
    "KAW": "kawakawa, euthynnus affinis",
    "LTA": "little tunny, bacoreta, euthynnus alletteratus",
    "FRI": "frigate tuna, auxis thazard",
    "BLT": "bullet tuna, auxis rochei",
    "BON": "Atlantic bonito, sarda sarda",
    "WAH": "wahoo, peto, acanthocybium solandri",
    "DOL": "dolphinfish, mahi mahi, dorado, dourado, coryphaena hippurus",
    "COM": "narrow-barred Spanish mackerel, scomberomorus commerson",
    "KGM": "king mackerel, scomberomorus cavalla",
    "TUX": "other tuna-like fishes, tuna, tunas, atun, atum, thon",
    "SWO": "swordfish, pez espada, espada, espadarte, espadon, xiphias gladius",
    "BUM": "blue marlin, aguja azul, agulhao negro, makaire bleu, marlin bleu, makaira nigricans",
    "BLM": "black marlin, aguja negra, makaire noir, istiompax indica",
    "MLS": "striped marlin, marlin rayado, marlin raye, kajikia audax",
    "WHM": "white marlin, aguja blanca, agulhao branco, makaire blanc, kajikia albida",
    "SAI": "Atlantic sailfish, sailfish, pez vela, agulhao vela, veleiro, voilier, istiophorus albicans",
    "SFA": "Indo-Pacific sailfish, istiophorus platypterus",
    "SSP": "shortbill spearfish, tetrapturus angustirostris",
    "SPF": "longbill spearfish, tetrapturus pfluegeri",
    "BIL": "other billfishes, billfish, bill, marlin, marlins",
    "BSH": "blue shark, tintorera, tiburon azul, tintureira, tubarao azul, peau bleue, requin bleu, prionace glauca",
    "SMA": "shortfin mako, mako, marrajo, anequim, taupe bleue, isurus oxyrinchus",
    "LMA": "longfin mako, isurus paucus",
    "POR": "porbeagle, cailon, requin taupe, lamna nasus",
    "FAL": "silky shark, tiburon sedoso, requin soyeux, carcharhinus falciformis",
    "OCS": "oceanic whitetip shark, oceanic whitetip, carcharhinus longimanus",
    "BTH": "bigeye thresher, alopias superciliosus",
    "THR": "thresher sharks, thresher",
    "SPL": "scalloped hammerhead, sphyrna lewini",
    "SPY": "hammerhead sharks, hammerhead",
    "MSK": "mackerel sharks",
    "RSK": "requiem sharks",
    "SKH": "other sharks, shark, sharks, tiburon, tiburones, tubarao, tubaroes, requin, requins",
    "LEC": "escolar, lepidocybium flavobrunneum",
    "OIL": "oilfish, ruvettus pretiosus",
    "OTH": "other species, other, others, otros, otras, outros, autres",
}
# A code for several species has its genus or family here, if any. Any other's Latin name is its last above.
_GROUPS = {
    "TUX": "", "BIL": "Istiophoridae", "THR": "Alopias spp.", "SPY": "Sphyrnidae", "MSK": "Lamnidae",
    "RSK": "Carcharhinidae", "SKH": "", "OTH": "",
}  # fmt: skip
_CODES = {fold(name): code for code, names in _SPECIES.items() for name in [code, *names.split(", ")]}
_UNITS = {
    "number": "n no nr nb num number numbers count counts numero nombre pcs pieces piezas ind fish",
    "kg": "kg kgs kilos",
    "t": "t mt tonnes tons toneladas",
    "lb": "lb lbs",
    "weight": "c w wt weight peso poids",
}
_UNIT_OF = {word: unit for unit, names in _UNITS.items() for word in names.split()}
_CATCH = word_set("catch catches captura capturas capture captures prise prises caught landings")
_FATE = re.compile(r"ret|kept|disc|desc|rejet|conserv|releas|dead|alive|live|landed")
_FILLER = word_set("of de du des do da in en em")
_IN_THE_SET = re.compile(r" in (the )?(haul|set|tow)$")
_DERIVED = re.compile(
    r"cpue|cpua|pue$|^(rate|pres|presence|pos|positive|pa|bin|pc|pca|prop|pct|perc|percent|ratio|log|ln|sqrt|hab|per"
    r"|share|mean|avg|average|pred|resid|cluster|subsample|price)$"
)
_RATE = re.compile(r"^([cwnl]pue|cpua|densit(y|e|ies)|densidade?|dens)|[cwnl]pue$")
_PER = "hours?|hr|h|hora|heure|minute|day|dia|jour|hooks?|pots?|traps?|skate|net|ha|hectare|m|km|sqkm|nm|effort|angler"
_SUMMARIES = word_set("log ln sqrt se sd cv var variance lower upper pred resid water")
_ANIMALS = re.compile(
    r".{2,}fish(es)?|(cod|ling|hake|haddock|whiting|pollock|pollack|saithe|tusk|halibut|turbot|sole|plaice|flounder|dab|"
    r"herring|sardine|sprat|anchovy|mackerel|salmon|trout|charr?|bass|perch|pike|walleye|carp|bream|eel|mullet|"
    r"snapper|grouper|tuna|marlin|shark|ray|skate|crab|lobster|shrimp|prawn|squid|octopus|scallop|clam|oyster|abalone|"
    r"urchin|conch|merluza|bacalao|sardina|pulpo|langosta|camaron|cangrejo|pescada|polvo|lagosta|merlu|morue|homard)s?"
)
_OF_COD = word_set(
    "cod atlantic pacific baltic greenland arctic polar blue red black rock ling poor saffron coral murray estuary "
    "total all large medium small adult juvenile legal undersize"
)
_GRADES = word_set(
    "small medium large extra jumbo juvenile juveniles adult adults legal undersize undersized sublegal male males "
    "female females grade size dressed gutted whole round processed fillet fillets fins frozen fresh"
)
_COVARIATE = word_set(
    "id set sets trip haul lance vessel boat crew bait light lights lightsticks hook hooks float floats basket "
    "baskets hbf hpb sst sss ssh chl soi nao iod mld loa grt trb gt hp imo lat lon long depth length temp "
    "temperature wind moon lunar soak time hour hours min minutes speed area zone gear fleet flag code grid day days "
    "month year size line lines leg pass season quarter effort fuel tonnage licence license permit row record page "
    "quad station stn site stratum sample string transect pot pots trap traps net nets mesh age sex salinity oxygen "
    "width height distance duration profundidad profundidade profondeur temperatura talla julian doy lngt ice bare "
    "empty baited broken missing lost"
)


@dataclass(frozen=True)
class Species:
    """What a header says. `code` is an FAO code, or the header's own words for an unlisted species."""

    code: str
    unit: str | None
    fate: str
    says_catch: bool

    @property
    def name(self) -> str | None:
        return _SPECIES[self.code].split(", ")[0] if self.code in _SPECIES else None

    @property
    def is_group(self) -> bool:
        """Whether the code stands for several species."""
        return self.code in _GROUPS

    @property
    def scientific_name(self) -> str:
        return _GROUPS.get(self.code, _SPECIES.get(self.code, "").split(", ")[-1].capitalize())


@lru_cache(maxsize=4096)
def species_of(header: str) -> Species:
    parts = _IN_THE_SET.sub("", " ".join(words(header))).split()
    whole = "".join(parts)
    if len(parts) == 1 and whole not in _CODES:
        if whole[:3].upper() in _SPECIES and whole[3:] in _UNIT_OF:
            parts = [whole[:3], whole[3:]]
        elif whole[-3:].upper() in _SPECIES and whole[:-3] in _UNIT_OF:
            parts = [whole[-3:], whole[:-3]]
    units = [_UNIT_OF[part] for part in parts if part in _UNIT_OF]
    fate = [part for part in parts if _FATE.match(part)]
    rest = [p for p in parts if p not in _UNIT_OF and p not in _CATCH and p not in _FILLER and p not in fate]
    unit = next((unit for unit in units if unit != "weight"), units[0] if units else None)
    code = _CODES.get("".join(rest), " ".join(rest))
    without_total = "".join(part for part in rest if part not in ("total", "all"))
    if without_total in _CODES:
        code = _CODES[without_total]
    elif len(rest) > 1 and _CODES.get("".join(rest[1:])) == rest[0].upper():
        code = rest[0].upper()
    elif len(rest) > 1 and _CODES.get("".join(rest[:-1])) == rest[-1].upper():
        code = rest[-1].upper()
    return Species(code, unit, " ".join(fate), bool(_CATCH.intersection(parts) or fate))


def base_species(header: str) -> str:
    """Return the species' code without any word for a size or a product, so that small and large cod are one."""
    rest = [word for word in words(header) if word not in _GRADES and not word.isdigit()]
    return species_of(" ".join(rest)).code if rest else species_of(header).code


def species_title(header: str) -> str:
    """Return the header, with the species' name after it if it is a code."""
    name = species_of(header).name
    return f"{header} ({name})" if name and fold(name.split()[0]) not in fold(header) else header


def is_derived(header: str) -> bool:
    """Whether a header is that of something calculated, such as a CPUE, a presence or a share."""
    return any(_DERIVED.search(word) for word in words(header))


def is_amount_header(header: str) -> bool:
    """Whether a header could be that of a catch, since it names no usual covariate."""
    return not _COVARIATE.intersection(_IN_THE_SET.sub("", " ".join(words(header))).split())


def is_rate(header: str) -> bool:
    """Whether a header is like cpue, kg/hour or n_per_1000_hooks. A catch per set is no rate: a record is a set."""
    parts = words(header)
    if _SUMMARIES.intersection(parts):
        return False
    if any(map(_RATE.search, parts)) or {"catch", "rate"} <= set(parts) or _is_written_as_density(header):
        return True
    text = " ".join(words(header.replace("/", " per ")))
    ratio = re.fullmatch(rf"(.*?) ?(per|por|par)? ?(?:\d+ )?({_PER})( 2)?(?: der)?", text)
    if not ratio or not ratio[1]:
        return False
    numerator, per, denominator, squared = ratio.groups()
    above = species_of(numerator)
    if per:
        return bool(above.unit or above.name or above.says_catch or names_an_animal(numerator))
    # With no "per", only as in kg_km2 or catch_hr: kg_net is a net weight.
    is_amount = above.unit in ("kg", "t", "lb") or (above.says_catch and not above.code)
    return is_amount and (bool(squared) or denominator in ("ha", "hr", "sqkm"))


def _is_written_as_density(header: str) -> bool:
    """Whether a header is like kg ha-1, g m⁻², ind_m2 or kgph."""
    parts = words(header)
    amounts = {*_UNIT_OF, "g", "wgt"} - {"c", "w", "nr"}
    has_power = re.search(rf"(?i)(?<![a-z])({_PER}) ?\^?\(?[-−⁻] ?[12¹²](?!\d)", header)
    is_over_area = len(parts) > 2 and parts[-3] in amounts and parts[-2] in ("m", "km", "nm") and parts[-1] == "2"
    is_hourly = re.search(r"(^| )(kg|lbs?)ph$|(^| )(wgt|wt|kg) h$", " ".join(parts))
    return bool((has_power and amounts.intersection(parts)) or is_over_area or is_hourly)


def names_an_animal(text: str) -> bool:
    parts = words(text)
    if not set(species_of(text).code.split()) <= _OF_COD:
        parts = [part for part in parts if part != "cod"]  # as in COD_BARCO, where it is short for "code"
    return bool(species_of(text).name) or any(map(_ANIMALS.fullmatch, parts))


def species_key(name: str) -> str:
    """Return what two names of one species, such as "SWO" and "Swordfish", share."""
    species = species_of(name)
    return species.code if species.name else fold(name)


def is_in_numbers(header: str, column: pd.Series) -> bool:
    """Whether a catch counts fish. With no unit in the header, whole values of modest size are taken to."""
    unit = species_of(header).unit
    values = known_numbers(column)
    return unit == "number" if unit else is_whole(values) and bool(len(values)) and bool(np.median(values) < 200)

"""Telling catch columns from covariates, and naming the species and unit of each."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from cpue_core.support.text import fold, word_set, words
from cpue_core.support.values import is_numeric, is_whole, known_numbers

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
_DERIVED = re.compile(
    r"cpue|cpua|pue$|^(rate|pres|presence|pos|positive|pa|bin|pc|pca|prop|pct|perc|percent|ratio|log|ln|sqrt|hab|per"
    r"|share|mean|avg|average|pred|resid|cluster|subsample|price)$"
)
_COVARIATE = word_set(
    "id set sets trip haul lance vessel boat crew bait light lights lightsticks hook hooks float floats basket "
    "baskets hbf hpb sst sss ssh chl soi nao iod mld loa grt trb gt hp imo lat lon long depth length temp "
    "temperature wind moon lunar soak time hour hours min minutes speed area zone gear fleet flag code grid day "
    "days month year size line lines leg pass season quarter effort fuel tonnage licence license permit row "
    "record page quad"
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


@lru_cache(maxsize=4096)
def species_of(header: str) -> Species:
    parts = words(header)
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
    if len(rest) > 1 and _CODES.get("".join(rest[1:])) == rest[0].upper():
        code = rest[0].upper()
    elif len(rest) > 1 and _CODES.get("".join(rest[:-1])) == rest[-1].upper():
        code = rest[-1].upper()
    return Species(code, unit, " ".join(fate), bool(_CATCH.intersection(parts) or fate))


def species_title(header: str) -> str:
    """The header, with the species' name if it is a code."""
    name = species_of(header).name
    return f"{header} ({name})" if name and fold(name.split()[0]) not in fold(header) else header


def is_derived(header: str) -> bool:
    return any(_DERIVED.search(word) for word in words(header))


def is_amount_header(header: str) -> bool:
    return not _COVARIATE.intersection(words(header))


def is_catch(header: str, column: pd.Series) -> bool:
    if not is_numeric(column) or is_derived(header):
        return False
    species, values = species_of(header), known_numbers(column)
    if len(values) and (values < 0).mean() > 0.1:
        return False
    if species.name or (species.says_catch and not _COVARIATE.intersection(species.code.split())):
        return True
    if not len(values) or not is_amount_header(header) or species.code.split()[:1] in (["total"], ["column"]):
        return False
    if species.unit in ("kg", "t", "lb") or (species.unit and not species.code and species.unit != "number"):
        return True
    # An unlisted code or name: catches have zeros and a long tail, which codes and measurements lack.
    zeros, skewed = (values == 0).mean(), values.max() > 4 * np.median(values[values > 0]) if values.any() else False
    if species.unit or re.fullmatch(r"[A-Z]{3,4}", header):
        return bool(zeros == 1 or skewed or (zeros > 0 and len(np.unique(values)) > 2))
    return bool(zeros >= 0.1 and skewed and len(np.unique(values)) > 5)


def is_in_numbers(header: str, column: pd.Series) -> bool:
    """Whether a catch counts fish. With no unit in the header, whole values of modest size are taken to."""
    unit, values = species_of(header).unit, known_numbers(column)
    return unit == "number" if unit else is_whole(values) and bool(len(values)) and bool(np.median(values) < 200)

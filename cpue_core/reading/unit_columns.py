"""Columns that state, on each row, what the catch or the effort is measured in."""

import re

import pandas as pd

from cpue_core.reading.roles.effort_headers import effort_header, effort_kind
from cpue_core.reading.species import species_of
from cpue_core.support.text import fold, label, word_set, words
from cpue_core.support.values import is_text

_MOST_UNITS = 12
_UNIT = word_set("unit units uom unidad unidades unidade unite unites measure measures medida mesure metric")
_KIND = word_set("type kind basis tipo")
_CODE = word_set("code cd id cod codigo")
_FILLER = word_set("of de du d do da la name desc description fishing pesca peche") | _CODE
_EFFORT = word_set("effort eff esfuerzo esforco")
_MEASURED = _EFFORT | word_set(
    "catch captura capture prise weight wt wgt peso poids amount quantity qty cantidad quantidade quantite landed "
    "landing landings value duration duracion duracao duree time tiempo tempo temps soak area distance measurement cpue"
)
_CATCH_UNITS = {
    "presence": "presence presencia presenca occurrence",
    "weight": "biomass biomasa biomassa biomasse",
    "number": "individuals individuos individus abundance conteo contagem ejemplares unidades",
    "kg": "kilo kilogram kilograms kilogramos quilos",
    "t": "ton tonne tonelada",
    "lb": "pound pounds libras livres",
    "g": "grams gramos gramas grammes",
    "boxes": "box boxes cajas caixas caisses",
}


def _catch_unit(level: str) -> str | None:
    for unit, names in _CATCH_UNITS.items():
        if word_set(names).intersection(words(level)):
            return unit
    species = species_of(level)
    return None if species.code else species.unit


def _effort_unit(level: str) -> str | None:
    names = [name for name in (level, f"{level}s") if effort_header(name)]
    return effort_kind(names[0]) if names else None


def _names_a_unit(header: str) -> bool:
    """Whether a header names a unit of measure, as weight_units and UOM do, and not a management unit."""
    parts = set(words(header)) - _FILLER
    glued = f"({'|'.join(_MEASURED)})({'|'.join(_UNIT)})"
    if parts & _UNIT:
        return parts <= _UNIT | _KIND | _MEASURED
    return bool(re.fullmatch(glued, fold(header)) or (parts & _KIND and parts & _EFFORT and parts <= _KIND | _EFFORT))


def stated_units(header: str, column: pd.Series, is_effort_unitless: bool = False) -> list[str | float]:
    """Return a column's levels if they are two or more units, as its header or the levels themselves show.

    Under other headers, pots and nets are units only if the effort's own header names none.
    """
    is_named = _names_a_unit(header)
    if not is_text(column) and not (is_named and (_CODE | _KIND).intersection(words(header))):
        return []
    if is_text(column) and not is_named and len(column.cat.categories) > _MOST_UNITS:
        return []
    levels = sorted(column.dropna().unique().tolist())
    texts = [label(level) for level in levels]
    if is_named:
        units = {_catch_unit(text) or _effort_unit(text) or fold(text) for text in texts}
        return levels if len(units) > 1 else []
    # Letters such as N, W and T are codes for many things.
    if all(len(text) < 2 for text in texts):
        return []
    for unit_of in (_catch_unit, _effort_unit) if is_effort_unitless else (_catch_unit,):
        known = [unit for unit in map(unit_of, texts) if unit]
        if len(set(known)) > 1 and len(known) > 0.6 * len(texts):
            return levels
    return []

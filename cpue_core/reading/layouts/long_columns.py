"""Whether a table has a row for each species, and which columns then give the species and its catch."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cpue_core.reading.roles.catch import Standing, standing
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.headers import MONEY, is_label
from cpue_core.reading.species import (
    is_amount_header,
    is_derived,
    is_rate,
    names_an_animal,
    species_key,
    species_of,
)
from cpue_core.support.text import fold, word_set, words
from cpue_core.support.values import as_text, is_numeric, is_text

_STANDARD_SPECIES = re.compile(r"species|spp?\b|especie|espece|taxon|common ?name|scientific ?name")
_OTHER_SPECIES = re.compile(
    r"(valid|fao|itis|worms)?(spec|spc|taxa|aphia|sci|latin|fish|art|alpha3|3alpha)(id|code|cd|name)?|(species|spp?)(no|nr|num)"
    r"|nombre(comun|cientifico)|nome(comum|cientifico)|nom(commun|scientifique)"
)
_NOT_SPECIES = re.compile(
    r"target|directed|sought|tactic|permit|fishery|cluster|main|objetivo|alvo|cible|bait|cebo|isca|appat|richness|diversity"
)
_UNIT = re.compile(r"(catch)?(units?|unidade?|unite)")
_OTHER_UNIT = re.compile(r"(weight|wt|wgt|amount|quantity|qty|landed|landing)units?|uom|units?ofmeasure(ment)?")
_PLAIN_AMOUNTS = ("", "total", "amount", "value", "quantity", "qty", "cantidad", "quantidade", "quantite")
_WEIGHTS = ("kg", "t", "lb", "weight")
_SIZES = word_set("length len lngt tl fl cl size sex talla sexo taille sexe age edad grade fate disposition maturity")
# What differs between the rows of one species in a set, or between its species.
OF_THE_FISH = MONEY | word_set(
    "length len lngt tl fl size sex stage maturity age grade category class fate condition disposition price "
    "weight wt wgt mean avg talla sexo taille sexe comprimento comment comments notes remarks"
)


def species_columns(frame: pd.DataFrame, wanted: Collection[str]) -> tuple[list[str], bool]:
    """The columns that name a species on each row, and whether by a standard header or by FAO codes."""
    headers = [h for h in frame.columns if not _NOT_SPECIES.search(fold(h)) and frame[h].notna().any()]
    named = [h for h in headers if _STANDARD_SPECIES.search(" ".join(words(h))) and not species_of(h).unit]
    standard = named or [header for header in headers if _holds_codes(frame[header])]
    others = [
        header
        for header in headers
        if header not in standard
        and (
            (_OTHER_SPECIES.fullmatch(fold(header)) and (is_text(frame[header]) or fold(header) != "fish"))
            or (is_text(frame[header]) and (_holds_animals(header, frame[header]) or holds(frame[header], wanted)))
        )
    ]
    return [*standard, *others], bool(standard)


def _holds_codes(column: pd.Series) -> bool:
    levels = column.cat.categories[:50] if is_text(column) else []
    return sum(len(code) == 3 and bool(species_of(code).name) for code in levels) >= max(2, 0.8 * len(levels))


def _holds_animals(header: str, column: pd.Series) -> bool:
    levels = column.cat.categories[:50]
    is_other = not is_amount_header(header) or is_label(header)  # boats and grounds are named after fish too
    return not is_other and sum(map(names_an_animal, levels)) >= max(2, len(levels) / 2)


def wanted_levels(column: pd.Series, wanted: Collection[str]) -> list[str]:
    """The species that a recipe names, plainly or with a unit as in Ling_kg."""
    keys = {species_key(form) for name in wanted for form in (name, name.rpartition("_")[0]) if form}
    levels = as_text(column).cat.categories
    if not keys or len(levels) > 5_000:
        return []
    # A column of dates has thousands of levels, and none can be a species whose name has letters.
    if all(re.search(r"[^\W\d_]", key) for key in keys):
        levels = levels[levels.str.contains(r"[^-/.:0-9 ]")]
    return [level for level in levels if species_key(level) in keys]


def holds(column: pd.Series, wanted: Collection[str]) -> bool:
    return bool(wanted_levels(column, wanted))


def unit_columns(frame: pd.DataFrame) -> list[str]:
    """A column that says whether each row's amount is a weight or a number."""
    return [
        h
        for h in frame.columns
        # Under the other headers one unit alone is passed over, so that stored recipes keep their columns' names.
        if (_UNIT.fullmatch(fold(h)) or (_OTHER_UNIT.fullmatch(fold(h)) and frame[h].nunique() > 1))
        and is_text(frame[h])
        and all(species_of(unit).unit for unit in frame[h].cat.categories)
    ][:1]


def has_species_columns(headers: Sequence[str]) -> bool:
    """A table with a column for each species can still name its target species on each row."""
    animals = {species_of(header).code for header in headers if names_an_animal(header)}
    return any(species_of(header).name for header in headers) or len(animals) > 1


def standard_amounts(headers: Sequence[str]) -> list[str]:
    plain = [header for header in headers if species_of(header).code in _PLAIN_AMOUNTS]
    weighed = [h for h in headers if h not in plain and species_of(h).unit in _WEIGHTS and is_amount_header(h)]
    weighed = [header for header in weighed if not is_rate(header)]
    return plain if any(species_of(header).unit != "number" for header in plain) else [*plain, *weighed]


def named_amounts(frame: pd.DataFrame, headers: Sequence[str]) -> list[str]:
    """Columns whose headers speak of a catch, a number or a weight, with the standard ones first."""

    def says_so(header: str) -> bool:
        if is_rate(header) or is_label(header) or not is_amount_header(header):
            return False
        is_glued = re.fullmatch(r"(total|tot|catch|cat|exp)+(wt|wgt|weight|no|num|number|kg|count)", fold(header))
        return bool(species_of(header).unit or is_glued) or standing(header, frame[header]) >= Standing.POOLED

    return list(dict.fromkeys([*standard_amounts(headers), *filter(says_so, headers)]))


def numeric_headers(frame: pd.DataFrame, taken: Collection[str]) -> list[str]:
    def is_effort(header: str) -> bool:
        said = effort_header(header)
        return said is not None and said.kind.name != "landings"

    free = [header for header in frame.columns if header not in taken and not is_effort(header)]
    return [header for header in free if not is_derived(header) and is_numeric(frame[header])]


def is_of_the_fish(header: str) -> bool:
    return bool(OF_THE_FISH.intersection(words(header))) or is_derived(header) or is_rate(header)


def numbers_rows(column: pd.Series) -> bool:
    return not is_text(column) and len(column) > 2 and column.is_unique and bool((np.mod(column, 1) == 0).all())


def holds_numbers(column: pd.Series) -> bool:
    """Such as 21740 or 04A, which name a species less well than words do."""
    return not is_text(column) or column.cat.categories.str.contains(r"\d").mean() > 0.5


def is_size_class(header: str) -> bool:
    """The size, sex, age or fate of the fish on a row, and not the size of a vessel, a mesh or a hook."""
    parts = set(words(header))
    return bool(parts & _SIZES) and parts <= _SIZES | word_set(
        "mm cm class group market bin fish total fork carapace shell code"
    )


def with_genus(frame: pd.DataFrame, names: pd.Series) -> pd.Series:
    """A name that several genera share, such as americanus, gets its genus."""
    header = next((header for header in frame.columns if fold(header) in ("genus", "genero")), None)
    if header is None:
        return names
    genera = as_text(frame[header])
    shared = genera.groupby(names, observed=True).transform("nunique").gt(1) & genera.notna()
    if not shared.any():
        return names
    return names.astype(object).mask(shared, genera.astype(str) + " " + names.astype(str)).astype("category")

"""The columns of a table with a row for each species: which give the species, its catch, and the set."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from cpue_core.reading.roles.catch import CatchCertainty, catch_certainty
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.evidence import count_distinct, varies_within
from cpue_core.reading.roles.headers import MONEY, is_label
from cpue_core.reading.species import (
    is_amount_header,
    is_derived,
    is_rate,
    names_an_animal,
    species_key,
    species_of,
)
from cpue_core.reading.table import Table
from cpue_core.support.arrays import Ints, combine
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
_BESIDE_SIZES = word_set("mm cm class group market bin fish total fork carapace shell code")
# What differs between the rows of one species in a set, or between its species.
OF_THE_FISH = MONEY | word_set(
    "length len lngt tl fl size sex stage maturity age grade category class fate condition disposition price "
    "weight wt wgt mean avg talla sexo taille sexe comprimento comment comments notes remarks"
)
SET_KEY = re.compile(
    r"(id|no|nr|num|numero|cod|code)?(de|do)?(set|haul|tow|trawl|shot|operation|event|lance|lanco|calee|trait)"
    r"(id|no|nr|num|number|key|code|ref)?|id|key"
)
TRIP_KEY = re.compile(
    r"(id|no|num)?(trip|cruise|viaje|viagem|marea|maree)(id|identifier|no|nr|num|number|code|ref|key)?"
)
_PLACES = re.compile("station|stn|site|estacion|estacao|haul|tow|trawl|event")
_OF_ROWS = word_set("row record line obs observation serial seq sequence fish specimen catch")


def species_columns(frame: pd.DataFrame, wanted: Collection[str]) -> tuple[list[str], bool]:
    """Return the columns that name a species on each row, and whether any has a standard header or FAO codes."""
    headers = [h for h in frame.columns if not _NOT_SPECIES.search(fold(h)) and frame[h].notna().any()]
    named = [h for h in headers if _STANDARD_SPECIES.search(" ".join(words(h))) and not species_of(h).unit]
    standard = named or [header for header in headers if _holds_codes(frame[header])]
    others = [h for h in headers if h not in standard and _may_name_species(h, frame[h], wanted)]
    return [*standard, *others], bool(standard)


def _holds_codes(column: pd.Series) -> bool:
    levels = column.cat.categories[:50] if is_text(column) else []
    return sum(len(code) == 3 and bool(species_of(code).name) for code in levels) >= max(2, 0.8 * len(levels))


def _may_name_species(header: str, column: pd.Series, wanted: Collection[str]) -> bool:
    has_header = bool(_OTHER_SPECIES.fullmatch(fold(header)))
    if not is_text(column):
        return has_header and fold(header) != "fish"  # numbers under that header are a catch
    levels = column.cat.categories[:50]
    is_other = not is_amount_header(header) or is_label(header)  # boats and grounds are named after fish too
    has_animals = not is_other and sum(map(names_an_animal, levels)) >= max(2, len(levels) / 2)
    return has_header or has_animals or bool(wanted_levels(column, wanted))


def wanted_levels(column: pd.Series, wanted: Collection[str]) -> list[str]:
    """Return the column's species that a recipe names, plainly or with a unit as in Ling_kg."""
    keys = {species_key(form) for name in wanted for form in (name, name.rpartition("_")[0]) if form}
    levels = as_text(column).cat.categories
    if not keys or len(levels) > 5_000:
        return []
    # A column of dates has thousands of levels, and none can be a species whose name has letters.
    if all(re.search(r"[^\W\d_]", key) for key in keys):
        levels = levels[levels.str.contains(r"[^-/.:0-9 ]")]
    return [level for level in levels if species_key(level) in keys]


def unit_columns(frame: pd.DataFrame) -> list[str]:
    """Return the column, if there is one, that says whether each row's amount is a weight or a number."""
    for header, column in frame.items():
        # Under the other headers one unit alone is passed over, so that stored recipes keep their columns' names.
        is_named = _UNIT.fullmatch(fold(header)) or (_OTHER_UNIT.fullmatch(fold(header)) and column.nunique() > 1)
        if is_named and is_text(column) and all(species_of(unit).unit for unit in column.cat.categories):
            return [header]
    return []


def has_species_columns(headers: Sequence[str]) -> bool:
    """Whether the headers name species. Such a table is wide, even if it names its target on each row."""
    animals = {species_of(header).code for header in headers if names_an_animal(header)}
    return any(species_of(header).name for header in headers) or len(animals) > 1


def standard_amounts(headers: Sequence[str]) -> list[str]:
    plain = [header for header in headers if species_of(header).code in _PLAIN_AMOUNTS]
    weighed = [h for h in headers if h not in plain and species_of(h).unit in _WEIGHTS and is_amount_header(h)]
    weighed = [header for header in weighed if not is_rate(header)]
    return plain if any(species_of(header).unit != "number" for header in plain) else [*plain, *weighed]


def named_amounts(frame: pd.DataFrame, headers: Sequence[str]) -> list[str]:
    """Return the columns whose headers speak of a catch, a number or a weight, with the standard ones first."""

    def says_so(header: str) -> bool:
        if is_rate(header) or is_label(header) or not is_amount_header(header):
            return False
        is_glued = re.fullmatch(r"(total|tot|catch|cat|exp)+(wt|wgt|weight|no|num|number|kg|count)", fold(header))
        return (
            bool(species_of(header).unit or is_glued) or catch_certainty(header, frame[header]) >= CatchCertainty.POOLED
        )

    return list(dict.fromkeys([*standard_amounts(headers), *filter(says_so, headers)]))


def numeric_headers(frame: pd.DataFrame, taken: Collection[str]) -> list[str]:
    def is_effort(header: str) -> bool:
        effort = effort_header(header)
        return effort is not None and effort.kind.name != "landings"

    free = [header for header in frame.columns if header not in taken and not is_effort(header)]
    return [header for header in free if not is_derived(header) and is_numeric(frame[header])]


def is_of_the_fish(header: str) -> bool:
    """Whether a column describes the fish on a row, and so may differ within a set."""
    return bool(OF_THE_FISH.intersection(words(header))) or is_derived(header) or is_rate(header)


def numbers_rows(column: pd.Series) -> bool:
    """Whether a column has a different whole number on every row."""
    return not is_text(column) and len(column) > 2 and column.is_unique and bool((np.mod(column, 1) == 0).all())


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column holds codes such as 21740 or 04A, which name a species less well than words do."""
    return not is_text(column) or column.cat.categories.str.contains(r"\d").mean() > 0.5


def is_size_class(header: str) -> bool:
    """Whether a header is the size, sex, age or fate of fish, and not the size of a vessel, a mesh or a hook."""
    parts = set(words(header))
    return bool(parts & _SIZES) and parts <= _SIZES | _BESIDE_SIZES


def with_genus(frame: pd.DataFrame, names: pd.Series) -> pd.Series:
    """Return the names, with the genus before any that several genera share, such as americanus."""
    header = next((header for header in frame.columns if fold(header) in ("genus", "genero")), None)
    if header is None:
        return names
    genera = as_text(frame[header])
    shared = genera.groupby(names, observed=True).transform("nunique").gt(1) & genera.notna()
    if not shared.any():
        return names
    return names.astype(object).mask(shared, genera.astype(str) + " " + names.astype(str)).astype("category")


def named_ids(frame: pd.DataFrame, headers: Sequence[str]) -> list[str]:
    """Return the columns whose headers say that they number the sets. A plain "id" may number the rows instead."""
    named = [header for header in headers if SET_KEY.fullmatch(fold(header))]
    return [header for header in named if fold(header) not in ("id", "key") or not frame[header].is_unique]


def full_key(headers: Sequence[str], ids: Sequence[str], roles: Mapping[str, str]) -> list[str]:
    """Return the columns that identify a set: its `ids`, which often start again, and its trip, date and place."""
    trips = [header for header in headers if TRIP_KEY.fullmatch(fold(header))]
    described = [header for role, header in roles.items() if not (ids and role in ("effort", "effort_multiplier"))]
    return list(dict.fromkeys([*ids, *trips, *described]))


def number_sets(files: Ints, frame: pd.DataFrame, key: Sequence[str]) -> tuple[Ints, Ints]:
    """Return the set of each row, and the first row of each set. A set lies within one file."""
    return combine([files, *(frame[header] for header in key)])


def continued(
    table: Table, headers: Sequence[str], described: Sequence[str], ids: Sequence[str]
) -> tuple[pd.DataFrame, int]:
    """Fill the rows that have no date, position or effort from the set above. Return the frame and their number."""
    frame = table.frame
    blank = frame[list(described)].isna().all(axis=1).to_numpy() & (np.diff(table.files, prepend=-1) == 0)
    for header in ids:
        blank &= (frame[header].isna() | (frame[header] == frame[header].ffill().shift())).to_numpy()
    if not described or not blank.any():
        return frame, 0
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(frame))))
    return frame.assign(**{header: frame[header].array.take(source) for header in headers}), int(blank.sum())


def further_ids(
    frame: pd.DataFrame, headers: Sequence[str], sets: Ints, species: pd.Series, has_ids: bool
) -> list[str]:
    """Return labels such as a station, if they part the `sets` into smaller ones that still hold several species."""
    pairs = count_distinct(sets, species)
    several_before = pairs > sets.max() + 1

    def keeps_species_together(labels: Sequence[str]) -> bool:
        parts, first = combine([sets, *(frame[header] for header in labels)])
        return not several_before or count_distinct(parts, species) > 1.05 * len(first)

    labels = [header for header in headers if is_label(header) and not _OF_ROWS.intersection(words(header))]
    varying = [header for header in labels if not numbers_rows(frame[header]) and varies_within(sets, frame[header])]
    labels = [header for header in varying if keeps_species_together([header])]
    if not labels or not keeps_species_together(labels):
        # A sample can be of one species, but a station cannot.
        labels = [] if has_ids else [header for header in varying if _PLACES.search(fold(header))]
    if not labels:
        return []
    repeats_left = len(frame) - count_distinct(sets, species, *(frame[header] for header in labels))
    return labels if not has_ids or repeats_left < (len(frame) - pairs) / 2 else []

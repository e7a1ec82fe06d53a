"""The columns that could be covariates, each as a term of the kind that suits it.

An identifier, a second copy of the position or the effort, and anything that was caught or made from a catch is never
offered. It would explain much and mean nothing. Each can still be added by hand.
"""

import numpy as np
import pandas as pd

from cpue_core.advice.terms import vocabulary
from cpue_core.logbook.lineage import sources_of
from cpue_core.logbook.records import Records
from cpue_core.logbook.summaries import has_positions
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.stages import Coded
from cpue_core.reading.roles.catch import is_catch
from cpue_core.reading.roles.effort_headers import effort_kind
from cpue_core.reading.species import is_amount_header, is_derived, is_rate, names_an_animal, species_of
from cpue_core.recipe.computed import Experience, Formula, FromDate
from cpue_core.recipe.data import Bins, VesselMeanYear
from cpue_core.recipe.model import Term
from cpue_core.recipe.roll_up import MERGED_RECORDS, MERGED_VESSELS
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, combine, distinct_per_group, group_mean, seeded_subset
from cpue_core.support.text import word_set, words
from cpue_core.support.values import is_numeric, is_whole, known_numbers

MOST_LEVELS = 12  # a number with no more values than this is offered as a factor
_ALWAYS_SUITABLE = ("flag", "effort", "quarter")
_CLASSES = word_set(
    "flag fleet gear area zone region stratum bait target type class port sector permit method season metier arte zona"
)
_MEASURES = (
    vocabulary.LENGTH
    | vocabulary.VESSEL_SIZE
    | word_set("lbp beam capacity age speed size depth duration days hours time soak puissance")
)
_NAMED = vocabulary.VESSEL | word_set(
    "ves bateau trip marea viaje viagem maree cruise voyage master owner company logbook log record row page form "
    "sheet station sample licence license"
)
_EVENTS = word_set("set haul tow trawl shot lance calee operation event")
_NUMBERING = word_set("no nr num number numero seq sequence order code")
_IDENTIFYING = word_set("id key uid uuid serial ref imo mmsi ircs callsign cfr reg registration matricula")
_GEAR_AND_WATER = word_set("hook hooks basket baskets float floats light lights sticks sst temp temperature")
_DATES = word_set("date datetime timestamp fecha")
_YIELD = word_set("revenue income earnings bycatch discard discards ingreso receita recette")
_POSITIONS = word_set(
    "lat lon long lng latitude longitude latitud longitud latc lonc easting northing utm grid igrid square cell cwp"
)


def descriptive_columns(data: Preparation) -> list[str]:
    """Return the columns that describe the fishing, and vary. Time, position and vessel have terms of their own."""
    return _descriptive_columns(data.coded, data.species)


def spare_terms(data: Preparation) -> list[Term]:
    """Return the terms on offer: month, one for each descriptive column, position and vessel."""
    return _spare_terms(data.coded, data.species)


@remembered(keep=4)
def _descriptive_columns(coded: Coded, species: tuple[str, ...]) -> list[str]:
    records = coded.selection.records.take(seeded_subset(len(coded.selection.records), 20_000))
    dataset, derived = coded.selection.dataset, coded.filtered.derived
    roles = {dataset.names[header] for header in dataset.roles.values()} - {"flag", "effort"}
    skipped = {*roles, *species, "date", *TIME_STEPS, "month", "lat", "lon", "vessel", TRIP, OTHER_TRIP}
    skipped |= {MERGED_RECORDS, MERGED_VESSELS}  # they measure effort
    skipped |= {rule.name for rule in derived if isinstance(rule, Bins) and rule.column in species}
    formulas = [rule.name for rule in derived if isinstance(rule, Formula)]
    for rule in derived:
        sources = sources_of(dataset, derived, rule.name)
        if not sources.isdisjoint(species) and not sources.union([rule.name]).isdisjoint(formulas):
            skipped.add(rule.name)
    # The formula of the effort is on offer as the effort.
    skipped.update(name for name in formulas if name == dataset.roles.get("effort"))
    suitable = {*_ALWAYS_SUITABLE, *(rule.name for rule in derived)}
    catches = [np.nan_to_num(records.numbers(name)) for name in species if name in records]

    def is_descriptive(name: str) -> bool:
        column = records[name].dropna()
        if column.nunique() < 2 or len(column) < len(records) / 2:
            return False
        if name in suitable:
            return True
        return not (_is_identifier(records, name) or _is_copy(records, name) or _is_from_catch(records, name, catches))

    return [name for name in records.names if name not in skipped and is_descriptive(name)]


@remembered(keep=4)
def _spare_terms(coded: Coded, species: tuple[str, ...]) -> list[Term]:
    records = coded.selection.records.take(seeded_subset(len(coded.selection.records), 20_000))
    made = {rule.name: rule for rule in coded.filtered.derived}
    terms = [Term(kind="factor", column="month")] if "month" in records and records["month"].nunique() > 1 else []
    for name in _descriptive_columns(coded, species):
        column = records[name].dropna()
        distinct = column.nunique()
        rule = made.get(name)
        is_exempt = name in _ALWAYS_SUITABLE or not (rule is None or isinstance(rule, Formula | Experience))
        if not is_exempt and _follows_year(records, name):
            continue
        is_code = bool({*_CLASSES, "code", "id"} & set(words(name))) and not _MEASURES & set(words(name))
        if isinstance(rule, VesselMeanYear):
            terms.append(Term(kind="linear", column=name))
        elif isinstance(rule, FromDate) and rule.cycle and distinct > MOST_LEVELS:
            terms.append(Term(kind="cyclic", column=name, range=rule.cycle))
        elif isinstance(rule, FromDate | Experience):
            # As a factor, the years of experience of a steady fleet would be the years again.
            terms.append(Term(kind="smooth", column=name, k=5) if distinct > 6 else Term(kind="linear", column=name))
        elif is_numeric(column) and not is_code and distinct > MOST_LEVELS:
            terms.append(Term(kind="smooth", column=name, k=6))
        elif distinct <= min(300, len(column) / 3):
            terms.append(Term(kind="factor", column=name))
    if has_positions(records):
        terms.append(Term(kind="spatial", columns=("lon", "lat")))
    if "vessel" in records and MERGED_VESSELS not in records:
        terms.append(Term(kind="random", column="vessel"))
    return terms


def _is_identifier(records: Records, name: str) -> bool:
    parts = set(words(name))
    column = records[name].dropna()
    distinct = column.nunique()
    is_measure = bool(parts & _MEASURES)
    if name.startswith("column ") or not any(word.isalpha() for word in parts):
        return True
    if not is_measure and not parts & _CLASSES:
        is_numbered = parts & (_NAMED | _EVENTS) and (parts & _NUMBERING or len(parts) == 1)
        if parts & _IDENTIFYING or (is_numbered and distinct > 2) or (parts & _NAMED and distinct > MOST_LEVELS):
            return True
    if distinct > MOST_LEVELS and _lies_within_years(records, name):
        return True
    if is_measure:
        return False
    if is_numeric(column):
        values = known_numbers(column)
        if not is_whole(values):
            return False
        is_nearly_unique = distinct > 0.9 * len(column) > 50
        is_long_and_not_round = values.min() >= 1e4 and (values % 10 > 0).mean() > 0.5
        if is_nearly_unique or is_long_and_not_round:
            return True
    if "vessel" not in records or (parts & _CLASSES and distinct <= MOST_LEVELS):
        return False
    known = records.take((records[name].notna() & records["vessel"].notna()).to_numpy())
    vessels = len(known.levels("vessel"))
    one_each = vessels > 2 and len(combine([known[name], known["vessel"]])[1]) <= 1.1 * vessels
    return one_each and distinct >= 0.9 * vessels


def _lies_within_years(records: Records, name: str) -> bool:
    """Whether values that repeat do so within one year only, as dates and the numbers of trips do."""
    known = records.take(records[name].notna().to_numpy())
    codes = known.codes(name)
    repeated = np.bincount(codes) > 1
    if len(known.levels("year")) < 3 or repeated[codes].mean() < 0.5:
        return False
    return bool((distinct_per_group(codes, known["year"])[repeated] == 1).mean() > 0.9)


def _is_copy(records: Records, name: str) -> bool:
    """Whether a column gives the position, the time or the effort again."""
    parts = set(words(name))
    if effort_kind(name) == "hundred hooks" or (parts & _DATES and not parts & _MEASURES):
        return True
    if parts & {"year", "yr", "ano", "annee"} and not parts & {"built", "build"}:
        return True
    if "month" in records and _is_renamed(records, name, [records["month"]]):
        return True
    if has_positions(records) and _is_position(records, name):
        return True
    others = [other for other in ("lat", "lon", "effort", "year", "date") if other in records]
    values = records.numbers(name)
    return is_numeric(records[name]) and any(_correlation(values, records.numbers(other)) > 0.995 for other in others)


def _is_position(records: Records, name: str) -> bool:
    parts = set(words(name))
    values = records.numbers(name)
    lon, lat = records.numbers("lon"), records.numbers("lat")
    if parts & _POSITIONS and not parts & (_MEASURES - {"length"} | {"line"}):
        return True
    if not parts & _CLASSES:
        grids = ([lon // size, lat // size] for size in (1, 2, 5, 10))
        if not parts & _MEASURES and any(_is_renamed(records, name, cells) for cells in grids):
            return True
        known = np.isfinite(values + lon + lat)
        plane = np.column_stack([np.ones(len(lon)), lon, lat])[known]
        if known.sum() > 20 and _correlation(plane @ np.linalg.lstsq(plane, values[known])[0], values[known]) > 0.999:
            return True
    for axis in (lat, lon) if is_numeric(records[name]) else ():
        # The corner or centre of a coarser cell, or the position of the haul's other end.
        near = np.fmin(np.abs(np.abs(values) - np.abs(axis)), np.abs((values - axis + 180) % 360 - 180)) <= 5
        if near[np.isfinite(values + axis)].mean() > 0.95 and _correlation(values, axis) > 0.7:
            return True
    return False


def _follows_year(records: Records, name: str) -> bool:
    known = records.take(records[name].notna().to_numpy())
    return len(combine([known["year"], known[name]])[1]) == len(known.levels("year"))


def _is_renamed(records: Records, name: str, columns: list[pd.Series] | list[Floats]) -> bool:
    """Whether the column has one value for each combination of the others, and they are more than a few."""
    count = len(combine(columns)[1])
    return count > 4 and count == len(combine([records[name]])[1]) == len(combine([*columns, records[name]])[1])


def _cuts(codes: Ints, values: Floats) -> bool:
    """Whether the levels are classes of the values, with ranges that do not overlap."""
    ranges = pd.Series(values).groupby(codes).agg(["min", "max"]).sort_values("min")
    return len(ranges) > 1 and bool((ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all())


def _is_from_catch(records: Records, name: str, catches: list[Floats]) -> bool:
    """Whether a column is a catch or was made from one, by its header or by its values."""
    if _names_a_catch(name, records[name]):
        return True
    numeric = is_numeric(records[name])
    values = records.numbers(name)
    codes = records.codes(name) + 1
    has_few_levels = codes.max() <= MOST_LEVELS
    if len(catches) > 1 and has_few_levels and _names_largest(codes, catches):
        return True
    effort = records.numbers("effort") if "effort" in records else 1.0
    filled = (np.nan_to_num(values) != 0 if numeric else codes > 0).astype(float)
    ranks = _ranks(values)
    for catch in [*catches, np.sum(catches, axis=0)] if catches else ():
        caught = (catch > 0).astype(float)
        catch_ranks, rate_ranks = _ranks(catch), _ranks(catch / effort)
        if _correlation(filled, caught) > 0.9:
            return True
        if numeric and (_correlation(ranks, rate_ranks) > 0.9 or _correlation(ranks, catch_ranks) > 0.97):
            return True
        if has_few_levels:
            outcomes = (caught, rate_ranks, catch_ranks)
            is_explained = any(_correlation(group_mean(codes, outcome)[codes], outcome) > 0.9 for outcome in outcomes)
            if is_explained or _cuts(codes, catch) or _cuts(codes, rate_ranks):
                return True
    return False


def _names_a_catch(name: str, column: pd.Series) -> bool:
    parts = set(words(name))
    is_index = is_derived(name) and ("pue" in name.lower() or not parts & (_GEAR_AND_WATER | _MEASURES))
    if is_index or is_rate(name) or parts & _YIELD:
        return True
    if not is_numeric(column):
        return False
    species = species_of(name)
    is_weighed = species.unit in ("kg", "t", "lb") and not parts & {"bait", "sinker", "lead", "vessel", *_MEASURES}
    is_species = bool(species.name or species.says_catch)
    return is_weighed or is_species or _is_rare_catch(name, column) or is_catch(name, column)


def _names_largest(codes: Ints, catches: list[Floats]) -> bool:
    """Whether a label says which species was caught most, so exactly that it must have been made from the catches."""
    caught = np.max(catches, axis=0) > 0
    largest = np.argmax(catches, axis=0)[caught]
    if len(largest) < 50 or np.bincount(largest).max() > 0.9 * len(largest):
        return False
    table = pd.crosstab(codes[caught], largest)
    return bool(table.max(axis=1).sum() > 0.99 * len(largest))


def _is_rare_catch(name: str, column: pd.Series) -> bool:
    """Whether a column names an animal, or is an amount that is nearly always zero and names nothing else."""
    if not is_amount_header(name):
        return False
    if any(map(names_an_animal, (name, *words(name)))):
        return True
    values = known_numbers(column)
    return bool(values.min() == 0 and np.mean(values == 0) > 0.9 and values.max() > 1)


def _ranks(values: Floats) -> Floats:
    return pd.Series(values).rank().to_numpy()


def _correlation(a: Floats, b: Floats) -> float:
    """Return the absolute value of the correlation, or zero if either is constant."""
    known = np.isfinite(a + b)
    a, b = a[known], b[known]
    return abs(float(np.corrcoef(a, b)[0, 1])) if len(a) > 5 and a.std() > 0 and b.std() > 0 else 0.0

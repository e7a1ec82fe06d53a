"""Catches given a row a species, as a column a species."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.reading import limits
from cpue_core.reading.layouts.stack import Table
from cpue_core.reading.roles.recognise import recognise_catch, recognise_roles
from cpue_core.reading.species import is_amount_header, is_derived, species_of
from cpue_core.recipe.data import Reading
from cpue_core.support.arrays import Ints, combine, distinct_per_group
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted, words
from cpue_core.support.values import as_numbers, as_text, is_numeric, is_text, relabelled

SET_KEY = re.compile(
    r"(id|no|nr|num|numero|cod|code)?(de|do)?(set|haul|tow|trawl|shot|operation|event|lance|lanco|calee|trait)"
    r"(id|no|nr|num|number|key|code|ref)?|id|key"
)
TRIP_KEY = re.compile(r"(id|no|num)?(trip|cruise|viaje|viagem|marea|maree)(id|no|nr|num|number|code|ref|key)?")
_SPECIES = re.compile(r"species|spp?\b|especie|espece|taxon|common ?name|scientific ?name")
_TARGET = re.compile(r"target|tactic|permit|fishery|cluster|main|objetivo|alvo|cible|bait|cebo|isca|appat")
_UNIT = re.compile(r"(catch)?(units?|unidade?|unite)")
_AMOUNT = ("", "total", "amount", "value", "quantity", "qty", "cantidad", "quantidade", "quantite")
_SUFFIX = {"number": "_n", "kg": "_kg", "t": "_t", "lb": "_lb", "weight": "_wt", None: ""}


def _species_columns(frame: pd.DataFrame) -> list[str]:
    """Columns that name a species on each row: by their header, or failing that by holding FAO codes."""

    def holds_codes(header: str) -> bool:
        levels = frame[header].cat.categories[:50] if is_text(frame[header]) else []
        return sum(len(code) == 3 and bool(species_of(code).name) for code in levels) >= max(2, 0.8 * len(levels))

    headers = [header for header in frame.columns if not _TARGET.search(fold(header))]
    named = [h for h in headers if _SPECIES.search(" ".join(words(h))) and not species_of(h).unit]
    return named or [header for header in headers if holds_codes(header)]


def long_columns(frame: pd.DataFrame) -> tuple[str, list[str]] | None:
    """The column that names the species and those that hold its catch, if the table is in long form."""
    named = _species_columns(frame)
    roles = recognise_roles(frame).values() if named else ()
    numeric = [
        h for h in frame.columns if named and h not in (*named, *roles) and not is_derived(h) and is_numeric(frame[h])
    ]
    if any(species_of(header).name for header in numeric):
        return None  # it already has a column a species, so the other one is the target
    plain = [header for header in numeric if species_of(header).code in _AMOUNT]
    weighed = [h for h in numeric if species_of(h).unit in ("kg", "t", "lb", "weight") and is_amount_header(h)]
    amounts = plain if any(species_of(header).unit != "number" for header in plain) else [*plain, *weighed]
    return (named[0], amounts) if amounts else None


def is_catch_table(frame: pd.DataFrame) -> bool:
    roles = recognise_roles(frame)
    return "effort" not in roles and bool(long_columns(frame) or recognise_catch(frame, roles))


def widen(table: Table, reading: Reading) -> Table:
    """One long table: the rows of a set become one record, so that its effort counts once."""
    found = long_columns(table.frame)
    if found is None:
        return table
    species, amounts = found
    skipped = {*amounts, *_species_columns(table.frame), *_unit_columns(table.frame)}
    others = [header for header in table.frame.columns if header not in skipped]
    roles = recognise_roles(table.frame[others])
    ids = [h for h in others if h == reading.set_key] or [h for h in others if SET_KEY.fullmatch(fold(h))]
    # A column called just "id" may number the rows and not the sets.
    ids = [h for h in ids if h == reading.set_key or fold(h) not in ("id", "key") or not table.frame[h].is_unique]
    frame = _continued(table, others, list(roles.values()), ids)
    key = [*ids, *(h for h in others if TRIP_KEY.fullmatch(fold(h)))]
    key += [header for role, header in roles.items() if not (ids and role == "effort")]
    sets, first = combine([table.files, *(frame[header] for header in key)])
    if "effort" in roles and _varies(sets, frame[roles["effort"]]):
        raise InputError(
            f"Rows with the same {listing(map(quoted, ids))} differ in {quoted(roles['effort'])}, so they are not "
            "one set. Name the column that identifies a set in reading.set_key, or correct the effort."
        )
    kinds = [frame[header] for header in (species, *_unit_columns(frame))]
    telling = [h for h in others if not is_derived(h) and _varies(sets, frame[h]) and not _numbers_rows(frame[h])]
    if not ids and (telling or len(combine([sets, *kinds])[1]) < len(frame)):
        if reading.repeated_species is None:
            how = f"differ in {listing(map(quoted, telling))}" if telling else "give a species twice"
            raise Question(
                f"Some rows with the same date, vessel, position and effort {how}, and no column numbers the sets. "
                "What are those rows?",
                ("reading", "repeated_species"),
                {"Catch from the same set: add them up": "sum", "Different sets": "separate"},
            )
        if reading.repeated_species == "separate":
            sets, first = _separate(sets, pd.Series(combine(kinds)[0]), [frame[header] for header in telling])
    carried = [header for header in others if not _varies(sets, frame[header])]
    if lost := [header for header in telling if header not in carried]:
        table.warnings.append(f"{listing(map(quoted, lost))} varied within a set, and cannot be used as covariates.")
    table.notes.append(f"Long form: {count_of(len(frame), 'row')} make {count_of(len(first), 'set')}.")
    wide = replace(table, frame=frame[carried].groupby(sets).first(), files=table.files[first], rows=table.rows[first])
    return with_catches(wide, table, sets, species, amounts)


def _numbers_rows(column: pd.Series) -> bool:
    return not is_text(column) and len(column) > 2 and column.is_unique and bool((column % 1 == 0).all())


def _unit_columns(frame: pd.DataFrame) -> list[str]:
    return [
        h
        for h in frame.columns
        if _UNIT.fullmatch(fold(h))
        and is_text(frame[h])
        and all(species_of(unit).unit for unit in frame[h].cat.categories)
    ][:1]


def _continued(table: Table, others: list[str], described: list[str], ids: list[str]) -> pd.DataFrame:
    """A row that leaves the set's date, position and effort blank continues the set above it."""
    frame = table.frame
    blank = frame[described].isna().all(axis=1).to_numpy() & (np.diff(table.files, prepend=-1) == 0)
    for header in ids:
        blank &= (frame[header].isna() | (frame[header] == frame[header].ffill().shift())).to_numpy()
    if not described or not blank.any():
        return frame
    table.notes.append(f"{count_of(int(blank.sum()), 'row')} with only a catch continued the set above.")
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(frame))))
    return frame.assign(**{header: frame[header].array.take(source) for header in others})


def _varies(sets: Ints, column: pd.Series) -> bool:
    filled = column.notna().to_numpy()
    return bool(filled.any() and distinct_per_group(sets[filled], column[filled]).max() > 1)


def _separate(sets: Ints, species: pd.Series, others: list[pd.Series]) -> tuple[Ints, Ints]:
    """Sets that share a key are told apart by their other columns, and then by the order of their rows."""
    sets = combine([sets, *others])[0]
    return combine([sets, pd.Series(sets).groupby([sets, pd.factorize(species)[0]]).cumcount()])


def totals_by_set(sets: Ints, amounts: np.ndarray, count: int) -> np.ndarray:
    """A set with no row has zero; one whose row is blank stays unknown."""
    return np.bincount(sets[sets >= 0], amounts[sets >= 0], count).astype(float)


def with_catches(wide: Table, long: Table, sets: Ints, species: str, amounts: list[str]) -> Table:
    """`sets` gives the record of `wide` that each row of `long` belongs to, or -1."""
    names, count = _one_name_each(long.frame[species], wide.notes), len(wide.frame)
    codes = names.cat.codes.to_numpy()
    limits.check_shape("With a column a species, the logbook", count, len(names.cat.categories) * len(amounts))
    columns: dict[str, np.ndarray] = {}
    for amount, unit, rows in _by_unit(long.frame, amounts):
        fate, values = species_of(amount).fate, as_numbers(long.frame[amount])
        if (nameless := rows & (codes < 0) & (values > 0)).any():
            where = listing(long.rows[nameless][:1000])
            wide.warnings.append(f"{quoted(amount)} has catch but no species on row {where}.")
        for code, name in enumerate(names.cat.categories):
            header = name + (f"_{fate}" if fate else "") + _SUFFIX[unit]
            header = f"{name}_{amount}" if header in columns or header in wide.frame else header
            own = rows & (codes == code)
            columns[header] = totals_by_set(sets[own], values[own], count)
            lacking = sorted(set(range(len(long.sheets))) - set(np.unique(long.files[codes == code])))
            if lacking and long.sheets == wide.sheets:
                wide.absent[header] = lacking
                columns[header][np.isin(wide.files, lacking)] = np.nan
            elif lacking:
                files = listing(long.sheets[i] for i in lacking)
                wide.warnings.append(f"{quoted(name)} has no row in {files}, which was read as none caught.")
    wide.notes.append("A species with no row in a set has zero catch there; rows of one species in a set are added.")
    frame = pd.concat([wide.frame.reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    return replace(wide, frame=frame, catch=list(columns), unrecorded=wide.unrecorded | set(columns))


def _one_name_each(column: pd.Series, notes: list[str]) -> pd.Series:
    """SWO and Swordfish are one species."""
    column = as_text(column)
    spelling: dict[object, str] = {}
    keys = [species_of(name) if species_of(name).name else name for name in column.cat.categories]
    names = [spelling.setdefault(key, name) for key, name in zip(keys, column.cat.categories, strict=True)]
    notes += [
        f"{quoted(a)} was read as {quoted(b)}." for a, b in zip(column.cat.categories, names, strict=True) if a != b
    ]
    return relabelled(column.cat.codes.to_numpy(), names)


def _by_unit(frame: pd.DataFrame, amounts: list[str]) -> list[tuple[str, str | None, np.ndarray]]:
    """Each amount column with its unit and rows. A column of units splits it, so that kg and fish are never added."""
    header = next(iter(_unit_columns(frame)), None)
    if header is None:
        return [(amount, species_of(amount).unit, np.ones(len(frame), bool)) for amount in amounts]
    units = frame[header].map(lambda text: species_of(text).unit, na_action="ignore").astype(object)
    if len(set(units.dropna()) - {"number"}) > 1:
        raise InputError(
            f"{quoted(header)} has {listing(frame[header].cat.categories)}. Convert the weights to one unit."
        )
    return [(amount, unit, (units == unit).to_numpy()) for amount in amounts for unit in units.dropna().unique()]

"""Catches given a row a species, in one table or in a second table beside the sets, as a column a species."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.arrays import Ints, combine, distinct_per_group
from cpue_core.errors import InputError, Question
from cpue_core.logbook import limits
from cpue_core.logbook.recognise import recognise_catch, recognise_roles
from cpue_core.logbook.species import is_derived, species_of
from cpue_core.logbook.stack import Table
from cpue_core.logbook.values import as_numbers, as_text, is_numeric, level_key
from cpue_core.recipe.data import Reading
from cpue_core.text import count_of, fold, listing, quoted, words

_SPECIES = re.compile(
    r"(cod|code|codigo|nom|nome|nombre|fao)?(de)?(species|spp?|especies?|especes?|taxon|commonname|scientificname)"
    r"(code|name|id|cod|fao)?"
)
_SET = re.compile(
    r"(id|no|nr|num|numero|cod|code)?(de|do)?(set|haul|tow|trawl|shot|operation|event|lance|lanco|calee|trait)"
    r"(id|no|nr|num|number|key|code)?|id|key"
)
_TRIP = re.compile(r"(id|no|num)?(trip|cruise|viaje|viagem|marea|maree)(id|no|nr|num|number|code)?")
_AMOUNT = ("", "total", "amount", "value", "quantity", "qty", "cantidad", "quantidade", "quantite")
_SUFFIX = {"number": "_n", "kg": "_kg", "t": "_t", "lb": "_lb", "weight": "_wt", None: ""}


def long_columns(frame: pd.DataFrame) -> tuple[str, list[str]] | None:
    """The column that names the species and those that hold its catch, if the table is in long form."""
    named = [header for header in frame.columns if _SPECIES.fullmatch(fold(header))]
    roles = recognise_roles(frame).values() if named else ()
    amounts = [
        header
        for header in frame.columns
        if named and header not in (*named, *roles) and not is_derived(header)
        and species_of(header).code in _AMOUNT and is_numeric(frame[header])
    ]  # fmt: skip
    return (named[0], amounts) if amounts else None


def is_catch_table(frame: pd.DataFrame) -> bool:
    roles = recognise_roles(frame)
    return "effort" not in roles and bool(long_columns(frame) or recognise_catch(frame, roles))


def widen(table: Table, reading: Reading) -> Table:
    """One long table: the rows of a set become one record, so that its effort counts once."""
    found = long_columns(table.frame)
    if found is None:
        return table
    frame, (species, amounts) = table.frame, found
    others = [h for h in frame.columns if h not in (species, *amounts) and not _SPECIES.fullmatch(fold(h))]
    ids = [reading.set_key] if reading.set_key in others else [h for h in others if _SET.fullmatch(fold(h))]
    # A column called "id" may number the rows and not the sets.
    ids = [h for h in ids if h == reading.set_key or not frame[h].is_unique]
    key = [*ids, *(h for h in others if _TRIP.fullmatch(fold(h)))]
    roles = recognise_roles(frame)
    key += [header for role, header in roles.items() if not (ids and role == "effort")]
    sets, first = combine([table.files, *(frame[header] for header in key)])
    repeat = pd.Series(sets).groupby([sets, pd.factorize(frame[species])[0]]).cumcount().to_numpy()
    varied_effort = "effort" in roles and _varies(sets, frame[roles["effort"]])
    if varied_effort:
        raise InputError(
            f"Rows with the same {listing(map(quoted, ids))} differ in {quoted(roles['effort'])}, so they are not "
            "one set. Name the column that identifies a set in reading.set_key, or correct the effort."
        )
    if repeat.any() and not ids and reading.repeated_species is None:
        raise Question(
            f"On {count_of(int((repeat > 0).sum()), 'row')} (row {listing(table.rows[repeat > 0][:1000])}) a species "
            "comes again with the same date, vessel, position and effort, and no column numbers the sets. "
            "What are those rows?",
            ("reading", "repeated_species"),
            {"More catch from the same set: add them up": "sum", "Other sets that look alike": "separate"},
        )
    if repeat.any() and not ids and reading.repeated_species == "separate":
        sets, first = _separate(sets, frame[species], [frame[h] for h in others if not frame[h].is_unique])
    carried = [header for header in others if not _varies(sets, frame[header])]
    if lost := [header for header in others if header not in carried]:
        table.notes.append(f"{listing(map(quoted, lost))} varied within a set, and cannot be used as covariates.")
    table.notes.append(f"Long form: {count_of(len(frame), 'row')} make {count_of(len(first), 'set')}.")
    # Blanks on a set's later rows are common, so each column takes its first filled value.
    wide = replace(table, frame=frame[carried].groupby(sets).first(), files=table.files[first], rows=table.rows[first])
    return _with_catches(wide, table, sets, species, amounts)


def _varies(sets: Ints, column: pd.Series) -> bool:
    filled = column.notna().to_numpy()
    return bool(filled.any() and distinct_per_group(sets[filled], column[filled]).max() > 1)


def _separate(sets: Ints, species: pd.Series, others: list[pd.Series]) -> tuple[Ints, Ints]:
    """Sets that share a key are told apart by their other columns, and then by the order of their rows."""
    sets = combine([sets, *others])[0]
    return combine([sets, pd.Series(sets).groupby([sets, pd.factorize(species)[0]]).cumcount()])


def join(sets: Table, catches: Table, reading: Reading) -> Table:
    """A table of sets and a table of catches, matched on the columns that identify a set."""
    theirs = {fold(header): header for header in catches.frame.columns}
    shared = {header: theirs[fold(header)] for header in sets.frame.columns if fold(header) in theirs}
    key = _join_key(sets, shared, reading)
    both = [pd.concat([_keys(sets.frame[h]), _keys(catches.frame[shared[h]])]) for h in key]
    codes = combine(both)[0]
    own = np.where(codes[len(sets.frame) :] < len(sets.frame), codes[len(sets.frame) :], -1)
    if (own < 0).all():
        raise InputError(f"No catch row matches a set on {listing(map(quoted, key))}. Set reading.set_key.")
    if (own < 0).any():
        sets.warnings.append(
            f"{count_of(int((own < 0).sum()), 'catch row')} matched no set and were left out "
            f"(row {listing(catches.rows[own < 0][:1000])} of {listing(catches.sheets)})."
        )
    sets.notes += [*catches.notes, f"Catches were joined to sets on {listing(map(quoted, key))}."]
    if found := long_columns(catches.frame):
        return _with_catches(sets, catches, own, *found)
    frame = sets.frame.copy(deep=False)
    catch = [h for h in recognise_catch(catches.frame, {}) if h not in shared.values()]
    for header in catch:
        frame[header] = _totals(own, as_numbers(catches.frame[header]), len(frame))
    sets.notes.append("A set with no catch row has zero catch.")
    return replace(sets, frame=frame, catch=catch)


def _keys(column: pd.Series) -> pd.Series:
    text = as_text(column)
    return pd.Series(np.array([*map(level_key, text.cat.categories), ""], object)[text.cat.codes])


def _join_key(sets: Table, shared: dict[str, str], reading: Reading) -> list[str]:
    frame = sets.frame
    usable = [h for h in shared if not h.startswith("column ") and words(h) not in (["x"], ["1"], ["unnamed", "0"])]
    named = [h for h in usable if _SET.fullmatch(fold(h)) and fold(h) != "id"]
    trips = [h for h in usable if _TRIP.fullmatch(fold(h))]
    options = [[reading.set_key]] if reading.set_key in shared else [*([h] for h in named), named + trips, usable]
    for key in options:
        if key and len(combine([frame[header] for header in key])[1]) == len(frame):
            return key
    unique = [header for header in shared if frame[header].is_unique]
    if unique and reading.set_key not in unique:
        raise Question("Which column joins the catches to their sets?", ("reading", "set_key"), {h: h for h in unique})
    raise InputError(
        f"{listing(sets.sheets)} has no column, shared with the catches, that is different for every set. "
        "Give both tables a set number under the same header, and remove any set that is listed twice."
    )


def _totals(sets: Ints, amounts: np.ndarray, count: int) -> np.ndarray:
    """A set with no row has zero; one whose row is blank stays unknown."""
    return np.bincount(sets[sets >= 0], amounts[sets >= 0], count).astype(float)


def _with_catches(wide: Table, long: Table, sets: Ints, species: str, amounts: list[str]) -> Table:
    names = as_text(long.frame[species])
    codes, count = names.cat.codes.to_numpy(), len(wide.frame)
    limits.check_shape("With a column a species, the logbook", count, len(names.cat.categories) * len(amounts))
    columns = {}
    for amount in amounts:
        kind, values = species_of(amount), as_numbers(long.frame[amount])
        suffix = (f"_{kind.fate}" if kind.fate else "") + _SUFFIX[kind.unit]
        if (nameless := (codes < 0) & (values > 0)).any():
            wide.warnings.append(
                f"{quoted(amount)} has catch but no species on row {listing(long.rows[nameless][:1000])}."
            )
        for code, name in enumerate(names.cat.categories):
            header = name + suffix
            header = f"{name}_{amount}" if header in columns or header in wide.frame else header
            columns[header] = _totals(sets[codes == code], values[codes == code], count)
            if len(long.sheets) > 1 and long.sheets == wide.sheets:
                lacking = sorted(set(range(len(long.sheets))) - set(long.files[codes == code]))
                wide.absent |= {header: lacking} if lacking else {}
    wide.notes.append("A species with no row in a set has zero catch there; rows of one species in a set are added.")
    frame = pd.concat([wide.frame.reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    return replace(wide, frame=frame, catch=list(columns), unrecorded=wide.unrecorded | set(columns))

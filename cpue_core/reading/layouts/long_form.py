"""The decisions by which a table with a row for each species is read."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.reading.doubts import Answer, Doubt, column_answers
from cpue_core.reading.layouts import long_columns as columns
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.catch import CatchCertainty, catch_certainty
from cpue_core.reading.roles.evidence import count_distinct, counts_up, is_repeated_within, same_groups, varies_within
from cpue_core.reading.roles.headers import is_label
from cpue_core.reading.roles.recognise import recognise
from cpue_core.reading.species import is_rate, species_of
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Reading
from cpue_core.recipe.section import as_tuple
from cpue_core.support.arrays import Ints, combine
from cpue_core.support.text import fold, listing, quoted
from cpue_core.support.values import as_text, is_numeric, is_text, relabelled

COMMONEST_SPECIES = 200  # that are kept, when there are too many for a column each
_WHICH_SPECIES = "Which column names the species?"
_WHICH_AMOUNT = "Which column gives each species' catch?"


@dataclass(frozen=True)
class LongForm:
    """The first of the `species` columns names the new columns, and with none the `amounts` keep their names.

    With no `amounts`, each row is one fish.
    """

    species: tuple[str, ...]
    amounts: tuple[str, ...]
    ids: tuple[str, ...]
    roles: tuple[tuple[str, str], ...]
    # The species to keep, if not all.
    only: tuple[str, ...] = ()

    def species_of_rows(self, frame: pd.DataFrame) -> pd.Series:
        if not self.species:
            return relabelled(np.zeros(len(frame), np.intp), [""])
        return columns.with_genus(frame, as_text(frame[self.species[0]]))


@dataclass(frozen=True)
class Hints:
    """What the recipe says elsewhere: its roles, and the catches that it names."""

    roles: Mapping[str, str]
    wanted: Collection[str] = ()
    scope: HeaderScope = HeaderScope.ANY


class LongFormSearch:
    """Decides whether a table is in long form, and how. `form` is None if it has a row for each set.

    `joined_on` are the columns that identify a set, if this is the catch table of a pair.
    """

    def __init__(self, table: Table, reading: Reading, hints: Hints, joined_on: Sequence[str] = ()) -> None:
        self._table = table
        self._reading = reading
        self._hints = hints
        self._joined_on = list(joined_on)
        names_a_column = reading.species_column is not None or reading.amount_column is not None
        self._is_asked_for = reading.layout == "long" or names_a_column
        self.doubts: list[Doubt] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.form = None if reading.layout == "wide" else self._search()
        if self.form is None:
            self.doubts, self.notes = [], []

    def _given(self, key: str) -> list[str]:
        return [self._table.header(name, f"reading.{key}") for name in as_tuple(getattr(self._reading, key))]

    def _doubt(self, key: str, question: str, answers: Iterable[Answer], reason: str = "") -> None:
        self.doubts.append(Doubt(question, ("reading", key), tuple(answers), reason))

    def _search(self) -> LongForm | None:
        frame = self._table.frame
        named, is_standard = columns.species_columns(frame, self._hints.wanted)
        named = list(dict.fromkeys([*self._given("species_column"), *named]))
        if not named and self._reading.species_column is None:
            named = self._species_by_values()
        if not named or self._reading.species_column == "":
            return self._of_one_species()
        given = self._given("amount_column")
        named = [header for header in named if header not in given]
        numeric = columns.numeric_headers(frame, {*named, *self._hints.roles.values(), *self._joined_on})
        likely = given or columns.named_amounts(frame, numeric)
        others = [h for h in frame.columns if h not in (*named, *columns.unit_columns(frame))]
        roles = {role: header for role, header in self._hints.roles.items() if not header or header in others}
        # Headers such as "N" or "No" can hold anything, so only the recipe's amounts are kept from other roles.
        held = given or [header for header in likely if species_of(header).code or species_of(header).says_catch]
        roles = recognise(frame[others], roles, self._hints.scope, held or None).roles
        numeric = [header for header in numeric if header not in roles.values()]
        if not self._is_asked_for and columns.has_species_columns(numeric):
            return None
        is_standard = is_standard and bool(columns.standard_amounts(numeric))
        species = self._species(named)
        if not (is_standard or self._is_asked_for or self._is_worth_widening(species[0])):
            return None
        others = [header for header in others if header not in likely or header in roles.values()]
        ids, sets = self._sets(others, roles, species[0])
        numeric = [header for header in numeric if header not in ids]
        amounts = given if self._reading.amount_column is not None else self._amounts(numeric, sets, species[0], roles)
        if amounts is None:
            return None
        if not (self._is_asked_for or self._joined_on):
            self._doubt_layout(sets, species[0])
        return LongForm(tuple(species), tuple(amounts), tuple(ids), tuple(roles.items()), self._only(species, amounts))

    def _species_by_values(self) -> list[str]:
        """Return a text column that differs between the rows of a set, which share their number and effort."""
        frame = self._table.frame
        ids = self._joined_on or self._given("set_key") or columns.named_ids(frame, list(frame.columns))
        texts = [h for h in frame.columns if is_text(frame[h]) and h not in ids and not columns.is_of_the_fish(h)]
        if not (ids and texts) or count_distinct(*(frame[header] for header in ids)) == len(frame):
            return []
        roles = {} if self._joined_on else recognise(frame, self._hints.roles, self._hints.scope).roles
        sets, first = columns.number_sets(self._table.files, frame, columns.full_key(list(frame.columns), ids, roles))
        effort = frame[roles["effort"]] if "effort" in roles else None
        has_one_effort = effort is not None and effort.nunique() > 1 and not varies_within(sets, effort)
        if len(frame) < 1.1 * len(first) or not (has_one_effort or self._joined_on or self._reading.set_key):
            return []
        pairs = {h: count_distinct(sets, frame[h]) for h in texts if not is_label(h) and h not in roles.values()}
        varying = sorted((h for h, count in pairs.items() if count > 1.1 * len(first)), key=lambda h: -pairs[h])
        if varying:
            answers = *column_answers(frame, varying), Answer("", "no column, since there is one species")
            reason = "Its header does not say so, but it differs between the rows of a set."
            self._doubt("species_column", _WHICH_SPECIES, answers, reason)
        return varying[:1]

    def _of_one_species(self) -> LongForm | None:
        """Return the form of a table that names no species, but has a row for each size, sex, age or fate."""
        frame = self._table.frame
        sizes = [header for header in frame.columns if columns.is_size_class(header)]
        key = [] if self._joined_on else self._given("set_key")
        is_asked_for = self._is_asked_for or (bool(key) and bool(frame.duplicated(key).any()))
        if not is_asked_for and (not sizes or self._hints.scope is not HeaderScope.ANY or self._joined_on):
            return None
        recognised = recognise(frame, self._hints.roles, self._hints.scope, self._given("amount_column") or None)
        roles = recognised.roles
        catches = [header for header in recognised.catch if header not in (*sizes, *self._joined_on)]
        amounts = [] if self._reading.amount_column == "" else catches
        others = [header for header in frame.columns if header not in amounts]
        labels = [h for h in others if is_label(h) and not columns.numbers_rows(frame[h]) and h not in sizes]
        ids = self._joined_on or key or labels
        form = LongForm((), tuple(amounts), tuple(ids), tuple(roles.items()))
        if is_asked_for:
            return form
        sets, first = columns.number_sets(self._table.files, frame, columns.full_key(others, ids, roles))
        varying = [h for h in others if varies_within(sets, frame[h]) and not columns.numbers_rows(frame[h])]
        is_split = len(frame) > 1.3 * len(first) and bool(set(sizes) & set(varying))
        is_told_apart = ids or ({"date", "effort"} <= roles.keys() and {"lat", "vessel"} & roles.keys())
        if not (is_told_apart and is_split) or roles.get("effort") in varying:
            return None
        same = listing(map(quoted, ids or roles.values()))
        question = f"Rows with the same {same} differ in {listing(map(quoted, sizes))}. What are they?"
        answers = Answer("long", "parts of one set's catch, to be added"), Answer("wide", "different sets")
        self._doubt("layout", question, answers)
        return form

    def _species(self, named: list[str]) -> list[str]:
        """Return the species columns, led by one that holds the recipe's species, and by a name before its code."""
        if self._reading.species_column is not None:
            return named
        frame = self._table.frame
        first = next((h for h in named if columns.wanted_levels(frame[h], self._hints.wanted)), named[0])
        if columns.holds_numbers(frame[first]):
            as_full = [header for header in named if frame[header].count() >= frame[first].count()]
            alike = [header for header in as_full if same_groups(frame[first], frame[header])]
            first = min(alike, key=lambda h: (columns.holds_numbers(frame[h]), "common" not in fold(h)))
        rivals = [header for header in named if frame[header].nunique() > frame[first].nunique()]
        if rivals:
            self._doubt("species_column", _WHICH_SPECIES, column_answers(frame, [first, *rivals]))
        return [first, *(header for header in named if header != first)]

    def _is_worth_widening(self, species: str) -> bool:
        """Whether to widen. A recipe whose catch is one of the table's own columns takes each row as a set."""
        column = self._table.frame[species]
        wanted = self._hints.wanted
        if not any(self._table.find(name) for name in wanted):
            return column.nunique() > 1 or bool(columns.wanted_levels(column, wanted))
        if column.nunique() > 1:
            self.warnings.append(
                f"{quoted(species)} names a species on each row, but each row is taken as a set, since the recipe "
                "names a catch column of the file. A set with no row for a species is then not counted as a zero. "
                'Set reading.layout to "long" and model.species to a species, or set reading.layout to "wide".'
            )
        return False

    def _sets(self, others: list[str], roles: dict[str, str], species: str) -> tuple[list[str], Ints]:
        """Return the columns that number the sets, and the set of each row."""
        table = self._table
        if self._joined_on:
            return self._joined_on, combine([table.frame[header] for header in self._joined_on])[0]
        ids = self._given("set_key") or columns.named_ids(table.frame, others)
        frame = columns.continued(table, others, list(roles.values()), ids)[0]
        sets = columns.number_sets(table.files, frame, columns.full_key(others, ids, roles))[0]
        is_settled = self._reading.set_key or self._reading.repeated_species
        further = [] if is_settled else columns.further_ids(frame, others, sets, frame[species], bool(ids))
        if not further:
            return ids, sets
        ids = [*ids, *further]
        sets = columns.number_sets(table.files, frame, columns.full_key(others, ids, roles))[0]
        if count_distinct(sets, frame[species]) < len(frame):
            answers = _all_of(ids), *column_answers(frame, ids if len(ids) > 1 else [])
            reason = "Some of those sets give a species more than once, and its rows were added."
            self._doubt("set_key", "Which columns identify a set?", answers, reason)
        return ids, sets

    def _amounts(self, numeric: list[str], sets: Ints, species: str, roles: dict[str, str]) -> list[str] | None:
        """Return the columns that give a species' catch: none if each row is a fish, or None if nothing does."""
        frame = self._table.frame
        pairs = combine([sets, frame[species]])[1]
        totals = [h for h in numeric if is_repeated_within(sets[pairs], frame[h].iloc[pairs], fewest=3)]
        self.notes += [
            f"{quoted(header)} was not used as a species' catch, because it is the same for all the species of a set."
            for header in columns.named_amounts(frame, numeric)
            if header in totals
        ]
        serials = [h for h in numeric if len(frame) >= 20 and columns.numbers_rows(frame[h]) and counts_up(frame[h])]
        numeric = [header for header in numeric if header not in (*totals, *serials)]
        rates = [h for h in frame.columns if is_rate(h) and is_numeric(frame[h]) and h not in roles.values()]
        chosen = columns.standard_amounts(numeric)
        named = columns.named_amounts(frame, numeric)
        # Beside another amount, a column called "value" is usually money.
        money = [header for header in chosen if fold(header) == "value" and len(named) > 1]
        if self._hints.scope is HeaderScope.ANY:
            chosen = [header for header in chosen if header not in money]
            rivals = list(money)
        else:
            rivals = [header for header in chosen if money and header not in money]
        for header in (header for header in named if header not in (*chosen, *money)):
            kinds = [(species_of(h).unit, species_of(h).fate) for h in (header, *chosen)]
            (rivals if kinds[0] in kinds[1:] else chosen).append(header)
        if rates and not (chosen and ("effort" in roles or self._joined_on)):
            return [*rates, *chosen]
        if chosen and rivals:
            self._doubt("amount_column", _WHICH_AMOUNT, (_all_of(chosen), *column_answers(frame, rivals)))
        return chosen or self._unnamed_amount(numeric, sets, len(pairs) < len(frame))

    def _unnamed_amount(self, numeric: list[str], sets: Ints, has_repeats: bool) -> list[str] | None:
        """Return the column that differs between the species of a set, where no header names an amount."""
        frame = self._table.frame
        measures = [
            h for h in numeric if not (columns.is_of_the_fish(h) or is_label(h) or columns.numbers_rows(frame[h]))
        ]
        varying = [
            h for h in measures if varies_within(sets, frame[h]) and catch_certainty(h, frame[h]) > CatchCertainty.NONE
        ]
        varying.sort(key=lambda header: -catch_certainty(header, frame[header]))
        counted = Answer("", "one fish for each row")
        if varying:
            self._doubt("amount_column", _WHICH_AMOUNT, (*column_answers(frame, varying), counted))
            return varying[:1]
        if not (has_repeats or self._is_asked_for):
            return None
        self._doubt("amount_column", _WHICH_AMOUNT, (counted, *column_answers(frame, numeric)))
        return []

    def _doubt_layout(self, sets: Ints, species: str) -> None:
        column = self._table.frame[species]
        if len(column) >= 20 and column.nunique() > 1 and not varies_within(sets, column):
            answers = Answer("long", "the species that was caught"), Answer("wide", "the target of the set")
            reason = "No set has more than one species, so check also that reading.set_key identifies the sets."
            self._doubt("layout", f"What does {quoted(species)} name?", answers, reason)

    def _only(self, species: list[str], amounts: Sequence[str]) -> tuple[str, ...]:
        """Return the species to keep if there are too many for a column each: the commonest and the recipe's."""
        names = as_text(self._table.frame[species[0]])
        if len(names.cat.categories) * max(1, len(amounts)) <= self._table.limits.columns:
            return ()
        asked = np.zeros(len(names), bool)
        for header in species:
            column = as_text(self._table.frame[header])
            asked |= column.isin(columns.wanted_levels(column, self._hints.wanted)).to_numpy()
        commonest = names.value_counts().index[:COMMONEST_SPECIES]
        return tuple(sorted({*commonest, *pd.unique(names[asked].dropna())}))


def _all_of(headers: list[str]) -> Answer:
    return Answer(tuple(headers), listing(map(quoted, headers)))

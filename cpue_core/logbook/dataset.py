"""The table with its roles resolved: year, month, position, vessel and effort under their own names."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue_core.geo.strays import Strays, find_strays
from cpue_core.logbook.fishing_year import with_time_steps
from cpue_core.logbook.records import Records
from cpue_core.logbook.standard_columns import StandardColumns
from cpue_core.logbook.trips import OTHER_TRIP, TRIP, find_trips
from cpue_core.reading.doubts import Doubt
from cpue_core.reading.logbook import Source
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.joined import roles_with_joins
from cpue_core.reading.roles.recognise import Recognition
from cpue_core.reading.species import species_key, species_of
from cpue_core.reading.table import Table, missing_header
from cpue_core.recipe.data import ROLES, TACTIC, TARGETING_COLUMNS, TARGETING_EFFECT, Columns, Reading
from cpue_core.recipe.time import Time
from cpue_core.recipe.time_steps import MONTHLY, QUARTERLY, TIME_STEPS
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, fold, listing, quoted
from cpue_core.support.values import as_numbers, is_numeric

# A column of the file that is called trip keeps its name.
RESERVED = (*(role for role in ROLES if role != TRIP), "year_quarter", *TARGETING_COLUMNS)


@dataclass
class Dataset:
    """`names` maps each header to its column in `records`. The `date` column counts days since 1970.

    Under a fishing year, `year` and `quarter` follow it, while `month` and `date` stay those of the calendar.
    """

    table: Table
    reading: Reading
    recognised: Recognition
    names: dict[str, str]
    records: Records
    at_origin: Mask
    strays: Strays | None
    notes: list[str]
    warnings: list[str]
    has_trips: bool = False
    # Each input that the recipe joins or samples, by the name that the recipe gives it.
    side_files: dict[str, Source] = field(default_factory=dict)
    time: Time = field(default_factory=Time)
    # The records that have a year but no month, and so belong to no fishing year. Their `year` is blank.
    unplaced: Mask | None = None
    _catches: dict[str, Floats] = field(default_factory=dict)

    @property
    def roles(self) -> dict[str, str]:
        return self.recognised.roles

    @property
    def catch_columns(self) -> list[str]:
        return [self.names[header] for header in self.recognised.catch]

    @property
    def doubts(self) -> list[Doubt]:
        return [*self.table.doubts, *self.recognised.doubts]

    @property
    def effort_source(self) -> str:
        """The effort in the file's own words, such as "pots × hours from set_time to haul_time"."""
        parts = [self.roles[role] for role in ("effort", "effort_multiplier") if role in self.roles]
        if self.recognised.stamps:
            parts.append("hours from {} to {}".format(*map(listing, self.recognised.stamps)))
        return " × ".join(parts)

    def is_rate(self, name: str) -> bool:
        """Whether a catch column has been divided by the effort already."""
        return any(self.names[header] == name for header in self.recognised.rates)

    def species_named(self, name: str) -> list[str]:
        """Return the catch columns that a species' plain name, such as "Ling" or "swordfish", could mean."""
        if name in RESERVED or self.table.find(name):
            return []
        wanted = species_of(name)

        def is_meant(header: str) -> bool:
            if species_key(name) in map(species_key, self.table.catch.get(header, ())):
                return True
            species = species_of(header)
            is_same = bool(species.code) and fold(species.code) == fold(wanted.code)
            return is_same and wanted.unit in (None, species.unit) and wanted.fate in ("", species.fate)

        return [self.names[header] for header in self.recognised.catch if is_meant(header)]

    def column(self, name: str) -> str:
        """Return the column meant by a name in a recipe. A name that matches nothing comes back as it is."""
        if name == OTHER_TRIP and name not in self.names:
            return self.trip_column(self.records) or name
        if name in RESERVED:
            return name
        header = self.table.find(name)
        return self.names[header] if header else name

    def trip_column(self, records: Records) -> str | None:
        """Return the column of these records that numbers their trips."""
        if not self.has_trips:
            return None
        return OTHER_TRIP if OTHER_TRIP in records else TRIP

    def catch(self, name: str) -> Floats:
        """Return a catch column for the whole table, with blanks as zeros where that is what they mean."""
        if name not in self._catches:
            catch = self._read_catch(name)
            if name in self.table.joined and not self.is_rate(name):
                # A trip's landings must not count once for each of its sets.
                catch = np.where(catch > 0, catch / self.table.joined[name].sharers, catch)
            self._catches[name] = catch
        return self._catches[name]

    def _read_catch(self, name: str) -> Floats:
        table = self.table
        column = self.records[name]
        values = as_numbers(column)
        blank = column.isna().to_numpy()
        if not is_numeric(column) and not blank.all():
            raise InputError(f"The column {quoted(name)} holds text, not amounts caught. Choose a catch column.")
        if not blank.any():
            return values
        absent = table.lacks(name)
        if absent.any() and name not in self.reading.absent_species:
            raise Question(
                f"{quoted(name)} is not in {listing(table.sheets[i] for i in table.absent[name])}. "
                "What does that mean?",
                ("reading", "absent_species", name),
                {"None was caught: count zeros": "zero", "It was not recorded: set those records aside": "missing"},
            )
        blank = blank & ~absent & ~table.coded.get(name, np.False_) & (name not in table.unrecorded)
        blanks, zeros, sizes = (np.bincount(table.files, w) for w in (blank, values == 0, None))
        # A few blanks among written zeros are gaps. Anything else could be the way that zeros are written.
        if self.reading.blank_catch is None and ((blanks > 0) & ((zeros == 0) | (blanks > 0.05 * sizes))).any():
            raise Question(
                f"{quoted(name)} is blank on {count_of(int(blank.sum()), 'row')}. What does a blank catch mean?",
                ("reading", "blank_catch"),
                {"Nothing was caught: count a zero": "zero", "It was not recorded: set the record aside": "missing"},
            )
        zero = blank & (self.reading.blank_catch == "zero")
        zero |= absent & (self.reading.absent_species.get(name) == "zero")
        return np.where(zero, 0, values)


def missing_column(name: str, needed_by: str, choices: list[str]) -> InputError:
    """Return the error for a column that is needed and is not there, with the way to get it."""
    if name == TARGETING_EFFECT:
        fault = f'uses {TARGETING_EFFECT}, which only the targeting method "mixture" makes'
        remedy = "Choose that method, or remove that use of it"
    elif name == TACTIC:
        fault = "uses targeting, but none is set up"
        remedy = "Set up targeting, or remove that use of it"
    elif name in (TRIP, OTHER_TRIP):
        fault = "needs the trip, but there is no trip number, and no vessel and month to derive it from"
        remedy = "Set columns.trip, or remove that use"
    elif name in RESERVED or name in TIME_STEPS:
        fault = f"needs the {name}, but no column gives it"
        remedy = (
            f"Set columns.{'month' if name in ('quarter', QUARTERLY.name, MONTHLY.name) else name}, or remove that use"
        )
    else:
        return missing_header(name, needed_by, choices)
    return InputError(f"{needed_by} {fault}. {remedy}.")


def identify(table: Table, reading: Reading, columns: Columns, scope: HeaderScope, time: Time | None = None) -> Dataset:
    """Return the table with its roles recognised, and a standard column made for each."""
    recognised = roles_with_joins(table, columns, scope)
    roles = recognised.roles
    standard = StandardColumns(table, reading, recognised)
    time = time or Time()
    made, unplaced, warnings = with_time_steps(standard, table, roles, time)
    notes = standard.notes
    if time.has_fishing_year:
        table = table.copy()
        table.steps.append(("Fishing year", time.months))
    # In a recipe, year_month still means the file's own column, unless it is the time step.
    taken = (*RESERVED, MONTHLY.name)
    names = {header: f"{header} (file)" if header in taken else header for header in table.frame.columns}
    # The factors of a product keep their own names.
    is_product = "effort_multiplier" in roles or recognised.stamps
    names |= {h: role for role, h in roles.items() if role in made and not (role == "effort" and is_product)}
    others = {name: table.frame[header] for header, name in names.items() if name not in made}
    trips = find_trips(made, table.frame[roles["trip"]] if "trip" in roles else None, time)
    if trips:
        others.setdefault(OTHER_TRIP if table.find(TRIP) else TRIP, pd.Series(trips[0], copy=False))
        notes.append(f"Trips were taken from {trips[1]}.")
    strays = left_out = None
    if "lon" in made and "lat" in made and reading.stray_positions != "real":
        strays = find_strays(made["lon"].to_numpy(), made["lat"].to_numpy())
        # With no key, inland positions at the edge of the grounds stay in the grid, as stored recipes have them.
        left_out = strays.any if reading.stray_positions == "doubtful" else strays.far
    records = Records(made | others, strays=left_out)
    warnings = [*recognised.warnings, *warnings]
    dataset = Dataset(table, reading, recognised, names, records, standard.at_origin, strays, notes, warnings)
    return replace(dataset, has_trips=bool(trips), time=time, unplaced=unplaced)

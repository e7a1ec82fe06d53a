"""Which header has which role: as the recipe says, and otherwise as the evidence suggests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue_core.reading.dates import rough_years
from cpue_core.reading.doubts import Doubt
from cpue_core.reading.roles.assignment import HeaderScope, RoleAssignment
from cpue_core.reading.roles.catch import Standing, find_catches, find_rates, is_pooled
from cpue_core.reading.roles.descriptors import TIMES, cast, cast_time_by_values
from cpue_core.reading.roles.effort import Stamps, cast_effort
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.position import AXES, cast_position, has_whole_degrees
from cpue_core.reading.roles.yields import Yield
from cpue_core.reading.species import is_rate
from cpue_core.reading.table import Table
from cpue_core.recipe.data import ROLES, Columns
from cpue_core.recipe.section import as_tuple
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted


@dataclass(frozen=True)
class Recognition:
    """`roles` maps each role that has a column to its header. `stamps` are the start and end of the effort."""

    roles: dict[str, str]
    catch: dict[str, Standing]
    rates: list[str]
    stamps: Stamps | None = None
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def recognise(
    frame: pd.DataFrame,
    given: Mapping[str, str] | None = None,
    reach: HeaderScope = HeaderScope.ANY,
    catch: Sequence[str] | None = None,
    rates: Collection[str] | None = None,
) -> Recognition:
    """What is `given` is kept, and a role given as "" stays empty. So are the `catch` columns and the `rates`."""
    given = dict(given or {})
    assignment = RoleAssignment(frame, given, reach)
    # Holding the catch columns as roles keeps them from being taken for anything else.
    held = {f"catch {header}": header for header in catch or () if header not in given.values()}
    assignment.roles |= held
    cast(assignment, *TIMES, "lat_minutes", "lon_minutes", "lat_hemisphere", "lon_hemisphere")
    cast_position(assignment)
    cast(assignment, "effort_type", "vessel", "flag", "trip")
    cast_time_by_values(assignment)
    for axis in AXES:
        # Minutes go with whole degrees only: beside decimal degrees they are the same position again.
        if f"{axis}_minutes" not in given and not has_whole_degrees(assignment, axis):
            assignment.roles.pop(f"{axis}_minutes", None)

    if rates is None:
        rates = [*find_rates(assignment), *filter(is_rate, held.values())]
    if catch is None:
        found, stamps = _catch_and_effort(assignment, list(rates))
    else:
        found = {header: Standing.POOLED if is_pooled(header) else Standing.SURE for header in held.values()}
        stamps = _effort_for(assignment, [header for header in found if header not in rates], list(rates))
    notes, warnings = assignment.passed_over(found)
    roles = {role: header for role, header in assignment.roles.items() if header and role not in held}
    return Recognition(roles, found, list(rates), stamps, assignment.doubts, notes, warnings)


def _catch_and_effort(assignment: RoleAssignment, rates: list[str]) -> tuple[dict[str, Standing], Stamps | None]:
    def catches(with_efforts: bool) -> dict[str, Standing]:
        found = {h: own for h, own in find_catches(assignment, with_efforts).items() if h not in rates}
        # Beside a rate, a column with an unknown header is a covariate far more often than a catch.
        return {h: own for h, own in found.items() if own > Standing.POSSIBLE or not rates}

    found = catches(with_efforts=False) or catches(with_efforts=True)
    stamps = _effort_for(assignment, list(found), rates)
    found = catches(with_efforts=True)
    has_effort = bool(assignment.roles.get("effort") or stamps)
    if has_effort and max(found.values(), default=Standing.NONE) >= Standing.POOLED:
        return found, stamps
    return dict.fromkeys(rates, Standing.SURE) | found, stamps


def _effort_for(assignment: RoleAssignment, catch: list[str], rates: list[str]) -> Stamps | None:
    if rates and not catch and assignment.reach is HeaderScope.ANY:
        for header in filter(effort_header, assignment.free() if "effort" not in assignment.roles else ()):
            assignment.pass_over("effort", header, f"{quoted(rates[0])} is a rate already")
        assignment.roles.setdefault("effort", "")
        return None
    time = assignment.roles.get("year") or assignment.roles.get("date")
    years = np.nan_to_num(rough_years(assignment.frame[time])) if time else np.zeros(len(assignment.frame))
    return cast_effort(assignment, Yield(assignment, catch, rates, years.astype(np.intp)))


def given_roles(table: Table, columns: Columns) -> dict[str, str]:
    """The roles that the recipe gives, under the table's own headers."""
    named = {role: name for role in ROLES if (name := getattr(columns, role)) is not None}
    given = {role: table.header(name, f"columns.{role}") if name else "" for role, name in named.items()}
    used = [h for role, h in given.items() if h and not role.endswith("hemisphere")]
    if twice := [h for h in used if used.count(h) > 1]:
        both = listing(role for role, h in given.items() if h == twice[0])
        raise InputError(f"The column {quoted(twice[0])} is set as both {both}. Give each its own column.")
    if columns.effort_start is not None:
        given.setdefault("effort", "")
    return given


def resolve_roles(table: Table, columns: Columns, reach: HeaderScope) -> Recognition:
    def headers(key: str) -> tuple[str, ...]:
        return tuple(table.header(name, f"columns.{key}") for name in as_tuple(getattr(columns, key)))

    catch = list(headers("catch")) if columns.catch is not None else list(table.catch) or None
    rates = list(headers("rates")) if columns.rates is not None else None
    if rates is None and table.catch:
        rates = [
            header
            for header in table.frame.columns
            if header in table.rates or (header not in table.catch and is_rate(header))
        ]
    found = recognise(table.frame, given_roles(table, columns), reach, catch, rates)
    if not columns.effort_start:
        return found
    return replace(found, stamps=(headers("effort_start"), headers("effort_end")))

"""Which header has which role: as the recipe says, and otherwise as the evidence suggests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue_core.reading.dates import rough_years
from cpue_core.reading.doubts import Doubt
from cpue_core.reading.roles.assignment import HeaderScope, RoleAssignment
from cpue_core.reading.roles.catch import CatchCertainty, find_catches, find_rates, is_pooled
from cpue_core.reading.roles.descriptors import TIMES, assign_by_header, assign_time_by_values
from cpue_core.reading.roles.effort import Stamps, assign_effort
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.evidence import CatchEvidence
from cpue_core.reading.roles.position import AXES, assign_position, assign_rectangle, has_whole_degrees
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
    catch: dict[str, CatchCertainty]
    rates: list[str]
    stamps: Stamps | None = None
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def recognise(
    frame: pd.DataFrame,
    given: Mapping[str, str] | None = None,
    scope: HeaderScope = HeaderScope.ANY,
    catch: Sequence[str] | None = None,
    rates: Collection[str] | None = None,
) -> Recognition:
    """Return the role of each column. The `given` roles, `catch` and `rates` are kept, and a role of "" stays empty."""
    given = dict(given or {})
    assignment = RoleAssignment(frame, given, scope)
    # Holding the catch columns as roles keeps them from being taken for anything else.
    held = {f"catch {header}": header for header in catch or () if header not in given.values()}
    assignment.roles |= held
    assign_by_header(assignment, *TIMES, "lat_minutes", "lon_minutes", "lat_hemisphere", "lon_hemisphere")
    assign_position(assignment)
    assign_by_header(assignment, "effort_type", "vessel", "flag", "trip")
    assign_time_by_values(assignment)
    for axis in AXES:
        # Minutes go with whole degrees only: beside decimal degrees they are the same position again.
        if f"{axis}_minutes" not in given and not has_whole_degrees(assignment, axis):
            assignment.roles.pop(f"{axis}_minutes", None)

    if rates is None:
        rates = [*find_rates(assignment), *filter(is_rate, held.values())]
    if catch is None:
        catches, stamps = _catch_and_effort(assignment, list(rates))
    else:
        catches = {
            header: CatchCertainty.POOLED if is_pooled(header) else CatchCertainty.SURE for header in held.values()
        }
        stamps = _effort_for(assignment, [header for header in catches if header not in rates], list(rates))
    notes, warnings = assignment.passed_over(catches)
    roles = {role: header for role, header in assignment.roles.items() if header and role not in held}
    return Recognition(roles, catches, list(rates), stamps, assignment.doubts, notes, warnings)


def _catch_and_effort(assignment: RoleAssignment, rates: list[str]) -> tuple[dict[str, CatchCertainty], Stamps | None]:
    def possible_catches(with_efforts: bool) -> dict[str, CatchCertainty]:
        catches = {h: certainty for h, certainty in find_catches(assignment, with_efforts).items() if h not in rates}
        # Beside a rate, a column with an unknown header is a covariate far more often than a catch.
        return {h: certainty for h, certainty in catches.items() if certainty > CatchCertainty.POSSIBLE or not rates}

    catches = possible_catches(with_efforts=False) or possible_catches(with_efforts=True)
    stamps = _effort_for(assignment, list(catches), rates)
    catches = possible_catches(with_efforts=True)
    has_effort = bool(assignment.roles.get("effort") or stamps)
    if has_effort and max(catches.values(), default=CatchCertainty.NONE) >= CatchCertainty.POOLED:
        return catches, stamps
    return dict.fromkeys(rates, CatchCertainty.SURE) | catches, stamps


def _effort_for(assignment: RoleAssignment, catch: list[str], rates: list[str]) -> Stamps | None:
    if "effort" in assignment.roles:
        return None
    if rates and not catch and assignment.scope is HeaderScope.ANY:
        for header in filter(effort_header, assignment.free()):
            assignment.pass_over("effort", header, f"{quoted(rates[0])} is a rate already")
        assignment.roles["effort"] = ""
        return None
    time = assignment.roles.get("year") or assignment.roles.get("date")
    years = np.nan_to_num(rough_years(assignment.frame[time])) if time else np.zeros(len(assignment.frame))
    return assign_effort(assignment, CatchEvidence(assignment.frame, catch, rates, years.astype(np.intp)))


def _given_roles(table: Table, columns: Columns) -> dict[str, str]:
    """Return the roles that the recipe gives, under the table's own headers."""
    named = {role: name for role in ROLES if (name := getattr(columns, role)) is not None}
    given = {role: table.header(name, f"columns.{role}") if name else "" for role, name in named.items()}
    used = [h for role, h in given.items() if h and not role.endswith("hemisphere")]
    twice = [h for h in used if used.count(h) > 1]
    if twice:
        both = listing(role for role, h in given.items() if h == twice[0])
        raise InputError(f"The column {quoted(twice[0])} is set as both {both}. Give each its own column.")
    if columns.effort_start is not None:
        given.setdefault("effort", "")
    return given


def _with_rectangle(recognition: Recognition, table: Table, columns: Columns, scope: HeaderScope) -> Recognition:
    """Add the column of rectangles that the recipe names, or that a starting recipe finds in place of a position."""
    roles = recognition.roles
    if columns.rectangle:
        return replace(recognition, roles=roles | {"rectangle": table.header(columns.rectangle, "columns.rectangle")})
    is_declined = "" in (columns.rectangle, columns.lat, columns.lon)
    if is_declined or set(AXES) & roles.keys():
        return recognition
    assignment = RoleAssignment(table.frame, roles, scope if scope is HeaderScope.ANY else HeaderScope.STANDARD)
    assign_rectangle(assignment)
    return replace(
        recognition,
        roles=assignment.roles,
        doubts=recognition.doubts + assignment.doubts,
        notes=recognition.notes + assignment.passed_over(())[0],
    )


def resolve_roles(table: Table, columns: Columns, scope: HeaderScope) -> Recognition:
    """Return the roles that the recipe gives, and those recognised for the rest."""

    def headers(key: str) -> tuple[str, ...]:
        return tuple(table.header(name, f"columns.{key}") for name in as_tuple(getattr(columns, key)))

    catch = list(headers("catch")) if columns.catch is not None else list(table.catch) or None
    rates = list(headers("rates")) if columns.rates is not None else None
    if rates is None and table.catch:
        rates = [h for h in table.frame.columns if h in table.rates or (h not in table.catch and is_rate(h))]
    recognition = recognise(table.frame, _given_roles(table, columns), scope, catch, rates)
    recognition = _with_rectangle(recognition, table, columns, scope)
    if not columns.effort_start:
        return recognition
    return replace(recognition, stamps=(headers("effort_start"), headers("effort_end")))

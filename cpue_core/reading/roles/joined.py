"""The roles in a table that others were joined to. The logbook's own columns come first."""

from dataclasses import replace

from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.catch import CatchCertainty, catch_certainty
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.recognise import Recognition, resolve_roles
from cpue_core.reading.table import Origin, Table
from cpue_core.recipe.data import Columns
from cpue_core.recipe.section import as_tuple
from cpue_core.support.text import count_of, quoted

# Where the logbook has a role, no other table may complete it or contradict it with these.
_SETTLED_BY = {
    "date": ("year", "month", "day", "quarter"),
    "month": ("quarter",),
    "lat": ("lat_minutes", "lat_hemisphere"),
    "lon": ("lon_minutes", "lon_hemisphere"),
    "effort": ("effort_multiplier", "effort_type"),
}


def roles_with_joins(table: Table, columns: Columns, scope: HeaderScope) -> Recognition:
    """Return the roles. A joined column has one only if the recipe says so, or if the logbook leaves it empty."""
    if not table.joined:
        return resolve_roles(table, columns, scope)
    given = columns.model_dump(exclude_none=True)
    named = {table.find(name) for names in given.values() for name in as_tuple(names)}
    unnamed = [header for header in table.joined if header not in named]
    unjoined = resolve_roles(_without(table, unnamed), columns, scope)
    has_joined_catch = any(catch_certainty(header, table.frame[header]) >= CatchCertainty.CODED for header in unnamed)
    if (
        has_joined_catch
        and "catch" not in given
        and all(rank < CatchCertainty.POOLED for rank in unjoined.catch.values())
    ):
        unjoined = replace(unjoined, catch={})  # a catch that was only guessed gives way to one that a header names
    settled = _settled_roles(unjoined, table)
    if unjoined.catch:
        given |= {"catch": tuple(unjoined.catch), "rates": tuple(unjoined.rates)}
    filled = Columns.from_dict(settled | given)
    whole = resolve_roles(table, filled, scope)
    effort = whole.roles.get("effort")
    if effort in unnamed and effort_header(effort) is None:
        # A covariate can grow with the catch too, so its values alone do not make it the effort.
        whole = resolve_roles(table, filled.changed(effort=unjoined.roles.get("effort", "")), scope)
    recognition = _merged(unjoined, whole)
    return replace(recognition, warnings=[*recognition.warnings, *_effort_warnings(table, recognition)])


def _without(table: Table, headers: list[str]) -> Table:
    return replace(table, frame=table.frame.drop(columns=headers))


def _settled_roles(unjoined: Recognition, table: Table) -> dict[str, str]:
    """Return the roles that the joined columns cannot take, with "" for those that are to stay empty."""
    roles = dict(unjoined.roles)
    if unjoined.stamps:
        roles.setdefault("effort", "")
    # An effort that was only guessed from its values gives way to one that a header names.
    is_guess = any(doubt.key[-1] == "effort" for doubt in unjoined.doubts) and not effort_header(
        roles.get("effort", "")
    )
    if is_guess and not unjoined.stamps and any(map(effort_header, table.joined)):
        roles.pop("effort", None)
    empty = {other: "" for role in roles if roles[role] not in table.joined for other in _SETTLED_BY.get(role, ())}
    return empty | roles


def _merged(unjoined: Recognition, whole: Recognition) -> Recognition:
    """Return the roles of the whole table, with what there was to say about those of the logbook's own columns."""
    lasting = [
        doubt for doubt in unjoined.doubts if unjoined.roles.get(doubt.key[-1]) == whole.roles.get(doubt.key[-1])
    ]
    doubts = {doubt.key: doubt for doubt in (*whole.doubts, *lasting)}
    is_supplied = any(role in whole.roles and role not in unjoined.roles for role in ("effort", "lat", "lon"))
    joined_catch = {header: rank for header, rank in whole.catch.items() if rank >= CatchCertainty.CODED}
    return replace(
        whole,
        catch=unjoined.catch or joined_catch,
        stamps=unjoined.stamps or whole.stamps,
        doubts=list(doubts.values()),
        notes=list(dict.fromkeys([*unjoined.notes, *whole.notes])),
        warnings=list(dict.fromkeys([*([] if is_supplied else unjoined.warnings), *whole.warnings])),
    )


def shared_effort_warning(header: str, origin: Origin) -> str:
    return (
        f"{quoted(header)} comes from {origin.file}, and several records share a row there. Each of them has the "
        "whole amount. That is right only if it is the amount for one record, and not their total."
    )


def _effort_warnings(table: Table, recognition: Recognition) -> list[str]:
    """Warn if an effort from another table counts more than once, or not at all."""
    effort = recognition.roles.get("effort", "")
    warnings = []
    origin = table.joined.get(effort)
    if origin and origin.shares_rows:
        warnings.append(shared_effort_warning(effort, origin))
    if origin and origin.unused_rows:
        warnings.append(
            f"The effort comes from {origin.file}, where no record matches {count_of(origin.unused_rows, 'row')}. That "
            "effort is left out. If it caught nothing, give the two tables as sets and catches, with no lookup, so "
            "that it counts as zeros."
        )
    return warnings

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
    own = resolve_roles(_without(table, unnamed), columns, scope)
    has_joined_catch = any(catch_certainty(header, table.frame[header]) >= CatchCertainty.CODED for header in unnamed)
    if has_joined_catch and "catch" not in given and all(rank < CatchCertainty.POOLED for rank in own.catch.values()):
        own = replace(own, catch={})  # a catch that was only guessed gives way to one that a header names
    settled = _settled_roles(own, table)
    if own.catch:
        given |= {"catch": tuple(own.catch), "rates": tuple(own.rates)}
    filled = Columns.from_dict(settled | given)
    whole = resolve_roles(table, filled, scope)
    effort = whole.roles.get("effort")
    if effort in unnamed and effort_header(effort) is None:
        # A covariate can grow with the catch too, so its values alone do not make it the effort.
        whole = resolve_roles(table, filled.changed(effort=own.roles.get("effort", "")), scope)
    recognition = _merged(own, whole)
    return replace(recognition, warnings=[*recognition.warnings, *_effort_warnings(table, recognition)])


def _without(table: Table, headers: list[str]) -> Table:
    return replace(table, frame=table.frame.drop(columns=headers))


def _settled_roles(own: Recognition, table: Table) -> dict[str, str]:
    """Return the roles that the joined columns cannot take, with "" for those that are to stay empty."""
    roles = dict(own.roles)
    if own.stamps:
        roles.setdefault("effort", "")
    # An effort that was only guessed from its values gives way to one that a header names.
    is_guess = any(doubt.key[-1] == "effort" for doubt in own.doubts) and not effort_header(roles.get("effort", ""))
    if is_guess and not own.stamps and any(map(effort_header, table.joined)):
        roles.pop("effort", None)
    empty = {other: "" for role in roles if roles[role] not in table.joined for other in _SETTLED_BY.get(role, ())}
    return empty | roles


def _merged(own: Recognition, whole: Recognition) -> Recognition:
    """Return the roles of the whole table, with what there was to say about those of the logbook's own columns."""
    standing = [doubt for doubt in own.doubts if own.roles.get(doubt.key[-1]) == whole.roles.get(doubt.key[-1])]
    doubts = {doubt.key: doubt for doubt in (*whole.doubts, *standing)}
    is_supplied = any(role in whole.roles and role not in own.roles for role in ("effort", "lat", "lon"))
    joined_catch = {header: rank for header, rank in whole.catch.items() if rank >= CatchCertainty.CODED}
    return replace(
        whole,
        catch=own.catch or joined_catch,
        stamps=own.stamps or whole.stamps,
        doubts=list(doubts.values()),
        notes=list(dict.fromkeys([*own.notes, *whole.notes])),
        warnings=list(dict.fromkeys([*([] if is_supplied else own.warnings), *whole.warnings])),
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

"""Which header has which role: as the recipe says, and otherwise as recognised."""

from cpue_core.reading.layouts.stack import Table
from cpue_core.reading.roles.recognise import recognise_catch, recognise_roles, recognise_trip
from cpue_core.recipe.data import ROLES, Columns
from cpue_core.support.errors import InputError
from cpue_core.support.text import fold, listing, quoted, suggestion


def find_header(table: Table, name: str) -> str | None:
    """The header that is `name`, or the only one that differs from it in case, accents or punctuation alone."""
    headers = {header: header for header in table.frame.columns}
    headers = {alias: h for alias, h in table.aliases.items() if h in headers} | headers
    alike = {header for key, header in headers.items() if fold(key) == fold(name)}
    return headers.get(name) or (alike.pop() if len(alike) == 1 else None)


def missing_header(name: str, needed_by: str, choices: list[str]) -> InputError:
    return InputError(
        f"{needed_by} names the column {quoted(name)}, which is not in the logbook.{suggestion(name, choices)} "
        f"The columns are {listing(choices, 30)}."
    )


def resolve_roles(table: Table, columns: Columns) -> tuple[dict[str, str], list[str]]:
    """Role to header, and the catch columns: as the recipe gives them, and otherwise as recognised."""

    def header(name: str, key: str) -> str:
        found = find_header(table, name) if name else ""
        if found is None:
            raise missing_header(name, f"columns.{key}", list(table.frame.columns))
        return found

    given = {role: header(name, role) for role in ROLES if (name := getattr(columns, role)) is not None}
    used = [h for role, h in given.items() if h and not role.endswith("hemisphere")]
    if twice := [h for h in used if used.count(h) > 1]:
        both = listing(role for role, h in given.items() if h == twice[0])
        raise InputError(f"The column {quoted(twice[0])} is set as both {both}. Give each its own column.")
    listed = [header(name, "catch") for name in columns.catch or ()]
    trip = given.pop("trip", None)
    settled = [h for h in {*listed, *table.catch, trip} if h and h not in given.values()]
    roles = recognise_roles(table.frame.drop(columns=settled), given)
    catch = listed if columns.catch is not None else table.catch or recognise_catch(table.frame, roles)
    if trip is None:
        trip = recognise_trip(table.frame, {*roles.values(), *catch})
    if trip:
        roles["trip"] = trip
    return roles, [name for name in dict.fromkeys(catch) if name not in roles.values()]

"""The roles that describe a set: its time, vessel, flag and trip, and the parts of its position."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from cpue_core.reading.dates import looks_like_dates, read_months, read_year_months, rough_years, years_in_labels
from cpue_core.reading.positions import hemisphere_signs
from cpue_core.reading.roles.assignment import Candidate, HeaderScope, RoleAssignment, mostly
from cpue_core.reading.roles.date_headers import Occasion, occasion_of
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.evidence import same_groups
from cpue_core.reading.roles.headers import first_match, stem
from cpue_core.support.text import word_set, words
from cpue_core.support.values import is_numeric, is_text, is_whole, known_numbers

LAT, LON = "lat(itude?)?", "(lon|long|lng|longitude?)"
_MINUTES, _SIDE = "(min|mins|minutes?|minutos?|m)", "(hem|hemi|hemisphere|hemisferio|dir|direction|sign|ns|ew|h)"
_QUADRANT = "hemisphere|hemisferio|hemi?|quad|quadrant|cuadrante|quadrante"
_VESSEL = "vessel|ves|vess|boat|ship|buque|barco|embarcacion|embarcacao|navio|navire|bateau"
_TRIP = "trip|voyage|cruise|marea|viaje|viagem|maree|sortie"
# Where no header is plainly the date of fishing, the departure is nearest to it. A header with no occasion scores 6.
_OCCASION_SCORES = {Occasion.DEPARTURE: 5, Occasion.LANDING: 4, Occasion.RECORDING: 3}
_OF_FISHING = word_set(
    "day dia jour set haul tow shot lance lanco calee start inicio debut fishing fished pesca peche faena catch captura"
)
_NOT_YEARS = re.compile("buil|constru|birth|class|cohort")


def _within(low: float, high: float, whole: bool = False) -> Callable[[pd.Series], bool]:
    def test(column: pd.Series) -> bool:
        values = known_numbers(column)
        inside = values[(values >= low) & (values <= high)]
        return is_numeric(column) and len(inside) > len(values) / 2 and (not whole or is_whole(inside))

    return test


def _has_year_labels(column: pd.Series) -> bool:
    return is_text(column) and not looks_like_dates(column) and mostly(years_in_labels)(column)


def _holds_years(column: pd.Series) -> bool:
    return _within(0, 2200, whole=True)(column) or _has_year_labels(column)


def _is_identifier(column: pd.Series) -> bool:
    return column.nunique() > 1 and (is_text(column) or is_whole(known_numbers(column)))


@dataclass(frozen=True)
class _Role:
    """`standard` are patterns for a header's stem, best first. `other` is a pattern for headers of lesser standing."""

    standard: tuple[str, ...]
    fits: Callable[[pd.Series], bool] = lambda column: bool(column.notna().any())
    objection: str = "it is empty"
    other: str = "(?!)"


_ROLES = {
    "year": _Role(
        ("year|yearc|yr|yy|yyyy|ano|anio|anno|annee|an|aa|aaaa",),
        _holds_years,
        "its values are not years",
        "(fish|f|survey|sample|sampling|catch|landing|crop|trip|haul|tow|cruise|obs)(year|yr)|fy|fyr|jahr|jaar|ar",
    ),
    "month": _Role(
        ("month|mm|mon|mo|mth|mes|mois",),
        mostly(read_months),
        "its values are not months",
        "(survey|sample|catch|landing|trip|haul|tow|obs)month|monat|maand",
    ),
    "day": _Role(("day|dia|jour",), _within(1, 31, whole=True), "its values are not from 1 to 31"),
    "quarter": _Role(
        ("quarter|qtr|qq|q|trimestre|trim",), mostly(partial(read_months, last=4)), "its values are not from 1 to 4"
    ),
    "date": _Role(
        (
            "(set|full)?(date|fecha|data)(time|hora|[ymd]{6,8}|set)?|day|dia|jour",
            ".*(date|fecha|data).*(catch|captur|calad|lance|set|haul).*|(catch|haul).*date",
            "(?!.*(land|desemb|debarq|zarpe|depart|salida|saida|arriv|llegada))(.*(date|fecha).*|data.+)",
            ".*(date|fecha).*|data.+",
        ),
        looks_like_dates,
        "its values are not dates",
        "(year|yr|yy|yyyy)(month|mon|mm)|monthyear|ym|month|mes|mois|period|periodo|periode|datum",
    ),
    "lat_minutes": _Role((f"{LAT}{_MINUTES}|{_MINUTES}{LAT}",), _within(0, 60), "its values are not from 0 to 60"),
    "lon_minutes": _Role((f"{LON}{_MINUTES}|{_MINUTES}{LON}",), _within(0, 60), "its values are not from 0 to 60"),
    "lat_hemisphere": _Role(
        (f"{LAT}{_SIDE}|{_SIDE}{LAT}|ns|northsouth", _QUADRANT),
        mostly(partial(hemisphere_signs, axis="lat")),
        "its values are not north or south",
    ),
    "lon_hemisphere": _Role(
        (f"{LON}{_SIDE}|{_SIDE}{LON}|ew|eo|we|eastwest", _QUADRANT),
        mostly(partial(hemisphere_signs, axis="lon")),
        "its values are not east or west",
    ),
    "effort_type": _Role(
        (
            "(effort|eff1?)(units?|type)|(unidad|unidade|unite|tipo)(esfuerzo|esforco|effort)",
            "(catch)?(units?|unidade?|unite)",
        ),
        is_text,
        "it holds numbers",
    ),
    "vessel": _Role(
        (f"({_VESSEL})(name|id|code|no)?", "callsign|ircs|imo|mmsi|matricula|immatriculation"),
        other=f"(anon|unique|coded|masked)?({_VESSEL})(identifier|key|ref|reg|registration|number|nr|adfg|cfr|uid)?|cfr|platform",
    ),
    "flag": _Role(
        (
            "(vessel)?flag(state)?|bandera|pabellon|bandeira|pavillon",
            "country|nationality|pais|pays",
            "fleet|flota|frota|flotte",
        )
    ),
    "trip": _Role(
        (f"(vessel|log|logbook)?({_TRIP})(id|no|nr|num|number|key|ref|code)?",),
        _is_identifier,
        "its values do not tell trips apart",
        f"({_TRIP})(identifier|uid)",
    ),
}
TIMES = ("year", "month", "day", "quarter", "date")


def assign_by_header(assignment: RoleAssignment, *roles: str) -> None:
    for role in roles:
        candidates = list(_by_header(assignment, role))
        if role == "date" and assignment.scope is HeaderScope.ANY:
            candidates = _nearest_to_fishing(assignment, candidates)
        assignment.choose(role, candidates, partial(_agree, assignment, role))


def _nearest_to_fishing(assignment: RoleAssignment, candidates: list[Candidate]) -> list[Candidate]:
    """Score the dates by their occasions. If each has one, written dates under any other header are rivals."""
    viable = [one.header for one in candidates if not one.objection]
    if viable and all(map(occasion_of, viable)):
        known = {one.header for one in candidates}
        others = [header for header in _written_dates(assignment) if header not in known]
        candidates = candidates + [Candidate(h, 5.5 if _OF_FISHING.intersection(words(h)) else 3.5) for h in others]
    return list(map(_by_occasion, candidates))


def _by_occasion(candidate: Candidate) -> Candidate:
    occasion = occasion_of(candidate.header)
    if occasion is None or occasion is Occasion.PAPERWORK:
        return candidate
    weakness = "It may be the day on which the record was made." if occasion is Occasion.RECORDING else ""
    return replace(candidate, score=_OCCASION_SCORES[occasion], weakness=weakness)


def _may_give_time(assignment: RoleAssignment) -> list[str]:
    free = [h for h in assignment.free() if not _NOT_YEARS.search(h.lower()) and effort_header(h) is None]
    return [header for header in free if occasion_of(header) is not Occasion.PAPERWORK]


def _written_dates(assignment: RoleAssignment) -> list[str]:
    frame = assignment.frame
    return [h for h in _may_give_time(assignment) if not is_numeric(frame[h]) and looks_like_dates(frame[h])]


def _by_header(assignment: RoleAssignment, role: str) -> Iterator[Candidate]:
    rule = _ROLES[role]
    for header in assignment.free(role):
        rank = first_match((*rule.standard, rule.other), header)
        if rank is None:
            continue
        objection = "" if rule.fits(assignment.frame[header]) else rule.objection
        if role == "date" and occasion_of(header) is Occasion.PAPERWORK:
            objection = objection or "its header is not that of a date of fishing"
        is_standard = rank < len(rule.standard)
        is_stored_recipe = assignment.scope is not HeaderScope.ANY
        if is_stored_recipe and not is_standard and role in ("year", "month") and _has_date(assignment):
            continue
        # "Data" is Portuguese for a date, and so is the start of many headers that are none.
        if not objection or (is_standard and not (role == "date" and stem(header).startswith("data"))):
            yield Candidate(header, 10 - 2 * rank, is_standard, objection)


def _has_date(assignment: RoleAssignment) -> bool:
    if "date" in assignment.roles:
        return bool(assignment.roles["date"])
    return any(one.standard and not one.objection for one in _by_header(assignment, "date"))


def _agree(assignment: RoleAssignment, role: str, first: str, second: str) -> bool:
    a, b = assignment.frame[first], assignment.frame[second]
    if role not in ("year", "date"):
        return same_groups(a, b)
    differences = rough_years(a) - rough_years(b)
    return bool((np.abs(differences) > 0).mean() < 0.02)


def assign_time_by_values(assignment: RoleAssignment) -> None:
    """Find the time where no header names it: in a column of written dates, of years, or of labels with years."""
    frame = assignment.frame
    free = _may_give_time(assignment)
    if not assignment.roles.get("year"):
        candidates = [Candidate(h, 6, read_year_months(frame[h]) is None) for h in _written_dates(assignment)]
        if assignment.scope is HeaderScope.ANY:
            candidates = list(map(_by_occasion, candidates))
        assignment.choose("date", candidates, partial(_agree, assignment, "date"))
    if not assignment.roles.get("date"):
        weakness = "Its header does not say that it is the year."
        candidates = [Candidate(header, 4) for header in free if _is_run_of_years(frame[header])]
        candidates += [Candidate(h, 2, False, weakness=weakness) for h in free if _has_year_labels(frame[h])]
        assignment.choose("year", candidates, partial(_agree, assignment, "year"))


def _is_run_of_years(column: pd.Series) -> bool:
    values = known_numbers(column)
    return bool(len(values) and is_whole(values) and values.min() >= 1950 and values.max() <= 2050 and np.ptp(values))

"""Which column plays which role, judged by its name in four languages and confirmed by its content."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.reading.dates import looks_like_dates, read_months
from cpue_core.reading.positions import hemisphere_signs, read_degrees
from cpue_core.reading.species import is_catch, is_derived, species_of
from cpue_core.support.text import word_set, words
from cpue_core.support.values import as_numbers, is_numeric, is_text, is_whole, known_numbers, thinned

# Words that say nothing about which quantity a column holds.
_FILLER = word_set(
    "of de del du des do da d the n no nr nb num number numero nombre total tot fishing pesca peche set lance "
    "calee start begin inicio inicial ini debut dd dec decimal deg degree degrees grado grados grau graus "
    "degres c calendar "
    "der name nome nom id code codigo cod short deployed calados"
)
_LAT, _LON = "lat(itude?)?", "(lon|long|lng|longitude?)"
_MINUTES, _SIDE = "(min|mins|minutes?|minutos?|m)", "(hem|hemi|hemisphere|hemisferio|dir|direction|sign|ns|ew|h)"
_QUADRANT = "quad|quadrant|cuadrante|quadrante"
EFFORT_KINDS = {
    "hooks": "n?hooks?(nr|no|num|count)?|(no|num|nb|nr|tot|total)hooks|n?anzuelos|n?anzois|(nb)?hamecons",
    "effort": "effort|eff1?|esfuerzo|esforco",
    "hectares": "hectares?|ha|(areaswept|sweptarea)(ha)?",
    "hours": "hours(fished)?|horas|heures|(tow|haul)?duration(h|hours)?",
    "boats": "n?boats|vessels|barcos|embarcaciones|embarcacoes|bateaux|navires",
    "days": "days(fished|atsea)?|dias|jours",
    "sets": "n?sets|lances|calees",
    "hundred hooks": "hhooks",
}


def _within(low: float, high: float, whole: bool = False) -> Callable[[pd.Series], bool]:
    def test(column: pd.Series) -> bool:
        values = known_numbers(column)
        inside = values[(values >= low) & (values <= high)]
        return is_numeric(column) and len(inside) > len(values) / 2 and (not whole or is_whole(inside))

    return test


def _mostly(read: Callable[[pd.Series], np.ndarray]) -> Callable[[pd.Series], bool]:
    def test(column: pd.Series) -> bool:
        filled = thinned(column).dropna()
        return bool(len(filled) and np.isfinite(read(filled)).mean() > 0.5)

    return test


@dataclass(frozen=True)
class _Role:
    """`names` are patterns for a header without its filler words, best first."""

    names: tuple[str, ...]
    fits: Callable[[pd.Series], bool] = lambda column: bool(column.notna().any())


_ROLES = {
    "year": _Role(("year|yearc|yr|yy|yyyy|ano|anio|anno|annee|an|aa|aaaa",), _within(0, 2200, whole=True)),
    "month": _Role(("month|mm|mon|mo|mth|mes|mois",), _mostly(read_months)),
    "day": _Role(("day|dia|jour",), _within(1, 31, whole=True)),
    "quarter": _Role(("quarter|qtr|qq|q|trimestre|trim",), _mostly(lambda column: read_months(column, 4))),
    "date": _Role(
        (
            "(set|full)?(date|fecha|data)(time|hora|[ymd]{6,8}|set)?|day|dia|jour",
            ".*(date|fecha|data).*(catch|captur|calad|lance|set|haul).*|(catch|haul).*date",
            "(?!.*(land|desemb|debarq|zarpe|depart|salida|saida|arriv|llegada))(.*(date|fecha).*|data.*)",
            ".*(date|fecha).*|data.*",
        ),
        looks_like_dates,
    ),
    "lat_minutes": _Role((f"{_LAT}{_MINUTES}|{_MINUTES}{_LAT}",), _within(0, 60)),
    "lon_minutes": _Role((f"{_LON}{_MINUTES}|{_MINUTES}{_LON}",), _within(0, 60)),
    "lat_hemisphere": _Role(
        (f"{_LAT}{_SIDE}|{_SIDE}{_LAT}|ns|northsouth", f"hemisphere|hemisferio|hemi?|{_QUADRANT}"),
        _mostly(lambda column: hemisphere_signs(column, "lat")),
    ),
    "lon_hemisphere": _Role(
        (f"{_LON}{_SIDE}|{_SIDE}{_LON}|ew|eo|we|eastwest", f"hemisphere|hemisferio|hemi?|{_QUADRANT}"),
        _mostly(lambda column: hemisphere_signs(column, "lon")),
    ),
    "lat": _Role(
        (_LAT, rf"{_LAT}c?1", rf"{_LAT}c?\d*|(mid|mean|centre|center){_LAT}|{_LAT}.*", f".*{_LAT}"),
        _mostly(lambda c: read_degrees(c, "lat")),
    ),
    "lon": _Role(
        ("lon|lng", _LON, rf"{_LON}c?1", rf"{_LON}c?\d*|(mid|mean|centre|center){_LON}|{_LON}(?!line).*", f".*{_LON}"),
        _mostly(lambda c: read_degrees(c, "lon")),
    ),
    "effort_type": _Role(
        (
            "(effort|eff1?)(units?|type)|(unidad|unidade|unite|tipo)(esfuerzo|esforco|effort)",
            "(catch)?(units?|unidade?|unite)",
        ),
        is_text,
    ),
    "effort": _Role(
        tuple(f"(effort|esfuerzo|esforco)?({names})" for names in EFFORT_KINDS.values()), _within(0, np.inf)
    ),
    "vessel": _Role(
        (
            "(vessel|ves|vess|boat|ship|buque|barco|embarcacion|embarcacao|navio|navire|bateau)(name|id|code|no)?",
            "callsign|ircs|imo|mmsi|matricula|immatriculation",
        ),
    ),
    "flag": _Role(
        (
            "(vessel)?flag(state)?|bandera|pabellon|bandeira|pavillon",
            "country|nationality|pais|pays",
            "fleet|flota|frota|flotte",
        )
    ),
}


def _stem(header: str) -> str:
    """A header without the path that databases put before it, a unit in brackets, or filler words."""
    header = re.sub(r"(?i)(?<![a-z])n[/_ -]s(?![a-z])", "NS", header)
    parts = words(re.sub(r"\((?!\d+\)).*?\)|\[.*?\]", " ", header.rsplit("$", 1)[-1]))
    if parts == ["dd"]:
        return "day"
    return "".join(part for part in parts if part not in _FILLER)


def effort_kind(header: str) -> str:
    """What the effort counts, as far as its header says."""
    whole = "".join(words(header))
    for kind, names in EFFORT_KINDS.items():
        if kind != "effort" and re.fullmatch(f"(effort|esfuerzo|esforco)?({names})", _stem(header)):
            return kind
    return "hooks" if re.search("hook|anzuelo|anzois|hamecon", whole) else "effort"


def recognise_roles(frame: pd.DataFrame, given: Mapping[str, str] | None = None) -> dict[str, str]:
    """Role to header. Those `given` are kept; one given as "" stays empty."""
    roles = dict(given or {})
    stems = {header: _stem(header) for header in frame.columns}
    for role, rule in _ROLES.items():
        taken = {
            header for other, header in roles.items() if not (other.endswith("sphere") and role.endswith("sphere"))
        }
        candidates = (
            header
            for names in rule.names
            for header, stem in stems.items()
            if header not in taken and re.fullmatch(names, stem) and not _is_lookalike(role, header, frame[header])
        )
        if role not in roles and (found := next((h for h in candidates if rule.fits(frame[h])), None)):
            roles[role] = found
    _by_content_alone(frame, roles)
    for axis in ("lat", "lon"):
        # Minutes go with whole degrees only: beside decimal degrees they are the same position again.
        minutes = f"{axis}_minutes"
        after = frame.columns[frame.columns.get_loc(roles[axis]) + 1 :][:1] if roles.get(axis) else []
        if len(after) and re.fullmatch(r"min(utes?|utos?|s)?\d?", stems[after[0]]):
            roles.setdefault(minutes, after[0])
        whole = roles.get(axis) and is_whole(np.nan_to_num(read_degrees(thinned(frame[roles[axis]]), axis)))
        if not whole and minutes not in (given or {}):
            roles.pop(minutes, None)
    return {role: header for role, header in roles.items() if header}


def _is_lookalike(role: str, header: str, column: pd.Series) -> bool:
    parts = set(words(header))
    if role == "effort" and _stem(header) == "hook":
        values = known_numbers(column)
        return bool(parts & {"id", "code"}) or not len(values) or bool(np.median(values) < 50)
    if role == "effort":
        return bool(parts & {"basket", "baskets", "float", "floats", "between", "size", "type", "lost"})
    if role == "date":
        return bool(parts & {"update", "updated", "entry", "entered", "created", "modified", "invalid", "built"})
    return role in ("lat", "lon") and species_of(header).name is not None


def _by_content_alone(frame: pd.DataFrame, roles: dict[str, str]) -> None:
    """For headers that say nothing: a lone column of written dates or of years, or of positions with letters."""

    def claim(role: str, fits: Callable[[pd.Series], bool]) -> None:
        if role not in roles:
            free = (
                h for h in frame.columns if h not in roles.values() and not re.search("buil|constru|birth", h.lower())
            )
            found = [header for header in free if fits(frame[header])]
            roles.update({role: found[0]} if len(found) == 1 else {})

    def is_years(column: pd.Series) -> bool:
        values = known_numbers(column)
        return (
            bool(len(values))
            and is_whole(values)
            and bool(values.min() >= 1950)
            and bool(values.max() <= 2050)
            and bool(np.ptp(values))
        )

    def lettered(axis: str) -> Callable[[pd.Series], bool]:
        fits = _mostly(lambda column: read_degrees(column, axis))
        letters = "[NS]" if axis == "lat" else "[EWO]"
        return lambda c: is_text(c) and c.cat.categories[:50].str.contains(rf"[\d'\"°]\s*{letters}$").all() and fits(c)

    if not roles.get("year"):
        claim("date", lambda column: not is_numeric(column) and looks_like_dates(column))
    if not roles.get("date"):
        claim("year", is_years)
    claim("lat", lettered("lat"))
    claim("lon", lettered("lon"))


def recognise_trip(frame: pd.DataFrame, taken: Collection[str]) -> str | None:
    """The column that numbers or names the trips."""
    names = (
        "(vessel|log|logbook)?(trip|voyage|cruise|marea|viaje|viagem|maree|sortie)(id|no|nr|num|number|key|ref|code)?"
    )
    for header in (h for h in frame.columns if h not in taken and re.fullmatch(names, _stem(h))):
        values = thinned(frame[header]).dropna()
        if values.nunique() > 1 and (is_text(values) or is_whole(known_numbers(values))):
            return header
    return None


def recognise_catch(frame: pd.DataFrame, roles: Mapping[str, str]) -> list[str]:
    efforts = "|".join([*EFFORT_KINDS.values(), "eff2"])
    free = [h for h in frame.columns if h not in roles.values() and not re.fullmatch(efforts, _stem(h))]
    catch = [header for header in free if is_catch(header, frame[header])]
    if catch or "effort" in roles:
        return catch
    return [h for h in free if is_derived(h) and "pue" in h.lower() and np.isfinite(as_numbers(frame[h])).any()]

"""Which two columns are the latitude and the longitude. They are judged as a pair."""

import re
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from cpue_core.geo.land import far_inland
from cpue_core.reading.positions import read_degrees
from cpue_core.reading.roles.assignment import Candidate, RoleAssignment, mostly
from cpue_core.reading.roles.descriptors import LAT, LON
from cpue_core.reading.roles.headers import stem
from cpue_core.reading.species import species_of
from cpue_core.support.arrays import Floats
from cpue_core.support.text import word_set, words
from cpue_core.support.values import is_text, is_whole

AXES = ("lat", "lon")
_WORD = {"lat": LAT, "lon": LON}
_STANDARD = {
    "lat": (LAT, rf"{LAT}c?1", rf"{LAT}c?\d*|(mid|mean|centre|center){LAT}|{LAT}.*", f".*{LAT}"),
    "lon": ("lon|lng", LON, rf"{LON}c?1", rf"{LON}c?\d*|(mid|mean|centre|center){LON}|{LON}(?!line).*", f".*{LON}"),
}
_SCORES = {"lat": (10, 8, 6, 6), "lon": (10, 9, 8, 6, 6)}
_OF_THE_SET = "shoot|shot|haul|set|start|end|stop|begin|mid|mean|net|tow|gear|in|out|s|e|b|dd|deg|dec|decimal|c|[0-9]"
_LENGTHS = word_set("cm mm lngt length len talla furcal total fork eslora")
_PLANE = {"lat": "y|ycoord|coordy", "lon": "x|xcoord|coordx"}


def cast_position(assignment: RoleAssignment) -> None:
    found = {axis: _candidates(assignment, axis) for axis in AXES}
    viable = {axis: [one for one in found[axis] if not one.objection] for axis in AXES}
    pairs = list(product(viable["lat"][:6], viable["lon"][:6]))
    merit = {(lat.header, lon.header): _pair_merit(assignment, lat, lon, len(pairs) > 1) for lat, lon in pairs}
    for position, axis in enumerate(AXES):
        # The longitude is judged with the latitude that was chosen, and the latitude with its best partner.
        partner = assignment.roles.get(AXES[1 - position])
        scored = []
        for one in found[axis]:
            own = [
                m for pair, m in merit.items() if pair[position] == one.header and partner in (None, pair[1 - position])
            ]
            scored.append(replace(one, score=one.score + max(own, default=0)))
        assignment.choose(axis, scored, partial(_agree, assignment, axis))
        _cast_minutes(assignment, axis)


def _candidates(assignment: RoleAssignment, axis: str) -> list[Candidate]:
    if axis in assignment.roles:
        return [Candidate(assignment.roles[axis], 10)] if assignment.roles[axis] else []
    found = []
    for header in (h for h in assignment.free() if species_of(h).name is None):
        rank = next((i for i, names in enumerate(_STANDARD[axis]) if re.fullmatch(names, stem(header))), None)
        is_named = any(re.fullmatch(f"({_OF_THE_SET})*{_WORD[axis]}({_OF_THE_SET})*", word) for word in words(header))
        objection = _objection(assignment, axis, header) if rank is not None or is_named else ""
        if is_named:
            found.append(Candidate(header, 5 if rank is None else _SCORES[axis][rank], rank is not None, objection))
        elif rank is not None and not objection:
            found.append(Candidate(header, 2, weakness="Its header only resembles that of a position."))
        elif _has_letters(assignment, axis, header):
            found.append(Candidate(header, 4))
        elif re.fullmatch(_PLANE[axis], stem(header)) and _could_be_degrees(assignment):
            found.append(Candidate(header, 2, False, weakness="Its header does not say that it is in degrees."))
    return found


def _objection(assignment: RoleAssignment, axis: str, header: str) -> str:
    column = assignment.frame[header]
    if axis == "lon" and _LENGTHS.intersection(words(header)):
        return "its header is that of a length"
    if not mostly(partial(read_degrees, axis=axis))(column):
        return "its values cannot be read as degrees" if column.notna().any() else "it is empty"
    if np.nanmedian(np.abs(read_degrees(column, axis))) > (90 if axis == "lat" else 360):
        return "its values are too large for degrees"
    return ""


def _has_letters(assignment: RoleAssignment, axis: str, header: str) -> bool:
    column, letters = assignment.frame[header], "[NS]" if axis == "lat" else "[EWO]"
    if not is_text(column) or not column.cat.categories[:50].str.contains(rf"[\d'\"°]\s*{letters}$").all():
        return False
    return mostly(partial(read_degrees, axis=axis))(column)


def _could_be_degrees(assignment: RoleAssignment) -> bool:
    """X and Y are as often in kilometres, so both must lie within the range of degrees."""
    for axis, limit in (("lat", 90), ("lon", 360)):
        headers = [header for header in assignment.frame.columns if re.fullmatch(_PLANE[axis], stem(header))]
        values = assignment.numbers(headers[0]) if headers else np.zeros(0)
        values = values[np.isfinite(values)]
        if not len(values) or np.abs(values).max() > limit or is_whole(values):
            return False
    return True


def _degrees(assignment: RoleAssignment, axis: str, header: str) -> Floats:
    return read_degrees(assignment.frame[header], axis)


def _pair_merit(assignment: RoleAssignment, lat: Candidate, lon: Candidate, has_rivals: bool) -> float:
    """The two are named alike, written with like precision, and lie at sea."""
    if not has_rivals:
        return 0.0
    y, x = _degrees(assignment, "lat", lat.header), _degrees(assignment, "lon", lon.header)
    known = (np.abs(y) <= 90) & (np.abs(x) <= 360)
    if not known.any():
        return -3.0
    y, x = y[known], x[known]
    rest = [re.sub("longitude?|long|lon|lng|latitude?|lat", "", "".join(words(one.header))) for one in (lat, lon)]
    # The hemispheres may be given elsewhere.
    inland = min(far_inland(east * x, north * y).mean() for east, north in product((1, -1), repeat=2))
    return 2.0 * (rest[0] == rest[1]) + 1.0 * (is_whole(y) == is_whole(x)) - 3 * max(0, float(inland) - 0.2)


def _agree(assignment: RoleAssignment, axis: str, first: str, second: str) -> bool:
    """The two ends of a set, or a position and its grid cell."""
    a, b = np.abs(_degrees(assignment, axis, first)), np.abs(_degrees(assignment, axis, second))
    known = np.isfinite(a + b)
    return bool(known.any() and (np.abs(a - b)[known] <= 5).mean() > 0.9)


def _cast_minutes(assignment: RoleAssignment, axis: str) -> None:
    """A column that is headed only Min holds the minutes of the degrees before it."""
    header, columns = assignment.roles.get(axis), assignment.frame.columns
    after = columns[columns.get_loc(header) + 1 :][:1] if header else []
    if len(after) and re.fullmatch(r"min(utes?|utos?|s)?\d?", stem(after[0])):
        assignment.roles.setdefault(f"{axis}_minutes", after[0])


def has_whole_degrees(assignment: RoleAssignment, axis: str) -> bool:
    header = assignment.roles.get(axis)
    return bool(header) and is_whole(np.nan_to_num(_degrees(assignment, axis, str(header))))

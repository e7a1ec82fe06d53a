"""Which two columns are the latitude and the longitude. They are judged as a pair."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from cpue_core.geo.land import far_inland
from cpue_core.reading.positions import read_degrees
from cpue_core.reading.rectangles import names_rectangles, rectangle_centres
from cpue_core.reading.roles.assignment import Candidate, RoleAssignment, mostly
from cpue_core.reading.roles.descriptors import LAT, LON
from cpue_core.reading.roles.evidence import same_groups
from cpue_core.reading.roles.headers import first_match, stem
from cpue_core.reading.species import species_of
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


def assign_position(assignment: RoleAssignment) -> None:
    """Choose the latitude as it would score with its best longitude, and then the longitude with that latitude."""
    candidates = {axis: _candidates(assignment, axis) for axis in AXES}
    viable = {axis: [one.header for one in candidates[axis] if not one.objection] for axis in AXES}
    pairs = [{"lat": lat, "lon": lon} for lat, lon in product(viable["lat"][:6], viable["lon"][:6])]
    merits = [(pair, _pair_merit(assignment, **pair)) for pair in pairs] if len(pairs) > 1 else []
    for axis, other_axis in (("lat", "lon"), ("lon", "lat")):
        partner = assignment.roles.get(other_axis)
        possible = [(pair[axis], merit) for pair, merit in merits if partner in (None, pair[other_axis])]
        scored = []
        for one in candidates[axis]:
            best = max((merit for header, merit in possible if header == one.header), default=0)
            scored.append(replace(one, score=one.score + best))
        assignment.choose(axis, scored, partial(_agree, assignment, axis))
        _assign_minutes(assignment, axis)


def _candidates(assignment: RoleAssignment, axis: str) -> list[Candidate]:
    if axis in assignment.roles:
        return [Candidate(assignment.roles[axis], 10)] if assignment.roles[axis] else []
    candidates = []
    for header in (h for h in assignment.free() if species_of(h).name is None):
        rank = first_match(_STANDARD[axis], header)
        is_named = any(re.fullmatch(f"({_OF_THE_SET})*{_WORD[axis]}({_OF_THE_SET})*", word) for word in words(header))
        objection = _objection(assignment, axis, header) if rank is not None or is_named else ""
        if is_named:
            candidates.append(
                Candidate(header, 5 if rank is None else _SCORES[axis][rank], rank is not None, objection)
            )
        elif rank is not None and not objection:
            candidates.append(Candidate(header, 2, weakness="Its header only resembles that of a position."))
        elif _has_letters(assignment, axis, header):
            candidates.append(Candidate(header, 4))
        elif re.fullmatch(_PLANE[axis], stem(header)) and _could_be_degrees(assignment):
            candidates.append(Candidate(header, 2, False, weakness="Its header does not say that it is in degrees."))
    return candidates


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
    column = assignment.frame[header]
    letters = "[NS]" if axis == "lat" else "[EWO]"
    if not is_text(column) or not column.cat.categories[:50].str.contains(rf"[\d'\"°]\s*{letters}$").all():
        return False
    return mostly(partial(read_degrees, axis=axis))(column)


def _could_be_degrees(assignment: RoleAssignment) -> bool:
    """Whether X and Y both lie within the range of degrees. They are as often in kilometres."""
    for axis, limit in (("lat", 90), ("lon", 360)):
        headers = [header for header in assignment.frame.columns if re.fullmatch(_PLANE[axis], stem(header))]
        values = assignment.numbers(headers[0]) if headers else np.zeros(0)
        values = values[np.isfinite(values)]
        if not len(values) or np.abs(values).max() > limit or is_whole(values):
            return False
    return True


def _pair_merit(assignment: RoleAssignment, lat: str, lon: str) -> float:
    """Score two columns for being named alike, written with like precision, and at sea."""
    y, x = read_degrees(assignment.frame[lat], "lat"), read_degrees(assignment.frame[lon], "lon")
    known = (np.abs(y) <= 90) & (np.abs(x) <= 360)
    if not known.any():
        return -3.0
    y, x = y[known], x[known]
    rest = [re.sub("longitude?|long|lon|lng|latitude?|lat", "", "".join(words(header))) for header in (lat, lon)]
    # The hemispheres may be given elsewhere.
    inland = min(far_inland(east * x, north * y).mean() for east, north in product((1, -1), repeat=2))
    return 2.0 * (rest[0] == rest[1]) + 1.0 * (is_whole(y) == is_whole(x)) - 3 * max(0, float(inland) - 0.2)


def _agree(assignment: RoleAssignment, axis: str, first: str, second: str) -> bool:
    """Whether two columns are close, as the two ends of a set are, or a position and its grid cell."""
    a, b = (np.abs(read_degrees(assignment.frame[header], axis)) for header in (first, second))
    known = np.isfinite(a + b)
    return bool(known.any() and (np.abs(a - b)[known] <= 5).mean() > 0.9)


def _assign_minutes(assignment: RoleAssignment, axis: str) -> None:
    """Take a column that is headed only Min for the minutes of the degrees before it."""
    for header, following in pairwise(assignment.frame.columns):
        if header == assignment.roles.get(axis) and re.fullmatch(r"min(utes?|utos?|s)?\d?", stem(following)):
            assignment.roles.setdefault(f"{axis}_minutes", following)


def assign_rectangle(assignment: RoleAssignment) -> None:
    """Choose a column of ICES rectangles. None is standard, since a position could change a stored recipe's index."""
    candidates = []
    for header in assignment.free():
        column = assignment.frame[header].dropna()
        if not is_text(column) or column.empty:
            continue
        share = np.isfinite(rectangle_centres(column, "lat")).mean()
        if names_rectangles(header) and share > 0.5:
            candidates.append(Candidate(header, 8, False))
        elif share > 0.9 and column.nunique() >= 3:
            weakness = "Its header does not say so, but its values have the form of ICES rectangles."
            candidates.append(Candidate(header, 4, False, weakness=weakness))
    assignment.choose("rectangle", candidates, lambda a, b: same_groups(assignment.frame[a], assignment.frame[b]))


def has_whole_degrees(assignment: RoleAssignment, axis: str) -> bool:
    header = assignment.roles.get(axis)
    return bool(header) and is_whole(np.nan_to_num(read_degrees(assignment.frame[header], axis)))

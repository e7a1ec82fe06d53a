"""Which column, or product of columns, is the effort. The catch grows with it, and a rate is divided by it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cpue_core.reading.doubts import MOST_RIVALS, Answer, column_answers, sample_of
from cpue_core.reading.roles.assignment import MARGIN, Candidate, HeaderScope, RoleAssignment
from cpue_core.reading.roles.effort_headers import EffortHeader, effort_header
from cpue_core.reading.roles.evidence import CatchEvidence, is_proportional
from cpue_core.reading.roles.headers import MONEY, NUMBERING, header_words, is_label, stem
from cpue_core.reading.species import is_amount_header, is_derived, names_an_animal, species_of
from cpue_core.reading.stamps import effort_values, has_clock, has_date, is_written_as_clock
from cpue_core.support.text import fold, listing, quoted, word_set, words
from cpue_core.support.values import is_numeric, is_whole

Stamps = tuple[tuple[str, ...], tuple[str, ...]]
STRONG = 0.4  # a rank correlation with the catch that chance and season do not give
_OF_THE_GEAR = word_set("basket baskets float floats between size type lost")
_FISHED = word_set("effective hauled lifted pulled retrieved")
_STARTS = word_set("start begin set setting shot shoot deploy deployed deployment in inicio debut calado")
_ENDS = word_set("end stop finish haul hauled hauling retrieve retrieved retrieval lift pull out fin final virado")
_TIMES = word_set("time datetime timestamp date hora heure fecha hhmm hhmmss")
_EACH = word_set("per por par average avg mean")
_SYNONYMS = ("set haul tow shot lance calee", "day dia jour")


def assign_effort(assignment: RoleAssignment, caught: CatchEvidence) -> Stamps | None:
    """Choose the effort and its multiplier. If two time stamps are the only effort, return them."""
    is_starting = assignment.scope is HeaderScope.ANY
    free = [header for header in assignment.free() if header not in caught.headers]
    named = {header: effort_header(header) for header in free}
    unnamed = [h for h in free if not named[h] and is_numeric(assignment.frame[h])]
    candidates = [_by_header(assignment, header, effort, caught) for header, effort in named.items() if effort]
    candidates += [Candidate(h, 9, False, evidence=5) for h in unnamed if caught.is_divisor(assignment.numbers(h))]
    viable = [one for one in candidates if not one.objection]
    if not viable and assignment.scope is not HeaderScope.STANDARD:
        stamps = _stamps(assignment) if is_starting else None
        if stamps:
            assignment.ranked("effort", candidates)  # notes why each was passed over
            return stamps
        candidates += _by_values(assignment, unnamed, caught)
    elif is_starting and not any(one.evidence > 0 for one in viable):
        # The header still wins, but not without a rival.
        close = max(one.score for one in viable) - MARGIN / 2
        candidates += [replace(one, score=close) for one in _by_values(assignment, unnamed, caught)]
    assignment.choose("effort", candidates, lambda a, b: is_proportional(assignment.numbers(a), assignment.numbers(b)))
    _assign_multiplier(assignment, caught)
    if is_starting and "effort" not in assignment.roles and caught.headers and not caught.has_rates:
        _doubt_absence(assignment, caught)
    return None


def _doubt_absence(assignment: RoleAssignment, caught: CatchEvidence) -> None:
    """Offer any column of positive numbers as the effort, since without one the catch is taken for a rate."""
    positive = [h for h in assignment.free() if not is_label(h) and (assignment.numbers(h) > 0).mean() > 0.9]
    positive = [h for h in positive if not (assignment.is_serial(h) or h in caught.headers[:1] or names_an_animal(h))]

    def merit(header: str) -> float:
        return caught.growth(assignment.numbers(header)) + bool(re.search("area|km|m2|time", fold(header)))

    rivals = column_answers(assignment.frame, sorted(positive, key=merit, reverse=True)[:MOST_RIVALS])
    if rivals:
        reason = "With no effort, the catch of each record is treated as a rate."
        assignment.doubt("effort", "Which column gives the effort?", [Answer("", "no column"), *rivals], reason)


def _by_header(assignment: RoleAssignment, header: str, effort: EffortHeader, caught: CatchEvidence) -> Candidate:
    """Score a column whose header names an effort. If the catch does not confirm it, look for a weakness."""
    values = effort_values(header, assignment.frame[header])
    growth = caught.growth(values)
    is_divisor = caught.is_divisor(values)
    evidence = 2 * min(1.0, growth / 0.3) + 5 * is_divisor
    # What was hauled is what fished, and a survey's effective effort allows for gear that did not.
    fished = 0.0 if effort.standard else 0.25 * len(_FISHED.intersection(words(header)))
    score = effort.kind.score + fished - (0 if effort.plain else 2.5) + evidence
    objection = _objection(assignment, header, effort, is_proven=growth >= STRONG or is_divisor)
    if objection or growth > 0 or is_divisor:
        return Candidate(header, score, effort.standard, objection, evidence=evidence)
    slopes = caught.slopes(values)
    weakness = ""
    if _is_numbered(header) and effort.kind.name != "hooks":
        score -= 2
        weakness = "Its header may be that of a serial number."
    elif assignment.is_serial(header) and np.nanmin(values) <= 1:
        score -= 3
        weakness = "It increases by one from row to row, like a serial number."
    elif slopes and all(slope < 0.4 and slope + 4 * error < 1 for slope, error in slopes):
        weakness = "The catch does not grow with it, as it would with an effort."
    elif effort.kind.vague or not effort.plain:
        weakness = "Its header has other meanings, and the catch does not clearly grow with it."
    return Candidate(header, score, effort.standard, weakness=weakness, evidence=evidence)


def _is_numbered(header: str) -> bool:
    """Whether a header may number the efforts, as EFFORT_NO does. "no of traps" and "traps_no" count them."""
    parts = header_words(header)
    return len(parts) > 1 and parts[-1] in NUMBERING and not parts[-2].endswith("s")


def _objection(assignment: RoleAssignment, header: str, effort: EffortHeader, is_proven: bool) -> str:
    column = assignment.frame[header]
    parts = set(words(header))
    values = effort_values(header, column)
    values = values[np.isfinite(values)]
    # A written time under any header but a duration's is a time of day.
    is_duration = effort.kind.name in ("hours", "duration", "effort") and is_written_as_clock(header, column)
    if not (is_numeric(column) or (is_duration and stem(header) not in ("horas", "heures"))) or not len(values):
        return "it holds no numbers"
    if (values >= 0).mean() <= 0.5:
        return "its values are negative"
    if effort.standard and parts & _OF_THE_GEAR:
        return "its header describes the gear"
    if stem(header) == "hook" and (parts & {"id", "code"} or np.median(values) < 50):
        return "it looks like the type or the number of a hook"
    if _is_numbered(header) and (parts & {"id", "code"} or (assignment.is_serial(header) and not is_proven)):
        return "it is a serial number"
    if not effort.standard and (values == 0).mean() > 0.3:
        return "it is zero on many rows"
    if effort.kind.name == "landings" and not is_whole(values):
        return "its values are not whole numbers"
    return ""


def _by_values(assignment: RoleAssignment, headers: list[str], caught: CatchEvidence) -> Iterator[Candidate]:
    """Yield the columns with unknown headers to which the catch is close to proportional."""
    for header in headers:
        is_other = is_derived(header) or is_label(header) or species_of(header).unit or MONEY & set(words(header))
        values = assignment.numbers(header)
        if is_other or not is_amount_header(header) or (values > 0).mean() < 0.95:
            continue
        growth = caught.growth(values)
        if growth >= STRONG and any(0.7 < slope < 1.3 for slope, _ in caught.slopes(values)):
            weakness = "Its header is not known, but the catch grows in proportion to it."
            yield Candidate(header, 2 * growth, False, weakness=weakness)


def _stamps(assignment: RoleAssignment) -> Stamps | None:
    """Return the columns that give the start and the end of fishing, if both have a time of day or neither has."""
    start = _stamp(assignment, _STARTS)
    end = _stamp(assignment, _ENDS)
    if not start or not end or start == end:
        return None
    has_time = [len(stamp) == 2 or has_clock(assignment.frame[stamp[0]]) for stamp in (start, end)]
    if has_time[0] != has_time[1]:
        return None
    wording = f"the hours from {listing(map(quoted, start))} to {listing(map(quoted, end))}"
    answers = Answer(start, wording, sample_of(assignment.frame[start[-1]])), Answer("", "no effort")
    assignment.doubt("effort_start", "No column gives the effort. Is it a duration?", answers)
    return start, end


def _stamp(assignment: RoleAssignment, side: frozenset[str]) -> tuple[str, ...]:
    """Return one end's date and time, or whichever there is. In "set_end_time", the later word says which end."""
    dates, clocks = [], []
    for header in assignment.frame.columns:
        parts = words(header)
        ends = [part for part in parts if part in _STARTS | _ENDS]
        decisive = [part for part in ends if part in ("start", "begin", "end", "stop")] or ends
        column = assignment.frame[header]
        if not decisive or decisive[-1] not in side or not (_TIMES.intersection(parts) or not is_numeric(column)):
            continue
        if has_date(column) and not is_numeric(column) and has_clock(column):
            return (header,)
        if has_date(column):
            dates.append(header)
        elif has_clock(column):
            clocks.append(header)
    return (*dates[:1], *clocks[:1])


def _assign_multiplier(assignment: RoleAssignment, caught: CatchEvidence) -> None:
    """Find a second factor of the effort. A header such as "hooks per set" is taken, and values alone give a rival."""
    header = assignment.roles.get("effort", "")
    effort = effort_header(header)
    is_starting = assignment.scope is HeaderScope.ANY
    if effort is None or "effort_multiplier" in assignment.roles or (effort.standard and not is_starting):
        return
    free = [h for h in assignment.free() if h not in caught.headers and is_numeric(assignment.frame[h])]
    named = [other for other in free if _counts_for_each(other, effort.kind.name.removesuffix("s"))]
    efforts = list(filter(effort_header, free)) if is_starting else []
    factors = named or [h for h in efforts if caught.needs_both(assignment.numbers(header), assignment.numbers(h))]
    products = [Answer(h, f"{quoted(header)} × {quoted(h)}", sample_of(assignment.frame[h])) for h in factors]
    alone = Answer("", f"{quoted(header)} alone")
    question = "Is the effort the product of two columns?"
    if named:
        assignment.roles["effort_multiplier"] = named[0]
        assignment.doubt("effort_multiplier", question, [*products, alone])
    elif products:
        assignment.doubt("effort_multiplier", question, [alone, *products], "The catch grows in proportion to both.")


def _counts_for_each(header: str, unit: str) -> bool:
    """Whether a header gives an effort for each set, day or basket: "hooks per set", or "average tow hours"."""
    parts = words(header.replace("/", " per "))
    pattern = f"(no|n|num|number)?(of)?(hooks|pots|traps|nets)(per)?{unit}" + ("|hpb|hbf" if unit == "basket" else "")
    names = next((word_set(group) for group in _SYNONYMS if unit in group.split()), {unit})
    if unit not in ("set", "day") and re.fullmatch(pattern, "".join(parts)):
        return True
    rest = [part for part in parts if part not in _EACH and part not in names]
    effort = effort_header(" ".join(rest))
    return bool(_EACH.intersection(parts) and set(parts) & names and effort and effort.plain and not effort.kind.vague)

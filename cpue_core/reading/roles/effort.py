"""Which column is the effort. The catch grows with it, and a rate is the catch divided by it."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from cpue_core.reading.doubts import MOST_RIVALS, Answer, Doubt, column_answer, column_answers
from cpue_core.reading.roles.assignment import MARGIN, Candidate, HeaderScope, RoleAssignment
from cpue_core.reading.roles.effort_headers import EffortHeader, effort_header
from cpue_core.reading.roles.evidence import is_proportional
from cpue_core.reading.roles.headers import MONEY, NUMBERING, header_words, is_label, stem
from cpue_core.reading.roles.multiplier import cast_multiplier
from cpue_core.reading.roles.yields import Yield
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


def cast_effort(assignment: RoleAssignment, caught: Yield) -> Stamps | None:
    """Gives out the effort and its multiplier. Where two time stamps are the only effort, they are returned."""
    if "effort" in assignment.roles:
        return None
    numeric = [header for header in assignment.free() if header not in caught.headers]
    found = [_by_header(assignment, h, said, caught) for h in numeric if (said := effort_header(h))]
    unnamed = [h for h in numeric if effort_header(h) is None and is_numeric(assignment.frame[h])]
    found += [Candidate(h, 9, False, evidence=5) for h in unnamed if caught.is_divisor(assignment.numbers(h))]
    if all(one.objection for one in found) and assignment.reach is not HeaderScope.STANDARD:
        if assignment.reach is HeaderScope.ANY and (stamps := _stamps(assignment)):
            assignment.ranked("effort", found)
            return stamps
        found += [one for header in unnamed if (one := _by_values(assignment, header, caught))]
    elif assignment.reach is HeaderScope.ANY and not any(one.evidence > 0 for one in found if not one.objection):
        # The header still wins, but not without a rival.
        close = max(one.score for one in found if not one.objection) - MARGIN / 2
        found += [replace(one, score=close) for header in unnamed if (one := _by_values(assignment, header, caught))]
    assignment.choose("effort", found, lambda a, b: is_proportional(assignment.numbers(a), assignment.numbers(b)))
    cast_multiplier(assignment, caught)
    if (
        "effort" not in assignment.roles
        and assignment.reach is HeaderScope.ANY
        and caught.headers
        and not caught.has_rates
    ):
        _doubt_absence(assignment, caught)
    return None


def _doubt_absence(assignment: RoleAssignment, caught: Yield) -> None:
    """With no effort, the catch is taken for a rate. Any column of positive numbers is a rival to that."""
    positive = [h for h in assignment.free() if not is_label(h) and (assignment.numbers(h) > 0).mean() > 0.9]
    positive = [h for h in positive if not (assignment.is_serial(h) or h in caught.headers[:1] or names_an_animal(h))]

    def merit(header: str) -> float:
        return caught.growth(assignment.numbers(header)) + bool(re.search("area|km|m2|time", fold(header)))

    rivals = column_answers(assignment.frame, sorted(positive, key=merit, reverse=True)[:MOST_RIVALS])
    if rivals:
        reason = "With no effort, the catch of each record is treated as a rate."
        answers = Answer("", "no column"), *rivals
        assignment.doubts.append(Doubt("Which column gives the effort?", ("columns", "effort"), answers, reason))


def _by_header(assignment: RoleAssignment, header: str, said: EffortHeader, caught: Yield) -> Candidate:
    values = effort_values(header, assignment.frame[header])
    growth, is_divisor = caught.growth(values), caught.is_divisor(values)
    evidence = 2 * min(1.0, growth / 0.3) + 5 * is_divisor
    # What was hauled is what fished, and a survey's effective effort allows for gear that did not.
    fished = 0.0 if said.standard else 0.25 * len(_FISHED.intersection(words(header)))
    found = Candidate(
        header, said.kind.score + fished - 2.5 * (not said.plain) + evidence, said.standard, evidence=evidence
    )
    is_borne_out = growth > 0 or is_divisor
    objection = _objection(assignment, header, said, is_proven=growth >= STRONG or is_divisor)
    if objection or is_borne_out:
        return replace(found, objection=objection)
    if _is_numbered(header) and said.kind.name != "hooks":
        return replace(found, score=found.score - 2, weakness="Its header may be that of a serial number.")
    if assignment.is_serial(header) and np.nanmin(values) <= 1:
        return replace(
            found, score=found.score - 3, weakness="It increases by one from row to row, like a serial number."
        )
    slopes = caught.slopes(values)
    if slopes and all(slope < 0.4 and slope + 4 * error < 1 for slope, error in slopes):
        return replace(found, weakness="The catch does not grow with it, as it would with an effort.")
    if said.kind.vague or not said.plain:
        return replace(found, weakness="Its header has other meanings, and the catch does not clearly grow with it.")
    return found


def _is_numbered(header: str) -> bool:
    """EFFORT_NO may be the number of the effort, but "no of traps" and "traps_no" count them."""
    parts = header_words(header)
    return len(parts) > 1 and parts[-1] in NUMBERING and not parts[-2].endswith("s")


def _objection(assignment: RoleAssignment, header: str, said: EffortHeader, is_proven: bool) -> str:
    column, parts = assignment.frame[header], set(words(header))
    values = effort_values(header, column)
    values = values[np.isfinite(values)]
    # A written time under any header but a duration's is a time of day.
    is_duration = said.kind.name in ("hours", "duration", "effort") and is_written_as_clock(header, column)
    if not (is_numeric(column) or (is_duration and stem(header) not in ("horas", "heures"))) or not len(values):
        return "it holds no numbers"
    if (values >= 0).mean() <= 0.5:
        return "its values are negative"
    if said.standard and parts & _OF_THE_GEAR:
        return "its header describes the gear"
    if stem(header) == "hook" and (parts & {"id", "code"} or np.median(values) < 50):
        return "it looks like the type or the number of a hook"
    if _is_numbered(header) and (parts & {"id", "code"} or (assignment.is_serial(header) and not is_proven)):
        return "it is a serial number"
    if not said.standard and (values == 0).mean() > 0.3:
        return "it is zero on many rows"
    if said.kind.name == "landings" and not is_whole(values):
        return "its values are not whole numbers"
    return ""


def _by_values(assignment: RoleAssignment, header: str, caught: Yield) -> Candidate | None:
    """A column with an unknown header, to which the catch is close to proportional."""
    values = assignment.numbers(header)
    if is_derived(header) or is_label(header) or not is_amount_header(header) or species_of(header).unit:
        return None
    if MONEY.intersection(words(header)):
        return None
    growth = caught.growth(values)
    if (
        (values > 0).mean() < 0.95
        or growth < STRONG
        or not any(0.7 < slope < 1.3 for slope, _ in caught.slopes(values))
    ):
        return None
    return Candidate(
        header, 2 * growth, False, weakness="Its header is not known, but the catch grows in proportion to it."
    )


def _stamps(assignment: RoleAssignment) -> Stamps | None:
    start, end = (_stamp(assignment, own, other) for own, other in ((_STARTS, _ENDS), (_ENDS, _STARTS)))
    if not start or not end or start == end:
        return None
    is_timed = partial(_has_clock, assignment)
    if is_timed(start) != is_timed(end):
        return None
    wording = f"the hours from {listing(map(quoted, start))} to {listing(map(quoted, end))}"
    answers = Answer(start, wording, column_answer(assignment.frame, start[-1]).sample), Answer("", "no effort")
    assignment.doubts.append(
        Doubt("No column gives the effort. Is it a duration?", ("columns", "effort_start"), answers)
    )
    return start, end


def _has_clock(assignment: RoleAssignment, stamp: tuple[str, ...]) -> bool:
    return len(stamp) == 2 or has_clock(assignment.frame[stamp[0]])


def _stamp(assignment: RoleAssignment, own: frozenset[str], other: frozenset[str]) -> tuple[str, ...]:
    """A date and a time, or whichever there is. In "set_end_time", the later word says which end it is."""
    dates, clocks = [], []
    for header in assignment.frame.columns:
        parts = words(header)
        ends = [part for part in parts if part in own | other]
        decisive = [part for part in ends if part in ("start", "begin", "end", "stop")] or ends
        column = assignment.frame[header]
        if not decisive or decisive[-1] not in own or not (_TIMES.intersection(parts) or not is_numeric(column)):
            continue
        if has_date(column) and not is_numeric(column) and has_clock(column):
            return (header,)
        if has_date(column):
            dates.append(header)
        elif has_clock(column):
            clocks.append(header)
    return (*dates[:1], *clocks[:1])

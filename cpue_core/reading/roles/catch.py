"""Which columns are catches, and how sure that is."""

import re
from enum import IntEnum
from itertools import product

import numpy as np
import pandas as pd

from cpue_core.reading.roles.assignment import RoleAssignment
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.evidence import divides
from cpue_core.reading.roles.headers import is_label, stem
from cpue_core.reading.species import is_amount_header, is_derived, is_rate, names_an_animal, species_of
from cpue_core.support.text import words
from cpue_core.support.values import is_numeric, is_whole, known_numbers

_QUANTITY = re.compile(r"(tot|total)?(abund|abundance|abundancia|biomass|biomasa|harvest|yield|pounds|tonnes)")
_POOLED = ("OTH", "TUX", "BIL", "SKH")


class CatchCertainty(IntEnum):
    """How surely a column is one species' catch."""

    NONE = 0
    POSSIBLE = 1  # positive, skewed numbers under an unknown header
    CODED = 2  # zeros, under a header that has a unit or the form of a species code
    LIKELY = 3  # zeros and a long tail, which codes and measurements lack
    POOLED = 4  # the header says that it is a catch, but of several species
    SURE = 5


def is_pooled(header: str) -> bool:
    """Whether a catch is of no one species: a total, a group, or the empty hooks of a survey."""
    species = species_of(header)
    is_total = species.code.split()[:1] in (["total"], ["all"], ["other"])
    return is_total or species.code in _POOLED or not is_amount_header(species.code)


def catch_certainty(header: str, column: pd.Series) -> CatchCertainty:
    """Return how surely a column is one species' catch, from its header and its values."""
    if not is_numeric(column) or is_derived(header) or is_rate(header):
        return CatchCertainty.NONE
    species = species_of(header)
    values = known_numbers(column)
    # A code for unknown is one negative value on many rows, and an anomaly is many values.
    if len(values) and (values < 0).mean() > 0.1 and len(np.unique(values[values < 0])) > 2:
        return CatchCertainty.NONE
    is_total = is_pooled(header)
    if species.name or (species.says_catch and is_amount_header(species.code)):
        return CatchCertainty.POOLED if is_total else CatchCertainty.SURE
    if not len(values) or not is_amount_header(header) or is_label(header) or header.startswith("column "):
        return CatchCertainty.NONE
    is_weight = species.unit in ("kg", "t", "lb") or (species.unit == "weight" and not species.code)
    if is_weight or names_an_animal(header) or any(map(_QUANTITY.fullmatch, words(header))):
        return CatchCertainty.POSSIBLE if species.code.split()[:1] == ["total"] else CatchCertainty.SURE
    if (is_total and not species.unit) or (values < 0).mean() > 0.1:
        return CatchCertainty.NONE
    return _by_shape(values, has_hint=bool(species.unit or re.fullmatch(r"[A-Z]{3,4}", header)))


def _by_shape(values: np.ndarray, has_hint: bool) -> CatchCertainty:
    """Judge a column by its values. `has_hint` says that its header has a unit, or the form of a species code."""
    zeros = (values == 0).mean()
    distinct = len(np.unique(values))
    if _has_tail(values) and (has_hint or (zeros >= 0.1 and distinct > 5)):
        return CatchCertainty.LIKELY
    if has_hint and (zeros == 1 or (zeros > 0 and distinct > 2)):
        return CatchCertainty.CODED
    is_spread = distinct > 5 and values.std() > 0.25 * values.mean() > 0
    return CatchCertainty.POSSIBLE if is_spread or (has_hint and distinct > 1) else CatchCertainty.NONE


def _has_tail(values: np.ndarray) -> bool:
    positive = values[values > 0]
    return bool(len(positive) and positive.max() > 4 * np.median(positive))


def is_catch(header: str, column: pd.Series) -> bool:
    return catch_certainty(header, column) >= CatchCertainty.CODED


def find_catches(assignment: RoleAssignment, with_efforts: bool) -> dict[str, CatchCertainty]:
    """Return the possible catches. `with_efforts` admits skates and landings, once they are known to be no effort."""
    catches = {}
    for header in assignment.free():
        if _is_effort(assignment, header, with_efforts):
            continue
        certainty = catch_certainty(header, assignment.frame[header])
        if CatchCertainty.NONE < certainty < CatchCertainty.POOLED and assignment.is_serial(header):
            if species_of(header).unit:
                assignment.pass_over("catch", header, "it counts up like a serial number")
        elif certainty:
            catches[header] = certainty
        elif is_label(header) and species_of(header).unit and is_numeric(assignment.frame[header]):
            assignment.pass_over("catch", header, "its header is that of a label")
    best = max(catches.values(), default=CatchCertainty.NONE)

    def is_weak_beside_best(header: str) -> bool:
        is_plain = best == CatchCertainty.LIKELY and not _has_tail(known_numbers(assignment.frame[header]))
        return catches[header] == CatchCertainty.POSSIBLE and (best >= CatchCertainty.POOLED or is_plain)

    return {header: catches[header] for header in catches if not is_weak_beside_best(header)}


def _is_effort(assignment: RoleAssignment, header: str, with_efforts: bool) -> bool:
    effort = effort_header(header)
    if stem(header) == "eff2":  # ICCAT's second effort
        return True
    if effort is None:
        return False
    has_zeros = effort.kind.name == "skates" and (assignment.numbers(header) == 0).mean() > 0.1
    if with_efforts and (has_zeros or effort.kind.name == "landings"):
        return False
    return effort.plain or not names_an_animal(header)


def find_rates(assignment: RoleAssignment) -> list[str]:
    """Return the columns that are catches divided by an effort, as their headers or their values show."""

    def holds_rates(header: str) -> bool:
        values = known_numbers(assignment.frame[header])
        return is_numeric(assignment.frame[header]) and len(values) > 0 and (values < 0).mean() < 0.1

    free = assignment.free()
    effort = assignment.roles.get("effort")
    efforts = [assignment.numbers(h) for h in assignment.frame.columns if effort_header(h) or h == effort]
    catches = {
        h: assignment.numbers(h) for h in free if effort_header(h) is None and catch_certainty(h, assignment.frame[h])
    }

    def is_quotient(header: str) -> bool:
        values = catches.get(header)
        if values is None or len(catches) > 12 or is_whole(np.nan_to_num(values)):
            return False
        others = [catches[h] for h in catches if h != header]
        return any(divides(catch, divisor, values) for catch, divisor in product(others, efforts))

    return [header for header in free if (is_rate(header) and holds_rates(header)) or is_quotient(header)]

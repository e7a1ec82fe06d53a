"""Whether the effort is the product of two columns."""

import re
from dataclasses import replace

from cpue_core.reading.doubts import Answer, Doubt, column_answer
from cpue_core.reading.roles.assignment import HeaderScope, RoleAssignment
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.roles.yields import Yield
from cpue_core.support.text import quoted, word_set, words
from cpue_core.support.values import is_numeric

_EACH = word_set("per por par average avg mean")
_SYNONYMS = ("set haul tow shot lance calee", "day dia jour")


def cast_multiplier(assignment: RoleAssignment, caught: Yield) -> None:
    """A header such as "hooks per set" makes the product the guess. The values alone make it a rival."""
    header = assignment.roles.get("effort", "")
    said = effort_header(header)
    if (
        said is None
        or "effort_multiplier" in assignment.roles
        or (said.standard and assignment.reach is not HeaderScope.ANY)
    ):
        return
    free = [h for h in assignment.free() if h not in caught.headers and is_numeric(assignment.frame[h])]
    found = [other for other in free if _counts_for_each(other, said.kind.name.removesuffix("s"))]
    rivals = [
        other
        for other in (filter(effort_header, free) if assignment.reach is HeaderScope.ANY else ())
        if caught.needs_both(assignment.numbers(header), assignment.numbers(other))
    ]
    if not (found or rivals):
        return
    alone = Answer("", f"{quoted(header)} alone")
    products = [
        replace(column_answer(assignment.frame, other), wording=f"{quoted(header)} × {quoted(other)}")
        for other in found or rivals
    ]
    if found:
        assignment.roles["effort_multiplier"] = found[0]
    answers = (*products, alone) if found else (alone, *products)
    reason = "" if found else "The catch grows in proportion to both."
    assignment.doubts.append(
        Doubt("Is the effort the product of two columns?", ("columns", "effort_multiplier"), answers, reason)
    )


def _counts_for_each(header: str, one: str) -> bool:
    """Whether a header gives an effort for each set, day or basket: "hooks per set", or "average tow hours"."""
    parts = words(header.replace("/", " per "))
    pattern = f"(no|n|num|number)?(of)?(hooks|pots|traps|nets)(per)?{one}" + ("|hpb|hbf" if one == "basket" else "")
    names = next((word_set(group) for group in _SYNONYMS if one in group.split()), {one})
    if one not in ("set", "day") and re.fullmatch(pattern, "".join(parts)):
        return True
    rest = [part for part in parts if part not in _EACH and part not in names]
    said = effort_header(" ".join(rest))
    return bool(_EACH.intersection(parts) and set(parts) & names and said and said.plain and not said.kind.vague)

"""Choosing among the columns that could fill a role, and keeping the rivals."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd

from cpue_core.reading.doubts import Answer, Doubt, column_answers
from cpue_core.reading.roles.evidence import counts_up
from cpue_core.support.arrays import Floats
from cpue_core.support.text import listing, quoted
from cpue_core.support.values import as_numbers, thinned

MARGIN = 2.0  # the lead in score that makes a choice sure
TITLES = {
    "lat": "latitude",
    "lon": "longitude",
    "lat_minutes": "minutes of latitude",
    "lon_minutes": "minutes of longitude",
    "lat_hemisphere": "hemisphere of the latitude",
    "lon_hemisphere": "hemisphere of the longitude",
    "rectangle": "ICES rectangle",
    "effort_type": "unit of effort",
    "day": "day of the month",
}


class HeaderScope(Enum):
    """How far to look for a role that the recipe leaves out.

    Standard headers are those that a recipe has always been able to leave out. A stored recipe must keep its numbers,
    so no other header may displace them, or give a role to a column that the recipe uses in another way.
    """

    ANY = "any header, for a starting recipe"
    STANDARD_FIRST = "standard headers, and others if there are none"
    STANDARD = "standard headers only"


@dataclass(frozen=True)
class Candidate:
    """An `objection` rules the column out, and a `weakness` makes it doubtful even with no rival."""

    header: str
    score: float
    standard: bool = True
    objection: str = ""
    weakness: str = ""
    # The part of the score that comes from the values.
    evidence: float = 0.0


class RoleAssignment:
    """The roles of one table's columns, while they are being decided. A role that is "" is known to have no column.

    `frame` is a sample of the table's rows, on which the columns are judged.
    """

    def __init__(self, frame: pd.DataFrame, given: Mapping[str, str], scope: HeaderScope) -> None:
        self.frame = pd.DataFrame({header: thinned(frame[header]) for header in frame.columns})
        self.roles = dict(given)
        self.scope = scope
        self.doubts: list[Doubt] = []
        self._whole = frame
        self._passed: list[tuple[str, str, str]] = []  # role, header, reason

    def free(self, role: str = "") -> list[str]:
        """Return the headers that have no role yet. One column can give both hemispheres."""
        taken = {h for other, h in self.roles.items() if not (other.endswith("sphere") and role.endswith("sphere"))}
        return [header for header in self.frame.columns if header not in taken]

    def numbers(self, header: str) -> Floats:
        return as_numbers(self.frame[header])

    def is_serial(self, header: str) -> bool:
        return counts_up(self._whole[header].head(5_000))

    def pass_over(self, role: str, header: str, reason: str) -> None:
        self._passed.append((role, header, reason))

    def doubt(self, role: str, question: str, answers: Iterable[Answer], reason: str = "") -> None:
        self.doubts.append(Doubt(question, ("columns", role), tuple(answers), reason))

    def ranked(self, role: str, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Return those that can fill the role, best first. A tie goes to the earlier column, and is always a doubt."""
        viable = []
        for one in candidates:
            blank = float(self.frame[one.header].isna().mean())
            is_too_weak = self.scope is HeaderScope.STANDARD_FIRST and one.weakness
            if one.objection:
                self.pass_over(role, one.header, one.objection)
            elif not one.standard and (self.scope is HeaderScope.STANDARD or is_too_weak):
                self.pass_over(role, one.header, f"the recipe does not name it in columns.{role}")
            else:
                viable.append(replace(one, score=one.score - 3 * blank) if blank > 0.2 else one)
        if self.scope is HeaderScope.ANY:
            return sorted(viable, key=lambda one: -one.score)
        # For a stored recipe, standard headers come first, in an order that their values cannot change.
        return sorted(viable, key=lambda one: (not one.standard, (one.evidence if one.standard else 0) - one.score))

    def choose(self, role: str, candidates: Iterable[Candidate], agree: Callable[[str, str], bool]) -> None:
        """Give the role to the best candidate. `agree` says whether two columns would give the same result."""
        ranked = [] if role in self.roles else self.ranked(role, candidates)
        if not ranked:
            return
        best = ranked[0]
        rivals = []
        self.roles[role] = best.header
        for other in ranked[1:]:
            if agree(best.header, other.header):
                self.pass_over(role, other.header, f"{quoted(best.header)} gives nearly the same values")
            elif best.score - other.score < MARGIN:
                rivals.append(other.header)
            else:
                self.pass_over(role, other.header, f"{quoted(best.header)} fits better")
        if rivals or best.weakness:
            none = [Answer("", "no column")] if best.weakness else []
            answers = (*column_answers(self.frame, [best.header, *rivals]), *none)
            self.doubt(role, f"Which column gives the {TITLES.get(role, role)}?", answers, best.weakness)

    def passed_over(self, used: Iterable[str]) -> tuple[list[str], list[str]]:
        """Return notes on the columns that were not chosen, and warnings where an important role is left empty."""
        taken = {*self.roles.values(), *used}
        grouped: dict[tuple[str, str, str], list[str]] = defaultdict(list)
        for role, header, reason in dict.fromkeys(self._passed):
            if header not in taken:  # a reason that starts with "it" can be given for one column only
                grouped[role, reason, header if reason.startswith("it") else ""].append(header)
        notes: list[str] = []
        warnings: list[str] = []
        for (role, reason, _), headers in grouped.items():
            subject = f"{listing(map(quoted, headers))} {'was' if len(headers) == 1 else 'were'}"
            is_lost = role in ("effort", "lat", "lon") and role not in self.roles
            text = f"{subject} not used as the {TITLES.get(role, role)}, because {reason}."
            (warnings if is_lost else notes).append(text)
        return notes, warnings


def mostly(read: Callable[[pd.Series], np.ndarray]) -> Callable[[pd.Series], bool]:
    """Return a test that over half of a column's filled cells can be read."""

    def test(column: pd.Series) -> bool:
        filled = column.dropna()
        return bool(len(filled) and np.isfinite(read(filled)).mean() > 0.5)

    return test

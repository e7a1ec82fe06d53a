"""A guess that is not sure. Unlike a question, it stops nothing: the guess is used, and shown with its rivals."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from cpue_core.support.text import label, listing, quoted
from cpue_core.support.values import thinned

MOST_RIVALS = 7


@dataclass(frozen=True)
class Answer:
    """One choice. `value` goes into the recipe. `sample` holds a few of a column's values, and is confidential."""

    value: str | tuple[str, ...]
    wording: str
    sample: str = ""


@dataclass(frozen=True)
class Doubt:
    """`key` is the path of the recipe key that settles it. The first of the `answers` was used."""

    question: str
    key: tuple[str, ...]
    answers: tuple[Answer, ...]
    reason: str = ""

    def text(self, with_samples: bool = False) -> str:
        taken, *rivals = (
            answer.wording + (f" ({answer.sample})" if with_samples and answer.sample else "")
            for answer in self.answers
        )
        parts = [self.question, f"The guess is {taken}.", self.reason]
        if rivals:
            subject = "choice is" if len(rivals) == 1 else "choices are"
            parts.append(f"The other {subject} {listing(rivals, MOST_RIVALS)}.")
        return " ".join([*filter(None, parts), f"Set {'.'.join(self.key)} to decide."])


def column_answers(frame: pd.DataFrame, headers: Iterable[str]) -> tuple[Answer, ...]:
    return tuple(Answer(header, quoted(header), sample_of(frame[header])) for header in headers)


def sample_of(column: pd.Series) -> str:
    """Return the first few different values, as one text."""
    values = thinned(column).dropna().drop_duplicates().head(4)
    return ", ".join(
        f"{value:.6g}" if isinstance(value, float) and value % 1 else label(value)[:24] for value in values
    )

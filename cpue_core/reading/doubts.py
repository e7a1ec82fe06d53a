"""A guess that is not sure. Unlike a question, it stops nothing: the guess is used, and shown with its rivals."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from cpue_core.support.text import label, listing, quoted
from cpue_core.support.values import thinned

MOST_RIVALS = 7


@dataclass(frozen=True)
class Answer:
    """`value` goes into the recipe. `sample` holds a few of the column's values, and so is confidential."""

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
        others = (
            f"The other choice is {rivals[0]}."
            if len(rivals) == 1
            else f"The other choices are {listing(rivals, MOST_RIVALS)}."
        )
        parts = [self.question, f"The guess is {taken}.", self.reason, others if rivals else ""]
        return " ".join([*filter(None, parts), f"Set {'.'.join(self.key)} to decide."])


def column_answer(frame: pd.DataFrame, header: str) -> Answer:
    return Answer(header, quoted(header), sample_of(frame[header]))


def column_answers(frame: pd.DataFrame, headers: Iterable[str]) -> tuple[Answer, ...]:
    return tuple(column_answer(frame, header) for header in headers)


def sample_of(column: pd.Series) -> str:
    """The first few different values."""
    values = thinned(column).dropna().drop_duplicates().head(4)
    return ", ".join(
        f"{value:.6g}" if isinstance(value, float) and value % 1 else label(value)[:24] for value in values
    )

"""Whether a column of years holds fishing seasons."""

import re

import pandas as pd

from cpue_core.support.text import words
from cpue_core.support.values import is_text

_TWO_YEARS = re.compile(r"[0-9]{2} ?[-/–_] ?[0-9]{2}")


_SEASON_WORDS = re.compile(
    r"season|\bfy|\bf (year|yr)|(fish|fishing|fishery|quota|crop|financial|fiscal) ?(year|yr)"
    r"|temporada|campa[gn]|saison|safra"
)


def _labels(column: pd.Series) -> list[str]:
    return list(map(str, column.cat.categories)) if is_text(column) else []


def names_two_years(column: pd.Series) -> bool:
    """Whether a column's labels are seasons such as 2011/12."""
    labels = _labels(column)
    return 2 * sum(bool(_TWO_YEARS.search(text)) for text in labels) > len(labels)


def is_headed_as_season(header: str, column: pd.Series) -> bool:
    """Whether a column's header or its first label has a word for a season."""
    return any(_SEASON_WORDS.search(" ".join(words(text))) for text in (header, *_labels(column)[:1]))

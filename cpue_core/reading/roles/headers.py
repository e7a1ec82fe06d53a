"""What is left of a header once the words that name no quantity are gone."""

import re
from collections.abc import Iterable
from functools import lru_cache

from cpue_core.support.text import word_set, words

FILLER = word_set(
    "of de del du des do da d the n no nr nb num number numero nombre total tot fishing pesca peche set lance "
    "calee start begin inicio inicial ini debut dd dec decimal deg degree degrees grado grados grau graus "
    "degres c calendar "
    "der name nome nom id code codigo cod short deployed calados"
)
# Things that are numbered, and the words that number them.
LABELLED = word_set(
    "station stn sta site sample string line event operation cast drop shot tow trawl haul set lance lanco calee "
    "trait trip cruise survey visit interview ticket transect replicate rep record row obs observation serial "
    "sequence seq stratum strata block reach net trap pot dive deployment estacion estacao muestra amostra"
)
MONEY = word_set("value valor valeur montant revenue sales euro euros eur usd dollars")
NUMBERING = word_set("no nr num number numero id identifier key code ref join seq index uid")
_LABEL = re.compile(f"(id|cod|code|fishing|unique)?({'|'.join(LABELLED)})+({'|'.join(NUMBERING)}|name)?")


def header_words(header: str) -> list[str]:
    """Return a header's words, without the path that databases put before a name, or a remark in brackets."""
    header = re.sub(r"(?i)(?<![a-z])n[/_ -]s(?![a-z])", "NS", header)
    return words(re.sub(r"\((?!\d+\)).*?\)|\[.*?\]", " ", header.rsplit("$", 1)[-1]))


@lru_cache(maxsize=4096)
def stem(header: str) -> str:
    """Return a header's words as one, without those that name no quantity."""
    parts = header_words(header)
    if parts == ["dd"]:
        return "day"
    return "".join(part for part in parts if part not in FILLER)


def first_match(patterns: Iterable[str], header: str) -> int | None:
    """Return the position of the first pattern that is the header's whole stem."""
    text = stem(header)
    return next((position for position, pattern in enumerate(patterns) if re.fullmatch(pattern, text)), None)


def is_label(header: str) -> bool:
    """Whether a header identifies something and measures nothing, as Station, tow_no or HAULJOIN does."""
    parts = header_words(header)
    if parts[-1:] in (["id"], ["key"], ["uid"]) or "".join(parts).endswith(("key", "join")):
        return True
    return bool(_LABEL.fullmatch("".join(parts)))

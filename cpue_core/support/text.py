"""Comparing and writing the names and numbers that appear in messages."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches


def words(name: str) -> list[str]:
    """Return the words of a header, in lower case and without accents."""
    plain = name
    if not name.isascii():
        plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[a-z]{1,2}\b)", " ", plain)
    return re.findall(r"[^\W\d_]+|\d+", plain.casefold())


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def fold(name: str) -> str:
    """Return a name without case, accents, spaces or punctuation."""
    return "".join(words(name))


def label(value: object) -> str:
    """Return a level as a person writes it: 2004, not 2004.0."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def quoted(value: object) -> str:
    return f"“{label(value)}”"


def listing(values: Iterable[object], most: int = 6) -> str:
    names = [label(value) for value in values]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def count_of(count: int, noun: str = "record") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, choices: Iterable[str]) -> str:
    by_fold = {fold(choice): choice for choice in choices}
    close = get_close_matches(fold(name), by_fold, 1)
    return f" Did you mean {quoted(by_fold[close[0]])}?" if close else ""


def decoded(content: bytes) -> str:
    """Return the text of a file of settings. Notepad and PowerShell's `>` write byte-order marks and UTF-16."""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")

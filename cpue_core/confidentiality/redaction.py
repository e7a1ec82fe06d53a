"""A recipe, and free text, without the names that the codebook hides."""

import re
from collections.abc import Iterable

import numpy as np

from cpue_core.confidentiality.codebook import Codebook, ColumnCodes
from cpue_core.confidentiality.formulas import named_in_formulas, redacted_formula, withheld_in_formulas
from cpue_core.confidentiality.labels import NEVER_CODED
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import WITHHELD, Filter, Levels, Range
from cpue_core.support.cache import lazy
from cpue_core.support.text import label

_WORD = re.compile(r"[^\W\d_]+|\d+")
_QUOTED = re.compile("“([^“”]*)”")
_FILE_END = re.compile(r"[_.-]?\d|[_.-]\w")
_LONGEST = 8  # words in a name
_FEWEST_LETTERS, _FEWEST_DIGITS = 3, 5  # anything shorter could be any word or number


def redacted(recipe: Recipe, book: Codebook, coded: Iterable[str]) -> Recipe:
    """Return a recipe with codes for names. Its index settings suit records whose `coded` columns have codes."""
    of_records = Codebook({name: book.columns[name] for name in coded})
    weights = dict(recipe.index.level_weights)
    for name, rule in weights.items():
        if isinstance(rule, dict):
            weights[name] = {str(of_records.of(name, level)): weight for level, weight in rule.items()}
    at = {name: of_records.of(name, value) for name, value in recipe.index.at.items()}
    shown = recipe.changed(
        derived=[redacted_formula(rule, recipe, book) for rule in recipe.derived],
        filters=[redacted_filter(rule, book) for rule in recipe.filters],
        index=recipe.index.changed(at=at, level_weights=weights),
        reading=recipe.reading.changed(vessel_names={}),
    )
    return recipe if shown == recipe else shown.changed(redacted=True)


def redacted_filter(rule: Filter, book: Codebook) -> Filter:
    if isinstance(rule, Levels):
        return rule.changed(values=[book.of(rule.column, value) for value in rule.values])
    if isinstance(rule, Range):
        bounds = rule.model_dump(exclude={"kind", "column"}, exclude_none=True).values()
        if any(label(bound) in book.codes(rule.column) for bound in bounds):
            return Levels(kind="keep", column=rule.column, values=(WITHHELD,))
    return rule


def without_values(recipe: Recipe) -> Recipe:
    """Withhold every level that a recipe names. It is for another logbook, so its secrets are not known."""
    names = {*(rule.column for rule in recipe.filters if isinstance(rule, Levels)), *recipe.index.at}
    names = {*names, *recipe.index.level_weights, *named_in_formulas(recipe)} - NEVER_CODED
    return redacted(recipe, Codebook(dict.fromkeys(names, ColumnCodes([], [], np.zeros(0, bool)))), names)


def withheld_values(recipe: Recipe, book: Codebook) -> list[str]:
    """Return the values that the recipe names, and that the codebook has no code for."""
    listed = [(rule.column, value) for rule in recipe.filters if isinstance(rule, Levels) for value in rule.values]
    texts = [(name, value) for name, value in recipe.index.at.items() if isinstance(value, str)]
    uncoded = [label(value) for name, value in (*listed, *texts) if book.of(name, value) == WITHHELD]
    return [*uncoded, *withheld_in_formulas(recipe, book), *recipe.reading.vessel_names]


class Scrubber:
    """Replaces names in messages that were written before the records were coded, and in the names of files.

    Any coded level is replaced where it stands in quotes. Those of the `identifying` columns are replaced anywhere,
    whatever their case and punctuation, unless the text has them as plain words in lower case. A header
    is never replaced.
    """

    def __init__(
        self,
        book: Codebook,
        identifying: Iterable[str],
        withheld: Iterable[str],
        headers: Iterable[str],
        files: Iterable[str],
    ) -> None:
        self._book = book
        self._identifying = list(identifying)
        self._withheld = list(withheld)
        self._headers = set(headers)
        self._files = list(dict.fromkeys(files))

    @lazy
    def _file_names(self) -> dict[str, str]:
        """A file with a name anywhere in its own, in any case, is known by its number."""
        return {
            file: f"file {number}"
            for number, file in enumerate(self._files, 1)
            if (spelled := _spelling(file)) and any(name in spelled for name in self._names)
        }

    @lazy
    def _exact(self) -> dict[str, str]:
        return self._codes_of(self._book.columns)

    @lazy
    def _names(self) -> dict[str, str]:
        spelled = {_spelling(level): code for level, code in self._codes_of(self._identifying).items()}
        return {name: code for name, code in spelled.items() if _is_distinctive(name)}

    def _codes_of(self, names: Iterable[str]) -> dict[str, str]:
        codes = dict.fromkeys(self._withheld, WITHHELD)
        for name in sorted(names, key=lambda name: name == "vessel"):
            codes |= self._book.codes(name)
        kept = {*codes.values(), *self._headers}
        return {level: code for level, code in codes.items() if level not in kept}

    def __call__(self, text: str) -> str:
        for file in sorted(self._file_names, key=len, reverse=True):
            text = text.replace(file, self._file_names[file])
        text = _QUOTED.sub(lambda match: f"“{self._exact.get(match[1], match[1])}”", text)
        spans = [word.span() for word in _WORD.finditer(text)]
        parts, done = [], 0
        for position, (start, _) in enumerate(spans):
            if start < done:
                continue
            # The longest run of words that is a name is replaced.
            for _, end in reversed(spans[position : position + _LONGEST]):
                code = self._names.get(_spelling(text[start:end]))
                if code and not _is_ordinary(text, start, end):
                    parts += [text[done:start], code]
                    done = end
                    break
        return "".join([*parts, text[done:]])


def _is_ordinary(text: str, start: int, end: int) -> bool:
    """Return whether a part of a text is plain words in lower case, or the decimals of a number."""
    written = text[start:end]
    if written.isdigit():
        return text[start - 1 : start] == "."
    return written.islower() and written.replace(" ", "").isalpha() and not _FILE_END.match(text, end)


def _spelling(text: str) -> str:
    return "".join(_WORD.findall(text.casefold())) if any(map(str.isalpha, text)) else text


def _is_distinctive(name: str) -> bool:
    return len(name) >= (_FEWEST_LETTERS if any(map(str.isalpha, name)) else _FEWEST_DIGITS)

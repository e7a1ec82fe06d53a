"""Catch columns by the common and scientific names of their species, as a paper has them."""

import re
from collections.abc import Iterable, Mapping

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import is_rate, species_of
from cpue_core.support.text import fold, word_set, words

UNNAMED = "the species"
_GIVEN = re.compile(r"^(.*?)\s*(?:\((.*)\))?$", re.DOTALL)
_FATES = {
    "retained": re.compile(r"\b(ret|kept|conserv|landed)"),
    "discarded": re.compile(r"\b(disc|desc|rejet)"),
    "released": re.compile(r"\breleas"),
    "dead": re.compile(r"\bdead"),
    "live": re.compile(r"\ba?live"),
}
_NO_SPECIES = word_set("total all amount value y")
_CONDITION = re.compile(r"(?i)(live|round|dressed)[ _.]?(weight|wt)|(?<![a-z])(gg|gwt|rwt|dwt)(?![a-z])")
_OF_A_RATE = re.compile(r"(?i)[cnwl]pue|cpua|density|per|der|ha|hooks?|hours?|hr|days?|(km|m|nm)2?|\d+")
_NEGATED = re.compile(r"\b(not|non|un) ?(ret|kept|land|releas|disc)")
_ALSO_WORDS = word_set("oil bet lot")  # FAO codes that a sentence might have


class SpeciesNames:
    """`given` has the user's own names for some columns, each written as "ling (Molva molva)".

    Called with a text, it replaces the names of the `columns` in it.
    """

    def __init__(self, columns: Iterable[str], given: Mapping[str, str]) -> None:
        self._given = {column: _GIVEN.findall(name.strip())[0] for column, name in given.items()}
        names = {column: self.common(column) for column in columns if self._is_code(column)}
        unnamed = [column for column, name in names.items() if name == UNNAMED]
        self._names = {column: name for column, name in names.items() if name != UNNAMED or len(unnamed) == 1}
        choices = "|".join(map(re.escape, sorted(self._names, key=len, reverse=True)))
        self._pattern = re.compile(rf"computed as “[^”]*”|(?<!\w)({choices})(?!\w)") if choices else None

    @classmethod
    def of(cls, data: Preparation) -> "SpeciesNames":
        return cls(data.species, data.recipe.export.species_names)

    def common(self, column: str) -> str:
        """Return the common name of a column's species, with its fate, as in "retained ling"."""
        if column in self._given and self._given[column][0]:
            return self._given[column][0]
        # Words are compared without case or accents, but are written as the header has them.
        text = _CONDITION.sub(" ", column)
        pieces = [piece for piece in re.split(r"[\s_.()\[\]/]+", text) if piece]
        if is_rate(column):
            pieces = [piece for piece in pieces if not _OF_A_RATE.fullmatch(piece)]
        if _NEGATED.search(" ".join(words(column))):
            return " ".join(pieces)
        species = species_of(" ".join(piece for piece in pieces if fold(piece) not in _NO_SPECIES))
        if not species.name:
            name = " ".join(piece for piece in pieces if set(words(piece)) & set(species.code.split()))
        else:
            name = species.name if species.code == "OTH" else species.name.removeprefix("other ")
        if not name:
            return UNNAMED
        return " ".join([*(fate for fate, pattern in _FATES.items() if pattern.search(species.fate)), name])

    def scientific(self, column: str) -> str:
        """Return the scientific name, or nothing if it is not known."""
        if column in self._given:
            return self._given[column][1] or species_of(self._given[column][0]).scientific_name
        return species_of(self.common(column)).scientific_name

    def full(self, column: str) -> str:
        latin = self.scientific(column)
        return f"{self.common(column)} ({latin})" if latin else self.common(column)

    def __call__(self, text: str) -> str:
        return self._pattern.sub(lambda match: self._names.get(match[1], match[0]), text) if self._pattern else text

    def _is_code(self, column: str) -> bool:
        """Whether a header is a code. A plain word, such as "catch", is not: it would be replaced in every sentence."""
        if not re.fullmatch(r"[A-Z]?[a-z ]+|CPUE", column):
            return True
        species = species_of(column)
        return species.name is not None and species.code == column.upper() and column.lower() not in _ALSO_WORDS

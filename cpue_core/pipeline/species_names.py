"""Catch columns by the common and scientific names of their species, as a paper has them."""

import re
from collections.abc import Iterable, Mapping

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import is_rate, species_of
from cpue_core.support.text import word_set, words

UNNAMED = "the species"
_GIVEN = re.compile(r"^(.*?)\s*(?:\((.*)\))?$", re.DOTALL)
_FATES = {
    "retained": re.compile(r"\b(ret|kept|conserv|landed)"),
    "discarded": re.compile(r"\b(disc|desc|rejet)"),
    "released": re.compile(r"\breleas"),
    "dead": re.compile(r"\bdead"),
    "live": re.compile(r"\ba?live"),
}
_NO_SPECIES = word_set("cpue npue wpue lpue cpua density total all per amount value y")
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
        self._pattern = re.compile(rf"(?<!\w)({choices})(?!\w)") if choices else None

    @classmethod
    def of(cls, data: Preparation) -> "SpeciesNames":
        return cls(data.species, data.recipe.export.species_names)

    def common(self, column: str) -> str:
        if given := self._given.get(column, ("", ""))[0]:
            return given
        said = species_of(column)
        own = [word for word in said.code.split() if word not in _NO_SPECIES]
        if is_rate(column):
            said = species_of(" ".join(own))
        name = said.name or (" ".join(own) if all(map(str.isalpha, own)) else " ".join(words(column))) or UNNAMED
        fates = [fate for fate, pattern in _FATES.items() if pattern.search(said.fate)]
        return name if name == UNNAMED else " ".join([*fates, name])

    def scientific(self, column: str) -> str:
        """It is empty if it is not known."""
        if column in self._given:
            return self._given[column][1] or species_of(self._given[column][0]).scientific_name
        return species_of(self.common(column)).scientific_name

    def full(self, column: str) -> str:
        latin = self.scientific(column)
        return f"{self.common(column)} ({latin})" if latin else self.common(column)

    def __call__(self, text: str) -> str:
        return self._pattern.sub(lambda found: self._names[found[1]], text) if self._pattern else text

    def _is_code(self, column: str) -> bool:
        """A plain word, such as "catch" or "other", is left alone, since it would be replaced in every sentence."""
        if not re.fullmatch(r"[A-Z]?[a-z ]+|CPUE", column):
            return True
        said = species_of(column)
        return said.name is not None and said.code == column.upper() and column.lower() not in _ALSO_WORDS

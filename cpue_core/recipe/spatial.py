"""Derived columns that are read from another input at each record's position."""

from typing import Literal

from cpue_core.recipe.section import Name, Section


class Layer(Section):
    kind: Literal["layer"]
    name: Name
    file: Name

    def describe(self) -> str:
        return f"{self.name} is read from {self.file}."


class Polygons(Section):
    kind: Literal["polygons"]
    name: Name
    file: Name

    def describe(self) -> str:
        return f"{self.name} is the polygon of {self.file} that a record lies in."


FromFile = Layer | Polygons

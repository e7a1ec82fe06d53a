"""Derived columns that are read from another input at each record's position."""

from typing import Literal

from cpue_core.recipe.section import Name, Number, Section

ELSEWHERE = "Elsewhere"
_TREATMENT = {
    "density": "density, so in the index it takes its own value in each cell and time step",
    "catchability": "catchability, so the index is standardized for it",
}


class Layer(Section):
    """`depth` chooses a level of a layer that has several. A `climatology` has one year, which serves every year."""

    kind: Literal["layer"]
    name: Name
    file: Name
    variable: Name | None = None
    role: Literal["density", "catchability"]
    depth: Number | None = None
    climatology: bool = False

    def describe(self) -> str:
        value = self.variable or "the value"
        level = "" if self.depth is None else f", at the level nearest to a depth of {self.depth:g}"
        return (
            f"{self.name} is {value} in the cell of {self.file} that contains each record{level}. "
            f"It is declared to affect {_TREATMENT[self.role]}."
        )


class Polygons(Section):
    """`property` is the attribute of the polygons that names each area."""

    kind: Literal["polygons"]
    name: Name
    file: Name
    property: Name | None = None

    def describe(self) -> str:
        named = f", named by its {self.property}" if self.property else ""
        return f"{self.name} is the polygon of {self.file} that contains each record{named}, or else {ELSEWHERE}."


FromFile = Layer | Polygons

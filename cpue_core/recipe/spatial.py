"""Derived columns that are read from another input at each record's position."""

from typing import Literal

from cpue_core.recipe.section import Name, Number, Section

ELSEWHERE = "Elsewhere"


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
        value = f"the value of {self.variable}" if self.variable not in (None, self.name) else "the value"
        level = "" if self.depth is None else f", at the level nearest to a depth of {self.depth:g}"
        return (
            f"{self.name} is {value} in the cell of {self.file} that contains each record{level}. "
            f"It is declared to affect {self.role}."
        )


class Polygons(Section):
    """`property` is the attribute of the polygons that names each area."""

    kind: Literal["polygons"]
    name: Name
    file: Name
    property: Name | None = None

    def describe(self) -> str:
        named = f"the {self.property} of " if self.property else ""
        return (
            f"{self.name} is {named}the polygon of {self.file} that contains each record, or {ELSEWHERE} if none does."
        )


FromFile = Layer | Polygons

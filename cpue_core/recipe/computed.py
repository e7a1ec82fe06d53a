"""Derived columns that are computed from a record's own values or its date."""

from typing import Literal

from cpue_core.recipe.section import Name, Section


class Formula(Section):
    kind: Literal["formula"]
    name: Name
    expression: str

    def describe(self) -> str:
        return f"{self.name} is {self.expression}."


Computed = Formula

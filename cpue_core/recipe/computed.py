"""Derived columns that are computed from a record's own values, its date, or its vessel's past."""

from typing import ClassVar, Literal

from pydantic import field_validator

from cpue_core.recipe.expression import Column, Comparison, Node, bottom_up, parse
from cpue_core.recipe.section import Name, Section
from cpue_core.support.text import quoted


class Formula(Section):
    """`rate` says whether, as a catch, it has been divided by the effort already. Left out, the formula shows that."""

    kind: Literal["formula"]
    name: Name
    expression: str
    rate: bool | None = None

    @field_validator("expression")
    @classmethod
    def _can_be_parsed(cls, expression: str) -> str:
        parse(expression)
        return expression

    @property
    def nodes(self) -> list[Node]:
        """The parts of the formula, with each one's arguments before it."""
        return bottom_up(parse(self.expression))

    @property
    def comparisons(self) -> list[Comparison]:
        return [node for node in self.nodes if isinstance(node, Comparison)]

    @property
    def references(self) -> list[Column]:
        """Each place where the formula names a column."""
        nodes = [node.column if isinstance(node, Comparison) else node for node in self.nodes]
        return [node for node in nodes if isinstance(node, Column)]

    def describe(self) -> str:
        remark = {None: "", True: ", which is a rate", False: ", which is not a rate"}[self.rate]
        return f"{self.name} is computed as {quoted(' '.join(self.expression.split()))}{remark}."


class Week(Section):
    """Weeks are counted from 1 January, so that none lies in two years as an ISO week can."""

    kind: Literal["week"]
    name: Name

    # Week 53 has only a day or two, so the cycle is 52 weeks long and ends where it began.
    cycle: ClassVar[tuple[float, float]] = (1, 53)

    def describe(self) -> str:
        return f"{self.name} is the week of the calendar year, from 1 to 53, where week 1 is 1 to 7 January."


class DayOfYear(Section):
    kind: Literal["day-of-year"]
    name: Name

    cycle: ClassVar[tuple[float, float]] = (0.5, 366.5)

    def describe(self) -> str:
        return f"{self.name} is the day of the calendar year, from 1 to 366."


class MoonPhase(Section):
    """The place in the cycle tells a waxing moon from a waning one, which the illuminated fraction does not."""

    kind: Literal["moon-phase"]
    name: Name
    measure: Literal["cycle", "illumination"] = "cycle"

    @property
    def cycle(self) -> tuple[float, float] | None:
        return (0, 1) if self.measure == "cycle" else None

    def describe(self) -> str:
        what = "illuminated fraction of the moon, from 0 at new moon to 1 at full moon"
        if self.cycle:
            what = "place in the moon's cycle, from 0 at new moon through 0.5 at full moon to 1"
        return f"{self.name} is the {what}, at 12:00 UTC on the record's date (Meeus 1998)."


class Experience(Section):
    """`column` says whose experience it is, such as the vessel's or the skipper's."""

    kind: Literal["experience"]
    name: Name
    column: Name = "vessel"
    unit: Literal["years", "trips", "records"] = "years"

    def describe(self) -> str:
        what = "years since the first record" if self.unit == "years" else f"earlier {self.unit}"
        return (
            f"{self.name} is the number of {what} of the same {self.column}, counted before any filter. It is "
            "censored at the logbook's first year, because earlier fishing is not known."
        )


FromDate = Week | DayOfYear | MoonPhase
Computed = Formula | Week | DayOfYear | MoonPhase | Experience

"""What every kind of filter has, and what it may ask of the records."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol, get_args

from cpue_core.recipe.section import Level, Section
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from cpue_core.recipe.filters import SpeciesComposition

# What a filter counts or chooses. A day is one vessel's date.
Unit = Literal["trip", "day", "record"]


class Candidates(Protocol):
    """The records that reach a filter."""

    def numbers(self, name: str) -> Floats: ...

    def codes(self, name: str) -> Ints:
        """Return each record's level, or -1 for a blank."""

    def among(self, name: str, values: tuple[Level, ...]) -> Mask:
        """Return which records have one of these levels."""

    def strays(self) -> Mask:
        """Return which records lie far from the fleet or well inland."""

    def catch(self, name: str) -> Floats: ...

    def units(self, unit: Unit) -> Ints:
        """Return a number for each record's trip or day, or -1 if that is unknown."""

    def in_habitat(self, rule: "SpeciesComposition") -> tuple[Mask, Mask]:
        """Return which records are likely enough to catch the species, and for which that cannot be said."""

    def report(self, finding: str) -> None:
        """Add a finding to the filter's line in the table of data steps."""


class FilterRule(Section):
    menu: ClassVar[str] = ""  # its name in the page's list of filters to add; none if it has its own control
    needs: ClassVar[str] = "year"  # a column without which the page does not offer it
    suggested: ClassVar[dict[str, int]] = {}  # what a new form shows in place of the keys' defaults

    @classmethod
    def first_kind(cls) -> str:
        return get_args(cls.model_fields["kind"].annotation)[0]

    @property
    def on_time(self) -> bool:
        """Whether it is meant to remove whole years."""
        return getattr(self, "column", self.needs) in ("date", *TIME_STEPS)

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        """Return which records pass, and which lack the value that is tested."""

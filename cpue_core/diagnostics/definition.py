"""What a check is made of. To add one, write its test under `@check`, and list it in `checks.CHECKS`."""

from collections.abc import Callable
from dataclasses import dataclass

from cpue_core.pipeline.run import Run
from cpue_core.recipe.document import Recipe

# Whether the check fires (None where it does not apply), and what it found, in whole sentences.
Finding = tuple[bool | None, str]


@dataclass(frozen=True)
class RemedyEffect:
    """The largest relative `change`, in size, that a `remedy` makes to what is `moved`."""

    remedy: str
    change: float
    moved: str = "the scaled index"

    @property
    def sentence(self) -> str:
        size = f"{self.change:.0%}" if self.change >= 0.1 else f"{self.change:.1%}"
        return f"{self.remedy} moves {self.moved} by up to {size}."


@dataclass(frozen=True)
class Fix:
    """A remedy that a button can apply."""

    label: str
    recipe: Recipe


@dataclass(frozen=True)
class Check:
    name: str
    test: Callable[[Run], Finding]
    remedy: str
    effect: Callable[[Run], RemedyEffect | None] | None
    fix: Callable[[Run], Fix | None]
    refits: bool


def check(
    name: str,
    remedy: str,
    effect: Callable[[Run], RemedyEffect | None] | None = None,
    fix: Callable[[Run], Fix | None] = lambda run: None,
    refits: bool = False,
) -> Callable[[Callable[[Run], Finding]], Check]:
    """Make a check from a function that tests a run.

    If the test fires, `remedy` tells the user what to do, `effect` measures how far that moves the index, and `fix`
    gives a button's recipe. An effect that cannot be measured returns None or raises InputError. Set `refits` if the
    test itself takes further fits, so that the dashboard runs it last.
    """
    return lambda test: Check(name, test, remedy, effect, fix, refits)

"""Standardize fisheries catch per unit effort. The names in `__all__` are public; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cpue_core.support.errors import InputError, Question
from cpue_core.version import __version__

if TYPE_CHECKING:
    from cpue_core.advice.starting.starter import starting_recipe
    from cpue_core.analysis import Analysis, analyse
    from cpue_core.reading.logbook import Logbook
    from cpue_core.recipe.document import Recipe

__all__ = ["Analysis", "InputError", "Logbook", "Question", "Recipe", "__version__", "analyse", "starting_recipe"]

# These are imported when first used, so that `cpue --help` does not wait for pandas.
_HOMES = {
    "Analysis": "analysis",
    "analyse": "analysis",
    "starting_recipe": "advice.starting.starter",
    "Logbook": "reading.logbook",
    "Recipe": "recipe.document",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

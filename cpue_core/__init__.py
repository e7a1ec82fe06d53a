"""Standardize fisheries catch per unit effort. The names in `__all__` are public; the rest is internal."""

from cpue_core.analysis import Analysis, analyse
from cpue_core.pipeline.starter import starting_recipe
from cpue_core.reading.logbook import Logbook
from cpue_core.recipe.document import Recipe
from cpue_core.support.errors import InputError, Question
from cpue_core.version import __version__

__all__ = ["Analysis", "InputError", "Logbook", "Question", "Recipe", "__version__", "analyse", "starting_recipe"]

"""Summing the records into larger ones, such as trips."""

from cpue_core.logbook.selection import Selection
from cpue_core.recipe.roll_up import RollUp


def rolled_up(selection: Selection, settings: RollUp) -> Selection:
    raise NotImplementedError

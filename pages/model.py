import time
from typing import Any

import streamlit as st

from cpue_core.recipe.model import Term
from pages.panels.model.builder import built_steps
from pages.panels.model.index_controls import index_controls
from pages.panels.model.index_view import index_notes, index_view
from pages.panels.model.late_notes import LateNotes
from pages.panels.model.model_controls import covariate_controls
from pages.panels.model.model_tabs import model_tabs
from pages.panels.model.neighbours import fit_neighbours, is_ready
from pages.panels.model.term_controls import term_controls
from pages.shared.frame import page
from pages.shared.widgets import guarded, tabs
from pages.shared.workspace import Workspace

PAINTING_SECONDS = 0.25


def controls(space: Workspace, slots: dict[Term, Any]) -> None:
    sections = {
        "Covariates": lambda: covariate_controls(space, slots),
        "Tune terms": lambda: term_controls(space),
        "Index settings": lambda: index_controls(space),
    }
    tabs("model controls", sections)


with page("Model", "This page fits the model, and redraws the index as you switch covariates on and off.") as space:
    space.settle()
    slots: dict[Term, Any] = {}
    left, right = st.columns([3, 7], gap="medium")
    # An index that is ready goes first and alone. One that is not must not keep the controls waiting.
    is_first = is_ready(space) and space.kept.get("drawn recipe", space.recipe) != space.recipe
    space.kept["drawn recipe"] = space.recipe
    if not is_first:
        with left:
            controls(space, slots)
    notes = None
    with right, guarded("index"):
        run, bar = index_view(space)
        time.sleep(PAINTING_SECONDS if is_first else 0)
        index_notes(space, run, bar)
        notes = LateNotes(space, run)
        built_steps(space)
    if is_first:
        with left:
            controls(space, slots)
    # The index is on screen by now. Everything that takes further fits follows.
    if notes is not None:
        with right, guarded("checks"):
            notes.quick_checks()
        model_tabs(space, run)
        with right, guarded("late checks"):
            fit_neighbours(space, run)
            notes.shifts(slots)
            notes.slow_checks()

from typing import Any

import streamlit as st

from cpue_core.recipe.model import Term
from cpue_core.support import progress
from pages.panels.model.builder import built_steps
from pages.panels.model.index_controls import index_controls
from pages.panels.model.index_view import index_view
from pages.panels.model.late_notes import LateNotes
from pages.panels.model.model_controls import covariate_controls
from pages.panels.model.model_tabs import model_tabs
from pages.panels.model.term_controls import term_controls
from pages.shared.frame import page
from pages.shared.widgets import guarded, tabs

with page("Model", "This page fits the model, and redraws the index as you switch covariates on and off.") as space:
    space.settle()
    slots: dict[Term, Any] = {}
    left, right = st.columns([3, 7], gap="medium")
    with left:
        tabs(
            "model controls",
            {
                "Covariates": lambda: covariate_controls(space, slots),
                "Tune terms": lambda: term_controls(space),
                "Index settings": lambda: index_controls(space),
            },
        )
    notes = None
    with right, guarded("index"):
        run = index_view(space)
        notes = LateNotes(space, run)
        built_steps(space)
    # The index is on screen by now. Everything that takes further fits follows.
    if notes is not None:
        with right, guarded("checks"):
            notes.quick_checks()
        # A write at each step of a field's fit is what lets the user's next click stop it.
        pulse = st.empty()
        with progress.listening(lambda _: pulse.empty()):
            model_tabs(space, run)
            with right, guarded("late checks"):
                notes.slow_checks()
                notes.shifts(slots)

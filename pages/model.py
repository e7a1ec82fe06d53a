from collections.abc import Callable
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.recipe.model import Term
from pages.panels.model.choice_list import ChoiceList
from pages.panels.model.index_controls import index_controls
from pages.panels.model.index_view import index_view
from pages.panels.model.late_notes import LateNotes, fit_neighbours
from pages.panels.model.model_controls import built_steps, covariate_controls
from pages.panels.model.model_tabs import model_tabs
from pages.panels.model.term_controls import term_controls
from pages.shared.frame import page
from pages.shared.widgets import guarded, tabs
from pages.shared.workspace import Workspace

with page("Model", "This page fits the model, and redraws the index as you switch covariates on and off.") as space:
    space.settle()
    slots: dict[Term, DeltaGenerator] = {}
    left, right = st.columns([3, 7], gap="medium")
    with left:
        sections: dict[str, Callable[[Workspace], None]] = {
            "Covariates": partial(covariate_controls, slots=slots),
            "Tune terms": term_controls,
            "Index settings": index_controls,
        }
        tabs("model controls", sections, space)
    notes = choices = None
    with right, guarded("index"):
        run = index_view(space)
        choices = ChoiceList(space, run)
        notes = LateNotes(space, run)
        built_steps(space)
    # The index is on screen by now. Everything that takes further fits follows.
    if notes is not None and choices is not None:
        with right, guarded("checks"):
            notes.quick_checks()
        # One switch is usually followed by another, and the tabs are below the edge of the screen.
        switched = space.jobs.neighbours_first
        space.jobs.neighbours_first = False
        if switched:
            with right, guarded("neighbours"):
                fit_neighbours(space, run)
        with right, guarded("choices"):
            choices.fill()
        model_tabs(space, run)
        with right, guarded("late checks"):
            if not switched:
                fit_neighbours(space, run)
            notes.shifts(slots)
            notes.slow_checks()

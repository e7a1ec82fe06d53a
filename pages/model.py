import streamlit as st

from pages.panels.model.index_controls import index_controls
from pages.panels.model.index_view import index_view
from pages.panels.model.model_controls import covariate_controls
from pages.panels.model.model_tabs import model_tabs
from pages.panels.model.term_controls import term_controls
from pages.shared.frame import page
from pages.shared.widgets import guarded, tabs

with page("Model", "This page fits the model, and redraws the index as you switch covariates on and off.") as space:
    space.settle()
    left, right = st.columns([3, 7], gap="medium")
    with left:
        tabs(
            "model controls",
            {
                "Covariates": lambda: covariate_controls(space),
                "Tune terms": lambda: term_controls(space),
                "Index settings": lambda: index_controls(space),
            },
        )
    run = None
    with right, guarded("index"):
        run = index_view(space)
    # The index is on screen by now. The deviance table, which refits every step, follows.
    if run is not None:
        model_tabs(space, run)

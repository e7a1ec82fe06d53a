"""Buttons that apply the remedies of failed checks."""

from collections.abc import Iterable

import streamlit as st

from cpue_core.diagnostics.checks import Check
from cpue_core.pipeline.run import Run
from pages.shared.widgets import action
from pages.shared.workspace import Workspace


def remedy_buttons(space: Workspace, run: Run, failed: Iterable[Check]) -> None:
    fixes = {fix.label: fix.recipe for check in failed if (fix := check.fix(run))}
    if fixes:
        with st.container(horizontal=True):
            for label, recipe in fixes.items():
                action(label, space.adopt, recipe, type="primary", icon=":material/build:")

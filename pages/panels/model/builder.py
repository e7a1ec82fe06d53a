"""The button that builds a model, and the steps that it took."""

import streamlit as st

from cpue_core.studies.omitted import RULE, Built, build_model
from cpue_core.support.text import listing
from pages.shared import display
from pages.shared.widgets import plain
from pages.shared.workspace import Workspace


def build_button(space: Workspace) -> None:
    if not st.button("Build a model for me", icon=":material/auto_fix_high:", help=RULE, width="stretch"):
        return
    status = st.empty()
    built = build_model(space.run(), lambda name: status.caption(plain(f"Trying {name}…")))
    space.adopt(built.recipe)
    space.kept["built"] = built
    st.rerun()


def built_steps(space: Workspace) -> None:
    """They are shown until the model changes."""
    built: Built | None = space.kept.get("built")
    if built is None or built.recipe.model != space.recipe.model:
        return
    added = built.steps["term"][built.steps["decision"] == "added"].tolist()
    outcome = f"It added {listing(added, 20)}." if added else "No term was added."
    with st.expander(plain(f"How this model was built. {outcome}"), expanded=True):
        display.notes(RULE)
        if len(built.steps):
            display.table("Every term that was tried", "built_steps", built.steps)

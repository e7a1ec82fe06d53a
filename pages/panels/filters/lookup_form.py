"""The Filters page's control for joining other tables."""

import streamlit as st

from pages.shared.join_form import join_form
from pages.shared.workspace import Workspace


def lookup_panel(space: Workspace) -> None:
    join_form(space)
    if space.recipe.lookups:
        st.caption("The joined columns can be used in filters and new columns, and as terms on the Model page.")

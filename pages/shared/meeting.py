"""The choice of the meeting page's switches, and the page itself."""

import streamlit as st

from cpue_core.export.meeting import page as meeting
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import MOST_SWITCHES
from cpue_core.studies.envelope import candidate_terms, switched_terms
from pages.shared import display
from pages.shared.widgets import bound, on_request
from pages.shared.workspace import Workspace


def switch_choice(space: Workspace, run: Run) -> int:
    """Returns the number of models."""
    chosen = switched_terms(run)
    terms = {term.title: term for term in (*candidate_terms(run), *chosen)}
    bound(
        st.multiselect,
        "Terms to switch on and off",
        "switches",
        list(dict.fromkeys(term.title for term in chosen)),
        lambda titles: space.set(("export", "switches"), [terms[title] for title in titles] or None),
        options=list(terms),
        wrap=True,
        max_selections=MOST_SWITCHES,
        help="Each term doubles the number of models. The other terms of the model are always included.",
    )
    return 2 ** len(chosen)


def meeting_download(space: Workspace, count: int) -> None:
    page = on_request(
        "Prepare the meeting page",
        "meeting page",
        (space.recipe, space.grid),
        lambda progress: meeting.meeting_page(space.exact_run()(), progress),
        icon=":material/co_present:",
        help=f"The file has all {count:,} models and no records. Any other click on this page stops the work.",
    )
    if page:
        display.download("Meeting page", f"{display.secrecy_mark()}{meeting.FILE}", page, type="primary")

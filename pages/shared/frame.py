"""What surrounds every page: the settings in force, the switch for confidentiality, and a way on from any fault."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from html import escape

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.figures.index import nominal_chart
from cpue_core.simulate.papers import EXAMPLES
from cpue_core.support.errors import InputError
from cpue_core.support.progress import giving_way
from cpue_core.support.text import count_of, listing
from pages.shared import display
from pages.shared.housekeeping import start_sweeping
from pages.shared.saving import history_buttons, opening_notice
from pages.shared.storage import keep_in_browser, offer_copies
from pages.shared.uploads import logbook_uploader
from pages.shared.widgets import action, bound, guarded, plain, row
from pages.shared.workspace import NoLogbook, Workspace, workspace

# Streamlit fetches its own icons for a tab from outside, so ours is drawn here.
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    '<path d="M1 4l4 5 4-3 6 7" fill="none" stroke="#0072B2" stroke-width="2.5"/></svg>'
)
_CHOOSING = "A model is being chosen for these records."
_STYLE = """<style>
[data-testid="stMainBlockContainer"] { padding: 3.75rem 2rem 3rem; }
[data-testid="stVerticalBlock"] { gap: 0.6rem; }
[data-testid="stCaptionContainer"] { opacity: 0.85; }
.st-key-storage { display: none; }
.st-key-top > div:first-child { flex: 1 1 0; min-width: 0; }
[data-testid="stLayoutWrapper"]:has(> .st-key-top) {
  position: sticky; top: 3.75rem; z-index: 99; background: light-dark(#fff, #171614);
}
.js-plotly-plot text { fill-opacity: 1 !important; }
/* Streamlit can leave the first chart of a session hidden, though it is drawn. */
.js-plotly-plot { visibility: visible !important; }
[data-testid="stAlertContainer"] { padding: 0.55rem 0.9rem; }
[data-testid="stAlertContainer"] :is(p, li) { font-size: 15px; }
[data-testid="stTable"] td { max-width: none; }
.in-force { font-size: 14px; line-height: 1.35; white-space: nowrap; overflow: hidden; text-overflow: ellipsis; }
.in-force b { opacity: 0.65; margin-left: 1em; }
.in-force b:first-child { margin-left: 0; }
</style>"""


@contextmanager
def page(title: str, purpose: str, needs_model: bool = True) -> Iterator[Workspace]:
    """Draw the frame of a page, and yield the workspace. `purpose` is what the page says while there is no logbook.

    A page that `needs_model` waits until the starting model has been chosen.
    """
    st.set_page_config(f"{title} · CPUE Workbench", _ICON, layout="wide")
    st.html(_STYLE)
    space = workspace()
    space.view.page = title
    space.view.drawn_before = space.view.drawn
    space.view.drawn = []
    start_sweeping()
    top = row(key="top", wrap=False)
    messages = st.container()
    # A fault here is shown by the part of the page that it concerns.
    with messages, st.spinner("Reading the logbook…", show_time=True):
        space.gate = None
        for step in (space.settle, space.record, space.find_gate):
            with suppress(Exception):
                step()
    # Every run has this place. If the page moved between two runs, its chart could be sent to where it no longer is.
    waiting = st.empty()
    if needs_model and space.analysis.is_unfinished and space.logbook is not None:
        _finish_start(space, waiting)
    with top:
        st.html(_in_force(space))
        if space.logbook is not None:
            history_buttons(space)
        bound(
            st.toggle,
            "Protect confidentiality",
            space.protected,
            space.protect,
            help="Vessels are replaced by codes, and places that few vessels fished are hidden. This applies to "
            "the screen and to every download. The rule is on the Export page.",
        )
        keep_in_browser(space)
    with messages:
        offer_copies(space)
        opening_notice(space)
    if space.view.problem:
        messages.error(plain(space.view.problem), icon=":material/error:")
        space.view.problem = ""
    try:
        # Reading the session's state is where Streamlit stops a page that the user has moved on from.
        with guarded("page"), giving_way(workspace):
            yield space
    except NoLogbook:
        _without_logbook(space, title, purpose)


def _finish_start(space: Workspace, place: DeltaGenerator) -> None:
    """Show the nominal CPUE and a bar while the starting model is chosen. A fault is shown by the page itself."""
    with place.container(), guarded("start"):
        with suppress(InputError), giving_way(workspace):
            bar = st.progress(0.0, _CHOOSING)
            display.figure(nominal_chart(space.data()), "nominal", 400)
            space.finish_start(lambda share, doing: bar.progress(share, f"{_CHOOSING} {doing}."))
            space.record()
            space.gate = None
            space.find_gate()
        place.empty()


def next_step(name: str, label: str) -> None:
    st.page_link(f"pages/{name}.py", label=label, icon=":material/arrow_forward:", icon_position="right")


def _in_force(space: Workspace) -> str:
    """Return the settings in force as HTML. It is always two lines, so that the controls below never move."""
    first, second = {"CPUE Workbench": ""}, {"Data": "none yet"}
    if space.logbook is not None:
        if example := space.analysis.example:
            name = f"simulated example ({example.title})"
        else:
            name = listing(map(space.without_names, space.analysis.files), 2)
        first, second = {"Data": name}, {"Model": "none yet"}
        with suppress(Exception):
            data = space.data()
            first["Data"] += f", {count_of(len(data.table.frame))}"
            first["Filters"] = "; ".join(rule.describe() for rule in data.recipe.filters) or "none"
            model = data.recipe.model
            if model.species:
                terms = " + ".join(term.title for term in model.terms)
                second["Model"] = f"{model.traits.title}, {model.species} ~ {terms}"
    return _line(first) + _line(second)


def _line(texts: dict[str, str]) -> str:
    content = " ".join(f"<b>{heading}</b> {escape(text)}" for heading, text in texts.items())
    return f'<div class="in-force" title="{escape(" | ".join(texts.values()))}">{content}</div>'


def _without_logbook(space: Workspace, title: str, purpose: str) -> None:
    st.subheader(title, anchor=False)
    st.write(f"{purpose} It needs a logbook first.")
    logbook_uploader(space)
    with row():
        action("Load a simulated example", space.open_example, EXAMPLES[0])
        next_step("data", "More examples")

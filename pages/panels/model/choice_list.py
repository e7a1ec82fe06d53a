"""The list under the chart that goes from the nominal CPUE to the index, with a switch for each choice."""

from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from cpue_core.advice.starting.choices import Choice, choices_among, nominal_trend, plain_recipe, trend_with
from cpue_core.advice.starting.targeting_summary import HABITAT_CAUTION
from cpue_core.pipeline.run import Run
from cpue_core.recipe.data import TARGETING_EFFECT
from cpue_core.recipe.model import Term
from pages.shared import display
from pages.shared.widgets import action, bound, plain, row
from pages.shared.workspace import Workspace

_HINT = (
    "The trend is the change from the first year to the last, along a straight line through the log index. Each line "
    "gives it with that choice and those above it."
)
_STYLE = """<style>
.st-key-choices [data-testid="stCheckbox"] { min-height: 1.6rem; }
.st-key-choices [data-testid="stMarkdownContainer"] p { font-size: 14px; }
</style>"""


class ChoiceList:
    """The switches are drawn at once. Each trend takes a fit, and is written later by `fill`."""

    def __init__(self, space: Workspace, run: Run) -> None:
        self._run = run
        self._places: list[tuple[Choice, DeltaGenerator]] = []
        recommendation = space.suggestion.recommendation
        suggested = recommendation.recipe.model.terms if recommendation else ()
        active = space.recipe.model.terms
        # A suggested term stays in the list while it is off, unless the model has its columns in another form.
        columns = [set(term.covariates) for term in active]
        known = {*run.data.selection.records.names, *space.recipe.targeting_columns}
        off = [term for term in suggested if set(term.covariates) not in columns and set(term.covariates) <= known]
        st.html(_STYLE)
        with st.container(border=True, gap=None, key="choices"):
            with row():
                st.markdown("**From the nominal CPUE to the index**", help=_HINT, width="stretch")
                _other_model(space, run)
            with row():
                st.markdown("Nominal CPUE", width=330)
                st.markdown(f"The trend is {_percent(nominal_trend(run))}.")
            for choice in choices_among(space.recipe, [*active, *off]):
                is_on = any(term in active for term in choice.terms)
                with row():
                    switch = partial(_switch, space, choice)
                    bound(st.toggle, plain(choice.name), is_on, switch, key=f"choice {choice.name}", width=330)
                    if is_on:
                        self._places.append((choice, st.empty()))
            if TARGETING_EFFECT in space.recipe.model.covariates:
                display.notes(HABITAT_CAUTION)
            elif recommendation and recommendation.recipe.model == space.recipe.model:
                display.notes(*recommendation.not_added)

    def fill(self) -> None:
        before: float | None = nominal_trend(self._run)
        terms: tuple[Term, ...] = ()
        for choice, place in self._places:
            terms += choice.terms
            after = trend_with(self._run, terms)
            if after is None:
                place.markdown("There is no index at this step.")
            elif before is None:
                place.markdown(f"The trend is {_percent(after)}.")
            elif _percent(before) == _percent(after):
                place.markdown(f"The trend stays at {_percent(after)}.")
            else:
                place.markdown(f"The trend goes from {_percent(before)} to **{_percent(after)}**.")
            before = after


def _percent(trend: float) -> str:
    return f"{trend:+z.0%}".replace("-", "−").replace("+nan%", "unknown")


def _switch(space: Workspace, choice: Choice, on: bool) -> None:
    switches = space.switches()
    for term in choice.terms:
        if not on:
            switches = switches.toggled(term, False, delta=False)
        elif term not in switches.active:
            switches = switches.added(term)
    space.set_switches(switches)


def _other_model(space: Workspace, run: Run) -> None:
    """Draw a button for the papers' plain model, or from that one back to the recommended model."""
    plain_model = plain_recipe(run.data)
    plain_model = plain_model.changed(model=plain_model.model.with_family(space.recipe.model.family))
    if space.recipe.model.terms != plain_model.model.terms or space.recipe.index.trips == "mean":
        hint = "The plain model has the year, the season, the position and a random vessel, and independent records."
        action("Use the papers' plain model", space.adopt, plain_model, type="tertiary", help=hint)
    else:
        action("Use the recommended model", setattr, space.analysis, "is_unfinished", True, type="tertiary")

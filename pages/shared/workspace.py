"""One browser session's logbook and recipe. Nothing here is shared between sessions, or outlives one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from cpue_core.analysis import Run
from cpue_core.errors import InputError
from cpue_core.logbook.logbook import Logbook, sources
from cpue_core.preparation import Preparation
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.simulate.papers import Example
from cpue_core.starter import starting_recipe
from cpue_core.studies.comparison import Snapshot


class NoLogbook(Exception):
    pass


@dataclass
class Workspace:
    """The recipe is the only truth: widgets show it and edit it, so settings survive any change of page."""

    logbook: Logbook | None = None
    example: Example | None = None
    file_names: list[str] = field(default_factory=list)
    recipe: Recipe = field(default_factory=Recipe)
    # Whether the recipe holds choices of the user's, which a new upload must not wipe.
    chosen: bool = False
    family_chosen: bool = False
    # Whether it was uploaded, and so outlasts even an example.
    own_recipe: bool = False
    # The model's switches in order, on or off.
    switches: list[Term] = field(default_factory=list)
    # The seasonal terms that year-quarter switched off, to come back with year.
    seasonal: list[Term] = field(default_factory=list)
    pins: dict[str, Snapshot] = field(default_factory=dict)
    projecting: bool = False
    # For the faint line: what is being modelled, the index on show, and the one before it.
    subject: tuple = ()
    shown: pd.DataFrame | None = None
    previous: pd.DataFrame | None = None
    # Made for this logbook on request, and dropped with it.
    kept: dict[str, Any] = field(default_factory=dict)
    # The page, and the keys of the bound widgets in this run of it and in the last.
    page: str = ""
    drawn: list[str] = field(default_factory=list)
    drawn_before: list[str] = field(default_factory=list)
    problem: str = ""
    restored: bool = False

    def open_files(self, files: Sequence[tuple[str, bytes]], adding: bool = False) -> None:
        earlier = [(s.name, s.content) for s in sources(self.logbook)] if adding and self.logbook else []
        self._open(Logbook(*earlier, *files))
        if not adding and not self.own_recipe and (self.example or not self.chosen):
            self.start_afresh()
        self.example = None

    def close_file(self, position: int) -> None:
        left = (
            [(s.name, s.content) for i, s in enumerate(sources(self.logbook)) if i != position] if self.logbook else []
        )
        self._open(Logbook(*left) if left else None)

    def open_example(self, example: Example) -> None:
        self._open(Logbook(example.logbook))
        self.use(Recipe.load(example.recipe))
        self.example, self.own_recipe = example, False

    def _open(self, logbook: Logbook | None) -> None:
        self.logbook, self.kept = logbook, {}
        self.file_names = [source.name for source in sources(logbook)] if logbook else []

    def start_afresh(self) -> None:
        self.recipe, self.chosen, self.switches, self.subject = Recipe(), False, [], ()
        self.family_chosen = self.own_recipe = False

    def use(self, recipe: Recipe) -> None:
        self.recipe, self.chosen, self.switches = recipe, True, []
        self.family_chosen = True

    def change(self, **sections: Any) -> None:
        self.recipe, self.chosen = self.recipe.changed(**sections), True

    def set(self, key: Sequence[str], value: Any) -> None:
        self.recipe = self.recipe.with_value(key, value)
        if key[0] not in ("reading", "columns"):
            self.chosen = True
        elif not self.chosen:
            self.recipe = Recipe(reading=self.recipe.reading, columns=self.recipe.columns)  # to be suggested again

    def settle(self) -> None:
        """Give a new logbook its starting recipe, and any recipe this logbook's own names for its columns."""
        if self.logbook is None:
            raise NoLogbook
        if not self.recipe.model.species:
            self.recipe, self.switches = starting_recipe(self.logbook, self.recipe), []
        self.recipe = Preparation(self.logbook, self.recipe).named_recipe

    def data(self) -> Preparation:
        if self.logbook is None:
            raise NoLogbook
        return Preparation(self.logbook, self.recipe, self.projecting)

    def run(self) -> Run:
        self.settle()
        return Run(self.data().logbook, self.recipe, self.projecting, warm=True)

    def exact_run(self, confidential: bool | None = None) -> Callable[[], Run]:
        """Makes the run that `cpue run` would, to the last digit. Downloads call it when they are clicked."""
        confidential = self.projecting if confidential is None else confidential
        return partial(Run, self.data().logbook, self.recipe, confidential)

    def show(self, run: Run) -> None:
        model, table = run.recipe.model, run.result.table
        subject = (model.species, model.effort_unit)
        if subject != self.subject:
            self.subject, self.shown, self.previous = subject, table, None
        elif (
            self.shown is None
            or len(table) != len(self.shown)
            or not np.allclose(table["index"], self.shown["index"], 1e-5, 0)
        ):
            self.shown, self.previous = table, self.shown

    def attempt(self, edit: Callable[..., object], *args: Any) -> None:
        """Run an edit. One that the recipe refuses changes nothing, and its reason is shown."""
        try:
            edit(*args)
        except InputError as error:
            self.problem = str(error)


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    return st.session_state["workspace"]

"""One browser session's logbook and recipe. Nothing here is shared between sessions, or outlives one."""

import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
import streamlit as st
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from cpue_core.advice.starting.recommended import Recommendation, recommend
from cpue_core.advice.starting.starter import SPECIES_KEY, Start, start_of
from cpue_core.advice.starting.survey import SAMPLING_KEY
from cpue_core.advice.terms.switches import Switches, without_targeting
from cpue_core.comparisons.variants import Snapshot
from cpue_core.confidentiality.gate import Gate
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.resolve import with_own_names
from cpue_core.pipeline.run import Run
from cpue_core.reading.doubts import Doubt
from cpue_core.reading.logbook import Logbook, Source, logbook_checksum, source_of, sources
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.serving.launch import server_resources
from cpue_core.serving.room import Resources
from cpue_core.simulate.papers import EXAMPLES, Example
from cpue_core.support.capacity import AtCapacity
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.history import History
from cpue_core.update.saved import SavedAnalysis
from cpue_core.update.stored import StoredPin, StoredRecipe

_LAYOUT_KEYS = ("files", "layout", "species_column", "amount_column", "set_key")
_RESHAPING = {("reading", key) for key in ("sheet", "files", "layout", "species_column", "amount_column")}
_StoredExample = Annotated[
    Any,
    PlainValidator(lambda name: next((example for example in EXAMPLES if example.name == name), None)),
    PlainSerializer(lambda example: example and example.name),
]


class NoLogbook(Exception):
    pass


def stored(default: Any, kind: Any) -> Any:
    """A field that survives a reload of the browser tab. `kind` is its type, which says how it is written."""
    return field(default_factory=lambda: deepcopy(default), metadata={"stored": TypeAdapter(kind)})


@dataclass
class Workspace:
    """The recipe is the only truth: widgets show it and edit it, so settings survive any change of page."""

    resources: Resources = field(default_factory=Resources)
    logbook: Logbook | None = None
    grid: Source | None = None
    example: Example | None = stored(None, _StoredExample)
    files: list[str] = stored([], list[str])
    recipe: Recipe = stored(Recipe(), StoredRecipe)
    # What the user has said about the logbook. Until there are other choices, the recipe is suggested from this.
    said: Recipe = stored(Recipe(), StoredRecipe)
    # What came with the suggested recipe, and those of its doubts that have no answer yet.
    start: Start | None = None
    doubts: tuple[Doubt, ...] = ()
    # Whether the suggested recipe still lacks the terms that take trial fits, and what those trials gave.
    is_unfinished: bool = stored(False, bool)
    recommendation: Recommendation | None = None
    # Whether the recipe holds choices of the user's, which a new upload must not wipe.
    chosen: bool = stored(False, bool)
    family_chosen: bool = stored(False, bool)
    # Whether it was uploaded, and so outlasts even an example.
    own_recipe: bool = stored(False, bool)
    # Every term on offer, on or off, and those that year-quarter switched off.
    switches: tuple[Term, ...] = stored((), tuple[Term, ...])
    seasonal: tuple[Term, ...] = stored((), tuple[Term, ...])
    pins: dict[str, Snapshot] = stored({}, dict[str, StoredPin])
    history: History = stored(History(), History)
    # The name of this piece of work among the browser's copies.
    slot: str = stored("", str)
    # These were uploaded, so the browser keeps no copy. `grids` has each grid that undo may need again.
    grids: dict[str, Source] = field(default_factory=dict)
    earlier_index: dict[str, pd.DataFrame] = field(default_factory=dict)
    earlier_column: str = ""
    earlier_run: EarlierRun | None = None
    opened: SavedAnalysis | None = None
    # The one switch for the screen and every download. The recipe's export.confidential follows it.
    protected: bool = stored(True, bool)
    # Found anew for each run of a page. Until the logbook can be read, there is nothing to tell a name by.
    gate: Gate = field(default_factory=Gate)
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

    def saved(self) -> str:
        """The stored fields as JSON. They hold no records."""
        return json.dumps({name: kind.dump_python(getattr(self, name), mode="json") for name, kind in _STORED.items()})

    def of_this_logbook(self) -> "Workspace":
        """Without the pinned runs and the steps of the log that came from another logbook."""
        if self.logbook is None:
            return self
        checksum = logbook_checksum(self.logbook)
        pins = {name: pin for name, pin in self.pins.items() if pin.logbook == checksum}
        entries = self.history.entries
        history = self.history.since_last_logbook() if entries and entries[-1].logbook == checksum else History()
        return replace(self, pins=pins, history=history)

    def restore(self, text: str, with_example: bool = True) -> None:
        """All of the stored fields, or none. One that an earlier release did not store keeps its default."""
        try:
            found = json.loads(text).items()
            values = {name: _STORED[name].validate_python(value) for name, value in found if name in _STORED}
        except (ValueError, KeyError, TypeError, AttributeError, InputError):
            self.problem = "The settings kept in this tab could not be read back. Upload your recipe to continue."
            return
        if with_example and values.get("example"):
            self.open_example(values["example"])
        for name, value in values.items():
            setattr(self, name, value)

    def open_files(self, files: Sequence[tuple[str, bytes]], adding: bool = False) -> None:
        earlier = [(s.name, s.content) for s in sources(self.logbook)] if adding and self.logbook else []
        self._open(Logbook(*earlier, *files, limits=self.resources.limits, capacity=self.resources.capacity))
        if not adding and not self.own_recipe and (self.example or not self.chosen):
            self.start_afresh()
            self._new_work()
        self.example = None

    def open_grid(self, file: tuple[str, bytes] | None) -> None:
        """The recipe names its grid, so that after a reload it asks for the grid and does not run without it."""
        self.grid = source_of(file, self.resources.limits) if file else None
        self.grids |= {self.grid.name: self.grid} if self.grid else {}
        self.set(("index", "grid"), file[0] if file else None)
        if file and self.recipe.index.method == "lsmeans":
            self.set(("index", "method"), "area")

    def close_file(self, position: int) -> None:
        left = (
            [(s.name, s.content) for i, s in enumerate(sources(self.logbook)) if i != position] if self.logbook else []
        )
        self._open(Logbook(*left, limits=self.resources.limits, capacity=self.resources.capacity) if left else None)

    def open_example(self, example: Example) -> None:
        self._open(Logbook(example.logbook, limits=self.resources.limits, capacity=self.resources.capacity))
        self.use(Recipe.load(example.recipe))
        self.example, self.own_recipe, self.grid = example, False, None
        self._new_work()

    def _new_work(self) -> None:
        self.history, self.slot, self.opened, self.earlier_run = History(), "", None, None

    def _open(self, logbook: Logbook | None) -> None:
        self.logbook, self.kept = logbook, {}
        self.files = [source.name for source in sources(logbook)] if logbook else []
        self.start, self.doubts = None, ()
        if not self.chosen:
            self.recipe = self.said

    def start_afresh(self) -> None:
        self.recipe, self.chosen, self.switches, self.subject = Recipe(), False, (), ()
        self.said, self.start, self.doubts = Recipe(), None, ()
        self.family_chosen = self.own_recipe = False
        self.grid = None

    def use(self, recipe: Recipe) -> None:
        self.recipe, self.chosen, self.switches = recipe, True, ()
        self.said, self.start, self.doubts = Recipe(), None, ()
        self.family_chosen = True
        self.is_unfinished, self.recommendation = False, None

    def return_to(self, recipe: Recipe) -> None:
        """An earlier recipe of this session, with its grid. The switches that are off keep their tuning if they can."""
        if recipe.model.time_step != self.recipe.model.time_step:
            self.switches = self.seasonal = ()
        self.recipe, self.chosen, self.grid = recipe, True, self.grids.get(recipe.index.grid or "")

    def undo(self, step: int = -1) -> None:
        """Or redo, with a `step` of 1."""
        if recipe := self.history.move(step):
            self.return_to(recipe)

    def record(self) -> None:
        if self.logbook is not None and self.recipe.model.species:
            self.history.record(self.logbook, self.recipe)
            self.slot = self.slot or secrets.token_hex(8)

    def adopt(self, recipe: Recipe) -> None:
        """Take a recipe that was worked out from the current one. The switches that are off keep their tuning."""
        if recipe.model.field and not self.recipe.model.field:
            self.kept["field"] = self.recipe, recipe  # so that switching it off restores what it replaced
        self.recipe, self.chosen = recipe, True

    def change(self, **sections: Any) -> None:
        self.recipe, self.chosen = self.recipe.changed(**sections), True

    def set(self, key: Sequence[str], value: Any) -> None:
        if key[0] in ("reading", "columns"):
            self.answer({tuple(key): value})
        else:
            self.recipe, self.chosen = self.recipe.with_value(key, value), True
            self.doubts = tuple(doubt for doubt in self.doubts if doubt.key != tuple(key))

    def answer(self, answers: Mapping[tuple[str, ...], Any]) -> None:
        """Settle how the logbook is read. While nothing else has been chosen, the rest is then suggested again."""
        recipe, said = self.recipe.with_values(answers), self.said.with_values(answers)
        if _RESHAPING & answers.keys() and recipe != self.recipe:
            # The catch columns have other names now.
            forgotten: dict[tuple[str, ...], Any] = {
                ("columns", "catch"): None,
                ("columns", "rates"): None,
            }
            forgotten[SPECIES_KEY] = ""
            said = said.with_values(forgotten)
            forgotten |= {("reading", key): getattr(said.reading, key) for key in _LAYOUT_KEYS}
            recipe = recipe.with_values(forgotten)
        self.said, self.recipe = said, recipe if self.chosen else said
        self.doubts = tuple(doubt for doubt in self.doubts if doubt.key not in answers)
        self.start = self.start if self.chosen else None
        if self.chosen and SAMPLING_KEY in answers:
            is_survey = self.recipe.reading.sampling == "survey"
            self.recipe = without_targeting(self.recipe) if is_survey else self.recipe
            self.is_unfinished |= not is_survey

    def settle(self) -> None:
        """Give a new logbook its starting recipe, and any recipe this logbook's own names for its columns."""
        if self.logbook is None:
            raise NoLogbook
        if not self.recipe.model.species or (self.start is None and not self.chosen):
            self.start = start_of(self.logbook, self.recipe)
            self.recipe, self.doubts, self.switches = self.start.recipe, self.start.doubts, ()
            self.is_unfinished, self.recommendation = True, None
        self.recipe = with_own_names(self.recipe, self.data().dataset)
        if self.recipe.export.confidential != self.protected:
            self.recipe = self.recipe.with_value(("export", "confidential"), self.protected)

    def finish_start(self, progress: Progress = unwatched) -> None:
        """Complete the suggested recipe. This waits until the index is wanted, so that it follows the filters."""
        self.settle()
        if self.is_unfinished:
            self.recommendation = recommend(self.data().logbook, self.recipe, progress)
            self.recipe, self.switches, self.is_unfinished = self.recommendation.recipe, (), False

    def find_gate(self) -> Gate:
        """It raises an error while the logbook cannot be read, so that no exhibit is shown without it."""
        if self.protected and self.gate.rule is None:
            self.gate = self.data().gate
        return self.gate

    def data(self) -> Preparation:
        if self.logbook is None:
            raise NoLogbook
        return Preparation(self.logbook, self.recipe, self.protected)

    def switchboard(self) -> Switches:
        switches = Switches(self.switches, seasonal=self.seasonal).following(self.data())
        self.switches = switches.terms
        return switches

    def switch(self, switches: Switches) -> None:
        self.set(("model", "terms"), switches.active)
        self.switches, self.seasonal = switches.terms, switches.seasonal

    def toggle(self, term: Term, on: bool) -> None:
        self.switch(self.switchboard().toggled(term, on, self.recipe.model.traits.delta))

    def run(self) -> Run:
        self.settle()
        run = Run(self.data().logbook, self.recipe, self.protected, warm=True, grid=self.grid)
        self.history.note(run)
        return run

    def exact_run(self) -> Callable[[], Run]:
        """Makes the run that `cpue run` would, to the last digit. Downloads call it when they are clicked."""
        return partial(Run, self.data().logbook, self.recipe, self.protected, grid=self.grid)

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
        except (InputError, AtCapacity) as error:
            self.problem = str(error)


_STORED = {entry.name: entry.metadata["stored"] for entry in fields(Workspace) if "stored" in entry.metadata}


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace(server_resources())
    return st.session_state["workspace"]

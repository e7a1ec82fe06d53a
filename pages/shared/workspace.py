"""One browser session's logbook and recipe. Nothing here is shared between sessions, or outlives one."""

import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import streamlit as st

from cpue_core.advice.starting.joins import with_changed_joins
from cpue_core.advice.starting.starter import SPECIES_KEY, completed, start_of
from cpue_core.advice.starting.survey import SAMPLING_KEY
from cpue_core.advice.terms.switches import Switches, without_targeting
from cpue_core.confidentiality.gate import Gate
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Input, Logbook, Source, source_of, sources, with_side_files
from cpue_core.reading.side_files import is_among, spatial_format
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.lookups import Lookup
from cpue_core.recipe.model import Model, Term
from cpue_core.serving.launch import server_resources
from cpue_core.serving.room import Resources
from cpue_core.simulate.papers import Example
from cpue_core.support.capacity import AtCapacity
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.update.history import History
from pages.shared.side_inputs import carry_work, gives_records, inputs_with
from pages.shared.state import AnalysisState, Attachments, Jobs, Suggestion, View

_LAYOUT_KEYS = ("files", "layout", "species_column", "amount_column", "set_key")
_RESHAPING = {("reading", key) for key in ("sheet", "files", "layout", "species_column", "amount_column")}
_NO_CATCH_COLUMNS: dict[Any, Any] = {("columns", "catch"): None, ("columns", "rates"): None, SPECIES_KEY: ""}


class NoLogbook(Exception):
    pass


@dataclass
class Workspace:
    """A session's state, and every edit of it. Widgets only show and edit the recipe, so it survives any page."""

    resources: Resources = field(default_factory=Resources)
    logbook: Logbook | None = None
    analysis: AnalysisState = field(default_factory=AnalysisState)
    attachments: Attachments = field(default_factory=Attachments)
    suggestion: Suggestion = field(default_factory=Suggestion)
    view: View = field(default_factory=View)
    jobs: Jobs = field(default_factory=Jobs)
    gate: Gate | None = None  # found anew for each run of a page

    @property
    def recipe(self) -> Recipe:
        return self.analysis.recipe

    @property
    def protected(self) -> bool:
        return self.analysis.protected

    @property
    def grid(self) -> Source | None:
        return self.attachments.grid

    def restore(self, text: str, with_example: bool = True) -> None:
        """Take the analysis that the browser stored, whole or not at all. A field that it lacks has its default."""
        try:
            stored = AnalysisState.model_validate(json.loads(text))
        except (ValueError, KeyError, TypeError, AttributeError, InputError):
            self.view.problem = "The settings kept in this tab could not be read back. Upload your recipe to continue."
            return
        if with_example and stored.example:
            self.open_example(stored.example)
        self.analysis = stored

    def read(self, *inputs: Input) -> Logbook:
        """Return the files as a logbook, under this server's limits."""
        return Logbook(*inputs, limits=self.resources.limits, capacity=self.resources.capacity)

    def open_files(self, files: Sequence[tuple[str, bytes]]) -> None:
        """Replace the logbook. A recipe that stays keeps its side files, unless others of the same names come."""
        keeps_recipe = self.analysis.recipe_uploaded or (self.analysis.chosen and not self.analysis.example)
        needed = self.recipe.side_files
        if self.logbook and all(is_among(name, needed) or spatial_format(content) for name, content in files):
            self.add_files(files)
            return
        kept = [source for source in self._files_except(files) if keeps_recipe and is_among(source.name, needed)]
        self._open(*files, *kept)
        if not keeps_recipe:
            self.start_afresh()
            self._new_work()
        self.analysis.example = None

    def add_files(self, files: Sequence[tuple[str, bytes]]) -> None:
        """Add extracts. A file with the name of a side file takes its place."""
        self._open(*self._files_except([file for file in files if is_among(file[0], self.recipe.side_files)]), *files)

    def add_side_file(self, file: tuple[str, bytes] | None, recipe: Recipe) -> None:
        """Take a recipe with the file that it joins or samples, or with None if that is here already.

        The model, the log and the pinned runs stay. If the new recipe would leave no records, nothing changes.
        """
        data = self.data()
        inputs = inputs_with(data, source_of(file, self.resources.limits)) if file else self._files()
        logbook = with_side_files(self.read(*inputs), (*self.recipe.side_files, *recipe.side_files))
        if recipe != self.recipe:
            if gives_records(data):
                Preparation(logbook, recipe).real_selection.require_records()
            self._choose(recipe)
        carry_work(self.analysis, data.logbook, logbook)
        self.logbook = logbook
        self.jobs = Jobs()
        self.view.copies.key = None
        self.analysis.files = [source.name for source in inputs]

    def set_lookups(self, lookups: Sequence[Lookup]) -> None:
        """Change the joins. A table that is no longer joined stays in memory, for undo."""
        self.logbook = with_side_files(self.data().logbook, (*self.recipe.side_files, *(one.file for one in lookups)))
        self._choose(with_changed_joins(self.logbook, self.recipe, lookups))

    def close_file(self, position: int) -> None:
        files = self._files()
        self._open(*files[:position], *files[position + 1 :])

    def open_example(self, example: Example) -> None:
        self._open(example.logbook)
        self.use(Recipe.load(example.recipe))
        self.analysis.example = example
        self.analysis.recipe_uploaded = False
        self.attachments.grid = None
        self._new_work()

    def open_grid(self, file: tuple[str, bytes] | None) -> None:
        """Take or remove a grid. The recipe names it, so that after a reload it asks for the grid again."""
        self.attachments.use_grid(source_of(file, self.resources.limits) if file else None)
        self.set(("index", "grid"), file[0] if file else None)
        if file and self.recipe.index.method == "lsmeans":
            self.set(("index", "method"), "area")

    def _files(self) -> list[Source]:
        return list(sources(self.logbook)) if self.logbook else []

    def _files_except(self, files: Sequence[tuple[str, bytes]]) -> list[Source]:
        return [source for source in self._files() if not is_among(source.name, [name for name, _ in files])]

    def _open(self, *inputs: Input) -> None:
        self.logbook = self.read(*inputs) if inputs else None
        self.jobs = Jobs()
        self.view.forget_logbook()
        self.suggestion.forget_start()
        self.analysis.files = [source.name for source in self._files()]
        if not self.analysis.chosen:
            self.analysis.recipe = self.analysis.answers

    def _new_work(self) -> None:
        self.analysis.history = History()
        self.analysis.slot = ""
        self.forget_previous_run()

    def forget_previous_run(self) -> None:
        self.attachments.opened = self.attachments.earlier_run = None

    def start_afresh(self) -> None:
        """Forget every choice, so that a recipe is suggested again."""
        self._replace_recipe(Recipe(), chosen=False)
        self.analysis.recipe_uploaded = False
        self.attachments.grid = None
        self.view.subject = None

    def use(self, recipe: Recipe) -> None:
        """Take a whole recipe from elsewhere."""
        self._replace_recipe(recipe, chosen=True)
        self.analysis.is_unfinished = False
        self.suggestion.recommendation = None

    def _replace_recipe(self, recipe: Recipe, chosen: bool) -> None:
        self.analysis.recipe = recipe
        self.analysis.answers = Recipe()
        self.analysis.switches = ()
        self.analysis.chosen = self.analysis.family_chosen = chosen
        self.suggestion.forget_start()

    def _choose(self, recipe: Recipe) -> None:
        self.analysis.recipe = recipe
        self.analysis.chosen = True

    def return_to(self, recipe: Recipe) -> None:
        """Take an earlier recipe, with its grid. Switches that are off keep their tuning if they can."""
        if recipe.model.time_step != self.recipe.model.time_step:
            self.analysis.switches = self.analysis.seasonal = ()
        self._choose(recipe)
        self.attachments.grid = self.attachments.grids.get(recipe.index.grid or "")

    def undo(self, step: int = -1) -> None:
        """Undo the last change, or redo it with a `step` of 1."""
        if recipe := self.analysis.history.move(step):
            self.return_to(recipe)

    def record(self) -> None:
        """Add the recipe in force to the log."""
        if self.logbook is not None and self.recipe.model.species:
            self.analysis.history.record(self.logbook, self.recipe)
            self.analysis.slot = self.analysis.slot or secrets.token_hex(8)

    def adopt(self, recipe: Recipe) -> None:
        """Take a recipe that was worked out from the current one. The switches that are off keep their tuning."""
        if recipe.model.field and not self.recipe.model.field:
            self.view.field_switch = self.recipe, recipe
        self._choose(recipe)

    def protect(self, on: bool) -> None:
        self.analysis.protected = on

    def change(self, **sections: Any) -> None:
        self._choose(self.recipe.changed(**sections))

    def set(self, key: Sequence[str], value: Any) -> None:
        if key[0] in ("reading", "columns"):
            self.answer({tuple(key): value})
        else:
            self._choose(self.recipe.with_value(key, value))
            self.suggestion.doubts = tuple(doubt for doubt in self.suggestion.doubts if doubt.key != tuple(key))

    def answer(self, answers: Mapping[tuple[str, ...], Any]) -> None:
        """Settle how the logbook is read. While nothing else has been chosen, the rest is then suggested again."""
        analysis = self.analysis
        recipe = self.recipe.with_values(answers)
        answered = analysis.answers.with_values(answers)
        if _RESHAPING & answers.keys() and recipe != self.recipe:
            # The catch columns have other names now.
            answered = answered.with_values(_NO_CATCH_COLUMNS)
            layout = {("reading", key): getattr(answered.reading, key) for key in _LAYOUT_KEYS}
            if recipe.model.species and not analysis.recipe_uploaded:
                recipe = recipe.changed(model=Model(), targeting=None)
            recipe = recipe.with_values(_NO_CATCH_COLUMNS | layout)
        analysis.answers = answered
        analysis.recipe = recipe if analysis.chosen else answered
        self.suggestion.doubts = tuple(doubt for doubt in self.suggestion.doubts if doubt.key not in answers)
        if not analysis.chosen:
            self.suggestion.start = None
        elif SAMPLING_KEY in answers and recipe.reading.sampling == "survey":
            analysis.recipe = without_targeting(recipe)
        elif SAMPLING_KEY in answers:
            analysis.is_unfinished = True

    def settle(self) -> None:
        """Give a new logbook its starting recipe, and any recipe this logbook's own names for its columns."""
        if self.logbook is None:
            raise NoLogbook
        analysis = self.analysis
        if not self.recipe.model.species or (self.suggestion.start is None and not analysis.chosen):
            start = start_of(self.logbook, self.recipe if analysis.chosen else analysis.answers)
            self.suggestion = Suggestion(start, start.doubts)
            analysis.recipe = start.recipe
            analysis.switches = ()
            analysis.is_unfinished = True
        analysis.recipe = with_logbook_names(self.recipe, self.data().dataset)
        if self.recipe.export.confidential != self.protected:
            analysis.recipe = self.recipe.with_value(("export", "confidential"), self.protected)

    def finish_start(self, progress: Progress = unwatched) -> None:
        """Complete the suggested recipe. This waits until the index is wanted, so that it follows the filters."""
        self.settle()
        if self.analysis.is_unfinished:
            given = self.suggestion.start.given if self.suggestion.start else Recipe()
            self.suggestion.recommendation = completed(self.data().logbook, self.recipe, given, progress)
            self.analysis.recipe = self.suggestion.recommendation.recipe
            self.analysis.switches = ()
            self.analysis.is_unfinished = False

    def find_gate(self) -> Gate:
        """Return the gate. It raises an error while the logbook cannot be read, so that nothing is shown without it."""
        if self.gate is None or self.protected != (self.gate.rule is not None):
            self.gate = self.data().gate
        return self.gate

    def without_names(self, text: str) -> str:
        """Return a text with codes for names. Until the logbook can be read, no name is known."""
        return self.gate.text(text) if self.gate else text

    def data(self) -> Preparation:
        if self.logbook is None:
            raise NoLogbook
        return Preparation(self.logbook, self.recipe, self.protected)

    def switches(self) -> Switches:
        """Return every term on offer, brought up to date with the recipe and the logbook."""
        switches = Switches(self.analysis.switches, seasonal=self.analysis.seasonal).following(self.data())
        self.analysis.switches = switches.terms
        return switches

    def set_switches(self, switches: Switches) -> None:
        self.set(("model", "terms"), switches.active)
        self.analysis.switches = switches.terms
        self.analysis.seasonal = switches.seasonal

    def toggle(self, term: Term, on: bool) -> None:
        self.set_switches(self.switches().toggled(term, on, self.recipe.model.traits.delta))

    def run(self) -> Run:
        """Fit the recipe in force, starting from the last fit."""
        self.settle()
        run = Run(self.data().logbook, self.recipe, self.protected, warm=True, grid=self.grid)
        self.analysis.history.note(run)
        return run

    def exact_run(self) -> Run:
        """Fit the recipe from cold, and so as `cpue run` would, to the last digit."""
        return self.exact_run_later()()

    def exact_run_later(self) -> Callable[[], Run]:
        """Return a function that makes the exact run of the recipe as it is now, for a download to call."""
        return partial(Run, self.data().logbook, self.recipe, self.protected, grid=self.grid)

    def attempt(self, edit: Callable[..., object], *args: Any) -> None:
        """Run an edit. One that the recipe refuses changes nothing, and its reason is shown."""
        try:
            edit(*args)
        except (InputError, AtCapacity) as error:
            self.view.problem = str(error)


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace(server_resources())
    return st.session_state["workspace"]

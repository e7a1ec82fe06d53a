"""What a session holds: the analysis, the state of the view, and the results of long jobs."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Generic, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator

from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.simulate.papers import EXAMPLES, Example
from cpue_core.update.history import History
from cpue_core.update.stored import StoredPin, StoredRecipe

if TYPE_CHECKING:  # the first page should not wait for the exports to be imported
    from cpue_core.advice.starting.recommended import Recommendation
    from cpue_core.advice.starting.starter import Start
    from cpue_core.export.bundle import Bundle
    from cpue_core.export.supplements import Supplement
    from cpue_core.pipeline.run import Run
    from cpue_core.reading.doubts import Doubt
    from cpue_core.reading.logbook import Source
    from cpue_core.studies.envelope import Envelope
    from cpue_core.studies.omitted import Built
    from cpue_core.update.earlier_run import EarlierRun
    from cpue_core.update.saved import SavedAnalysis

T = TypeVar("T")
_StoredExample = Annotated[
    Example | None,
    PlainValidator(lambda name: next((example for example in EXAMPLES if example.name == name), None)),
    PlainSerializer(lambda example: example and example.name),
]


class AnalysisState(BaseModel):
    """The user's work, which the browser stores. It holds no records.

    Browsers still have what earlier releases stored, so a field's stored name must never change.
    """

    example: _StoredExample = None
    files: list[str] = []
    recipe: StoredRecipe = Recipe()
    # What the user has said about the logbook. Until there are other choices, the recipe is suggested from this.
    answers: StoredRecipe = Field(default=Recipe(), alias="said")
    # Whether the suggested recipe still lacks the terms that take trial fits.
    is_unfinished: bool = False
    # Whether the recipe holds choices of the user's, which a new upload must not wipe.
    chosen: bool = False
    family_chosen: bool = False
    # A recipe that was uploaded outlasts even an example.
    recipe_uploaded: bool = Field(default=False, alias="own_recipe")
    # Every term on offer, on or off, and those that year-quarter switched off.
    switches: tuple[Term, ...] = ()
    seasonal: tuple[Term, ...] = ()
    pins: dict[str, StoredPin] = {}
    history: History = History()
    # The name of this piece of work among the browser's copies.
    slot: str = ""
    # The one switch for the screen and every download. The recipe's export.confidential follows it.
    protected: bool = True

    @property
    def has_work(self) -> bool:
        return len(self.history.entries) > 1 or bool(self.pins)

    def to_json(self) -> str:
        return json.dumps(self.model_dump(mode="json", by_alias=True))

    def of_logbook(self, checksum: str) -> AnalysisState:
        """Return a copy without the pinned runs and the steps of the log that came from another logbook."""
        pins = {name: pin for name, pin in self.pins.items() if pin.logbook == checksum}
        entries = self.history.entries
        history = self.history.since_last_logbook() if entries and entries[-1].logbook == checksum else History()
        return self.model_copy(update={"pins": pins, "history": history})


@dataclass
class Attachments:
    """The other files of the analysis. The Save button includes them, but the browser keeps no copy."""

    grid: Source | None = None
    grids: dict[str, Source] = field(default_factory=dict)  # each grid that undo may need again
    earlier_index: dict[str, pd.DataFrame] = field(default_factory=dict)
    earlier_column: str = ""
    earlier_run: EarlierRun | None = None
    opened: SavedAnalysis | None = None

    def use_grid(self, grid: Source | None) -> None:
        self.grid = grid
        if grid:
            self.grids[grid.name] = grid


@dataclass
class Suggestion:
    """What came with the suggested recipe, its doubts that have no answer yet, and what its trial fits gave."""

    start: Start | None = None
    doubts: tuple[Doubt, ...] = ()
    recommendation: Recommendation | None = None

    def forget_start(self) -> None:
        self.start = None
        self.doubts = ()


@dataclass
class BrowserCopies:
    """The browser's lasting copies of work on this logbook. `offered` has each slot's work and its description."""

    key: str | None = None
    offered: dict[str, tuple[str, str]] | None = None  # None until the browser has answered
    deleted: list[str] = field(default_factory=list)


@dataclass
class View:
    """What is on the screen, and what the controls remember. None of it is saved."""

    page: str = ""
    # The keys of the bound widgets and the index chart, in this run of the page, and in the last.
    drawn: list[str] = field(default_factory=list)
    drawn_before: list[str] = field(default_factory=list)
    problem: str = ""  # why the last edit was refused
    restored: bool = False  # whether it is too late to take what the tab has stored
    copies: BrowserCopies = field(default_factory=BrowserCopies)
    difference_seen: bool = False  # between this logbook and that of the analysis that was opened
    tuned_term: int = 0
    # The recipes before and after each of two switches was put on, so that putting it off restores the first.
    field_switch: tuple[Recipe, Recipe] | None = None
    dependence_switch: tuple[Recipe, Recipe] | None = None
    # For the faint line: the species and unit of effort, the index on show, and the one before it.
    subject: tuple[str, float] | None = None
    shown: pd.DataFrame | None = None
    previous: pd.DataFrame | None = None

    def forget_logbook(self) -> None:
        self.copies = BrowserCopies()
        self.difference_seen = False
        self.field_switch = self.dependence_switch = None

    def show(self, run: Run) -> None:
        """Note the index on show. The last one that differs from it, for the same subject, becomes `previous`."""
        table = run.result.table
        subject = run.recipe.model.species, run.recipe.model.effort_unit
        if subject != self.subject or self.shown is None:
            self.previous = None
        elif len(table) == len(self.shown) and np.allclose(table["index"], self.shown["index"], rtol=1e-5, atol=0):
            return
        else:
            self.previous = self.shown
        self.subject = subject
        self.shown = table


@dataclass
class Job(Generic[T]):
    """The last result of a long job, and the settings that it was made with."""

    settings: tuple[object, ...] = ()
    result: T | None = None


@dataclass
class Jobs:
    """What has been worked out for this logbook, on request or in the background. It is dropped with the logbook."""

    bundle: Job[Bundle] = field(default_factory=Job)
    meeting_page: Job[bytes] = field(default_factory=Job)
    envelope: Job[Envelope[None]] = field(default_factory=Job)
    several: Job[Supplement] = field(default_factory=Job)
    bridge: Job[Supplement] = field(default_factory=Job)
    built: Built | None = None
    # The models that are one switch away, and whether they come first because a switch has just been used.
    neighbours: dict[Recipe, Run] = field(default_factory=dict)
    neighbours_first: bool = False

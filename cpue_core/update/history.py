"""Every change of an analysis, for undo and redo and for the rapporteur's log."""

from contextlib import suppress
from datetime import datetime
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import AwareDatetime, Field, model_validator

from cpue_core.comparisons.differences import changes, shown_recipe
from cpue_core.comparisons.variants import TREND, largest_shift
from cpue_core.index.change import trend
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, Source, logbook_checksum
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.time_steps import TIME_COLUMNS
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.update.stored import Stored, StoredIndex

Action = Literal["start", "logbook", "change", "undo", "redo"]
NOTE = f"The largest change is in the scaled index, from the row above. {TREND}"
_OPENINGS = {"start": "Started.", "logbook": "The logbook changed.", "undo": "Undo.", "redo": "Redo."}


class Outcome(Stored):
    index: StoredIndex
    records: int
    median_cv: float | None


class Entry(Stored):
    """The recipe is kept as its text, since the whole log is written again at every change."""

    time: AwareDatetime
    action: Action
    recipe: str
    logbook: str
    outcome: Outcome | None = None
    failed: bool = False


class History(Stored):
    """`entries` only grows. `trail` has the positions of those that undo and redo move along, and `place` is on it."""

    entries: list[Entry] = Field(default_factory=list)
    trail: list[int] = Field(default_factory=list)
    place: int = -1

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        on_trail = 0 <= self.place < len(self.trail) if self.entries else self.place == -1
        if not on_trail or not all(0 <= position < len(self.entries) for position in self.trail):
            raise ValueError("the steps to undo are not in the log")
        for text in {entry.recipe for entry in self.entries}:
            Recipe.from_toml(text)
        return self

    @property
    def can_undo(self) -> bool:
        return self.place > 0

    @property
    def can_redo(self) -> bool:
        return self.place < len(self.trail) - 1

    def record(self, logbook: Logbook, recipe: Recipe) -> None:
        """Log a recipe and a logbook, unless they are in force already. Undo stops at a change of logbook."""
        text = _text(recipe)
        checksum = logbook_checksum(logbook)
        if not self.entries or self.entries[-1].logbook != checksum:
            self._add("logbook" if self.entries else "start", text, checksum)
            self.trail, self.place = [len(self.entries) - 1], 0
        elif self.entries[-1].recipe != text:
            self._add("change", text, checksum)
            self.place += 1
            self.trail[self.place :] = [len(self.entries) - 1]

    def move(self, step: int) -> Recipe | None:
        """Undo with -1, and redo with 1. None if there is no such step."""
        if not 0 <= self.place + step < len(self.trail):
            return None
        self.place += step
        entry = self.entries[self.trail[self.place]]
        self._add("undo" if step < 0 else "redo", entry.recipe, entry.logbook)
        self.entries[-1].outcome = entry.outcome
        return Recipe.from_toml(entry.recipe)

    def note(self, run: Run) -> None:
        """Log the index that the recipe in force gives."""
        self.record(run.logbook, run.data.given)
        if self.entries[-1].outcome is None:
            self.entries[-1].outcome = _outcome(run)

    def complete(self, logbook: Logbook, grid: Source | None, progress: Progress = unwatched) -> None:
        """Fit the recipes that were left before their index was drawn, as far as their logbook and grid are here."""
        checksum = logbook_checksum(logbook)
        waiting = [e for e in self.entries if e.outcome is None and not e.failed and e.logbook == checksum]
        for position, entry in enumerate(waiting):
            recipe = Recipe.from_toml(entry.recipe)
            if recipe.index.grid and (grid is None or grid.name != recipe.index.grid):
                continue
            progress(position / len(waiting), "an earlier step of the log")
            try:
                entry.outcome = _outcome(Run(logbook, recipe, grid=grid if recipe.index.grid else None))
            except InputError:
                entry.failed = True

    def since_last_logbook(self) -> "History":
        """Return the steps that were taken on the logbook in force, which are all that undo can reach."""
        first = self.trail[0] if self.trail else 0
        entries = self.entries[first:]
        entries[:1] = [entry.model_copy(update={"action": "start"}) for entry in entries[:1]]
        return self.model_copy(update={"entries": entries, "trail": [position - first for position in self.trail]})

    def _add(self, action: Action, recipe: str, logbook: str) -> None:
        now = datetime.now().astimezone().replace(microsecond=0)
        self.entries.append(Entry(time=now, action=action, recipe=recipe, logbook=logbook))


def _text(recipe: Recipe) -> str:
    """Return a recipe's text with protection on, so that switching protection is no step to be undone."""
    return recipe.changed(export=recipe.export.changed(confidential=True)).to_toml()


def _outcome(run: Run) -> Outcome:
    table = run.result.table
    cv = float(table["cv"].median())
    index = table.filter([*TIME_COLUMNS, "index"])
    return Outcome(index=index, records=int(table["n"].sum()), median_cv=cv if np.isfinite(cv) else None)


def change_log(history: History, logbook: Logbook, protected: bool) -> pd.DataFrame:
    """Return a row for each change, with what it did to the index."""
    texts = dict.fromkeys(entry.recipe for entry in history.entries)
    shown = {text: shown_recipe(logbook, Recipe.from_toml(text), protected) for text in texts}
    rows = []
    for step, entry in enumerate(history.entries):
        before = history.entries[max(step - 1, 0)]
        recipe, now = shown[entry.recipe], entry.outcome
        sentences = [_OPENINGS.get(entry.action, "")]
        if entry.action == "start":
            terms = " + ".join(term.title for term in recipe.model.terms)
            sentences.append(f"The model is {recipe.model.traits.title}, {recipe.model.species} ~ {terms}.")
            sentences += [f"It has the filter {rule.describe()}." for rule in recipe.filters]
        elif before.recipe != entry.recipe:
            sentences.append(changes(shown[before.recipe], recipe))
        if now is None:
            sentences.append("This gives no index." if entry.failed else "The index was not calculated.")
        row: dict[str, object] = {
            "step": step,
            "time": f"{entry.time:%Y-%m-%d %H:%M:%S}",
            "change": " ".join(sentences).strip(),
        }
        if now:
            row |= {"records": now.records, "total_trend": trend(now.index), "median_cv": now.median_cv}
        if step and now and before.outcome and shown[before.recipe].model.species == recipe.model.species:
            with suppress(InputError):
                row["largest_change"], row["in"] = largest_shift(before.outcome.index, now.index)
        rows.append(row)
    columns = ["step", "time", "change", "records", "largest_change", "in", "total_trend", "median_cv"]
    return pd.DataFrame(rows, columns=columns).astype({"median_cv": float})

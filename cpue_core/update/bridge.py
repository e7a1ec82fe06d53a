"""From an earlier index to the current one, a cause at a time: revised records, added years, changed settings."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_core.comparisons.differences import changes, shown_recipe
from cpue_core.comparisons.variants import largest_shift
from cpue_core.index.change import rescaled, trend
from cpue_core.index.standardize import time_of
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Source
from cpue_core.reading.species import species_of
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import count_of, listing
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.newcomers import REVISED_COLUMNS, newcomers, revised_steps
from cpue_core.update.tactic_changes import tactic_changes
from cpue_core.version import __version__

PREVIOUS, REVISED, ADDED, SETTINGS = "Previous index", "Revised records", "Added years", "Changed settings"
LARGE_RATIO = 1.25
NOTE = (
    "Each step keeps the changes before it, so the size of a step depends on their order. Each index is divided by "
    "its mean over the years that all have."
)
# The settings change in this order. A group holds whole sections of the recipe, or keys of its model.
_GROUPS = {
    "reading": ("reading", "columns"),
    "filters": ("derived", "filters"),
    "species and unit": ("model.species", "model.effort_unit"),
    "targeting": ("targeting",),
    "family": tuple(
        f"model.{k}" for k in ("family", "power", "response", "presence_link", "weights", "weight_cell_size")
    ),
    "terms": ("model.terms",),
    "index": ("index",),
}


@dataclass(frozen=True)
class Span:
    """One step of the bridge, and the index after it."""

    name: str
    detail: str
    index: pd.DataFrame


@dataclass
class Bridge:
    spans: list[Span]
    revised: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=REVISED_COLUMNS))
    newcomers: pd.DataFrame = field(default_factory=pd.DataFrame)
    tactics: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def scaled(self) -> pd.DataFrame:
        """A column for each step."""
        return rescaled({span.name: span.index for span in self.spans})

    def table(self) -> pd.DataFrame:
        """A row for each step and time step. If the time step changed, `scaled` is that of the whole year."""
        scaled, tables = self.scaled(), []
        change = scaled / scaled.where(scaled > 0).shift(axis=1) - 1
        is_quarterly = all("quarter" in span.index for span in self.spans)
        for step, span in enumerate(self.spans):
            own = span.index[[name for name in ("year", "quarter", "n", "index") if name in span.index]]
            times = time_of(own) if is_quarterly else own["year"].to_numpy(float)
            values = {
                name: table[span.name].reindex(times).to_numpy()
                for name, table in (("scaled", scaled), ("change", change))
            }
            tables.append(own.assign(step=step, cause=span.name, **values))
        table = pd.concat(tables, ignore_index=True)
        return table[[n for n in ("step", "cause", "year", "quarter", "n", "index", "scaled", "change") if n in table]]

    def steps(self) -> pd.DataFrame:
        rows = []
        for step, span in enumerate(self.spans):
            shift = largest_shift(self.spans[step - 1].index, span.index) if step else (np.nan, "")
            rows.append((step, span.name, span.detail, span.index["n"].sum(), *shift, trend(span.index)))
        return pd.DataFrame(rows, columns=["step", "cause", "detail", "records", "largest_change", "in", "total_trend"])

    def summary(self) -> str:
        change, when = largest_shift(self.spans[0].index, self.spans[-1].index)
        if not change:
            return "The scaled index is unchanged in the years that it shares with the previous one."
        steps = self.steps()
        main = steps.loc[steps["largest_change"].abs().idxmax()]
        return (
            f"In the years that both have, the scaled index differs from the previous one by up to {abs(change):.1%} "
            f"(in {when}). The largest single step is “{main['cause'].lower()}”, which changes it by "
            f"{main['largest_change']:+.1%} in {main['in']}."
        )


def bridge(run: Run, earlier: EarlierRun, progress: Progress = unwatched) -> Bridge:
    """The earlier records are not needed: the earlier recipe is run on the same years of the current logbook."""
    years = earlier.index["year"]
    found = Bridge(
        [Span(PREVIOUS, f"This is the index as it was given, for {years.min()} to {years.max()}.", earlier.index)]
    )
    rescaled({"earlier": earlier.index, "current": run.result.table})  # which refuses them if they share no year
    if len({species_of(recipe.model.species).code for recipe in (earlier.recipe, run.recipe)}) > 1:
        found.warnings.append(
            f"The previous index is of {earlier.recipe.model.species}, and this one is of {run.recipe.model.species}. "
            "Check that it is the right run."
        )
    progress(0, "the previous recipe")
    whole = _earlier_recipe_run(run, earlier, found.warnings)
    progress(0.2, "the previous years")
    before = _on_earlier_years(whole or run, earlier, found)
    if whole and before:
        found.revised = revised_steps(earlier, before)
        found.spans.append(_revision(earlier, before, found))
    elif before:
        found.spans.append(Span(f"{REVISED} and settings", "The two could not be separated.", before.result.table))
    latest = whole or run
    added = _added_steps(latest, earlier)
    names = listing((level_label(latest.recipe.model.time_step, time) for time in added), 12)
    detail = f"Added {names}." if added else "No year was added."
    found.spans.append(Span(ADDED if before else f"{REVISED} and added years", detail, latest.result.table))
    found.spans += _setting_spans(whole, run, progress) if whole else []
    found.warnings += _level_warning(earlier.index, run.result.table)
    found.newcomers, hidden = newcomers(run, earlier, before if whole else None, found.revised)
    found.tactics, doubts = tactic_changes(run, earlier, before if whole else None)
    found.notes += hidden
    found.warnings += doubts
    if earlier.fingerprint is None:
        found.notes.append(
            "The previous run has no checksums of its records. A year therefore counts as revised only if its number "
            "of records or its nominal CPUE changed, and a vessel, level or ground as new only if no earlier "
            "year has it."
        )
    found.notes, found.warnings = ([run.gate.text(text) for text in own] for own in (found.notes, found.warnings))
    found.spans = [Span(span.name, run.gate.text(span.detail), span.index) for span in found.spans]
    return found


def _level_warning(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Scaling hides a change of level, but an assessment that keeps its catchability would feel it."""
    old, new = (table["index"].groupby(table["year"]).mean() for table in (before, after))
    shared = old.index.intersection(new.index)
    ratio = new[shared].sum() / old[shared].sum()
    if 1 / LARGE_RATIO < ratio < LARGE_RATIO:
        return []
    return [
        f"Before scaling, the index is {float(f'{ratio:.3g}'):,g} times the previous one. Check the units and the "
        "reference values, and replace the whole series in the assessment."
    ]


def _run(like: Run, recipe: Recipe, grid: Source | None) -> Run:
    """Under the current rule for confidentiality, whatever the earlier one was."""
    recipe = recipe.changed(export=like.data.given.export, several=like.data.given.several)
    return Run(like.logbook, recipe, like.data.confidential, like.warm, grid)


def _earlier_recipe_run(run: Run, earlier: EarlierRun, warnings: list[str]) -> Run | None:
    """If the files have changed their form, the current way to read them serves."""
    recipe, current, grid = earlier.recipe, run.data.given, earlier.grid
    if recipe.index.grid and grid is None:
        grid = run.grid_source
        if grid and grid.sha256 != earlier.grid_sha256:
            warnings.append(
                "The previous prediction grid differs from the current one, and was not given. The effect of the new "
                "grid is therefore part of the first step. A saved analysis holds its grid."
            )
    try:
        return _run(run, recipe, grid)
    except InputError as error:
        # The fault may quote a value of the earlier recipe, which the current gate does not know.
        reason = "" if run.gate.rule else f" {error}"
    with suppress(InputError):
        found = _run(run, recipe.changed(reading=current.reading, columns=current.columns), grid)
        warnings.append(
            "The previous recipe cannot read these files, so they were read as the current recipe says. Any effect "
            "of that is counted with the revised records."
        )
        return found
    warnings.append(
        "The previous recipe gives no index for this logbook, so revised records and changed settings are one step. "
        f"Run it alone to see why, and correct it.{reason}"
    )
    return None


def _added_steps(run: Run, earlier: EarlierRun) -> list[float]:
    table = run.result.table
    if "quarter" in table and "quarter" in earlier.index:
        return time_of(table)[~np.isin(time_of(table), time_of(earlier.index))].tolist()
    return time_of(table)[~table["year"].isin(earlier.index["year"])].tolist()


def _on_earlier_years(whole: Run, earlier: EarlierRun, found: Bridge) -> Run | None:
    """The cut comes first, so that core vessels and cells are chosen as they were then."""
    last = earlier.fingerprint.last_year if earlier.fingerprint else earlier.index["year"].max()
    read = whole.data.dataset.records.levels("year")
    dropped = (("year", read[read > last].tolist()), (whole.recipe.model.time_step, _added_steps(whole, earlier)))
    cuts = [Levels(kind="drop", column=column, values=tuple(values)) for column, values in dropped if values]
    recipe = whole.data.given
    try:
        return whole.again(recipe.changed(filters=(*cuts, *recipe.filters)))
    except InputError as error:
        found.warnings.append(f"The previous years alone give no index, so two causes are one step. {error}")
        return None


def _revision(earlier: EarlierRun, before: Run, found: Bridge) -> Span:
    table = before.result.table
    if len(found.revised):
        steps, last = found.revised["time"], found.revised.iloc[-1]
        detail = f"The records changed in {count_of(len(steps), 'time step')}: {listing(steps, 12)}."
        if last["time"] == str(earlier.index["year"].max()) and last["records_now"] > last["records_before"]:
            detail += f" {last['time']} has more records now, and may have been incomplete."
        return Span(REVISED, detail, table)
    if before.grid_source and before.grid_source.sha256 != earlier.grid_sha256:
        return Span("Changed grid", "No record was revised, but the prediction grid is different.", table)
    if not largest_shift(earlier.index, table)[0]:
        return Span(REVISED, "No record was revised.", table)
    versions = f"version {earlier.version or 'unknown'} then, and {__version__} now"
    cause = (
        "a correction in the program" if earlier.fingerprint else "a revised covariate, or a correction in the program"
    )
    found.warnings.append(
        f"No revised record was found, but the previous recipe gives another index. The cause may be {cause} "
        f"({versions})."
    )
    return Span("Unexplained", "No revised record was found, but the index differs.", table)


def _setting_spans(start: Run, end: Run, progress: Progress) -> list[Span]:
    """A group of settings that gives no index without the next one is joined to it."""
    goal, spans, waiting = _without_grid(end.data.own_recipe).model_dump(), [], []
    settings, done = _without_grid(start.data.own_recipe).model_dump(), start
    for position, (group, keys) in enumerate(_GROUPS.items()):
        for key in keys:
            section, _, inner = key.partition(".")
            own, wanted = (settings[section], goal[section]) if inner else (settings, goal)
            if own[inner or section] != wanted[inner or section] and group not in waiting:
                waiting.append(group)
            own[inner or section] = wanted[inner or section]
        is_last = position == len(_GROUPS) - 1
        has_new_grid = is_last and _checksum(start.grid_source) != _checksum(end.grid_source)
        if not waiting and not has_new_grid:
            continue
        name = listing(waiting, len(_GROUPS)) or "index"
        progress(0.4 + 0.6 * position / len(_GROUPS), f"the changed {name}")
        try:
            after = end if is_last else _run(end, Recipe.from_dict(settings), start.grid_source)
        except InputError:
            continue
        detail = [changes(_shown(done.data), _shown(after.data))] if waiting else []
        detail += ["Changed the prediction grid."] if has_new_grid else []
        spans.append(Span(f"{SETTINGS}: {name}", " ".join(detail), after.result.table))
        done, waiting = after, []
    return spans or [Span(SETTINGS, "No setting was changed.", end.result.table)]


def _checksum(grid: Source | None) -> str:
    return grid.sha256 if grid else ""


def _shown(data: Preparation) -> Recipe:
    return shown_recipe(data.logbook, _without_grid(data.own_recipe), data.confidential)


def _without_grid(recipe: Recipe) -> Recipe:
    """Grids are compared by their checksums, and not by their names."""
    return recipe.with_value(("index", "grid"), None)

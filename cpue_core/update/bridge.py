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
from cpue_core.recipe.time_steps import TIME_COLUMNS, step_of
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import count_of, listing
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.newcomers import REVISED_COLUMNS, newcomers, revised_steps
from cpue_core.update.side_files import logbook_for, side_file_notes
from cpue_core.update.small_differences import withhold_small_differences, withhold_small_revisions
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
    "reading": ("reading", "lookups", "columns"),
    "fishing year": ("time",),
    "filters": ("derived", "filters", "roll_up"),
    "species and unit": ("species", "effort_unit"),
    "targeting": ("targeting",),
    "family": ("family", "power", "response", "presence_link", "weights", "weight_cell_size"),
    "terms": ("terms",),
    "index": ("index",),
}
_MODEL_GROUPS = ("species and unit", "family", "terms")


@dataclass(frozen=True)
class Step:
    """One step of the bridge, and the index after it. A number of records that is withheld is NaN."""

    name: str
    detail: str
    index: pd.DataFrame


@dataclass
class Bridge:
    steps: list[Step]
    revised: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=REVISED_COLUMNS))
    newcomers: pd.DataFrame = field(default_factory=pd.DataFrame)
    tactics: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def scaled(self) -> pd.DataFrame:
        """Return the scaled index, with a column for each step."""
        return rescaled({step.name: step.index for step in self.steps})

    def table(self) -> pd.DataFrame:
        """Return a row for each step and time step. If the time step changed, `scaled` is that of the whole year."""
        scaled = self.scaled()
        change = scaled / scaled.where(scaled > 0).shift(axis=1) - 1
        time_step = step_of(*(step.index for step in self.steps))
        tables = []
        for number, step in enumerate(self.steps):
            times = time_step.times_in(step.index)
            table = step.index.assign(step=number, cause=step.name)
            table["scaled"] = scaled[step.name].reindex(times).to_numpy()
            table["change"] = change[step.name].reindex(times).to_numpy()
            tables.append(table)
        columns = ["step", "cause", *TIME_COLUMNS, "n", "index", "scaled", "change"]
        return pd.concat(tables, ignore_index=True).filter(columns)

    def step_table(self) -> pd.DataFrame:
        rows = []
        for number, step in enumerate(self.steps):
            shift = largest_shift(self.steps[number - 1].index, step.index) if number else (np.nan, "")
            rows.append((number, step.name, step.detail, step.index["n"].sum(skipna=False), *shift, trend(step.index)))
        return pd.DataFrame(rows, columns=["step", "cause", "detail", "records", "largest_change", "in", "total_trend"])

    def summary(self) -> str:
        change, when = largest_shift(self.steps[0].index, self.steps[-1].index)
        if not change:
            return "The scaled index is unchanged in the years that it shares with the previous one."
        table = self.step_table()
        main = table.loc[table["largest_change"].abs().idxmax()]
        return (
            f"In the years that both have, the scaled index differs from the previous one by up to {abs(change):.1%} "
            f"(in {when}). The largest single step is “{main['cause'].lower()}”, which changes it by "
            f"{main['largest_change']:+.1%} in {main['in']}."
        )


def bridge(run: Run, earlier: EarlierRun, progress: Progress = unwatched) -> Bridge:
    """Explain the change from an earlier run, without its records, by running its recipe on the current logbook."""
    years = earlier.index["year"]
    result = Bridge(
        [Step(PREVIOUS, f"This is the index as it was given, for {years.min()} to {years.max()}.", earlier.index)]
    )
    rescaled({"earlier": earlier.index, "current": run.result.table})  # which refuses them if they share no year
    if len({species_of(recipe.model.species).code for recipe in (earlier.recipe, run.recipe)}) > 1:
        result.warnings.append(
            f"The previous index is of {earlier.recipe.model.species}, and this one is of {run.recipe.model.species}. "
            "Check that it is the right run."
        )
    if earlier.recipe.time.year_starts != run.recipe.time.year_starts:
        result.warnings.append(
            f"The previous index's years run from {earlier.recipe.time.months}, and this one's from "
            f"{run.recipe.time.months}. The same year is therefore not the same period in both."
        )
    progress(0, "the previous recipe")
    whole = _earlier_recipe_run(run, earlier, result.warnings)
    progress(0.2, "the previous years")
    before = _on_earlier_years(whole or run, earlier, result)
    if whole and before:
        result.revised = revised_steps(earlier, before)
        result.steps.append(_revision(earlier, before, result))
    elif before:
        result.steps.append(Step(f"{REVISED} and settings", "The two could not be separated.", before.result.table))
    latest = whole or run
    added = _added_steps(latest, earlier)
    names = listing((level_label(latest.recipe.model.time_step, time) for time in added), 12)
    detail = f"Added {names}." if added else "No year was added."
    result.steps.append(Step(ADDED if before else f"{REVISED} and added years", detail, latest.result.table))
    result.steps += _setting_steps(whole, run, progress) if whole else []
    result.warnings += _level_warning(earlier.index, run.result.table)
    result.newcomers, hidden = newcomers(run, earlier, before if whole else None, result.revised)
    result.tactics, doubts = tactic_changes(run, earlier, before if whole else None)
    result.notes += [*hidden, *side_file_notes(run, earlier)]
    result.warnings += doubts
    if earlier.fingerprint is None:
        result.notes.append(
            "The previous run has no checksums of its records. A year therefore counts as revised only if its number "
            "of records or its nominal CPUE changed, and a vessel, level or ground as new only if no earlier "
            "year has it."
        )
    if run.gate.rule:
        _protect(result, run)
    return result


def _protect(result: Bridge, run: Run) -> None:
    """Remove names, and the totals whose differences could be the records of a few vessels."""
    counts = withhold_small_differences(run, [step.index for step in result.steps])
    revised = withhold_small_revisions(run, result.revised)
    if revised.isna().sum().sum() > result.revised.isna().sum().sum() or any(n.hasnans for n in counts):
        result.notes.append(f"Some totals are withheld, since their differences could be of records {run.gate.rule}.")
        # The records of a vessel or a level that is new in an earlier year may be that difference.
        is_earlier = result.newcomers["first_year"] <= result.steps[0].index["year"].max()
        result.newcomers["records"] = result.newcomers["records"].mask(is_earlier)
    result.revised = revised
    result.notes = list(map(run.gate.text, result.notes))
    result.warnings = list(map(run.gate.text, result.warnings))
    result.steps = [
        Step(step.name, run.gate.text(step.detail), step.index.assign(n=n))
        for step, n in zip(result.steps, counts, strict=True)
    ]


def _level_warning(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Warn of a change of level. Scaling hides it, but it would mislead an assessment that keeps its catchability."""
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
    """Run a recipe under the current rule for confidentiality, whatever the earlier rule was."""
    recipe = recipe.changed(export=like.data.given.export, several=like.data.given.several)
    return Run(logbook_for(like, recipe), recipe, like.data.confidential, like.warm, grid)


def _earlier_recipe_run(run: Run, earlier: EarlierRun, warnings: list[str]) -> Run | None:
    """Run the earlier recipe on the whole logbook. If the files have a new form, they are read the current way."""
    recipe, grid = earlier.recipe, earlier.grid
    current = run.data.given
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
        reread = _run(
            run, recipe.changed(reading=current.reading, lookups=current.lookups, columns=current.columns), grid
        )
        warnings.append(
            "The previous recipe cannot read these files, so they were read as the current recipe says. Any effect "
            "of that is counted with the revised records."
        )
        return reread
    warnings.append(
        "The previous recipe gives no index for this logbook, so revised records and changed settings are one step. "
        f"Run it alone to see why, and correct it.{reason}"
    )
    return None


def _added_steps(run: Run, earlier: EarlierRun) -> list[float]:
    table = run.result.table
    step = step_of(table, earlier.index)
    return time_of(table)[~np.isin(step.times_in(table), step.times_in(earlier.index))].tolist()


def _on_earlier_years(whole: Run, earlier: EarlierRun, result: Bridge) -> Run | None:
    """Run on the earlier years alone. That filter comes first, so core vessels and cells are chosen as they were."""
    last = earlier.fingerprint.last_year if earlier.fingerprint else earlier.index["year"].max()
    read = whole.data.dataset.records.levels("year")
    dropped = (("year", read[read > last].tolist()), (whole.recipe.model.time_step, _added_steps(whole, earlier)))
    cuts = [Levels(kind="drop", column=column, values=tuple(values)) for column, values in dropped if values]
    recipe = whole.data.given
    try:
        return whole.again(recipe.changed(filters=(*cuts, *recipe.filters)))
    except InputError as error:
        result.warnings.append(f"The previous years alone give no index, so two causes are one step. {error}")
        return None


def _revision(earlier: EarlierRun, before: Run, result: Bridge) -> Step:
    table = before.result.table
    if len(result.revised):
        steps, last = result.revised["time"], result.revised.iloc[-1]
        detail = f"The records changed in {count_of(len(steps), 'time step')}: {listing(steps, 12)}."
        if last["time"] == str(earlier.index["year"].max()) and last["records_now"] > last["records_before"]:
            detail += f" {last['time']} has more records now, and may have been incomplete."
        return Step(REVISED, detail, table)
    if before.grid_source and before.grid_source.sha256 != earlier.grid_sha256:
        return Step("Changed grid", "No record was revised, but the prediction grid is different.", table)
    if not largest_shift(earlier.index, table)[0]:
        return Step(REVISED, "No record was revised.", table)
    version = earlier.version or "unknown"
    if version == "0.1.0":  # release 0.2.0 reported itself so, and was the first to write a fingerprint
        version = "0.2.0" if earlier.fingerprint else "0.1.0 or 0.2.0"
    cause = (
        "a correction in the program" if earlier.fingerprint else "a revised covariate, or a correction in the program"
    )
    result.warnings.append(
        f"No revised record was found, but the previous recipe gives another index. The cause may be {cause} "
        f"(version {version} then, and {__version__} now). See Upgrading in the manual."
    )
    return Step("Unexplained", "No revised record was found, but the index differs.", table)


def _setting_steps(start: Run, end: Run, progress: Progress) -> list[Step]:
    """Change the settings a group at a time. A group that gives no index without the next one is joined to it."""
    settings = _without_grid(start.data.real_recipe).model_dump()
    goal = _without_grid(end.data.real_recipe).model_dump()
    steps, waiting = [], []
    done = start
    for position, (group, keys) in enumerate(_GROUPS.items()):
        is_model_key = group in _MODEL_GROUPS
        current, wanted = (settings["model"], goal["model"]) if is_model_key else (settings, goal)
        if any(current[key] != wanted[key] for key in keys):
            waiting.append(group)
        current.update({key: wanted[key] for key in keys})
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
        steps.append(Step(f"{SETTINGS}: {name}", " ".join(detail), after.result.table))
        done, waiting = after, []
    return steps or [Step(SETTINGS, "No setting was changed.", end.result.table)]


def _checksum(grid: Source | None) -> str:
    return grid.sha256 if grid else ""


def _shown(data: Preparation) -> Recipe:
    return shown_recipe(data.logbook, _without_grid(data.real_recipe), data.confidential)


def _without_grid(recipe: Recipe) -> Recipe:
    """Remove the grid's name. Grids are compared by their checksums."""
    return recipe.with_value(("index", "grid"), None)

"""`cpue init`."""

from contextlib import suppress
from pathlib import Path

import typer

from cpue_core.advice.starting.starter import Start, completed, start_of, suited_family
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.commands.console import file_names, say
from cpue_core.descriptions.reading import reading_statement, worked_record
from cpue_core.export.folder import write_folder
from cpue_core.figures.wording import readable
from cpue_core.gam.linalg import one_thread
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook
from cpue_core.recipe.document import Recipe
from cpue_core.studies.omitted import RULE, build_model, omission_warning
from cpue_core.support.errors import InputError


@one_thread()
def print_recipe(files: list[str], recipe: Path | None, build: bool, out: Path | None) -> None:
    if out and out.resolve() in {Path(name).resolve() for name in file_names(files)}:
        raise InputError(f"The recipe would overwrite the logbook {out}. Choose another --out file.")
    logbook = Logbook(*file_names(files))
    start = start_of(logbook, Recipe.load(recipe) if recipe else Recipe())
    _describe(Preparation(logbook, start.recipe), start)
    comments = {doubt.key: f"In doubt: {doubt.text()}" for doubt in start.doubts}
    recommended = completed(logbook, start.recipe, start.given)
    say("Note", [*recommended.added, *recommended.not_added])
    text = _reviewed(logbook, recommended.recipe, build).to_toml(comments).encode()
    if out:
        write_folder(out.parent, {out.name: text})
        typer.echo(f"Wrote the recipe to {out}")
    else:
        typer.echo(text, nl=False)


def _describe(data: Preparation, start: Start) -> None:
    say("Read", [reading_statement(data)])
    doubtful = []
    # A question about the catch is reported with the trial run.
    with suppress(InputError):
        say("Read", [worked_record(data)])
        doubtful = [warning.text for warning in data_warnings(data)]
    model = start.recipe.model
    suited, family = suited_family(data, model.species)
    if model.family != suited:
        family = f"The family is {model.family}, to agree with your recipe."
    say("Note", [*data.table.notes, *data.dataset.notes, *start.notes, family])
    say("Warning", [*data.table.warnings, *start.warnings, *data.dataset.warnings, *doubtful])
    say("In doubt", [doubt.text(with_samples=True) for doubt in start.doubts])


def _reviewed(logbook: Logbook, start: Recipe, build: bool) -> Recipe:
    """Say what the starting model leaves out, or add it. A recipe that does not run yet is still worth printing."""
    try:
        result = Run(logbook, start)
    except InputError as error:
        if build:
            raise
        typer.echo(f"Warning: This recipe gives no index yet. {error}", err=True)
        return start
    if build:
        built = build_model(result)
        typer.echo(f"Note: {RULE}", err=True)
        if len(built.steps):
            typer.echo(readable(built.steps).to_string(index=False), err=True)
        return built.recipe
    if warning := omission_warning(result):
        typer.echo(f"Warning: {warning} `cpue init --build` tries each of them in turn.", err=True)
    return start

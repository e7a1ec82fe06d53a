"""`cpue run`."""

from collections.abc import Collection, Iterable
from pathlib import Path

import typer

from cpue_core.commands.console import ProgressLines, file_names, say
from cpue_core.commands.run_folder import HEADINGS, TO_SEND, RunFolder
from cpue_core.export.folder import write_folder
from cpue_core.gam.linalg import one_thread
from cpue_core.reading.logbook import Logbook, source_of
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing
from cpue_core.update.previous import load_previous
from cpue_core.update.saved import load_settings, logbook_difference


@one_thread()
def run_recipe(
    recipe: Path, files: list[str], out: Path, grid: Path | None, previous: Path | None, extras: Collection[str]
) -> None:
    """Write a run's folder. `extras` are the names of the flags that ask for further files."""
    analysis = load_settings(recipe)
    logbook = Logbook(*file_names(files))
    if previous:
        analysis.previous = load_previous(previous)
    elif logbook_difference(analysis.inputs, logbook):
        analysis.previous = None  # the saved bridge was made for another logbook
    inputs = [Path(name) for name in file_names(files)]
    inputs += [grid] if grid else []
    inputs += [previous, previous / "index.csv"] if previous else []
    _refuse_to_overwrite(inputs, out, ["index.csv"])
    folder = RunFolder(logbook, analysis, source_of(grid) if grid else analysis.grid, ProgressLines())
    folder.fill(extras)
    _refuse_to_overwrite(inputs, out, folder.files)
    write_folder(out, folder.files)
    for name in (TO_SEND, "bundle") if "bundle" in extras else (TO_SEND,):
        paths = [path for path in (out / name).rglob("*") if path.is_file()]
        if stale := [path.name for path in paths if path.relative_to(out).as_posix() not in folder.files]:
            folder.say("Warning", f"{name}/ also holds {listing(stale)}, from before. Remove them before you share it.")
    for heading in HEADINGS:
        say(heading, folder.messages.get(heading, []))
    typer.echo(
        f"Fitted {len(folder.unprotected.sample.catches.catch):,} records and wrote {len(folder.files)} files to {out}"
    )


def _refuse_to_overwrite(inputs: Iterable[Path], out: Path, names: Iterable[str]) -> None:
    if clash := {path.resolve() for path in inputs} & {(out / name).resolve() for name in names}:
        raise InputError(f"The output would overwrite the input {clash.pop()}. Choose another --out folder.")

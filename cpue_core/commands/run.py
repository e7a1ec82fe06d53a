"""`cpue run`."""

from collections.abc import Iterable
from pathlib import Path

import typer

from cpue_core.commands.console import ProgressLines, file_names, say
from cpue_core.commands.run_folder import HEADINGS, RunFolder
from cpue_core.export.folder import write_folder
from cpue_core.gam.linalg import one_thread
from cpue_core.reading.logbook import Logbook, source_of
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing
from cpue_core.update.previous import load_previous
from cpue_core.update.saved import load_settings, logbook_difference


@one_thread()
def run_recipe(
    recipe: Path,
    files: list[str],
    out: Path,
    *,
    grid: Path | None,
    previous: Path | None,
    bundle: bool,
    meeting: bool,
    model_table: bool,
    key: bool,
    save: bool,
) -> None:
    analysis, logbook = load_settings(recipe), Logbook(*file_names(files))
    earlier = load_previous(previous) if previous else None
    if earlier is None and not logbook_difference(analysis.inputs, logbook):
        earlier = analysis.previous
    analysis.previous = earlier
    folder = RunFolder(logbook, analysis, source_of(grid) if grid else analysis.grid, ProgressLines())
    inputs = [*map(Path, file_names(files)), *([grid] if grid else [])]
    inputs += [previous, previous / "index.csv"] if previous else []
    _refuse_to_overwrite(inputs, out, ["index.csv"])
    count = len(folder.own.sample.catches.catch)
    folder.add_meeting_record()
    if earlier:
        folder.add_bridge(earlier)
    for wanted, add in (
        (analysis.recipe.several, folder.add_several),
        (bundle, folder.add_bundle),
        # The bundle has made the slow checks by now, while its helpers were drawing.
        (True, folder.add_results),
        (meeting, folder.add_meeting_page),
        (model_table, folder.add_model_table),
        (key, folder.add_key),
        (save, folder.add_saved_analysis),
    ):
        if wanted:
            add()
    _refuse_to_overwrite(inputs, out, folder.files)
    write_folder(out, folder.files)
    found = [path for path in (out / "bundle").rglob("*") if path.is_file()] if bundle else []
    if stale := [path.name for path in found if path.relative_to(out).as_posix() not in folder.files]:
        folder.say("Warning", f"bundle/ also holds {listing(stale)}, from before. Remove them before you share it.")
    for heading in HEADINGS:
        say(heading, folder.messages.get(heading, []))
    typer.echo(f"Fitted {count:,} records and wrote {len(folder.files)} files to {out}")


def _refuse_to_overwrite(inputs: Iterable[Path], out: Path, names: Iterable[str]) -> None:
    if clash := {path.resolve() for path in inputs} & {(out / name).resolve() for name in names}:
        raise InputError(f"The output would overwrite the input {clash.pop()}. Choose another --out folder.")

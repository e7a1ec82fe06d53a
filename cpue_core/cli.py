"""The `cpue` command."""

import glob
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from cpue_core.export.folder import write_folder
from cpue_core.export.previous import load_previous
from cpue_core.export.run_folder import RunFolder
from cpue_core.export.saved import load_settings, logbook_difference
from cpue_core.figures.wording import readable
from cpue_core.gam.linalg import one_thread
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.pipeline.starter import Start, start_of, suited_family
from cpue_core.pipeline.statement import reading_statement, worked_record
from cpue_core.pipeline.suspects import suspects
from cpue_core.reading.logbook import Logbook, source_of
from cpue_core.recipe.document import Recipe
from cpue_core.serving.launch import serve
from cpue_core.serving.room import Room, read_passphrase
from cpue_core.studies.omitted import RULE, build_model, omission_warning
from cpue_core.support.errors import InputError, unexpected
from cpue_core.support.text import listing
from cpue_core.version import __version__

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="The logbook: one file, or several extracts.")]


@app.callback(invoke_without_command=True)
def dashboard(
    context: typer.Context,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: the first free one from 8501.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but the loopback needs a passphrase and TLS.")
    ] = "127.0.0.1",
    name: Annotated[
        list[str] | None, typer.Option(help="A host name that people will type. It can be repeated.")
    ] = None,
    passphrase_file: Annotated[Path | None, typer.Option(help="A file that holds the room's passphrase.")] = None,
    certificate: Annotated[Path | None, typer.Option(help="The TLS certificate, a PEM file.")] = None,
    private_key: Annotated[Path | None, typer.Option(help="The certificate's key, a PEM file.")] = None,
    behind_tls_proxy: Annotated[
        bool, typer.Option("--behind-tls-proxy", help="State that a proxy in front provides TLS.")
    ] = False,
    max_upload_mb: Annotated[int | None, typer.Option(min=1, max=4096, help="For a room, 200 by default.")] = None,
    max_memory_gb: Annotated[float | None, typer.Option(min=0.5, help="For a room, 70% of all by default.")] = None,
    max_fits: Annotated[int | None, typer.Option(min=1, help="At one time. For a room, the cores by default.")] = None,
    keep_minutes: Annotated[
        int | None, typer.Option(min=1, help="How long a logbook outlives its connection: a day, or 30 for a room.")
    ] = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Standardize fisheries CPUE. With no command, start the dashboard."""
    if version:
        typer.echo(__version__)
        raise typer.Exit
    if context.invoked_subcommand is not None:
        return
    with _plain_errors():
        room = Room(
            host=host,
            names=tuple(one.lower() for one in name or ()),
            passphrase=read_passphrase(passphrase_file),
            certificate=certificate,
            private_key=private_key,
            behind_proxy=behind_tls_proxy,
            max_upload_mb=max_upload_mb,
            max_memory_gb=max_memory_gb,
            max_fits=max_fits,
            keep_minutes=keep_minutes,
        )
        room.check()
        port = room.free_port(port)
    typer.echo(f"CPUE Workbench is at {room.url(port)} (Ctrl+C stops it)")
    serve(room, port, open_browser=not (no_browser or room.is_shared))


@app.command()
def run(
    recipe: Annotated[Path, typer.Argument(help="The recipe, a TOML file, or a saved analysis.")],
    files: Files,
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    bundle: Annotated[
        bool,
        typer.Option("--bundle", help="Also write bundle/: Word paper, report, tables, figures and assessment files."),
    ] = False,
    model_table: Annotated[
        bool, typer.Option("--model-table", help="Also write confidential/: the fitted records, with the R script.")
    ] = False,
    key: Annotated[
        bool, typer.Option("--key", help="Also write confidential/: the real value of each code in the bundle.")
    ] = False,
    grid: Annotated[
        Path | None, typer.Option(help="The cells to average over: a table with lon and lat, or a GeoJSON outline.")
    ] = None,
    meeting: Annotated[
        bool, typer.Option("--meeting", help="Also write meeting.html, whose switches flip among up to 256 models.")
    ] = False,
    previous: Annotated[
        Path | None, typer.Option(help="An earlier run's folder or saved analysis. Also write the bridge from it.")
    ] = None,
    save: Annotated[bool, typer.Option("--save", help="Also write analysis.json, the saved analysis.")] = False,
) -> None:
    """Run a recipe on a logbook, and write index.csv, deviance.csv, summary.json and recipe.toml."""
    with _plain_errors():
        analysis, logbook = load_settings(recipe), _logbook(files)
        earlier = load_previous(previous) if previous else None
        if earlier is None and not logbook_difference(analysis.inputs, logbook):
            earlier = analysis.previous
        analysis.previous = earlier
        folder = RunFolder(logbook, analysis, source_of(grid) if grid else analysis.grid, _Progress())
        inputs = [*map(Path, _file_names(files)), *([grid] if grid else [])]
        inputs += [previous, previous / "index.csv"] if previous else []
        _refuse_to_overwrite(inputs, out, ["index.csv"])
        folder.add_results()
        folder.add_meeting_record()
        if earlier:
            folder.add_bridge(earlier)
        for wanted, add in (
            (analysis.recipe.several, folder.add_several),
            (bundle, folder.add_bundle),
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
        for heading in sorted(folder.messages, key=lambda heading: heading == "Warning"):
            _say(heading, folder.messages[heading])
        count = len(folder.own.sample.catches.catch)
        typer.echo(f"Fitted {count:,} records and wrote {len(folder.files)} files to {out}")


@app.command()
def init(
    files: Files,
    recipe: Annotated[
        Path | None, typer.Option(help="A partial recipe that answers questions about the files.")
    ] = None,
    build: Annotated[
        bool, typer.Option("--build", help="Add the terms that matter to the model, and show the steps.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="Write the recipe to this file, in UTF-8, and do not print it.")
    ] = None,
) -> None:
    """Print a starting recipe, with the columns as they were recognised."""
    with _plain_errors():
        if out and out.resolve() in {Path(name).resolve() for name in _file_names(files)}:
            raise InputError(f"The recipe would overwrite the logbook {out}. Choose another --out file.")
        logbook = _logbook(files)
        start = start_of(logbook, Recipe.load(recipe) if recipe else Recipe())
        _describe(Preparation(logbook, start.recipe), start)
        comments = {doubt.key: f"In doubt: {doubt.text()}" for doubt in start.doubts}
        text = _reviewed(logbook, start.recipe, build).to_toml(comments).encode()
        if out:
            write_folder(out.parent, {out.name: text})
            typer.echo(f"Wrote the recipe to {out}")
        else:
            typer.echo(text, nl=False)


def _refuse_to_overwrite(inputs: Iterable[Path], out: Path, names: Iterable[str]) -> None:
    if clash := {path.resolve() for path in inputs} & {(out / name).resolve() for name in names}:
        raise InputError(f"The output would overwrite the input {clash.pop()}. Choose another --out folder.")


class _Progress:
    """A line on standard error when a long job starts, and then every few seconds, with the time that is left."""

    def __init__(self) -> None:
        self._started = self._told = 0.0

    def __call__(self, share: float, doing: str) -> None:
        now = time.monotonic()
        if share == 0 or not self._started:
            self._started, left = now, ""
        elif now - self._told >= 3:
            left = f" ({share:.0%} done, and about {(now - self._started) * (1 - share) / share:,.0f} s left)"
        else:
            return
        self._told = now
        typer.echo(f"Working on {doing}{left}", err=True)


def _say(heading: str, texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        typer.echo(f"{heading}: {text}", err=True)


def _describe(data: Preparation, start: Start) -> None:
    _say("Read", [reading_statement(data)])
    found = []
    # A question about the catch is reported with the trial run.
    with suppress(InputError):
        _say("Read", [worked_record(data)])
        found = [suspect.text for suspect in suspects(data)]
    family = suited_family(data, start.recipe.model.species)[1]
    _say("Note", [*data.table.notes, *data.dataset.notes, *start.notes, family])
    _say("Warning", [*data.table.warnings, *start.warnings, *data.dataset.warnings, *found])
    _say("In doubt", [doubt.text(with_samples=True) for doubt in start.doubts])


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


def _logbook(files: list[str]) -> Logbook:
    return Logbook(*_file_names(files))


def _file_names(files: list[str]) -> list[str]:
    # Windows leaves wildcards to the program.
    matches = ([name] if Path(name).exists() else sorted(glob.glob(name)) or [name] for name in files)  # noqa: PTH207
    return [name for names in matches for name in names]


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except Exception as error:
        if os.environ.get("CPUE_DEBUG"):
            raise
        typer.echo(f"Error: {unexpected(error)} Set CPUE_DEBUG=1 to see where it arose.", err=True)
        raise typer.Exit(1) from None


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy Windows console cannot show every sign
    # For the whole process, so that the dashboard's threads and `cpue run` round alike to the last digit.
    with one_thread():
        app(prog_name="cpue")

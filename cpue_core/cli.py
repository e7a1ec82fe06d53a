"""The `cpue` command and its options. It imports the rest late, so that its help appears at once."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from cpue_core.support.errors import InputError, unexpected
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
    from cpue_core.serving.launch import serve
    from cpue_core.serving.room import Room, read_passphrase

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
    """Run a recipe on a logbook, and write index.csv, deviance.csv, summary.json and recipe.toml.

    Those four can hold the names of vessels. Whatever is meant for others is also put in the folder to_send/.
    """
    with _plain_errors():
        with _importing():
            from cpue_core.commands.run import run_recipe

        flags = {"bundle": bundle, "meeting": meeting, "model_table": model_table, "key": key, "save": save}
        run_recipe(recipe, files, out, grid, previous, extras=[name for name, is_set in flags.items() if is_set])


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
        with _importing():
            from cpue_core.commands.init import print_recipe

        print_recipe(files, recipe, build, out)


@contextmanager
def _importing() -> Iterator[None]:
    """Import with the garbage collector off. What imports make lives to the end, so it need never be collected."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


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
    # A fit uses one thread, so there is no need to start the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="cpue")

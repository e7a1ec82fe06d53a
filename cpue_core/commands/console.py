"""The files that a command is given, and what it tells the user."""

import glob
import time
from collections.abc import Iterable
from pathlib import Path

import typer


class ProgressLines:
    """A line on standard error when a long job starts, and then every few seconds, with the time that is left."""

    def __init__(self) -> None:
        self._started = self._told = 0.0

    def __call__(self, share: float, doing: str) -> None:
        now = time.monotonic()
        left = ""
        if share == 0 or not self._started:
            self._started = now
        elif now - self._told >= 3:
            left = f" ({share:.0%} done, and about {(now - self._started) * (1 - share) / share:,.0f} s left)"
        else:
            return
        self._told = now
        typer.echo(f"Working on {doing}{left}", err=True)


def say(heading: str, texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        typer.echo(f"{heading}: {text}", err=True)


def file_names(files: list[str]) -> list[str]:
    # Windows leaves wildcards to the program.
    matches = ([name] if Path(name).exists() else sorted(glob.glob(name)) or [name] for name in files)  # noqa: PTH207
    return [name for names in matches for name in names]

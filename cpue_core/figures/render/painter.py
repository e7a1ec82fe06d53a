"""Draws many figures for print, on any spare cores. matplotlib holds Python's lock, so each helper is a process.

A helper is sent figures that have passed the gate, through a pipe, and never any record.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Self

from cpue_core.figures.chart import Figure, Map
from cpue_core.support.capacity import Capacity
from cpue_core.support.progress import Progress

MOST_HELPERS = 3
Images = dict[str, bytes]


def paint(figure: Figure) -> Images:
    from cpue_core.figures.render.paper import to_images

    return to_images(figure, ("png", "svg", "preview"))


class Painter:
    """Helpers start on each figure as it is added. `finish` draws the rest, and any that a helper failed at."""

    def __init__(self, capacity: Capacity) -> None:
        self._figures: dict[str, Figure] = {}
        self._drawn: dict[str, Images] = {}
        self._waiting: SimpleQueue[str | None] = SimpleQueue()
        # A shared server's cores are rationed.
        count = 0 if capacity.is_shared else min((os.cpu_count() or 1) - 1, MOST_HELPERS)
        self._helpers = [threading.Thread(target=self._help, daemon=True) for _ in range(count)]

    def __enter__(self) -> Self:
        for helper in self._helpers:
            helper.start()
        return self

    def __exit__(self, *_: object) -> None:
        while not self._waiting.empty():
            self._next()
        self._dismiss()

    def add(self, name: str, figure: Figure, drawn: Images | None = None) -> None:
        self._figures[name] = replace(figure, basis=None) if isinstance(figure, Map) else figure
        if drawn:
            self._drawn[name] = drawn
        else:
            self._waiting.put(name)

    def finish(self, progress: Progress) -> dict[str, Images]:
        while name := self._next():
            progress(len(self._drawn) / len(self._figures), "the figures")
            self._drawn[name] = paint(self._figures[name])
        self._dismiss()
        for helper in self._helpers:
            helper.join()
        return {name: self._drawn.get(name) or paint(figure) for name, figure in self._figures.items()}

    def _next(self) -> str | None:
        with suppress(Empty):
            return self._waiting.get_nowait()
        return None

    def _dismiss(self) -> None:
        for _ in self._helpers:
            self._waiting.put(None)

    def _help(self) -> None:
        command, paths = [sys.executable, "-P", "-m", __name__], os.pathsep.join(sys.path)
        pipe = subprocess.PIPE
        with (
            suppress(OSError, EOFError, pickle.PickleError),
            subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": paths}
            ) as helper,
        ):
            assert helper.stdin is not None and helper.stdout is not None
            pickle.load(helper.stdout)  # it takes no figure until it is ready
            while name := self._waiting.get():
                pickle.dump(self._figures[name], helper.stdin)
                helper.stdin.flush()
                self._drawn[name] = pickle.load(helper.stdout)
            helper.kill()


def _serve() -> None:
    import cpue_core.figures.render.paper  # noqa: F401

    images: Images = {}
    while True:
        pickle.dump(images, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        images = paint(pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    _serve()

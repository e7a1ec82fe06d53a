"""Draws many figures for print, on any spare cores.

Drawing is most of the work of a bundle, and matplotlib holds Python's lock, so each thread of the pool hands its
figures to a worker process. `ProcessPoolExecutor` cannot start these: each of its processes would run the user's
script, or the Streamlit app, again. A worker is sent only figures that have passed the gate, through a pipe.
"""

import os
import pickle
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from subprocess import DEVNULL, PIPE, Popen
from typing import Any, Self

from cpue_core.figures.chart import Figure, Map
from cpue_core.support.capacity import Capacity
from cpue_core.support.progress import Progress

MOST_WORKERS = 3
Images = dict[str, bytes]


def draw_for_print(figure: Figure) -> Images:
    """Return a figure in each format that a bundle needs."""
    from cpue_core.figures.render.paper import to_images

    return to_images(figure, ("png", "svg", "preview"))


class DrawingPool:
    """Workers start on each figure as it is added. `finish` draws the rest, and any that a worker failed to draw."""

    def __init__(self, capacity: Capacity) -> None:
        self._figures: dict[str, Figure] = {}
        self._images: dict[str, Images] = {}
        self._jobs: dict[str, Future[Images]] = {}
        # A shared server's cores are rationed.
        self._workers = _start_workers(0 if capacity.is_shared else min((os.cpu_count() or 1) - 1, MOST_WORKERS))
        self._pool = ThreadPoolExecutor(len(self._workers) or 1)
        self._idle: SimpleQueue[Any] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.kill()
        self._pool.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.communicate()  # which closes its pipes

    def add(self, name: str, figure: Figure, drawn: Images | None = None) -> None:
        # A map's basis holds records.
        self._figures[name] = replace(figure, basis=None) if isinstance(figure, Map) else figure
        if drawn:
            self._images[name] = drawn
        elif self._workers:
            self._jobs[name] = self._pool.submit(self._draw_in_worker, self._figures[name])

    def finish(self, progress: Progress) -> dict[str, Images]:
        """Return every figure's images. This thread draws from the end of the queue, until it meets the workers."""
        for name in reversed(self._figures):
            progress(len(self._images) / len(self._figures), "the figures")
            job = self._jobs.get(name)
            if job and not job.cancel() and not job.exception():
                self._images[name] = job.result()
            elif name not in self._images:
                self._images[name] = draw_for_print(self._figures[name])
        return {name: self._images[name] for name in self._figures}

    def _draw_in_worker(self, figure: Figure) -> Images:
        worker = self._idle.get()
        try:
            worker.stdin.write(pickle.dumps(figure))
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        finally:
            self._idle.put(worker)


def _start_workers(count: int) -> list[Popen[bytes]]:
    """Return as many of `count` workers as the system will start."""
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    workers = []
    with suppress(OSError):
        for _ in range(count):
            workers.append(Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment))
    return workers


if __name__ == "__main__":
    while True:  # until the pipe closes
        pickle.dump(draw_for_print(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()

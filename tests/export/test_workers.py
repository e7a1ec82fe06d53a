"""The processes that draw a bundle's figures."""

import os
import subprocess
import sys

import pytest

from cpue_core.figures.chart import Axis, Chart, Line, Panel
from cpue_core.figures.render import workers
from cpue_core.support.capacity import Capacity
from cpue_core.support.progress import unwatched
from tests.helpers import ROOT

CHART = Chart("A line", [Panel([Line([1, 2], [3, 5])], Axis(), Axis())], {})
# It has no `if __name__ == "__main__"`, as a Streamlit page has none. Only a worker can draw its figure.
SCRIPT = """
import os, sys
from concurrent.futures import wait
from cpue_core.figures.chart import Axis, Chart, Line, Panel
from cpue_core.figures.render import workers
from cpue_core.support.capacity import Capacity

print("started")
os.cpu_count = lambda: 2
with workers.DrawingPool(Capacity()) as pool:
    pool.add("line", Chart("A line", [Panel([Line([1, 2], [3, 5])], Axis(), Axis())], {}))
    wait(pool._jobs.values())
    print(sorted(pool.finish(lambda *_: None)["line"]), "matplotlib" in sys.modules)
"""


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)


def test_a_worker_draws_for_a_script_without_running_it_again_or_writing_a_file(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | dict.fromkeys(("TMPDIR", "TEMP"), str(tmp_path))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["started", "['png', 'preview', 'svg'] False"], done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_a_figure_is_still_drawn_if_its_worker_dies():
    with workers.DrawingPool(Capacity()) as pool:
        pool._workers[0].kill()
        pool.add("line", CHART)
        assert pool._jobs["line"].exception()
        assert pool.finish(unwatched) == {"line": workers.draw_for_print(CHART)}


def test_a_shared_server_starts_no_worker_and_a_figure_is_not_drawn_twice(monkeypatch):
    monkeypatch.setattr(workers, "Popen", None)
    with workers.DrawingPool(Capacity(is_shared=True)) as pool:
        pool.add("new", CHART)
        pool.add("drawn", CHART, {"png": b"as it was"})
        images = pool.finish(unwatched)
    assert images["new"]["png"].startswith(b"\x89PNG")
    assert images["drawn"] == {"png": b"as it was"}


def test_an_abandoned_bundle_leaves_no_worker():
    with pytest.raises(KeyboardInterrupt), workers.DrawingPool(Capacity()) as pool:
        for name in "abc":
            pool.add(name, CHART)
        raise KeyboardInterrupt
    assert pool._workers[0].poll() is not None

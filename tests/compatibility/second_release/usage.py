"""What is asked of release 0.2.0 and of every later one, and what is kept of the answers. Public names only."""

import io
import json
import runpy
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pandas as pd

from cpue_core import Recipe
from tests.compatibility.cases import SETS, file_layout

RECORDED = Path(__file__).with_name("recorded")
GRID = RECORDED / "grid.csv"
SAVED = RECORDED / "analysis.json"
PREVIOUS = RECORDED / "previous"
SEVERAL = RECORDED / "several.toml"
# The checks try targeting and a smooth of position if they can, which would take most of a test's time.
FEW_COLUMNS = {"catch": ["SWO_kg"], "lon": "", "lat": ""}
COMMANDS = ("", "init", "run")


class Finished(NamedTuple):
    exit_code: int
    stdout: str
    stderr: str


def cpue(*arguments):
    """Run the command in this process, which saves importing everything again."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2)]
    with (
        patch.object(sys, "argv", ["cpue", *map(str, arguments)]),
        redirect_stdout(streams[0]),
        redirect_stderr(streams[1]),
    ):
        try:
            runpy.run_module("cpue_core", run_name="__main__")
        except SystemExit as stop:
            return Finished(stop.code, *(stream.buffer.getvalue().decode() for stream in streams))
    raise AssertionError("the command gave no exit code")


def run(out, *arguments):
    finished = cpue("run", *arguments, "--out", out)
    assert finished.exit_code == 0, finished.stderr
    return out


def run_saved_analysis(folder):
    """Run the saved analysis, which has a field, a grid, several indices and a previous run, and is not protected."""
    return run(folder / "out", SAVED, SETS, "--bundle", "--meeting", "--model-table", "--save")


def run_several(folder):
    """Run an index for each flag, unprotected, with the earlier folder as the previous run."""
    recipe = Recipe.load(SEVERAL).with_value(("export", "confidential"), False)
    (folder / "open.toml").write_text(recipe.to_toml(), encoding="utf-8")
    return run(folder / "out", folder / "open.toml", SETS, "--previous", PREVIOUS)


def run_protected(folder):
    """Run the same indices under protection, with a zip of the earlier folder as the previous run."""
    archive = shutil.make_archive(folder / "previous", "zip", RECORDED, PREVIOUS.name)
    return run(folder / "out", SEVERAL, SETS, "--previous", archive, "--meeting", "--model-table", "--key", "--save")


# Each run, and its files whose numbers are kept. Which rows protection hides is free to change.
RUNS = {
    "saved": (run_saved_analysis, "index.csv bridge.csv pinned_runs.csv changes.csv indices/indices.csv"),
    "several": (
        run_several,
        "bridge.csv bridge_revised.csv bridge_new.csv indices/indices.csv indices/jabba_cpue.csv indices/jabba_se.csv "
        "indices/spict.csv indices/stock_synthesis.txt indices/stock_synthesis_with_units.txt",
    ),
    "protected": (run_protected, "index.csv"),
}


def as_lists(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


def attributes(analysis, names):
    """Return some of an analysis's tables, or its summary, as JSON would hold them."""
    values = {name: getattr(analysis, name) for name in names}
    return {name: value if name == "summary" else as_lists(value) for name, value in values.items()}


def key_paths(value, path=""):
    """Return the dotted path of every key in a JSON value. The items of a list share their list's path."""
    paths = set()
    if isinstance(value, dict):
        for key, inner in value.items():
            paths |= {f"{path}{key}", *key_paths(inner, f"{path}{key}.")}
    elif isinstance(value, list):
        for inner in value:
            paths |= key_paths(inner, path)
    return paths


def layout(folder):
    """Return each file under a folder, with its header if it is CSV and its keys if it is JSON."""
    files = file_layout(folder)
    for name in files:
        if name.endswith(".json"):
            files[name] = sorted(key_paths(read_json(folder / name)))
    return files


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def numbers(path):
    """Return the columns of a CSV file, or the numbers on each line of a Stock Synthesis file."""
    if path.suffix == ".csv":
        # A change of the log is a sentence, and its time is that of the clock.
        free = ["time", "change"] if path.name == "changes.csv" else []
        return as_lists(pd.read_csv(path).drop(columns=free))
    lines = (line.partition("#")[0].split() for line in path.read_text(encoding="utf-8").splitlines())
    return [list(map(float, line)) for line in lines if line]

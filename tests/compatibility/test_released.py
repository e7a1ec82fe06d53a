"""Every change is held to release 0.1.0, commit 0412210. `record.py` wrote `released/` with that commit's code."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import cpue_core
from cpue_core import Recipe, analyse
from tests.compatibility.cases import RELEASED, ROOT, SETS, file_layout, logbook, outcome
from tests.compatibility.corrections import CORRECTED

NAMES = sorted(path.stem for path in RELEASED.glob("*.toml"))
# Wording may improve, and the version will change. A data frame's checksum depends on pandas.
FREE_TO_CHANGE = ("warnings", "version", "inputs")


def stored(name):
    return json.loads((RELEASED / f"{name}.json").read_text(encoding="utf-8"))


@cache
def shared_logbook(name):
    """One for all the recipes, since a logbook remembers the steps and the trial fits that they have in common."""
    return logbook(name)


def assert_same(got, released, where):
    if isinstance(released, dict):
        for key, value in released.items():
            assert_same(got[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        for value, released_value in zip(got, released, strict=True):
            assert_same(value, released_value, where)
    elif isinstance(released, float):
        # The REML search stops within 1e-7 of the optimum, which leaves about the square root of that in an estimate.
        assert got == pytest.approx(released, rel=3e-4, abs=1e-6), where
    else:
        assert got == released, where


@pytest.mark.parametrize("name", NAMES)
def test_a_released_recipe_opens_whole_and_keeps_its_numbers(name):
    released, text = stored(name), (RELEASED / f"{name}.toml").read_text(encoding="utf-8")
    recipe = Recipe.from_toml(text)
    assert recipe.to_toml() == text
    analysis = analyse(shared_logbook(released.pop("logbook")), recipe)
    got = outcome(analysis)
    excused = {value for values in CORRECTED.get(name, {}).values() for value in values}
    for table, columns in released.items():
        assert list(got[table])[: len(columns)] == list(columns)
        for column, values in columns.items():
            if column not in FREE_TO_CHANGE and not {table, f"{table}.{column}"} & excused:
                assert_same(got[table][column], values, f"{table}.{column}")
    if "Tests of terms" in CORRECTED.get(name, {}):
        for column in ("test", "statistic", "p_value"):
            assert_same(got["deviance"][f"papers_{column}"], released["deviance"][column], f"papers_{column}")
    assert analyse(logbook(stored(name)["logbook"]), analysis.recipe).index.equals(analysis.index)


def test_each_correction_is_explained_to_users():
    page = (ROOT / "docs" / "upgrading.md").read_text(encoding="utf-8")
    assert set(CORRECTED) <= set(NAMES)
    assert [heading for found in CORRECTED.values() for heading in found if f"## {heading}\n" not in page] == []


def test_the_command_writes_the_released_files_and_columns(tmp_path):
    arguments = ["run", RELEASED / "everything.toml", SETS, "--out", tmp_path, "--bundle", "--model-table"]
    subprocess.run([sys.executable, "-m", "cpue_core", *arguments], check=True, cwd=ROOT)
    written = file_layout(tmp_path)
    for name, columns in stored("files").items():
        assert written[name][: len(columns)] == columns, name


def test_a_program_written_for_the_release_still_runs(sets, tmp_path):
    # Its starting recipes and checks would try a term for every other column.
    path = tmp_path / "sets.csv"
    sets[["year", "hooks", "SWO_kg", "YFT_kg"]].to_csv(path, index=False)
    program = Path(__file__).with_name("program.py").read_text(encoding="utf-8")
    done = subprocess.run([sys.executable, "-c", program, path, tmp_path], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "every public name was used\n", done.stderr
    assert all(name in program for name in cpue_core.__all__)

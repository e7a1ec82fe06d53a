"""Every change is held to release 0.2.0, which is commit 9444a4c. `record.py` wrote `recorded/` with that code.

More files, more keys, and more columns at the end of a table are no break.
"""

import re

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Recipe, __version__, analyse
from tests.compatibility.cases import ROOT, SETS
from tests.compatibility.second_release import usage
from tests.compatibility.second_release.usage import GRID, RECORDED, SAVED, cpue, read_json
from tests.compatibility.test_released import FREE_TO_CHANGE, assert_same, shared_logbook

RECIPES = ["field", *sorted(path.stem for path in RECORDED.glob("starting-*.toml"))]
SENTENCES = ("index_statement", "error_statement", "checks")
YEAR_ALONE = Recipe(columns=usage.FEW_COLUMNS, model={"species": "SWO_kg"})


@pytest.fixture
def year_alone(tmp_path):
    (tmp_path / "year.toml").write_text(YEAR_ALONE.to_toml(), encoding="utf-8")
    return tmp_path / "year.toml"


def assert_same_run(name, out):
    written = usage.layout(out)
    for file, names in read_json(RECORDED / f"{name}-files.json").items():
        if file.endswith(".json"):
            assert set(names) <= set(written[file]), file
        else:
            assert written[file][: len(names)] == names, file
    for file, released in read_json(RECORDED / f"{name}-numbers.json").items():
        assert_same(usage.numbers(out / file), released, file)


@pytest.mark.parametrize("name", RECIPES)
def test_a_released_recipe_opens_whole_and_keeps_its_numbers(name):
    released = read_json(RECORDED / f"{name}.json")
    text = (RECORDED / f"{name}.toml").read_text(encoding="utf-8")
    recipe = Recipe.from_toml(text)
    assert recipe.to_toml() == text
    analysis = analyse(shared_logbook(released.pop("logbook")), recipe, grid=GRID if recipe.index.grid else None)
    got = usage.attributes(analysis, released)
    for table, columns in released.items():
        assert list(got[table])[: len(columns)] == list(columns)
        for column, values in columns.items():
            if column not in (*FREE_TO_CHANGE, *SENTENCES):
                assert_same(got[table][column], values, f"{table}.{column}")


def test_a_saved_analysis_opens_whole_and_gives_the_released_files(tmp_path):
    out = usage.run_saved_analysis(tmp_path)
    assert_same_run("saved", out)
    released = read_json(SAVED)
    saved_again = read_json(out / "analysis.json")
    # The run adds itself to the log, and makes the result anew.
    entries = released["log"]["entries"]
    assert_same(saved_again["log"]["entries"][: len(entries)], entries, "log")
    assert saved_again["log"]["trail"][: len(released["log"]["trail"])] == released["log"]["trail"]
    assert_same(saved_again["result"], released["result"] | {"version": __version__}, "result")
    for key in released.keys() - {"version", "checksum", "log", "result"}:
        assert_same(saved_again[key], released[key], key)


def test_several_indices_keep_their_numbers_and_a_released_folder_is_still_a_previous_run(tmp_path):
    assert_same_run("several", usage.run_several(tmp_path))


def test_a_protected_run_writes_the_released_files_and_takes_a_zip_as_the_previous_run(tmp_path):
    out = usage.run_protected(tmp_path)
    assert_same_run("protected", out)
    released = read_json(RECORDED / "several-numbers.json")["bridge.csv"]
    assert set(pd.read_csv(out / "bridge_steps.csv")["cause"]) == set(released["cause"])


def test_a_released_saved_analysis_is_still_a_previous_run(year_alone, tmp_path):
    out = usage.run(tmp_path / "out", year_alone, SETS, "--previous", SAVED)
    steps = pd.read_csv(out / "bridge_steps.csv").set_index("cause")
    assert steps.loc["Revised records", "largest_change"] == 0
    assert pd.read_csv(out / "bridge_revised.csv").empty


@pytest.mark.parametrize("command", usage.COMMANDS)
def test_each_command_has_its_released_flags(command):
    offered = re.findall(r"--[a-z-]+", cpue(*command.split(), "--help").stdout)
    assert set(read_json(RECORDED / "flags.json")[command]) <= set(offered)


def test_the_flags_of_a_room_take_their_released_values(tmp_path):
    """With --version they are read, and no server starts."""
    numbers = "--port 8600 --max-upload-mb 50 --max-memory-gb 1.5 --max-fits 2 --keep-minutes 10"
    address = "--host 127.0.0.1 --name localhost --name room --behind-tls-proxy --no-browser"
    files = ["--passphrase-file", tmp_path / "a", "--certificate", tmp_path / "b", "--private-key", tmp_path / "c"]
    finished = cpue(*numbers.split(), *address.split(), *files, "--version")
    assert (finished.exit_code, finished.stdout.strip()) == (0, __version__)


def test_the_pages_keep_their_addresses():
    for name in ("data", "filters", "explore", "targeting", "model", "diagnostics", "compare", "export"):
        assert (ROOT / "pages" / f"{name}.py").is_file()


def test_init_builds_a_model_and_writes_it_to_a_file(year_alone, sets, tmp_path):
    sets[["year", "hooks", "tactic", "SWO_kg"]].to_csv(tmp_path / "sets.csv", index=False)
    finished = cpue("init", tmp_path / "sets.csv", "--recipe", year_alone, "--build", "--out", tmp_path / "built.toml")
    assert finished.exit_code == 0, finished.stderr
    assert Recipe.load(tmp_path / "built.toml").model.species == "SWO_kg"


def test_a_grid_is_a_flag_or_a_path_a_frame_or_a_named_content(tmp_path):
    recipe = RECORDED / "field.toml"
    released = read_json(RECORDED / "field.json")["index"]["index"]
    out = usage.run(tmp_path, recipe, SETS, "--grid", GRID)
    assert_same(pd.read_csv(out / "index.csv")["index"], released, "--grid")
    for grid in (str(GRID), pd.read_csv(GRID), (GRID.name, GRID.read_bytes())):
        assert_same(analyse(logbook=shared_logbook("sets"), recipe=recipe, grid=grid).index["index"], released, "grid")


def test_the_new_names_of_an_analysis_and_a_recipe():
    plain = analyse(shared_logbook("sets"), YEAR_ALONE)
    assert (plain.regions, plain.centre_of_gravity) == (None, None)
    by_region = analyse(shared_logbook("sets"), RECORDED.parents[1] / "released" / "area-regions.toml")
    assert list(by_region.regions)[:3] == ["region", "year", "index"]
    assert list(by_region.centre_of_gravity)[:5] == ["year", "lon", "lon_se", "lat", "lat_se"]
    assert YEAR_ALONE.with_values(values={("model", "family"): "gamma"}).model.family == "gamma"
    assert "# Why\nspecies" in YEAR_ALONE.to_toml(comments={("model", "species"): "Why"})
    YEAR_ALONE.require_unredacted()
    with pytest.raises(InputError):
        YEAR_ALONE.changed(redacted=True).require_unredacted()


@pytest.mark.parametrize("flag", ["--previous", "--grid", "--no-such-flag"])
def test_a_fault_in_the_input_gives_exit_code_2_and_no_output(flag, year_alone, tmp_path):
    finished = cpue("run", year_alone, SETS, "--out", tmp_path / "out", flag, tmp_path / "absent")
    assert (finished.exit_code, "Error" in finished.stderr, (tmp_path / "out").exists()) == (2, True, False)


def test_a_fault_of_the_program_gives_exit_code_1(year_alone, tmp_path, monkeypatch):
    monkeypatch.delenv("CPUE_DEBUG", raising=False)
    monkeypatch.setattr(np, "exp", None)
    finished = cpue("run", year_alone, SETS, "--out", tmp_path / "out")
    assert (finished.exit_code, "Traceback" in finished.stderr) == (1, False)

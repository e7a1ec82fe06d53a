"""The saved analysis, and its log."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook
from cpue_core.comparisons.variants import snapshot
from cpue_core.export.bundle import to_zip
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.recipe import document
from cpue_core.update.history import History, change_log
from cpue_core.update.saved import SavedAnalysis, logbook_difference, read_settings
from tests.confidentiality.planted import leaks, planted_file, planted_recipe
from tests.helpers import ROOT, SIMULATED, SPATIAL, YEAR, cpue, read_simulated, recipe

FIRST_HALF = recipe(filters=[{"kind": "range", "column": "month", "max": 6}])


@pytest.fixture(scope="module")
def saved():
    logbook, history = Logbook(SIMULATED), History()
    grid = source_of(("cells.csv", read_simulated()[["lon", "lat"]].drop_duplicates().head(40).to_csv().encode()))
    first = Run(logbook, recipe())
    history.note(first)
    history.record(logbook, FIRST_HALF)
    pins = {"年": replace(snapshot(first), note="=Asked for by the chair")}
    earlier = {"cpue": pd.DataFrame({"year": [2011.0, 2012.0], "index": [1.5, np.nan]})}
    analysis = SavedAnalysis(recipe=recipe(), pins=pins, log=history, earlier_index=earlier)
    return analysis.with_run(Run(logbook, recipe(YEAR, SPATIAL), grid=grid))


def test_everything_comes_back_and_no_record_is_in_the_file(saved):
    content = saved.to_json()
    opened = read_settings(content.decode().encode("utf-16"))
    assert (opened.recipe, opened.grid.content) == (saved.recipe, saved.grid.content)
    assert opened.pins["年"].note == "=Asked for by the chair"
    assert opened.pins["年"].index.equals(saved.pins["年"].index)
    assert opened.earlier_index["cpue"]["index"].isna().tolist() == [False, True]
    assert opened.log.move(-1) == recipe()
    assert len(content) < 12_000
    assert not any(f'"{name}"'.encode() in content for name in read_simulated()["vessel"].unique())


def test_a_logbook_that_served_as_its_own_grid_is_not_saved(saved):
    content = saved.model_copy(update={"grid": source_of(SIMULATED)}).to_json()
    assert json.loads(content)["grid"] is None


def test_the_command_runs_it_with_its_grid_and_says_if_the_logbook_differs(saved, sets, tmp_path):
    (tmp_path / "analysis.json").write_bytes(saved.to_json())
    done = cpue("run", tmp_path / "analysis.json", SIMULATED, "--out", tmp_path / "out")
    assert (done.exit_code, "not the one" in done.stderr) == (0, False), done.stderr
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "index.csv")["index"], saved.result.index["index"])
    assert pd.read_csv(tmp_path / "out" / "pinned_runs.csv")["note"][1] == "'=Asked for by the chair"
    assert pd.read_csv(tmp_path / "out" / "changes.csv")["records"].notna().tolist() == [True] * 3
    sets[1:].to_csv(tmp_path / SIMULATED.name, index=False)
    done = cpue("run", tmp_path / "analysis.json", tmp_path / SIMULATED.name, "--out", tmp_path / "out")
    assert f"{SIMULATED.name} has other contents" in done.stderr
    assert logbook_difference(saved.inputs, Logbook(("renamed.csv.gz", SIMULATED.read_bytes()))) == ""


def edited(**changes):
    return lambda content: json.dumps(json.loads(content) | {"checksum": None} | changes).encode()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "incomplete"),
        (lambda content: content.replace(b"2012", b"2021"), "does not match its checksum"),
        (lambda content: content.replace(b'"format": 1', b'"format": 2'), "Install a newer"),
        (lambda content: b'{"records": 5}', "not a saved analysis"),
        (lambda content: b'{"a":' * 100_000, "damaged"),
        (edited(format="1"), "format is not known"),
        (edited(recipe="[model"), "not valid TOML"),
        (edited(recipe=None), "Its recipe cannot be read"),
        (edited(pins={"a": {"recipe": "", "index": {"year": [1, 2], "index": [1]}}}), "Its pins cannot be read"),
        (edited(earlier_index={"a": {"year": [None], "index": [1]}}), "Its earlier_index cannot be read"),
        (edited(grid={"name": "a", "sha256": "0", "base64": "AA=="}), "Its grid cannot be read"),
        (edited(log={"entries": [], "trail": [3], "place": 0}), "Its log cannot be read"),
        (edited(later=1, version="9.0"), "install that version"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_in_words(saved, damage, message):
    with pytest.raises(InputError, match=message):
        read_settings(damage(saved.to_json()))


def test_a_file_of_format_1_opens_whole():
    content = (ROOT / "tests" / "compatibility" / "saved" / "format-1.json").read_bytes()
    opened, stored = read_settings(content), json.loads(content)
    written = json.loads(opened.to_json())
    assert all(written[key] == value for key, value in stored.items() if key not in ("version", "checksum"))
    again = opened.with_run(Run(Logbook(SIMULATED), opened.recipe, grid=opened.grid))
    assert again.result.fingerprint == opened.result.fingerprint


def test_the_log_says_what_each_change_did(sets):
    logbook, history = Logbook(sets), History()
    for settings in (recipe(), FIRST_HALF, FIRST_HALF.with_value(("export", "confidential"), False)):
        history.record(logbook, settings)
    assert (history.move(1), history.move(-1), history.move(-1), history.move(1)) == (None, recipe(), None, FIRST_HALF)
    history.move(-1)
    history.record(logbook, recipe(family="poisson"))
    assert not history.can_redo
    history.complete(logbook, None)
    log = change_log(history, logbook, protected=True)
    assert log["change"][1:3].tolist() == ["Added the filter month ≤ 6.", "Undo. Removed the filter month ≤ 6."]
    assert log["change"].iloc[-1].endswith("This gives no index.")
    rate = sets["SWO_kg"] / sets["hooks"]
    whole, half = rate.groupby(sets["year"]).mean(), rate[sets["month"] <= 6].groupby(sets["year"]).mean()
    change = (half / half.mean()) / (whole / whole.mean()) - 1
    year = change.abs().idxmax()
    assert (log["largest_change"][1], log["in"][1]) == (pytest.approx(change[year], rel=1e-4), str(year))


def test_the_log_has_no_secret_even_of_a_recipe_that_does_not_run():
    logbook, history = Logbook(planted_file()), History()
    broken = planted_recipe().with_value(("model", "species"), "none")
    for settings in (planted_recipe(), recipe(), broken, recipe(reading={"vessel_names": {"Sea Gull": "SEAGULL"}})):
        history.record(logbook, settings)
    for protected in (False, True):
        assert bool(leaks("changes.csv", change_log(history, logbook, protected).to_csv().encode())) != protected


def test_settings_over_the_limit_are_refused_wherever_they_are_read_or_written(saved, tmp_path, monkeypatch):
    padded = saved.to_json() + b" " * 2**20
    (tmp_path / "analysis.json").write_bytes(padded)
    (tmp_path / "run.zip").write_bytes(to_zip({"analysis.json": padded}))
    (tmp_path / "recipe.toml").write_text(recipe().to_toml())
    monkeypatch.setattr(document, "LARGEST_SETTINGS_MB", 1)
    previous = [(tmp_path / "recipe.toml", "--previous", tmp_path / name) for name in ("analysis.json", "run.zip", "")]
    for settings, *options in [(tmp_path / "analysis.json",), *previous]:
        done = cpue("run", settings, SIMULATED, "--out", tmp_path / "out", *options)
        assert (done.exit_code, "larger than 1 MB" in done.stderr) == (2, True), done.stderr
    with pytest.raises(InputError, match="larger than 1 MB"):
        saved.model_copy(update={"grid": source_of(("cells.csv", bytes(2**20)))}).to_json()

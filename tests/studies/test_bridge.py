"""With the year as its only term, a Tweedie index is each year's mean rate, so each step's truth is known."""

import json

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook
from cpue_core.export.bundle import to_zip
from cpue_core.export.supplements import bridge_supplement
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.update.bridge import bridge
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.previous import read_previous
from tests.confidentiality.planted import leaks, planted
from tests.fisheries import caught, grounds
from tests.helpers import MONTH, VESSEL, YEAR, cpue, cpue_run, recipe, run, term


@pytest.fixture
def fishery():
    random = np.random.default_rng(5)
    frame, t = grounds(random, 1600)
    frame["lon"] = 60.5 + frame["lon"] // 1 % 5
    return caught(random, frame.assign(gear=random.choice(["deep", "shallow"], len(frame))), 10 * 0.95**t)


def means(frame):
    return frame.groupby("year")["SWO_kg"].mean().to_numpy()


def bridged(old, new, *terms, now=None, **settings):
    return bridge(now or run(new, *terms, **settings), EarlierRun.of(run(old, *terms, **settings)))


def test_the_command_takes_each_cause_in_turn(fishery, tmp_path):
    old, new = fishery[fishery["year"] < 2016], fishery.copy()
    new.loc[new["year"] == 2012, "SWO_kg"] *= 1.5
    assert cpue_run(tmp_path, recipe(), old, "--save", out="old").exit_code == 0
    first_half = [{"kind": "range", "column": "month", "max": 6}]
    settings = recipe(filters=first_half, model={"effort_unit": 100}, export={"confidential": False})
    truths = [means(old), means(new)[:6], means(new), means(new[new["month"] <= 6])]
    for previous in ("old", "old/analysis.json"):
        done = cpue_run(tmp_path, settings, new, "--previous", tmp_path / previous)
        assert done.exit_code == 0, done.stderr
        steps = dict(list(pd.read_csv(tmp_path / "out" / "bridge.csv").groupby("cause", sort=False)))
        assert list(steps) == [
            "Previous index", "Revised records", "Added years", "Changed settings: filters",
            "Changed settings: species and unit",
        ]  # fmt: skip
        for table, truth in zip(steps.values(), [*truths, truths[-1] / 10], strict=True):
            np.testing.assert_allclose(table["index"], truth, rtol=1e-5)
            np.testing.assert_allclose(table["scaled"], truth / truth[:6].mean(), rtol=1e-5)
    revised = pd.read_csv(tmp_path / "out" / "bridge_revised.csv")
    assert revised[["time", "nominal_change"]].to_numpy().tolist() == [[2012, pytest.approx(0.5)]]
    assert (tmp_path / "out" / "bridge.png").read_bytes()[1:4] == b"PNG"
    assert all(text in done.stderr for text in ("Working on", "Bridge: "))
    again = cpue(
        "run", tmp_path / "out.toml", tmp_path / "out.csv", "--out", tmp_path / "old", "--previous", tmp_path / "old"
    )
    assert (again.exit_code, "would overwrite" in again.stderr) == (2, True)


def test_another_order_and_spelling_is_no_revision_and_a_covariate_is(fishery):
    terms = YEAR, term("factor", "gear"), VESSEL
    same = bridged(
        fishery, fishery.sample(frac=1, random_state=1).assign(vessel=lambda f: f["vessel"].str.lower()), *terms
    )
    assert (len(same.revised), len(same.newcomers), same.warnings) == (0, 0, [])
    assert "unchanged" in same.summary()
    new = fishery.copy()
    new.loc[new.index[(new["year"] == 2013) & (new["gear"] == "deep")][0], "gear"] = "shallow"
    assert bridged(fishery, new, *terms).revised["time"].tolist() == ["2013"]


def test_a_vessel_that_added_years_make_a_core_vessel_is_no_revision(fishery):
    new = fishery[(fishery["vessel"] != "V3") | (fishery["year"] >= 2014)]
    found = bridged(new[new["year"] < 2016], new, filters=[{"kind": "vessels", "min_years": 3}])
    assert found.revised.empty
    assert found.newcomers[["new", "name", "first_year"]].to_numpy().tolist() == [["vessel", "V3", 2014]]


def test_new_vessels_levels_and_grounds_are_listed_even_in_a_revised_year(fishery):
    old = fishery[fishery["year"] < 2016].copy()
    old.loc[old.index[old["year"] == 2015][:5], "vessel"] = "Only in 2015"
    late = old[old["year"] == 2015].head(4).assign(vessel="Late")
    far = fishery[fishery["year"] == 2017].head(30).assign(lon=71.5, lat=-12.5, gear="buoy")
    found = bridged(old, pd.concat([old, late, fishery[fishery["year"] >= 2016], far]), YEAR, term("factor", "gear"))
    assert found.newcomers.fillna(0).to_numpy().tolist() == [
        ["vessel", "Late", 2015, 4],
        ["level of gear", "buoy", 2017, 30],
        ["ground", "13°S to 12°S, 71°E to 72°E", 0, 30],
    ]
    assert found.revised[["records_before", "records_now"]].diff(axis=1).iloc[0, 1] == 4


def test_the_rest_of_a_partial_year_is_added_quarters(fishery):
    old = fishery[(fishery["year"] < 2017) | (fishery["month"] <= 6)]
    found = bridged(old, fishery, term("factor", "year_quarter"))
    assert (len(found.revised), found.steps[2].detail) == (0, "Added 2017 Q3 and 2017 Q4.")


def test_tactics_that_change_places_are_shown(fishery):
    # Two tactics, of which the second overtakes the first in its catch of swordfish.
    is_first = (fishery["gear"] == "deep").to_numpy()
    size = np.where(is_first, 10, np.where(fishery["year"] < 2016, 5, 60)) * (1 + fishery["month"] / 12)
    new = fishery.assign(SWO_kg=size, YFT_kg=np.where(is_first, 0.1, 3) * size)
    settings = {"targeting": {"method": "kmeans", "species": ["SWO_kg", "YFT_kg"], "clusters": 2}}
    terms, old = (YEAR, term("factor", "targeting")), new[new["year"] < 2016]
    found = bridged(old, new, *terms, family="gamma", index={"at": {"targeting": 1}}, **settings)
    assert found.tactics[["tactic", "previous_tactic"]].to_numpy().tolist() == [[1, 2], [2, 1]]
    assert all(text in found.warnings[-1] for text in ("tactic 1 was tactic 2", "reference value"))
    changed = old.assign(YFT_kg=old["YFT_kg"].where(old["gear"] == "deep", old["SWO_kg"]))
    found = bridged(old, changed, *terms, family="gamma", **settings)
    assert found.tactics["meaning"].tolist() == ["same", "changed"]
    assert found.tactics["shift"][1] == pytest.approx(1 / 2 - 1 / 4)


def test_a_folder_of_the_first_release_and_a_recipe_that_no_longer_runs(fishery, tmp_path):
    cpue_run(tmp_path, recipe(YEAR, term("factor", "gear")), fishery[fishery["year"] < 2016])
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    summary = json.loads(files["summary.json"])
    del summary["fingerprint"]
    earlier = read_previous([("old.zip", to_zip(files | {"summary.json": json.dumps(summary).encode()}))])
    new = fishery.drop(fishery.index[fishery["year"] == 2011][:3])
    found = bridge(run(new, YEAR, term("factor", "gear")), earlier)
    assert (found.revised["time"].tolist(), "no checksums" in found.notes[0]) == (["2011"], True)
    done = cpue_run(tmp_path, recipe(YEAR, MONTH), new.drop(columns="gear"), "--previous", tmp_path / "out", out="new")
    causes = pd.read_csv(tmp_path / "new" / "bridge_steps.csv")["cause"].tolist()
    assert causes == ["Previous index", "Revised records and settings", "Added years"]
    assert "gives no index for this logbook" in done.stderr
    with pytest.raises(InputError, match="damaged"):
        read_previous(list((files | {"index.csv": b"\n".join(files["index.csv"].splitlines()[:4])}).items()))


def test_a_new_grid_and_a_new_level_are_named(fishery):
    cells = fishery[["lon", "lat"]].drop_duplicates()
    settings = recipe(YEAR, term("factor", "gear"), term("spatial", "lon", "lat", k=8, by="year"))
    old, new = (Run(Logbook(fishery), settings, grid=source_of(own)) for own in (cells, cells[cells["lat"] < -15]))
    earlier = EarlierRun.of(old)
    assert bridge(new, earlier).steps[1].name == "Changed grid"
    earlier.grid = old.grid_source
    assert [span.detail for span in bridge(new, earlier).steps[1::2]] == [
        "No record was revised.",
        "Changed the prediction grid.",
    ]
    assert "1,000 times" in bridged(fishery, fishery.assign(SWO_kg=1000 * fishery["SWO_kg"])).warnings[0]


def test_a_change_with_no_revised_record_is_not_called_a_revision(fishery):
    earlier = EarlierRun.of(run(fishery))
    earlier.index = earlier.index.assign(index=earlier.index["index"] * np.linspace(1, 1.2, 8))
    found = bridge(run(fishery), earlier)
    assert (found.steps[1].name, "correction in the program" in found.warnings[0]) == ("Unexplained", True)


def test_no_secret_of_either_year_is_in_the_bridge():
    sets, terms = planted(), (YEAR, term("factor", "landed"), term("factor", "cell"), VESSEL)
    cells = [{"kind": "cells", "name": "cell", "size": 5}]
    old = sets[(sets["vessel"] != "SKUA") & (sets["landed"] != "Zanzibar")]
    dropped = [{"kind": "drop", "column": "vessel", "values": ["PUFFIN", "TERNEY"]}]
    earlier = EarlierRun.of(run(old, *terms, derived=cells, filters=dropped))
    for protected in (False, True):
        now = Run(Logbook(sets[sets["vessel"] != "TERNEY"]), recipe(*terms, derived=cells), protected)
        found = bridge(now, earlier)
        assert bool(leaks("bridge.zip", to_zip(bridge_supplement(now, found).files(now)))) != protected
    assert found.newcomers.query("new == 'vessel'")["name"].str.startswith("Vessel ").tolist() == [True] * 3
    assert "ground" not in found.newcomers["new"].tolist()

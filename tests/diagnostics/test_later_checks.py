"""The checks on dependence and on each year's value, and where a failed check goes."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from cpue_core import analyse
from cpue_core.cli import app
from cpue_core.diagnostics.checks import failed_checks, outcome_of
from cpue_core.diagnostics.dependence import correlations, missing_cv, split_fleet, trip_correlation
from cpue_core.diagnostics.years import fitted_means
from cpue_core.export.paper.manuscript import manuscript
from cpue_core.export.paper.report import report
from tests.fisheries import caught, grounds, in_trips
from tests.helpers import VESSEL, YEAR, recipe, run, shared


def names(result):
    return [check.name for check in failed_checks(result)]


def test_the_correlation_within_trips_is_the_simulated_one():
    random = np.random.default_rng(0)
    frame = in_trips(0, 1200).assign(TripID=np.arange(7200) // 6)
    frame["SWO_kg"] = np.exp(random.normal(0, 0.5, 1200)[frame["TripID"]] + random.normal(0, 1, 7200))
    found = correlations(run(frame, family="lognormal"))[0]
    assert found.correlation == pytest.approx(0.25 / 1.25, abs=0.03)
    assert found.design_effect == pytest.approx(1 + 5 * found.correlation)


def test_both_checks_fire_on_trips_and_their_button_clears_them():
    result = run(in_trips(0, sd=0.7, sets=10), YEAR, VESSEL)
    failed = [check for check in failed_checks(result) if check.fix(result)]
    assert [check.name for check in failed] == ["Correlation within trips", "Split fleet"]
    assert failed[0].fix(result) == failed[1].fix(result)
    assert names(result.again(failed[0].fix(result).recipe)) == []


def test_the_missing_cv_is_what_vessel_years_add():
    random = np.random.default_rng(0)
    frame, t = grounds(random, 40_000, 30)
    frame = caught(random, frame, 10 * random.lognormal(0, 0.3, (30, 20))[t, frame["vessel"].str[1:].astype(int)])
    assert missing_cv(split_fleet(run(frame))) == pytest.approx(0.3 / np.sqrt(20), rel=0.25)


def test_a_family_that_bends_the_trend_is_caught():
    random = np.random.default_rng(0)
    frame, t = grounds(random, 6400)
    frame = caught(random, frame, 20 * np.exp(-0.25 * t), 2)
    assert outcome_of(run(frame, family="delta-lognormal"), fitted_means).fails
    assert names(run(frame)) == []


@pytest.mark.parametrize("family", ["tweedie", "gamma", "delta-gamma"])
def test_a_few_short_sets_that_make_a_year_are_named_by_row(family):
    random = np.random.default_rng(0)
    frame = caught(random, grounds(random, 400, 4)[0], 10, 0.5)
    short = frame.index[(frame["year"] == 2012) & (frame["SWO_kg"] > 8)][:2]
    frame.loc[short, "hooks"] = 10
    (warning,) = (
        w
        for w in analyse(("sets.csv", frame.to_csv(index=False).encode()), recipe(family=family)).warnings
        if "Few records" in w
    )
    assert "In 2012" in warning
    assert f"(row {short[0] + 2} and {short[1] + 2})" in warning


def test_the_short_tows_case():
    folder = shared("cases/short-tows")
    warnings = " ".join(analyse(folder / "in.csv", recipe(species="ling_kg", family="gamma")).warnings)
    assert "In 2022" in warnings
    assert "row 47 and 48" in warnings


def test_a_failed_check_follows_the_index(tmp_path):
    random = np.random.default_rng(0)
    frame = grounds(random, 2000, 4)[0].assign(SWO_n=random.negative_binomial(1, 0.05, 2000))
    frame.to_csv(tmp_path / "sets.csv", index=False)
    model = recipe(species="SWO_n", family="poisson")
    (tmp_path / "r.toml").write_text(model.to_toml())
    done = CliRunner().invoke(
        app, ["run", str(tmp_path / "r.toml"), str(tmp_path / "sets.csv"), "--out", str(tmp_path)]
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    result = run(frame, species="SWO_n", family="poisson")
    html = report(result, manuscript(result, [], {}, [])).decode()
    for place in (done.stderr, " ".join(summary["warnings"]), " ".join(analyse(result.logbook, model).warnings), html):
        assert "Check “Dispersion”" in place
    assert summary["index_statement"].replace("SWO_n", "swordfish") in html
    assert {row["check"]: row["status"] for row in summary["checks"]}["Dispersion"] == "Look into this"


@pytest.mark.simulation
def test_right_models_seldom_get_any_warning():
    warned = []
    for seed in range(15):
        random = np.random.default_rng(seed)
        frame = grounds(random, 1500, 6)[0]
        counts = frame.assign(SWO_kg=random.negative_binomial(0.7, 0.3, 1500))
        skewed = frame.assign(SWO_kg=random.lognormal(0, 1.2, 1500) * (random.random(1500) < 0.6))
        for one, family in (
            (caught(random, frame, 4), "tweedie"),
            (counts, "negative-binomial"),
            (skewed, "delta-lognormal"),
        ):
            warned += analyse(one, recipe(family=family)).warnings
    assert len(warned) <= 3, warned


def test_clustering_by_trip_is_enough_where_only_trips_differ():
    result = run(in_trips(0, 900), index={"errors": "robust", "cluster": "trip"})
    assert outcome_of(result, trip_correlation).fails is False

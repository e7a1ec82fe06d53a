"""Tests of terms, the terms on offer, and what a model leaves out."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cpue_core import Logbook, Recipe, analyse, starting_recipe
from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.cli import app
from cpue_core.comparisons import variants as comparison
from cpue_core.index.change import largest_change
from cpue_core.pipeline.run import Run
from cpue_core.studies import choice
from cpue_core.studies.cross_validation import cross_validate
from cpue_core.studies.omitted import build_model, omission_warning, shift_of, unused_terms
from cpue_core.studies.term_tests import deviance_table, single_terms
from tests.fisheries import caught, grounds, in_trips
from tests.helpers import VESSEL, YEAR, prepared, recipe, run, shared, term

LABEL = term("factor", "label")


@pytest.mark.simulation
def test_a_label_of_trips_is_significant_about_one_time_in_twenty():
    found = []
    for seed in range(60):
        result = run(in_trips(seed), YEAR, VESSEL, LABEL)
        row, alone = deviance_table(result).iloc[-1], single_terms(result).iloc[-1]
        selected = len(choice.stepwise(result, "aic").terms) == 3
        found.append([row["p_value"] < 0.05, alone["p_value"] < 0.05, selected, row["papers_p_value"] < 0.05])
    sequential, single, by_aic, naive = np.mean(found, axis=0)
    assert max(sequential, single) <= 0.1
    assert by_aic <= 0.2  # AIC takes three meaningless degrees of freedom 11% of the time
    assert naive > 0.3


def test_a_real_difference_between_trips_is_still_found():
    frame = in_trips(0)
    frame["SWO_kg"] *= np.where(frame["label"] == "a", 1.6, 1)
    result = run(frame, YEAR, VESSEL, LABEL)
    assert deviance_table(result)["p_value"].iloc[-1] < 1e-4
    assert len(choice.stepwise(result, "bic").terms) == 3


@pytest.mark.simulation
def test_a_random_effect_with_no_variance_is_seldom_significant():
    found = []
    for seed in range(300):
        random = np.random.default_rng(seed)
        frame = grounds(random, 500, 3)[0].assign(SWO_n=random.poisson(3, 500))
        found.append(run(frame, YEAR, VESSEL, species="SWO_n", family="poisson").deviance["p_value"].iloc[-1])
    assert 0.01 < np.mean(np.array(found) < 0.05) <= 0.065


@pytest.mark.parametrize("seed", range(4))
def test_cross_validation_finds_the_true_family_and_gives_each_gaps_error(seed):
    random = np.random.default_rng(seed)
    frame = grounds(random, 3000)[0].assign(SWO_kg=random.lognormal(1, 1, 3000) * (random.random(3000) < 0.6))
    scores = cross_validate(run(frame), ["tweedie", "delta-gamma", "delta-lognormal"], "vessel")[0]
    assert scores["family"][0] == "Delta-lognormal"
    assert (scores["log_score_gap"] > 2 * scores["se_of_log_score_gap"])[1:].all()
    # Under the true distribution, the CRPS is half the mean distance between two draws.
    draws = random.lognormal(1, 1, (2, 10**6)) * (random.random((2, 10**6)) < 0.6)
    assert scores["crps"][0] == pytest.approx(np.abs(draws[0] - draws[1]).mean() / 2, rel=0.12)


def test_a_year_with_one_quarter_is_not_compared_with_whole_years():
    random = np.random.default_rng(0)
    frame, t = grounds(random, 8000)
    frame = caught(random, frame, 10 * np.exp(np.sin(frame["month"] / 2)))[(t < 7) | (frame["month"] < 4)]
    annual, quarterly = run(frame, YEAR, term("factor", "month")), run(frame, term("factor", "year_quarter"))
    assert abs(largest_change(annual.result.table, quarterly.result.table)[1]) < 0.05


def test_reweighted_models_are_not_ranked_by_aic(sets):
    runs = {name: run(sets, family=name, model={"weights": "cell-time"}) for name in ("tweedie", "delta-lognormal")}
    assert comparison.ranking({name: comparison.snapshot(one) for name, one in runs.items()})["delta_aic"].isna().all()


def test_only_covariates_are_offered(sets):
    random, vessel, count = np.random.default_rng(0), pd.factorize(sets["vessel"])[0], len(sets)
    unsuitable = {
        "Vessel No": vessel + 100,
        "xq": random.permutation(900)[vessel],
        "CallSign": [f"ZR{v}" for v in vessel],
        "set_id": np.arange(count),
        "sheet ref": random.integers(0, 40, count),
        "docket": sets["year"] * 100 + random.integers(0, 30, count),
        "lat5": sets["lat"] // 5 * 5,
        "end_longitude": sets["lon"] + random.normal(0, 0.3, count),
        "Y2": -sets["lat"],
        "BSH_n": sets["BSH_n"],
        "bycatch weight (kg)": random.gamma(2, 30, count),
        "all_fish": sets["SWO_kg"] + 0.01 * sets["YFT_kg"],
        "yield": sets["SWO_kg"] / sets["hooks"],
        "success": np.where(sets["SWO_kg"] > 0, "yes", "no"),
        "fork_len": np.where(sets["SWO_kg"] > 0, random.normal(150, 20, count), np.nan),
        "good_set": sets["SWO_kg"] > sets["SWO_kg"].quantile(0.9),
        "revenue": sets["SWO_kg"] * random.lognormal(0, 1, count),
        "closed_date_whid": random.choice([0, 0, 0, 9498, 14644], count),
        "permit_no": vessel + 7,
        "era": np.where(sets["year"] < 2013, "early", "late"),
        "X_km": 80 * sets["lon"] + 60 * sets["lat"],
        "quadrat": (sets["lon"] // 5 * 37 + sets["lat"] // 5).astype(str) + "q",
        "grade": pd.qcut(sets["SWO_kg"].rank(method="first"), 4, labels=list("abcd")),
    }
    suitable = {
        "LOA": 20 + random.permutation(900)[vessel],
        "vessel_type": np.array(["ice", "freezer"])[vessel % 2],
        "gear_id": random.integers(1, 20, count),
        "hbf": random.integers(4, 25, count),
        "set depth": random.integers(20, 400, count),
        "hooks_per_basket": random.integers(4, 12, count),
        "observer": random.choice(["yes", "no"], count),
        "moon": random.random(count),
    }
    frame = sets[["year", "month", "vessel", "lat", "lon", "hooks", "SWO_kg", "tactic", "area", "sst"]]
    data = prepared(frame.assign(**unsuitable, **suitable), columns={"catch": ["SWO_kg"]}, model={"species": "SWO_kg"})
    offered = {name for term in spare_terms(data) if not term.traits.random for name in term.names}
    assert offered == {*suitable, "month", "quarter", "effort", "tactic", "area", "sst", "lon", "lat"}


def gear_changes(seed=0):
    """A flat stock. A gear that catches twice as much takes over, and two other columns mean nothing."""
    random = np.random.default_rng(seed)
    frame, t = grounds(random, 3000)
    new = random.random(3000) < 0.1 + 0.8 * t / 7
    frame = frame.assign(
        gear=np.where(new, "new", "old"), bait=random.choice(list("xyz"), 3000), sst=random.random(3000)
    )
    return caught(random, frame.drop(columns="vessel"), 10 * (1 + new))


def test_a_missing_term_is_named_with_how_far_it_moves_the_index():
    result = run(gear_changes())
    shifts = {term.title: shift_of(result, term).change for term in unused_terms(result)}
    assert shifts.pop("gear") == pytest.approx(1.5 / 1.1 - 1, abs=0.07)
    assert max(map(abs, shifts.values())) < 0.03
    assert "scaled index: gear by" in " ".join(analyse(gear_changes(), recipe()).warnings)


def test_the_built_model_takes_the_term_that_matters_and_shows_its_steps():
    result = run(gear_changes())
    built = build_model(result)
    assert built.recipe.model.covariates == ("year", "gear")
    assert built.steps.groupby("round")["decision"].first().tolist() == ["added", "not significant"]
    np.testing.assert_allclose(result.again(built.recipe).result.table["scaled"], 1, rtol=0.1)
    assert omission_warning(result.again(built.recipe)) == ""


def test_init_takes_the_fleets_gear_and_builds_in_what_it_only_warns_of(tmp_path):
    frame = gear_changes()
    frame.assign(x17=(frame["gear"] == "new") + frame["sst"]).drop(columns="gear").to_csv(
        tmp_path / "x.csv", index=False
    )
    plain, built = (CliRunner().invoke(app, ["init", str(tmp_path / "x.csv"), *flags]) for flags in ([], ["--build"]))
    assert "x17 (smooth) by" in plain.stderr
    assert "added" in built.stderr
    assert "x17" in Recipe.from_toml(built.stdout).model.covariates
    assert "gear" in starting_recipe(shared("data/llsim/observer.csv")).model.covariates


def test_the_survey_is_told_of_depth():
    logbook = Logbook(shared("data/nwfsc/hauls.csv"))
    assert "depth (smooth) by" in omission_warning(Run(logbook, starting_recipe(logbook)))


def test_the_files_own_trip_numbers_are_not_tested_against_a_copy_of_themselves():
    frame = in_trips(1).assign(trip=lambda f: f.index // 6)
    table = deviance_table(run(frame, YEAR, term("random", "trip")))
    assert table["p_value"].iloc[-1] < 1e-6

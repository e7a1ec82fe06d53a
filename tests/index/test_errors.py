"""Intervals under dependence and weights, against exact formulas and against the truth of many simulated fisheries."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cpue_core import InputError, Logbook, analyse, starting_recipe
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.export.assessment import jabba, stock_synthesis
from cpue_core.gam import jackknife, layout
from cpue_core.pipeline.run import Run
from cpue_core.recipe.families import FAMILIES
from tests.fisheries import caught, covered, grounds, in_trips
from tests.helpers import SPATIAL, VESSEL, YEAR, recipe, run, term

ROBUST = {"errors": "robust"}
NESTED = (VESSEL, term("random", "vessel", "year"), term("random", "trip"))


def test_equal_clusters_give_the_textbook_jackknife_and_t_interval():
    """With G clusters of one size in a year, it is the standard error of their means, on G − 1 degrees of freedom."""
    frame = pd.DataFrame({"year": 2010, "hooks": 1000, "vessel": np.repeat(list("abcdef"), 5)})
    frame["SWO_kg"] = np.random.default_rng(0).lognormal(1, 1, 30)
    row = run(frame, family="lognormal", index=ROBUST).result.table.iloc[0]
    se = np.log(frame["SWO_kg"]).groupby(frame["vessel"]).mean().sem()
    assert (row["se_log"], row["df"]) == pytest.approx((se, 5))
    assert np.log(row["upper"] / row["index"]) == pytest.approx(stats.t.ppf(0.975, 5) * se)


def test_a_year_with_one_vessel_has_the_models_error_enlarged_and_is_named(sets):
    sets = sets[(sets["year"] != 2013) | (sets["vessel"] == sets["vessel"][sets["year"] == 2013].mode()[0])]
    result = run(sets, index=ROBUST)
    robust, model = (one.result.table["se_log"] ** 2 for one in (result, run(sets)))
    assert robust[2] / model[2] == pytest.approx(robust.drop(2).sum() / model.drop(2).sum(), rel=1e-4)
    assert any("effective clusters in year = 2013" in warning for warning in cautions(result))


def test_one_cluster_is_refused(sets):
    with pytest.raises(InputError, match="at least two clusters"):
        run(sets.assign(vessel="only"), index=ROBUST)


def test_many_small_clusters_need_no_exact_leverage(monkeypatch):
    frame, index = in_trips(0, 900, 3), ROBUST | {"cluster": "trip"}
    exact = run(frame, YEAR, SPATIAL, VESSEL, index=index).result.table["scaled_se_log"]
    monkeypatch.setattr(jackknife, "MOST_EXACT", 0)
    np.testing.assert_allclose(
        run(frame, YEAR, SPATIAL, VESSEL, index=index).result.table["scaled_se_log"], exact, rtol=0.05
    )


@pytest.mark.parametrize("family", ["tweedie", "delta-lognormal"])
def test_eliminating_nested_effects_changes_nothing(family, monkeypatch):
    frame = in_trips(1, 250, 4)
    nested = run(frame, YEAR, *NESTED, family=family, index=ROBUST)
    assert len(nested.fits[-1].fit.layout.eliminated) == 2
    monkeypatch.setattr(layout, "SMALLEST_ELIMINATED", 10**6)
    dense = run(frame, YEAR, *NESTED, family=family, index=ROBUST)
    np.testing.assert_allclose(nested.result.table, dense.result.table, rtol=2e-3)


@pytest.mark.parametrize("method", ["grid", "reference", "lsmeans", "area"])
@pytest.mark.parametrize("family", FAMILIES)
def test_copying_every_record_leaves_a_robust_error_as_it_was(sets, family, method):
    """Copies within a vessel add no information, though the model's own error would halve."""
    settings = {
        "species": "SMA_n",
        "family": family,
        "model": {"weights": "cell-time"},
        "index": ROBUST | {"method": method},
    }
    once, copied = (run(pd.concat([sets] * n), YEAR, term("factor", "tactic"), **settings).result.table for n in (1, 4))
    np.testing.assert_allclose(copied["scaled_se_log"], once["scaled_se_log"], rtol=0.03)


@pytest.mark.simulation
def test_the_starting_recipe_covers_the_truth_where_the_papers_model_does_not():
    found = []
    for seed in range(40):
        logbook = Logbook(in_trips(seed))
        recipes = starting_recipe(logbook), recipe(YEAR, VESSEL), recipe(YEAR, index=ROBUST)
        found.append([covered(analyse(logbook, one).index, 1, "scaled_") for one in recipes])
    starting, papers, robust = np.mean(found, axis=0)
    assert 0.92 <= starting <= 0.98
    assert 0.92 <= robust <= 0.98
    assert papers < 0.85


def crowded(seed):
    random = np.random.default_rng(seed)
    frame = grounds(random, 2400, 6)[0]
    frame.loc[random.random(2400) < 0.85, ["lon", "lat"]] = 61.5, -12.5
    return caught(random, frame, 10)


@pytest.mark.simulation
@pytest.mark.parametrize("family", ["tweedie", "delta-gamma"])
def test_equal_weight_for_each_cell_keeps_the_coverage(family):
    tables = (run(crowded(seed), family=family, model={"weights": "cell-time"}).result.table for seed in range(80))
    assert 0.92 <= np.mean([covered(table, 10) for table in tables]) <= 0.98


@pytest.mark.simulation
def test_effort_weights_are_the_precisions_of_aggregated_records():
    found = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        frame, sets = grounds(random, 600, 6)[0], random.geometric(0.1, 600)
        frame = frame.assign(hooks=1000 * sets, SWO_kg=random.gamma(2.0 * sets, 5))
        table = run(frame, family="gamma", model={"weights": "effort"}).result.table
        np.testing.assert_allclose(table["index"], table["catch_over_effort"], rtol=1e-5)
        found.append(covered(table, 10))
    assert 0.92 <= np.mean(found) <= 0.98


def test_weighted_aic_differences_do_not_depend_on_the_unit():
    def gap(unit):
        model = {"weights": "cell-time", "effort_unit": unit}
        frame = crowded(0).assign(SWO_kg=lambda d: d["SWO_kg"].where((d["lon"] == 61.5) | (d.index % 2 == 0), 0))
        return np.diff([run(frame, family=f, model=model).fits[-1].aic for f in ("tweedie", "delta-lognormal")])

    assert gap(1) == pytest.approx(gap(1000), abs=0.1)


def exported_errors(result):
    return pd.read_csv(io.BytesIO(jabba(result).files["jabba_se.csv"]))["CPUE"]


def test_cell_errors_stay_in_the_table_but_not_in_the_assessment_files():
    random = np.random.default_rng(0)
    frame = grounds(random, 4000, 4)[0]
    logbook = Logbook(caught(random, frame, 10 * np.exp(-(((frame["lon"] - 63) / 4) ** 2)), 4))
    cells, own = (Run(logbook, recipe(YEAR, SPATIAL, index=index)) for index in ({}, {"errors": "delta"}))
    assert (cells.result.table["se_log"] > 2 * own.result.table["se_log"]).all()
    np.testing.assert_allclose(exported_errors(cells), own.result.table["se_log"])
    assert [any("typical cell" in warning for warning in cautions(one)) for one in (cells, own)] == [True, False]
    assert starting_recipe(frame.drop(columns="vessel").assign(SWO_kg=1.5)).index.errors == "delta"


def test_an_added_and_a_minimum_cv_are_applied_and_labelled(sets):
    plain = run(sets).result.table["cv"]
    added = run(sets, export={"added_cv": 0.2})
    np.testing.assert_allclose(np.exp(exported_errors(added) ** 2), (1 + plain**2) * 1.04)
    floor = float(plain.median())
    raised = run(sets, export={"min_cv": floor})
    np.testing.assert_allclose(np.sqrt(np.expm1(exported_errors(raised) ** 2)), plain.clip(lower=floor))
    assert "added CV of 0.2" in jabba(added).notes[0]
    assert "raised 3 errors" in jabba(raised).notes[0]
    assert b"(with added CV 0.2)" in stock_synthesis(added).files["stock_synthesis.txt"]
    assert added.result.table["cv"].equals(plain)

"""The index as the mean over trips, against simulated truths and against the same steps in R."""

import numpy as np
import pytest

from tests.fisheries import caught, covered, error, grounds
from tests.helpers import VESSEL, YEAR, assert_same_index, refit_in_r, run, term

TRIPS = (VESSEL, term("random", "vessel", "year"), term("random", "vessel-trip"))
MEAN = {"trips": "mean", "errors": "robust"}
SHARES = np.linspace(0.9, 0.3, 8)
TRUTH = 100 * SHARES + 5 * (1 - SHARES)


def fewer_find_fish(seed, trips=1200, vessels=20, years=8):
    """A trip is on the fish or off them, and the share that is on them falls."""
    random = np.random.default_rng(seed)
    frame, t = grounds(random, trips, years, vessels)
    mean = np.where(random.random(trips) < SHARES[t], 100, 5)
    own = np.repeat(np.arange(trips), 4)
    return caught(random, frame.iloc[own].reset_index(drop=True).assign(trip_id=own + 1), mean[own], 3)


@pytest.mark.parametrize("family", ["tweedie", "delta-gamma", "delta-lognormal"])
def test_it_has_the_level_and_the_trend_of_the_mean_where_a_typical_trip_has_neither(family):
    frame = fewer_find_fish(0)
    typical, mean = (run(frame, YEAR, *TRIPS, family=family, index=index).result for index in ({}, MEAN))
    assert error(typical.table, TRUTH) > 0.2
    assert error(mean.table, TRUTH) < 0.1
    assert mean.table["index"].mean() == pytest.approx(TRUTH.mean(), rel=0.06)
    assert "for a typical vessel, as the mean over vessel-years and trips" in mean.statement


@pytest.mark.simulation
@pytest.mark.parametrize("errors", ["robust", "delta"])
def test_its_intervals_cover_the_mean_of_lognormal_trips(errors):
    coverage = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        own = np.repeat(np.arange(400), 4)
        frame = grounds(random, 400)[0].iloc[own].reset_index(drop=True).assign(trip_id=own + 1)
        frame = caught(random, frame, 20 * random.lognormal(-0.32, 0.8, 400)[own])
        coverage.append(covered(run(frame, YEAR, *TRIPS, index=MEAN | {"errors": errors}).result.table, 20))
    assert np.mean(coverage) > 0.89


def test_a_straight_trend_stays_straight():
    table = run(fewer_find_fish(1), term("linear", "year"), *TRIPS, index=MEAN).result.table
    np.testing.assert_allclose(np.diff(np.log(table["index"]), 2), 0, atol=1e-9)


def test_it_changes_nothing_in_a_model_without_trips():
    frame = fewer_find_fish(2, 300)
    plain, mean = (run(frame, YEAR, VESSEL, index=index).result.table for index in ({"errors": "robust"}, MEAN))
    assert plain.equals(mean)


@pytest.mark.parametrize(
    ("family", "index"),
    [
        ("tweedie", {}),
        ("delta-lognormal", {"method": "lsmeans"}),
        ("negative-binomial", {"errors": "delta"}),
    ],
)
def test_the_exported_script_gives_the_same_mean_and_errors(family, index, tmp_path):
    frame = fewer_find_fish(3, 80, 6, 5)
    frame["SWO_kg"] = np.floor(frame["SWO_kg"] / 4)
    result = run(frame, YEAR, *TRIPS, family=family, index=MEAN | index)
    assert_same_index(result.result.table, refit_in_r(result, tmp_path))

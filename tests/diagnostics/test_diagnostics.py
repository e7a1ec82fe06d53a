import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.nonparametric.smoothers_lowess import lowess as their_lowess

from cpue_core.diagnostics.checks import CHECKS, STATUS, finding_of, run_checks
from cpue_core.diagnostics.lowess import lowess
from cpue_core.diagnostics.residuals import implied_trends, residuals
from cpue_core.simulate.fishery import Fishery, simulate
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, from_r, run, term

N = 4000
X = term("linear", "x")
DRAWS = {
    "tweedie": lambda r, mu, units: r.gamma(r.poisson(mu**0.5 / 1.5), 1.5 * mu**0.5) * units,
    "poisson": lambda r, mu, units: r.poisson(mu * units),
    "negative-binomial": lambda r, mu, units: r.negative_binomial(1.5, 1.5 / (1.5 + mu * units)),
    "zero-inflated-negative-binomial": lambda r, mu, units: (
        r.negative_binomial(6, 6 / (6 + mu * units)) * (r.random(N) > 0.35)
    ),
    "gamma": lambda r, mu, units: r.gamma(1, mu) * units,
    "lognormal": lambda r, mu, units: r.lognormal(np.log(mu), 1.2) * units,
    "delta-lognormal": lambda r, mu, units: r.lognormal(np.log(mu), 1.2) * units * (r.random(N) < mu / (mu + 3)),
    "delta-gamma": lambda r, mu, units: r.gamma(1, mu) * units * (r.random(N) < mu / (mu + 3)),
}
WRONG = {
    "tweedie": "delta-lognormal",
    "poisson": "negative-binomial",
    "negative-binomial": "zero-inflated-negative-binomial",
    "zero-inflated-negative-binomial": "lognormal",
    "gamma": "lognormal",
    "lognormal": "gamma",
    "delta-lognormal": "delta-gamma",
    "delta-gamma": "delta-lognormal",
}


def drawn(family):
    random = np.random.default_rng(7)
    year, x, hooks = np.arange(N) % 4, random.normal(size=N), random.integers(500, 3000, N)
    return pd.DataFrame(
        {
            "year": 2011 + year,
            "x": x,
            "hooks": hooks,
            "SWO": DRAWS[family](random, np.exp(2 - 0.2 * year + 0.4 * x), hooks / 1000),
        }
    )


def uniformity(frame, family):
    found = residuals(run(frame, YEAR, X, species="SWO", family=family))
    return [stats.kstest(table["quantile"], "norm").pvalue for table in (found.whole, *found.parts.values())]


@pytest.mark.parametrize("family", DRAWS)
def test_quantile_residuals_are_uniform_under_the_true_model(family):
    assert min(uniformity(drawn(family), family)) > 0.05


@pytest.mark.parametrize("family", DRAWS)
def test_quantile_residuals_are_not_uniform_under_a_wrong_one(family):
    frame = drawn(WRONG[family])
    if family == "zero-inflated-negative-binomial":
        frame["SWO"] = np.ceil(frame["SWO"])
    assert uniformity(frame, family)[0] < 0.001


def test_residuals_are_seeded_and_deviance_residuals_are_mgcvs(sets):
    first, second = (residuals(run(sets, YEAR, MONTH, SPATIAL, term("factor", "tactic"), VESSEL)) for _ in range(2))
    pd.testing.assert_frame_equal(first.whole, second.whole)
    np.testing.assert_allclose(first.parts["main"]["deviance"][:50], from_r()["gamm"]["deviance_residuals"], atol=2e-3)


def test_implied_trends_recover_each_areas_own():
    frame = drawn("poisson").assign(area=np.where(np.arange(N) < N / 2, "rising", "falling"))
    slope = np.where(frame["area"] == "rising", 0.2, -0.2)
    frame["SWO"] = np.random.default_rng(0).poisson(frame["hooks"] / 50 * np.exp(slope * (frame["year"] - 2012.5)))
    table = implied_trends(run(frame, YEAR, term("factor", "area"), species="SWO", family="poisson"), "area")
    slopes = {area: np.polyfit(own["time"], np.log(own["implied"]), 1)[0] for area, own in table.groupby("area")}
    assert slopes == pytest.approx({"rising": 0.2, "falling": -0.2}, abs=0.02)


def fired(result):
    """What each check finds, whether or not its remedy moves the index."""
    findings = {check.name: finding_of(result, check) for check in CHECKS}
    return {name: finding for name, (fires, finding) in findings.items() if fires}


def test_no_check_fires_on_a_sound_model():
    result = run(
        simulate(Fishery(), 2).logbook,
        YEAR,
        term("cyclic", "month"),
        term("spatial", "lon", "lat"),
        term("factor", "tactic"),
        VESSEL,
    )
    assert run_checks(result)["status"].tolist() == [STATUS[False]] * 15 + [STATUS[None]]


def test_convergence_fires_at_a_bound():
    assert "power" in fired(run(drawn("gamma"), YEAR, X, species="SWO"))["Convergence"]


def test_dispersion_and_zeros_fire_on_an_overdispersed_poisson():
    assert {"Dispersion", "Zeros"} <= fired(
        run(drawn("negative-binomial"), YEAR, X, species="SWO", family="poisson")
    ).keys()


def test_basis_size_fires_until_k_is_raised(sets):
    sets["SWO_kg"] *= np.exp(np.sin(sets["sst"] * 1.2))
    assert "sst" in fired(run(sets, YEAR, term("smooth", "sst", k=5)))["Basis size"]
    assert "Basis size" not in fired(run(sets, YEAR, term("smooth", "sst", k=30)))


@pytest.mark.parametrize(
    ("check", "spoil", "named"),
    [
        ("Thin years", lambda d: d[(d.year != 2013) | (d.index % 25 == 0)], "2013"),
        ("Fleet turnover", lambda d: d.assign(vessel=d.vessel + np.where(d.year < 2014, "", " II")), "2013 to 2014"),
        ("Footprint", lambda d: d[(d.year < 2015) | (d.lon < 60)], "last third"),
        (
            "Dominant vessel",
            lambda d: d.assign(vessel=d.vessel.where(d.index % 2 == 0, "Leviathan")),
            "Leviathan has 50%",
        ),
    ],
)
def test_checks_on_the_fishery(sets, check, spoil, named):
    assert check not in fired(run(sets))
    assert named in fired(run(spoil(sets)))[check]


@pytest.mark.parametrize("rounding", [9, 0])
def test_the_residuals_trend_line_is_the_lowess_of_statsmodels(rounding):
    random = np.random.default_rng(3)
    x = random.gamma(4, 3, 501).round(rounding)
    y = np.sin(x / 5) + random.normal(size=501)
    at, smoothed = lowess(x, y)
    np.testing.assert_allclose(smoothed, their_lowess(y, x, frac=0.5, it=0, xvals=at), atol=1e-9)


def test_the_trend_line_of_two_fitted_values_joins_their_means():
    at, smoothed = lowess(np.array([1.0, 1, 1, 1, 5, 5]), np.array([0.0, 1, 2, 3, 7, 9]))
    assert (at.tolist(), smoothed.tolist()) == ([1, 5], [1.5, 8])

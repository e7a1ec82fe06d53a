from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cpue_core import diagnostics
from cpue_core.diagnostics.checks import CHECKS, STATUS, Check, finding_of, run_checks
from cpue_core.diagnostics.residuals import implied_trends, residuals, trend_line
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


def fired(result, *names):
    """What each of the named checks finds, whether or not its remedy moves the index."""
    findings = {check.name: finding_of(result, check) for check in CHECKS if check.name in names}
    assert len(findings) == len(names)
    return {name: finding for name, (fires, finding) in findings.items() if fires}


def test_every_check_that_is_written_is_listed():
    modules = [import_module(f"cpue_core.diagnostics.{module.name}") for module in iter_modules(diagnostics.__path__)]
    assert {value for module in modules for value in vars(module).values() if isinstance(value, Check)} == set(CHECKS)


def test_no_check_fires_on_a_sound_model():
    result = run(
        simulate(Fishery(), 2).logbook,
        YEAR,
        term("cyclic", "month"),
        term("spatial", "lon", "lat"),
        term("factor", "tactic"),
        VESSEL,
    )
    assert run_checks(result)["status"].tolist() == [
        STATUS[None if check.name == "Tactics or habitat" else False] for check in CHECKS
    ]


def test_convergence_fires_at_a_bound():
    assert "power" in fired(run(drawn("gamma"), YEAR, X, species="SWO"), "Convergence")["Convergence"]


def test_dispersion_and_zeros_fire_on_an_overdispersed_poisson():
    result = run(drawn("negative-binomial"), YEAR, X, species="SWO", family="poisson")
    assert fired(result, "Dispersion", "Zeros").keys() == {"Dispersion", "Zeros"}


def test_basis_size_fires_until_k_is_raised(sets):
    sets["SWO_kg"] *= np.exp(np.sin(sets["sst"] * 1.2))
    assert "sst" in fired(run(sets, YEAR, term("smooth", "sst", k=5)), "Basis size")["Basis size"]
    assert not fired(run(sets, YEAR, term("smooth", "sst", k=30)), "Basis size")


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
    assert not fired(run(sets), check)
    assert named in fired(run(spoil(sets)), check)[check]


@pytest.mark.parametrize("unit", [1, 1e-8])
def test_the_trend_line_keeps_a_straight_line_in_any_unit(unit):
    x = np.random.default_rng(3).gamma(4, 3, 501)
    at, smoothed = trend_line(x * unit, 2 - x / 5)
    np.testing.assert_allclose(smoothed, 2 - at / unit / 5, atol=1e-9)


def test_the_trend_line_of_two_fitted_values_joins_their_means():
    at, smoothed = trend_line(np.array([1.0, 1, 1, 1, 5, 5]), np.array([0.0, 1, 2, 3, 7, 9]))
    assert [*at, *smoothed] == pytest.approx([1, 5, 1.5, 8])

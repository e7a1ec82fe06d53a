import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from cpue_core import Logbook
from cpue_core.gam import families, reml, tweedie
from cpue_core.gam.bases import Cells
from cpue_core.gam.family import Family
from cpue_core.gam.fit import fit
from cpue_core.gam.tweedie import Tweedie
from cpue_core.pipeline.run import Run
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, from_r, recipe, run, term

RANDOM = np.random.default_rng(0)
ETA = RANDOM.normal(1, 0.5, 3000)
COUNTS = RANDOM.poisson(np.exp(ETA) * RANDOM.gamma(2, 0.5, 3000)).astype(float)
AMOUNTS = RANDOM.gamma(2, 1, 3000)
NB = stats.nbinom(2, 2 / (2 + np.exp(ETA)))
ZINB = stats.nbinom(2, 2 / (2 + np.exp(ETA) / 0.75))
BOUND = {
    "binomial": (
        families.Binomial(np.minimum(COUNTS, 1)),
        [],
        stats.bernoulli.logpmf(COUNTS > 0, 1 / (1 + np.exp(-ETA))),
    ),
    "normal": (families.Normal(AMOUNTS), [np.log(4)], stats.norm.logpdf(AMOUNTS, ETA, 2)),
    "gamma": (families.Gamma(AMOUNTS), [np.log(0.5)], stats.gamma.logpdf(AMOUNTS, 2, scale=np.exp(ETA) / 2)),
    "poisson": (families.Poisson(COUNTS), [], stats.poisson.logpmf(COUNTS, np.exp(ETA))),
    "negative binomial": (families.NegativeBinomial(COUNTS), [np.log(2)], NB.logpmf(COUNTS)),
    "zero-inflated": (
        families.ZeroInflatedNegativeBinomial(COUNTS),
        np.log([2, 1 / 3]),
        np.log(0.25 * (COUNTS == 0) + 0.75 * ZINB.pmf(COUNTS)),
    ),
}


def log_likelihood(family, eta, theta):
    return -family.evaluate(eta, np.array(theta))[0] - family.normalizer(np.array(theta))


@pytest.mark.parametrize("name", BOUND)
def test_likelihood_is_scipys_and_kernel_holds_its_derivatives(name):
    family, theta, expected = BOUND[name]
    assert log_likelihood(family, ETA, theta) == pytest.approx(expected.sum(), rel=1e-10)
    up, here, down = (family.kernel(family.y, ETA + h, np.array(theta)) for h in (1e-5, 0, -1e-5))
    np.testing.assert_allclose(here[1], (down[0] - up[0]) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(here[2], (down[1] - up[1]) / 2e-5, atol=1e-6)


def test_zero_inflated_information_is_the_expected_weight():
    family, theta, _ = BOUND["zero-inflated"]
    chances = ((y, 0.25 * (y == 0) + 0.75 * ZINB.pmf(y)) for y in range(400))
    expected = sum(chance * family.kernel(np.full(len(ETA), y), ETA, theta)[2] for y, chance in chances)
    np.testing.assert_allclose(family.information(ETA, theta), expected, rtol=1e-8)


def test_tweedie_density_is_mgcvs():
    for y, mu, p, phi, expected in pd.DataFrame(from_r()["tweedie_density"]).itertuples(index=False):
        # A second record keeps the mean, which the family works in, at one.
        both = Tweedie(np.array([y, 2 - y if y < 2 else 0.0]), np.array([1.0, 0.0]))
        theta = [np.log(phi / both.y.mean() ** (2 - p)), p]
        assert log_likelihood(both, np.log([mu, 1]), theta) == pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_tweedie_grid_stands_in_for_every_record(monkeypatch):
    y = AMOUNTS * (COUNTS > 0)
    gridded = log_likelihood(Tweedie(y), ETA, [0.1, 1.3])
    monkeypatch.setattr(tweedie, "NODES", len(y))
    assert gridded == pytest.approx(log_likelihood(Tweedie(y), ETA, [0.1, 1.3]), abs=1e-3)


def test_tweedie_slopes_are_its_differences():
    family, theta = Tweedie(AMOUNTS * (COUNTS > 0), AMOUNTS / 2), np.array([0.1, 1.45])
    exact, differenced = family.slopes(ETA, theta), Family.slopes(family, ETA, theta)
    for name in vars(exact):
        np.testing.assert_allclose(getattr(exact, name), getattr(differenced, name), rtol=1e-3, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(("scale", "power"), [(0.01, 1.5), (3, 1.1), (2, 1.9)])
def test_tweedie_cdf_is_the_share_of_draws(scale, power):
    family, parameters = Tweedie(AMOUNTS), {"scale": scale, "power": power}
    draws = family.draw(np.full(200_000, 5.0), parameters, np.random.default_rng(1))
    points = np.quantile(draws, [0.02, 0.3, 0.6, 0.99])
    np.testing.assert_allclose(
        family.cdf(points, np.full(4, 5.0), parameters)[1], [(draws <= x).mean() for x in points], atol=0.004
    )


def test_a_plain_glm_is_statsmodels(sets):
    glm = smf.glm(
        "BSH_n ~ C(year) + tactic + sst", sets, offset=np.log(sets["hooks"] / 1000), family=sm.families.Poisson()
    ).fit()
    fitted = run(sets, YEAR, term("factor", "tactic"), term("linear", "sst"), species="BSH_n", family="poisson").fits[0]
    assert (fitted.deviance, fitted.aic, fitted.bic) == pytest.approx((glm.deviance, glm.aic, glm.bic_llf), rel=1e-9)


def test_a_warm_start_gives_the_cold_numbers(sets):
    logbook, terms = Logbook(sets), [YEAR, MONTH, SPATIAL, term("factor", "tactic"), VESSEL]
    for dropped in (None, 3, 2, None, 4, 1):
        settings = recipe(*(t for i, t in enumerate(terms) if i != dropped))
        warm, cold = Run(logbook, settings, warm=True), Run(Logbook(sets), settings)
        np.testing.assert_allclose(warm.result.table, cold.result.table, rtol=5e-5)
        np.testing.assert_allclose(warm.deviance["aic"], cold.deviance["aic"], atol=0.02)


def test_the_deeper_of_two_optima_is_found(monkeypatch):
    """Wiggles that a stiff start cannot see: from there, a straight line is a local optimum."""
    random = np.random.default_rng(3)
    x = random.uniform(0, 1, 400).round(2)
    frame = pd.DataFrame(
        {"year": 2011 + np.arange(400) % 2, "x": x, "SWO_kg": np.exp(0.45 * np.sin(25 * x) + random.normal(0, 1, 400))}
    )
    edf = []
    for shift in (0, 12):
        monkeypatch.setattr(reml, "START_SHIFT", shift)
        edf.append(run(frame, YEAR, term("smooth", "x", k=15), family="lognormal").fits[0].edf)
    assert edf[0] > 8
    assert edf[1] == pytest.approx(edf[0], rel=1e-3)


@pytest.mark.parametrize(
    ("family", "theta", "theirs"),
    [
        (families.Binomial(np.minimum(COUNTS, 1)), [], sm.families.Binomial()),
        (families.Normal(AMOUNTS), [0], sm.families.Gaussian()),
        (families.Gamma(AMOUNTS), [0], sm.families.Gamma(sm.families.links.Log())),
        (families.Poisson(COUNTS), [], sm.families.Poisson()),
        (families.NegativeBinomial(COUNTS), [np.log(2)], sm.families.NegativeBinomial(alpha=0.5)),
        (Tweedie(COUNTS), [0, 1.3], sm.families.Tweedie(var_power=1.3)),
    ],
)
def test_variances_and_deviance_residuals_are_those_of_statsmodels(family, theta, theirs):
    mu, theta = family.mean(ETA), np.array(theta)
    np.testing.assert_allclose(family.variance(mu, theta), theirs.variance(mu))
    np.testing.assert_allclose(
        family.deviance_residuals(family.y, mu, theta), theirs.resid_dev(family.y, mu), atol=1e-9
    )


def test_a_start_that_cannot_be_factorized_has_not_converged():
    """On that error a warm fit is tried again from cold."""
    table = range(len(COUNTS))
    intercept = Cells.of(table)
    start = reml.Start(np.full(len(COUNTS), np.nan), np.zeros(0))
    with pytest.raises(reml.NotConverged):
        fit([intercept], [intercept.block(table)], families.Poisson(COUNTS), start=start)

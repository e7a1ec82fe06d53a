import importlib.util

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cpue_core import Analysis, Logbook
from cpue_core.cli import app
from cpue_core.diagnostics.checks import CHECKS, finding_of
from cpue_core.pipeline.run import Run
from cpue_core.studies.effects import coefficients, effect
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, assert_same_index, from_r, recipe, run, shared, term

TACTIC, AREA, QUARTER = (term("factor", name) for name in ("tactic", "area", "quarter"))
SST = term("smooth", "sst", k=8)
AT = {"month": 7, "tactic": "swordfish", "area": "W", "sst": 22}
HELD, BY_AREA, MARGINAL = {"at": AT}, {"at": AT, "method": "area"}, {"method": "lsmeans"}
CELLS = [{"kind": "cells", "name": "cell", "size": 5}]
GAMM = (YEAR, MONTH, SPATIAL, TACTIC, VESSEL)
GLM = (YEAR, QUARTER, AREA, TACTIC, term("interaction", "quarter", "area"))
BY_CELL = (YEAR, TACTIC, term("random", "year", "cell"), VESSEL)
CASES = {
    "tweedie_gamm": recipe(*GAMM, index=HELD),
    "tweedie_area": recipe(*GAMM, index=BY_AREA),
    "tweedie_fixed_power_offset": recipe(YEAR, SST, model={"power": 1.5, "response": "catch"}, index=HELD),
    "poisson": recipe(YEAR, SPATIAL, VESSEL, species="BSH_n", family="poisson"),
    "negative_binomial": recipe(
        YEAR,
        AREA,
        term("linear", "sst"),
        term("interaction", "area", "sst"),
        species="BSH_n",
        family="negative-binomial",
        index=HELD,
    ),
    "gamma": recipe(*GLM, family="gamma", index=MARGINAL),
    "lognormal": recipe(*GLM, family="lognormal", index=MARGINAL),
    "delta_lognormal": recipe(
        YEAR,
        TACTIC,
        SPATIAL | {"only": "positive"},
        VESSEL | {"only": "positive"},
        family="delta-lognormal",
        index=HELD,
    ),
    "delta_gamma": recipe(YEAR, SST, family="delta-gamma", index=HELD),
    "year_quarter": recipe(term("factor", "year_quarter"), TACTIC, VESSEL, index=HELD),
    "year_by_cell": recipe(*BY_CELL, derived=CELLS, index=BY_AREA),
    "vessel_by_year": recipe(YEAR, TACTIC, term("random", "vessel", "year"), model={"power": 1.4}, index=HELD),
    "yearly_smooth": recipe(YEAR, TACTIC, SPATIAL, term("spatial", "lon", "lat", by="year", k=8), index=BY_AREA),
    "weighted": recipe(YEAR, TACTIC, SPATIAL, model={"weights": "cell-time"}, index=HELD),
    "binomial": recipe(YEAR, SST, VESSEL, family="binomial", index=HELD),
    "binomial_cloglog": recipe(YEAR, TACTIC, family="binomial", model={"presence_link": "cloglog"}, index=HELD),
    "delta_cloglog": recipe(YEAR, TACTIC, family="delta-gamma", model={"presence_link": "cloglog"}, index=HELD),
    "effort_tweedie": recipe(YEAR, SST, model={"weights": "effort"}, index=HELD),
    "effort_delta": recipe(YEAR, TACTIC, family="delta-lognormal", model={"weights": "effort"}, index=HELD),
    "robust_lognormal": recipe(YEAR, TACTIC, family="lognormal", index=HELD | {"errors": "robust"}),
    "robust_poisson": recipe(YEAR, TACTIC, species="BSH_n", family="poisson", index=HELD | {"errors": "robust"}),
}
SHARED_CASES = (
    "delta-lognormal-glm", "gamma-constant", "llsim-negative-binomial", "llsim-tweedie", "lognormal-constant",
    "negative-binomial-aliased", "poisson-gamm-offset", "survey-delta-gamma", "survey-delta-lognormal-gamm",
    "survey-tweedie-gamm", "tweedie-fixed-power-offset", "tweedie-gamm",
)  # fmt: skip


@pytest.mark.parametrize("name", SHARED_CASES)
def test_shared_case_passes_compare(name, tmp_path):
    case = shared("reference/cases") / name
    data = shared("data") / (case / "recipe.toml").read_text().split()[2]
    done = CliRunner().invoke(app, ["run", str(case / "recipe.toml"), str(data), "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    spec = importlib.util.spec_from_file_location("compare", shared("reference/compare.py"))
    compare = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(compare)
    assert compare.faults(case, tmp_path) == []


@pytest.mark.parametrize("name", CASES)
def test_index_is_mgcvs(name, sets):
    expected = from_r()["cases"][name]
    result = Run(Logbook(sets), CASES[name])
    analysis = Analysis(result)
    assert_same_index(analysis.index, pd.DataFrame(expected["index"]), dict.fromkeys(expected["index"], 1e-3))
    np.testing.assert_allclose(analysis.covariance, expected["covariance"], atol=2e-3 * np.max(expected["covariance"]))
    last = analysis.deviance.iloc[-1]
    assert last["edf"] == pytest.approx(expected["edf"], rel=2e-3)
    assert last["residual_deviance"] == pytest.approx(expected["deviance"], rel=2e-4)
    shape = result.fits[-1].shape
    assert shape.get("power", shape.get("theta", 0)) == pytest.approx(expected["shape"] or 0, rel=1e-3)
    assert all(finding_of(result, check)[1] for check in CHECKS if not check.refits)


def test_zero_inflated_negative_binomial_is_pscls(sets):
    expected = from_r()["zero_inflated"]
    result = run(sets, YEAR, TACTIC, species="SMA_n", family="zero-inflated-negative-binomial", index=HELD)
    assert_same_index(result.result.table, pd.DataFrame(expected["index"]))
    # pscl maximizes the likelihood, and we the restricted likelihood.
    assert result.fits[0].shape == pytest.approx({key: expected[key] for key in ("theta", "zero_inflation")}, rel=0.02)
    assert result.fits[0].log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.1)


def test_regions_and_centre_of_gravity_come_from_the_one_fit(sets):
    sets["side"] = np.where(sets["lon"] < 62, "west", "east")
    result = run(sets, *BY_CELL, derived=CELLS, index=BY_AREA | {"regions": "side"}).result
    west = result.regions[result.regions["region"] == "west"]
    expected = from_r()["cases"]["year_by_cell_west"]["index"]
    assert_same_index(west, pd.DataFrame(expected), dict.fromkeys(expected, 1e-3))
    np.testing.assert_allclose(result.centre["lon"], from_r()["cases"]["year_by_cell"]["centre_lon"], atol=1e-3)


def test_filled_share_is_the_area_without_records(sets):
    table = run(sets, *BY_CELL, derived=CELLS, index=BY_AREA).result.table
    area = lambda rows: np.cos(np.radians(rows.drop_duplicates(["lon", "lat"])["lat"])).sum()  # noqa: E731
    np.testing.assert_allclose(
        table["filled_share"], [1 - area(own) / area(sets) for _, own in sets.groupby("year")], atol=1e-9
    )


def test_effects_are_mgcvs(sets):
    result, expected = run(sets, *GAMM), from_r()["gamm"]
    month, vessel = (effect(result, "main", result.recipe.model.terms[i]) for i in (1, 4))
    assert np.log(month.value[[0, -1]]) == pytest.approx(expected["month"], abs=1e-4)
    assert np.log(month.upper[0] / month.value[0]) / 1.96 == pytest.approx(expected["month_se"], rel=1e-3)
    np.testing.assert_allclose(np.log(vessel.value), expected["vessel"], atol=1e-4)
    np.testing.assert_allclose(np.log(vessel.upper / vessel.value) / 1.96, expected["vessel_se"], rtol=1e-3)
    assert list(result.fits[0].random_sd().values()) == pytest.approx([expected["sd"]], rel=1e-3)
    assert result.fits[0].fit.parameters["scale"] == pytest.approx(expected["scale"], rel=1e-3)


def test_chi_square_tests_are_anovas(sets):
    table = run(sets, YEAR, TACTIC, term("factor", "flag"), species="BSH_n", family="poisson").deviance
    np.testing.assert_allclose(table["residual_deviance"], from_r()["poisson_anova"]["deviance"], rtol=1e-7)
    np.testing.assert_allclose(table["p_value"][1:], from_r()["poisson_anova"]["p"], rtol=1e-4)
    assert set(table["test"][1:]) == {"chi-square"}


def test_f_tests_and_coefficients_are_lms(sets):
    result, expected = run(sets, YEAR, term("factor", "flag"), TACTIC, family="lognormal"), from_r()["normal_anova"]
    np.testing.assert_allclose(result.deviance["statistic"][1:], expected["f"], rtol=1e-6)
    np.testing.assert_allclose(result.deviance["p_value"][1:], expected["p"], rtol=1e-5)
    np.testing.assert_allclose(coefficients(result).rows[["estimate", "se"]], expected["coefficients"], rtol=1e-6)

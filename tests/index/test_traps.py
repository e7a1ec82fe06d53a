"""Data that invites a plausible wrong number."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import Analysis, InputError, analyse
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.figures.index import index_chart
from cpue_core.gam import reml
from cpue_core.recipe.families import FAMILIES
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, recipe, run, term

TACTIC, AREA, FIXED_VESSEL = term("factor", "tactic"), term("factor", "area"), term("factor", "vessel")


def warned(result, *words):
    warnings = result.warnings if isinstance(result, Analysis) else cautions(result)
    return any(all(word in warning for word in words) for warning in warnings)


@pytest.mark.parametrize("family", ["tweedie", "gamma", "lognormal", "delta-gamma"])
def test_doubling_hooks_and_catch_leaves_the_rate_flat(sets, family):
    base = sets[:300]
    years = pd.concat(
        base.assign(year=2011 + i, hooks=base["hooks"] * 2**i, SWO_kg=base["SWO_kg"] * 2**i) for i in range(4)
    )
    np.testing.assert_allclose(run(years, YEAR, TACTIC, family=family).result.table["scaled"], 1, rtol=1e-6)


@pytest.mark.parametrize("family", ["tweedie", "poisson", "negative-binomial"])
def test_doubling_hooks_and_catch_leaves_the_offset_form_flat(sets, family):
    years = pd.concat(
        pd.DataFrame({"year": 2011 + i, "hooks": 1000 * 2**i, "BSH_n": sets["BSH_n"][:300] * 2**i}) for i in range(4)
    )
    table = run(years, species="BSH_n", family=family, model={"response": "catch"}).result.table
    np.testing.assert_allclose(table["index"], sets["BSH_n"][:300].mean(), rtol=1e-6)


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if not family.presence_only])
def test_a_rate_that_never_varies_gives_that_rate(family):
    hooks = np.repeat([1000, 2000, 4000], 20)
    frame = pd.DataFrame({"year": np.repeat([2011, 2012, 2013], 20), "hooks": hooks, "BSH_n": hooks // 100})
    analysis = analyse(frame, recipe(species="BSH_n", family=family))
    np.testing.assert_allclose(analysis.index["index"], 10, rtol=1e-5)
    assert len(analysis.deviance) == 2


@pytest.mark.parametrize("method", ["grid", "lsmeans"])
@pytest.mark.parametrize("family", ["tweedie", "negative-binomial", "delta-lognormal"])
def test_a_year_with_no_catch_is_zero_and_leaves_the_others_alone(sets, family, method):
    settings = {"species": "BSH_n", "family": family, "index": {"method": method, "at": {"tactic": "tuna"}}}
    without = run(sets[sets["year"] != 2011], YEAR, TACTIC, VESSEL, **settings).result.table
    sets.loc[sets["year"] == 2011, "BSH_n"] = 0
    result = run(sets, YEAR, TACTIC, VESSEL, **settings)
    table = result.result.table
    assert table["index"][0] == 0
    assert table.loc[0, ["se_log", "lower", "upper", "cv", "scaled_se_log"]].isna().all()
    assert warned(result, "year", "2011", "no catch")
    np.testing.assert_allclose(table[["index", "se_log"]][1:], without[["index", "se_log"]], rtol=1e-4)


def test_a_year_with_no_catch_is_zero_under_an_added_constant(sets):
    sets.loc[sets["year"] == 2013, "SWO_kg"] = 0
    table = run(sets, YEAR, TACTIC, family="lognormal").result.table
    assert (table["index"] == 0).tolist() == [year == 2013 for year in table["year"]]


def test_a_year_with_no_zeros_has_a_presence_of_one(sets):
    sets = sets[(sets["year"] != 2012) | (sets["SWO_kg"] > 0)]
    result = run(sets, family="delta-gamma")
    # With year alone, presence times the gamma mean is the year's mean rate.
    np.testing.assert_allclose(result.result.table["index"], result.result.table["nominal"], rtol=1e-5)
    assert result.result.table["se_log"].between(0.01, 0.2).all()
    assert warned(result, "year = 2012", "positive")


def test_a_year_whose_lack_of_zeros_another_factor_explains_is_refused(sets):
    sets = sets[(sets["tactic"] == "tuna") | (sets["SWO_kg"] > 0)]
    sets = sets[(sets["year"] != 2012) | (sets["tactic"] == "swordfish")]
    with pytest.raises(InputError, match=r"not estimable.*year = 2012"):
        run(sets, YEAR, TACTIC, family="delta-gamma", index={"at": {"tactic": "tuna"}})


def test_a_delta_model_with_no_zeros_is_its_positive_part(sets):
    sets = sets[sets["SWO_kg"] > 0]
    delta, gamma = (run(sets, YEAR, TACTIC, family=family) for family in ("delta-gamma", "gamma"))
    np.testing.assert_allclose(delta.result.table["index"], gamma.result.table["index"], rtol=1e-6)
    assert warned(delta, "presence")


@pytest.mark.parametrize("family", ["tweedie", "delta-lognormal"])
def test_a_level_with_only_zeros_is_named_and_left_out_of_the_mean(sets, family):
    without = run(sets[sets["area"] != "NE"], YEAR, AREA, family=family, index={"method": "lsmeans"})
    sets.loc[sets["area"] == "NE", "SWO_kg"] = 0
    result = run(sets, YEAR, AREA, family=family, index={"method": "lsmeans"})
    np.testing.assert_allclose(result.result.table["index"], without.result.table["index"], rtol=1e-4)
    assert warned(result, "area = NE", "no catch")
    with pytest.raises(InputError, match="no catch for area = NE"):
        run(sets, YEAR, AREA, family=family, index={"at": {"area": "NE"}})


def test_a_vessel_with_only_zeros_is_never_the_reference(sets):
    busiest = sets["vessel"].mode()[0]
    sets.loc[sets["vessel"] == busiest, "SWO_kg"] = 0
    fixed, random = run(sets, YEAR, FIXED_VESSEL), run(sets, YEAR, VESSEL)
    assert warned(fixed, f"vessel = {busiest}")
    assert fixed.result.reference["value"][0] != busiest
    np.testing.assert_allclose(random.result.table["scaled"], fixed.result.table["scaled"], rtol=0.05)


def test_missing_years_are_gaps_and_shift_nothing(sets):
    result = run(sets[sets["year"] % 2 == 1])
    table = result.result.table
    assert table["year"].tolist() == [2011, 2013, 2015]
    means = (sets["SWO_kg"] / sets["hooks"] * 1000).groupby(sets["year"]).mean()
    np.testing.assert_allclose(table["index"], means[[2011, 2013, 2015]], rtol=1e-5)
    line = next(layer for layer in index_chart(result, False).panels[0].layers if layer.name == "Standardized")
    assert line.x.tolist() == [2011, 2012, 2013, 2014, 2015]
    assert np.isnan(line.y).tolist() == [False, True, False, True, False]


@pytest.mark.parametrize("kind", ["factor", "random"])
def test_a_factor_cut_to_one_level_is_left_out(sets, kind):
    filters = [{"kind": "keep", "column": "flag", "values": ["JPN"]}]
    result = run(sets, YEAR, term(kind, "flag"), filters=filters)
    assert warned(result, "flag", "JPN", "only one")
    np.testing.assert_allclose(result.result.table["index"], result.result.table["nominal"], rtol=1e-5)


@pytest.mark.parametrize("kind", ["smooth", "cyclic"])
def test_k_above_the_distinct_values_is_cut(sets, kind):
    sets = sets[sets["month"].between(4, 8)]
    result, fitting = run(sets, YEAR, term(kind, "month", k=20)), run(sets, YEAR, term(kind, "month", k=5))
    assert warned(result, "month", "from 20 to 5")
    np.testing.assert_allclose(result.result.table["index"], fitting.result.table["index"], rtol=1e-9)


@pytest.mark.parametrize("values", [2, 3])
@pytest.mark.parametrize("smooth", [term("smooth", "month"), term("spatial", "lon", "lat")])
def test_a_smooth_of_very_few_values_lies_between_a_line_and_a_factor(sets, smooth, values):
    sets = sets.assign(month=sets["month"] % values + 1, lon=60.5 + sets["month"] % values, lat=-30.5)
    table = run(sets, YEAR, smooth).deviance
    assert 1 - 1e-6 < table["df"].iloc[-1] < values - 1 + 1e-6


@pytest.mark.parametrize("method", ["reference", "lsmeans"])
@pytest.mark.parametrize("order", [(YEAR, FIXED_VESSEL), (FIXED_VESSEL, YEAR)])
@pytest.mark.parametrize("one_each", [False, True])
def test_year_confounded_with_vessels_is_refused(sets, method, order, one_each):
    sets["vessel"] = np.where(sets["year"] < 2014, "old ", "new ") + ("boat" if one_each else sets["flag"])
    with pytest.raises(InputError, match=r"not estimable for year = 201\d.*confounded with vessel"):
        run(sets, *order, index={"method": method})


def test_a_yearly_covariate_is_refused(sets):
    sets["soi"] = sets["year"] % 4 - 1.3
    with pytest.raises(InputError, match="confounded with soi"):
        run(sets, YEAR, term("linear", "soi"))


def test_a_mean_over_an_empty_cell_is_refused(sets):
    sets = sets[(sets["area"] != "NE") | (sets["tactic"] != "tuna")]
    terms = (YEAR, AREA, TACTIC, term("interaction", "area", "tactic"))
    with pytest.raises(InputError, match=r"not estimable.*area × tactic = NE × tuna"):
        run(sets, *terms, index={"method": "lsmeans"})
    with pytest.raises(InputError, match="NE × tuna"):
        run(sets, *terms, index={"at": {"area": "NE", "tactic": "tuna"}})
    assert (run(sets, *terms, index={"at": {"area": "W", "tactic": "tuna"}}).result.table["index"] > 0).all()


@pytest.mark.parametrize("method", ["reference", "lsmeans"])
def test_a_vessel_brings_its_own_flag_and_length(sets, method):
    sets["length"] = 20.0 + sets["vessel"].str[1:].astype(int) * 7 % 31
    traits, settings = (term("linear", "length"), term("factor", "flag")), {"index": {"method": method}}
    aliased, plain = run(sets, *traits, FIXED_VESSEL, YEAR, **settings), run(sets, YEAR, FIXED_VESSEL, **settings)
    np.testing.assert_allclose(
        aliased.result.table[["index", "se_log"]], plain.result.table[["index", "se_log"]], rtol=1e-4
    )
    assert warned(aliased, "aliased", "vessel")
    with pytest.raises(InputError, match="V001 fixes flag at ZAF"):
        run(sets, *traits, FIXED_VESSEL, YEAR, index={"at": {"vessel": "V001", "flag": "JPN"}})


@pytest.mark.parametrize("written", [lambda lon: (lon + 180) % 360 - 180, lambda lon: lon])
def test_the_date_line_is_a_meridian_like_any_other(sets, written):
    moved = run(sets.assign(lon=sets["lon"] + 28), YEAR, MONTH, SPATIAL).result.table
    across = run(sets.assign(lon=written(sets["lon"] + 118)), YEAR, MONTH, SPATIAL).result.table
    np.testing.assert_allclose(across[["index", "se_log"]], moved[["index", "se_log"]], rtol=1e-6)


def test_unusable_records_are_set_aside_and_counted(sets):
    sets = sets.astype({"hooks": float})
    clean = analyse(sets[21:], recipe(YEAR, term("linear", "sst")))
    sets.loc[[0], "hooks"], sets.loc[1:2, "hooks"], sets.loc[3:5, "hooks"] = 0, -5, np.nan
    sets.loc[6:9, "SWO_kg"], sets.loc[10:14, "sst"], sets.loc[15:20, "SWO_kg"] = -1, np.nan, np.nan
    analysis = analyse(sets, recipe(YEAR, term("linear", "sst")))
    assert analysis.summary["set_aside"] == {
        "zero effort": 1,
        "negative effort": 2,
        "missing or unreadable effort": 3,
        "a negative catch of SWO_kg": 4,
        "a missing or unreadable sst": 5,
        "a missing or unreadable catch of SWO_kg": 6,
    }
    assert warned(analysis, "1 for zero effort", "5 for a missing or unreadable sst")
    pd.testing.assert_frame_equal(analysis.index, clean.index)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_fractions_are_refused_by_count_families(sets, family):
    with pytest.raises(InputError, match=r"whole numbers.*SWO_kg.*Tweedie"):
        run(sets, family=family)
    with pytest.raises(InputError, match='Set response = "catch"'):
        run(sets, species="BSH_n", family=family, model={"response": "rate"})


def test_no_records_left_names_the_filter(sets):
    filters = [{"kind": "range", "column": "sst", "above": 99}, {"kind": "vessels", "min_years": 2}]
    with pytest.raises(InputError, match="No records are left after the filter “sst > 99”"):
        run(sets, filters=filters)


def test_a_fit_that_runs_out_of_rounds_gives_no_index(sets, monkeypatch):
    monkeypatch.setattr(reml, "MOST_ROUNDS", 1)
    with pytest.raises(InputError, match=r"did not converge with year and vessel"):
        run(sets, YEAR, VESSEL)


def test_complete_separation_gives_no_index(sets):
    sets["SWO_kg"] = np.where(sets["sst"] > 22, sets["SWO_kg"] + 1, 0)
    with pytest.raises(InputError, match=r"did not converge|not estimable"):
        run(sets, YEAR, term("linear", "sst"), family="delta-gamma")


def test_an_id_is_refused_as_a_factor(sets):
    with pytest.raises(InputError, match=r"“set”.*2,000 different values"):
        run(sets.assign(set=np.arange(len(sets))), YEAR, term("factor", "set"))


@pytest.mark.parametrize(
    ("terms", "index", "message"),
    [
        ((TACTIC,), {}, "no year term"),
        ((YEAR, term("factor", "aera")), {}, "“aera”.*Did you mean “area”"),
        ((YEAR, term("smooth", "flag")), {}, "“flag” holds text"),
        ((YEAR, term("factor", "targeting")), {}, "none is set up"),
        ((YEAR, term("linear", "SWO_kg")), {}, "cannot also be a covariate"),
        ((YEAR, term("cyclic", "sst")), {}, "outside its cycle"),
        ((YEAR, AREA), {"at": {"area": "Atlantis"}}, "“Atlantis”.*NE, SE and W"),
        ((YEAR, term("linear", "sst")), {"at": {"sst": "warm"}}, "Give a number"),
    ],
)
def test_a_recipe_that_does_not_suit_the_logbook_says_why(sets, terms, index, message):
    with pytest.raises(InputError, match=message):
        run(sets, *terms, index=index)


def test_a_fit_whose_covariance_does_not_exist_gives_no_index(sets, monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("cpue_core.gam.fit.Precision", singular)
    with pytest.raises(InputError, match="did not converge"):
        run(sets)

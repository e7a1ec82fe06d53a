import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from cpue_core import InputError, Logbook
from cpue_core.comparisons import variants as comparison
from cpue_core.comparisons.differences import differences
from cpue_core.index.change import rescaled
from cpue_core.pipeline.run import Run
from cpue_core.studies import choice, term_tests
from cpue_core.studies.cross_validation import cross_validate, folds_of
from cpue_core.studies.influence import cdi, influence
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, from_r, recipe, run, term, text_file

TACTIC, FLAG, AREA = (term("factor", name) for name in ("tactic", "flag", "area"))
COUNTS = {"species": "BSH_n", "family": "poisson"}


def poisson(formula, sets):
    return smf.glm(f"BSH_n ~ {formula}", sets, offset=np.log(sets["hooks"] / 1000), family=sm.families.Poisson()).fit()


def test_influence_follows_bentleys_formulas(sets):
    sets = sets[(sets["year"] != 2013) & ((sets["tactic"] == "tuna") | (sets.index % 7 >= sets["year"] - 2011))]
    glm = poisson("C(year) + tactic + sst", sets)
    result = run(sets, YEAR, TACTIC, term("linear", "sst"), **COUNTS)
    annual, summary = influence(result)
    for name, f in (
        ("tactic", glm.params["tactic[T.tuna]"] * (sets["tactic"] == "tuna")),
        ("sst", glm.params["sst"] * sets["sst"]),
    ):
        d = (f - f.mean()).groupby(sets["year"]).mean()
        np.testing.assert_allclose(annual.loc[annual["term"] == name, "influence"], np.exp(d), rtol=1e-6)
        row = summary.set_index("term").loc[name]
        assert row["overall"] == pytest.approx(np.exp(d.abs().mean()) - 1, rel=1e-4)
        assert row["trend"] == pytest.approx(np.exp(np.cov(d.index, d)[0, 1] / np.var(d.index, ddof=1)) - 1, rel=1e-4)
    plot = cdi(result, "main", result.recipe.model.terms[1])
    np.testing.assert_allclose(plot.shares, pd.crosstab(sets["year"], sets["tactic"], normalize="index"))
    np.testing.assert_allclose(np.exp(plot.shares @ np.log(plot.coefficients)), plot.influence)


def test_each_term_against_the_null_is_a_likelihood_ratio_test(sets):
    table = term_tests.single_terms(run(sets.drop(columns="vessel"), YEAR, FLAG, **COUNTS)).set_index("term")
    assert table.loc["flag", "statistic"] == pytest.approx(2 * (poisson("flag", sets).llf - poisson("1", sets).llf))


@pytest.mark.parametrize("criterion", ["aic", "bic", "deviance"])
def test_stepwise_keeps_year_takes_signal_and_leaves_noise(sets, criterion):
    random = np.random.default_rng(0)
    sets["noise"] = random.choice(list("abcdef"), len(sets))
    sets["BSH_n"] = random.poisson(sets["hooks"] / 200 * np.where(sets["tactic"] == "tuna", 0.5, 1))
    found = choice.stepwise(run(sets, term("factor", "noise"), TACTIC, YEAR, **COUNTS), criterion)
    assert [t.column for t in found.terms] == ["tactic", "year"]
    taken = found.path[found.path["taken"]]
    assert taken["move"].tolist() == ["year", "+ tactic"]
    assert taken["aic"].tolist() == pytest.approx([poisson("C(year)", sets).aic, poisson("C(year) + tactic", sets).aic])


def test_the_power_profile_peaks_at_mgcvs_power(sets):
    profile = choice.power_profile(run(sets, YEAR, MONTH, SPATIAL, TACTIC, VESSEL))
    assert profile["power"][profile["log_likelihood"].idxmax()] == pytest.approx(
        from_r()["cases"]["tweedie_gamm"]["shape"], rel=1e-3
    )
    assert (np.diff(np.sign(np.diff(profile["log_likelihood"]))) != 0).sum() == 1


def test_the_step_plot_starts_from_year_wherever_it_stands(sets):
    result = run(sets, TACTIC, VESSEL, YEAR)
    steps = choice.index_steps(result)
    assert list(steps) == ["year", "+ tactic", "+ vessel (random)"]
    np.testing.assert_allclose(steps["year"]["index"], result.result.table["nominal"], rtol=1e-5)


def test_random_effects_are_compared_with_the_model_without(sets):
    table = choice.random_effects(run(sets, YEAR, VESSEL, **COUNTS))
    assert table["aic_without"][0] == pytest.approx(poisson("C(year)", sets).aic)
    assert table["aic_with"][0] < table["aic_without"][0]


def test_sensitivities_change_one_thing_each(sets):
    result = run(sets, YEAR, TACTIC, VESSEL)
    found = {
        kind: comparison.run_variants(result, comparison.sensitivity(result, kind)) for kind in comparison.SENSITIVITIES
    }
    assert not any(failures for _, failures in found.values())
    terms, families, vessels, peels = (snapshots for snapshots, _ in found.values())
    assert list(terms)[1:] == ["Without tactic", "Without vessel (random)"]
    busiest = sets["vessel"].value_counts()
    assert vessels[f"Without {busiest.index[0]}"].index["n"].sum() == len(sets) - busiest.iloc[0]
    assert [one.index["year"].max() for one in peels.values()] == [2016, 2015, 2014, 2013, 2012]
    groups = comparison.ranking(families).set_index("family")["comparable_group"].to_dict()
    assert groups == {"Tweedie": 1, "Gamma": 2, "Lognormal": 2, "Delta-lognormal": 1, "Delta-gamma": 1}
    assert comparison.ranking(peels)["delta_aic"].isna().all()


def test_an_earlier_index_is_rescaled_over_the_common_years():
    earlier = comparison.read_index(text_file("Año;cv;CPUE\n2010;0,1;9,0\n2011;0,1;2,0\n2012;0,1;6,0\n"))
    assert next(iter(earlier)) == "CPUE"
    table = rescaled(
        {"old": earlier["CPUE"], "new": pd.DataFrame({"year": [2011, 2012, 2013], "index": [10.0, 30, 100]})}
    )
    np.testing.assert_allclose(table, [[2.25, np.nan], [0.5, 0.5], [1.5, 1.5], [np.nan, 5]])
    with pytest.raises(InputError, match="no year"):
        rescaled({"old": earlier["CPUE"], "new": pd.DataFrame({"year": [1990], "index": [1.0]})})


def test_recipes_differ_only_where_they_do():
    table = differences({"a": recipe(YEAR, TACTIC), "b": recipe(YEAR, family="gamma")})
    assert sorted(table.to_numpy().tolist()) == [["model: family", "tweedie", "gamma"], ["term: tactic", "yes", "–"]]


@pytest.mark.parametrize("blocking", ["vessel", "cell"])
def test_cross_validation_holds_out_whole_blocks_and_prefers_the_true_family(sets, blocking):
    result = run(sets, YEAR, TACTIC, species="BSH_n", family="poisson")
    folds = folds_of(result, blocking)
    assert (
        pd.Series(folds)
        .groupby([sets["vessel"]] if blocking == "vessel" else [sets["lon"], sets["lat"]])
        .nunique()
        .max()
        == 1
    )
    scores, failures = cross_validate(result, ["poisson", "negative-binomial"], blocking)
    assert (scores["family"].tolist(), failures) == (["Negative binomial", "Poisson"], {})
    errors = [
        poisson("C(year) + tactic", sets[folds != fold]).predict(own := sets[folds == fold])
        - own["BSH_n"] / own["hooks"] * 1000
        for fold in range(5)
    ]
    assert scores["rmse"][1] == pytest.approx(np.sqrt((pd.concat(errors) ** 2).mean()), rel=1e-6)


def test_fixed_vessels_cannot_be_cross_validated_by_vessel(sets):
    with pytest.raises(InputError, match="Make that factor random"):
        cross_validate(run(sets, YEAR, term("factor", "vessel")), ["tweedie", "delta-gamma"], "vessel")


def test_a_toggle_rereads_and_reclusters_nothing_and_a_seen_setting_refits_nothing(sets, monkeypatch):
    logbook, tactic = Logbook(sets), term("factor", "targeting")
    settings = {"targeting": {"method": "kmeans", "species": ["SWO_kg", "YFT_kg"]}}
    first = Run(logbook, recipe(YEAR, SPATIAL, tactic, **settings), warm=True)
    for name in (
        "pipeline.stages.read_stacks",
        "pipeline.stages.identify",
        "pipeline.stages.select",
        "pipeline.stages.cluster",
        "index.fitting.build_term",
    ):
        monkeypatch.setattr(f"cpue_core.{name}", None)
    assert len(Run(logbook, recipe(YEAR, SPATIAL, **settings), warm=True).fits[0].terms) == 2
    monkeypatch.setattr("cpue_core.index.fitting.fit", None)
    assert Run(logbook, recipe(YEAR, SPATIAL, tactic, **settings), warm=True).result is first.result

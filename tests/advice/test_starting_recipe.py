"""What a starting recipe adds and leaves out, judged against simulated truths."""

import runpy
import sys

import numpy as np
import pytest

from benchmarks import hard_fisheries, starting
from cpue_core import InputError, Logbook, Recipe, analyse, starting_recipe
from cpue_core.advice.starting.choices import choices_among, nominal_trend, plain_recipe, trend_with
from cpue_core.advice.starting.starter import start_of
from cpue_core.advice.starting.targeting import usual_targeting
from cpue_core.advice.terms.covariate_roles import Role, role_of
from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.studies.omitted import build_model, omission_warning
from tests.fisheries import SPECIES, caught, error, grounds, two_tactics
from tests.helpers import cpue, recipe, shared

BASE = Recipe.from_dict({"model": {"species": "SWO_kg"}})


def started(frame):
    logbook = Logbook(frame)
    return Run(logbook, starting_recipe(logbook, BASE))


@pytest.fixture(scope="module")
def with_two_tactics():
    return started(two_tactics()[0])


def prepared(frame):
    return Preparation(Logbook(frame), recipe())


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["sets-drift", "blend", "gradual-turnover", "fleet-follows-migration"])
def test_the_shared_fisheries_hold(name, monkeypatch):
    script = shared("fisheries/score.py")
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "argv", [script.name, "--seeds", "4", name])
    with pytest.raises(SystemExit) as ended:
        runpy.run_path(script, run_name="__main__")
    assert not ended.value.code


@pytest.mark.simulation
@pytest.mark.parametrize(("name", "species", "most"), [("tuna", "BET", 0.07), ("mixed", "HKE", 0.21)])
def test_the_public_simulators_have_no_false_trend(name, species, most):
    shared()
    assert starting.of_simulator(name, species)[2] ** 0.5 < most


def test_it_allows_for_targeting_with_explicit_keys_and_the_command_prints_the_same(with_two_tactics, tmp_path):
    frame, _, truth = two_tactics()
    frame.to_csv(tmp_path / "sets.csv", index=False)
    settings = with_two_tactics.data.given
    assert settings.targeting.method == "mixture"
    assert (settings.index.trips, settings.index.average_over) == ("mean", ("month",))
    assert error(with_two_tactics.result.table, truth) < 0.07
    assert Recipe.from_toml(cpue("init", tmp_path / "sets.csv").stdout) == settings


def test_it_adds_nothing_to_a_fishery_that_needs_nothing():
    result = started(two_tactics(shares=(1, 1))[0])
    assert result.recipe.targeting is None
    assert set(result.recipe.model.covariates) == {"year", "month", "lon", "lat", "vessel", "trip"}


def test_groups_in_which_no_species_gains_are_not_taken_for_tactics_and_the_user_is_told():
    book, species, truth = hard_fisheries.shared_hotspots(np.random.default_rng(1))
    result = analyse(book, starting_recipe(book, BASE.with_value(("model", "species"), species)))
    assert not result.recipe.model.has_targeting
    assert error(result.index, truth) < 0.15
    assert any("tactics or habitat" in warning for warning in result.warnings)
    assert not any("leaves out" in warning for warning in result.warnings)


def test_the_level_is_the_mean_over_the_seasons():
    random = np.random.default_rng(0)
    frame = grounds(random, 3000)[0]
    frame.loc[:1000, "month"] = 1
    frame = caught(random, frame, 10 + 7 * np.cos(frame["month"] * np.pi / 6))
    assert started(frame).result.table["index"].mean() == pytest.approx(10, rel=0.05)


def test_it_takes_the_gear_and_neither_adds_nor_advises_effort_or_temperature():
    random = np.random.default_rng(0)
    frame, t = grounds(random, 3000)
    is_new = random.random(3000) < 0.1 + 0.1 * t
    sst = 20 + 0.4 * t + random.normal(0, 1, 3000)
    density = 20 * np.exp(-0.3 * (sst - 20))
    hooks = np.round(1000 * (density / 10) ** -0.5 * random.lognormal(0, 0.2, 3000))
    frame = caught(random, frame.assign(rig=np.where(is_new, "B", "A"), sst=sst, hooks=hooks), density * (1 + is_new))
    result = started(frame.assign(SWO_kg=frame["SWO_kg"] * hooks / 1000))
    assert {"rig", "sst", "effort"} & set(result.recipe.model.covariates) == {"rig"}
    assert error(result.result.table, np.exp(-0.12 * np.arange(8))) < 0.06
    assert omission_warning(result) == ""
    assert build_model(result).recipe.model == result.recipe.model


def test_a_gear_that_hardly_catches_the_species_does_not_set_the_level():
    random = np.random.default_rng(0)
    frame, t = grounds(random, 3000)
    is_deep = random.random(3000) < 0.4 + 0.06 * t
    frame = caught(random, frame.assign(gear=np.where(is_deep, "deep", "shallow")), np.where(is_deep, 1, 30))
    assert started(frame).result.table["index"].mean() == pytest.approx(frame["SWO_kg"].mean(), rel=0.08)


ROLES = {
    Role.CATCHABILITY: ["hooks_per_basket", "fishing_depth", "hook_depth", "engine_kw", "lightsticks"],
    Role.EFFORT: ["soak_time", "days_fished"],
    Role.DENSITY: ["SST", "gear_temperature", "chl_a", "mixed layer MLD"],
    Role.PLACE: ["bottom_depth"],
    Role.OF_THE_CATCH: ["crew_share"],
    Role.UNKNOWN: ["x17"],
}


def test_each_column_has_the_role_that_its_name_gives():
    random = np.random.default_rng(0)
    frame = caught(random, grounds(random, 600)[0], 10)
    frame = frame.assign(**{name: random.uniform(1, 30, 600) for names in ROLES.values() for name in names})
    data = Preparation(Logbook(frame), recipe(columns={"effort": "hooks"}))
    assert {role: [name for name in names if role_of(data, name) is role] for role, names in ROLES.items()} == ROLES


def test_labels_that_were_made_from_the_catch_are_not_taken_for_gear():
    frame = two_tactics()[0]
    trip_mean = frame.groupby("trip_id")["SWO_kg"].transform("mean")
    data = prepared(
        frame.assign(target=frame[SPECIES].idxmax(axis=1), verdict=np.where(trip_mean > 15, "good", "poor"))
    )
    assert "target" not in [term.column for term in spare_terms(data)]
    assert role_of(data, "verdict") is Role.OF_THE_CATCH


@pytest.mark.parametrize("name", ["skipjack", "skj_small", "KWA", "listao_pieces_obs"])
def test_a_nearly_empty_catch_column_is_not_offered(name):
    random = np.random.default_rng(0)
    frame = caught(random, grounds(random, 2000)[0], 10)
    frame[name] = random.poisson(3, 2000) * (random.random(2000) < 0.01)
    data = Preparation(Logbook(frame), recipe(columns={"catch": ["SWO_kg"]}))
    assert name not in [term.column for term in spare_terms(data)]


def test_totals_and_species_whose_reporting_starts_are_not_used_for_tactics():
    frame = two_tactics(trips=1200)[0]
    random = np.random.default_rng(0)
    starts = 2012 + frame["vessel"].str[1:].astype(int) % 4
    frame = frame.assign(
        billfish_kg=frame["SWO_kg"] + random.gamma(2, 2, len(frame)),
        BSH_kg=random.gamma(2, 5, len(frame)) * (frame["year"] >= starts),
    )
    assert usual_targeting(prepared(frame), "mixture").species == tuple(SPECIES)


def test_a_modelled_total_or_rate_is_not_explained_by_the_catches_that_it_is_made_from():
    frame = two_tactics(shares=(1, 1))[0]
    frame["hooks"] = np.random.default_rng(0).integers(500, 3000, len(frame))
    frame[SPECIES] = frame[SPECIES].mul(frame["hooks"] / 1000, axis=0)
    logbook = Logbook(frame.assign(total_kg=frame[SPECIES].sum(axis=1), cpue=frame["SWO_kg"] / frame["hooks"]))
    assert usual_targeting(Preparation(logbook, recipe(species="cpue")), "mixture").species == tuple(SPECIES[1:])
    with pytest.raises(InputError, match="is a total of other catches"):
        usual_targeting(Preparation(logbook, recipe(species="total_kg")), "mixture")


def test_a_species_that_vessels_stop_catching_as_they_change_their_target_is_kept():
    frame = two_tactics(trips=1200, shares=(1, 1))[0]
    has_changed = frame["year"] >= 2012 + frame["vessel"].str[1:].astype(int) % 4
    frame.loc[has_changed, ["SWO_kg", "YFT_kg"]] *= [0.3, 0]
    assert usual_targeting(prepared(frame), "mixture").species == tuple(SPECIES)


def sampling(frame):
    start = start_of(Logbook(frame), BASE)
    return start.recipe.reading.sampling, [doubt.key for doubt in start.doubts] == [("reading", "sampling")]


def test_a_survey_is_recognised_or_asked_about_and_gets_no_targeting():
    frame = two_tactics()[0]
    tows = frame.drop(columns=["hooks", "vessel", "trip_id"]).assign(tow_hours=0.5)
    assert sampling(frame) == (None, False)
    assert sampling(tows) == ("survey", True)
    assert sampling(tows.assign(vessel="Celtic Voyager", station=frame.index % 50)) == ("survey", False)
    assert sampling(frame.assign(vessel=frame["vessel"].str[-1].astype(int) % 3)) == ("fishery", True)
    assert starting_recipe(tows, BASE).targeting is None
    assert starting_recipe(tows, BASE.with_value(("reading", "sampling"), "fishery")).model.has_targeting
    assert start_of(Logbook(shared("data/nwfsc/hauls.csv")), Recipe()).recipe.reading.sampling == "survey"


def test_the_choices_lead_from_the_nominal_trend_to_the_true_one(with_two_tactics):
    result = with_two_tactics
    choices = choices_among(result.recipe, result.recipe.model.terms)
    assert [choice.name for choice in choices] == [
        "Season, position and vessel",
        "Mean over trips and vessel-years",
        "Targeting",
    ]
    # The stock triples, while the fleet's mean catchability falls from 24.8 to 9.2.
    assert 1 + nominal_trend(result) == pytest.approx(3 * 9.2 / 24.8, rel=0.2)
    assert trend_with(result, choices[0].terms) == pytest.approx(nominal_trend(result), abs=0.1)
    assert 1 + trend_with(result, result.recipe.model.terms) == pytest.approx(3, rel=0.15)
    assert plain_recipe(result.data).model.terms[1:] == choices[0].terms

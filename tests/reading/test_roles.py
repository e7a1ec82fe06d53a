"""Columns are chosen by evidence, and a choice that is not sure is shown."""

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

from cpue_core import InputError, Logbook, Question, Recipe, analyse
from cpue_core.descriptions.reading import reading_statement, worked_record
from cpue_core.descriptions.units import rate_unit
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import is_rate
from tests.helpers import YEAR, prepared, recipe, term, text_file
from tests.reading.logbooks import Tried, fishery, mean_rates

SETS = fishery()
TRUTH = mean_rates(SETS)


def table(**columns):
    return pd.DataFrame(
        {"year": SETS["year"]} | {h: SETS.get(v, v) if isinstance(v, str) else v for h, v in columns.items()}
    )


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("skates", "skate"), ("traps", "trap"), ("POTS_HAULED", "pot"), ("potlifts", "pot"), ("No. of nets", "net"),
        ("n_dives", "dive"), ("nasas", "pot"), ("landings", "landing"), ("area_swept_km2", "km²"),
        ("TowDur", "unit of effort"), ("Soak time (min)", "minute"), ("distance_fished", "unit of effort"),
    ],
)  # fmt: skip
def test_effort_as_people_have_it(header, unit):
    tried = Tried(table(**{header: "work"}, ling_kg="amount"))
    assert tried.gives(TRUTH)
    assert (tried.doubts, rate_unit(tried.data)) == ({}, f"kg per {unit}")


def test_an_unknown_header_is_the_effort_by_its_values_but_in_doubt():
    tried = Tried(table(depth=default_rng(1).uniform(50, 90, 150), zq="work", ling_kg="amount"))
    assert tried.gives(TRUTH)
    assert tried.doubts == {"effort": ["zq", ""]}


def test_with_no_effort_the_positive_columns_are_offered():
    tried = Tried(
        table(depth=default_rng(2).uniform(50, 90, 150), ABkm=default_rng(3).uniform(1, 2, 150), ling_kg="amount")
    )
    assert tried.doubts == {"effort": ["", "ABkm", "depth"]}
    assert "No effort column" in tried.warnings


@pytest.mark.parametrize("serial", [np.arange(150) + 1, np.arange(150) % 7 + 1, default_rng(4).permutation(150) + 1])
def test_a_serial_number_is_not_the_effort(serial):
    tried = Tried(table(EFFORT_NO=serial, POTS_HAULED="work", CRAB_KG="amount"))
    assert tried.gives(TRUTH)
    assert "“EFFORT_NO” was not used as the effort, because it is a serial number" in tried.notes


def test_a_label_is_not_a_catch():
    tried = Tried(table(Station_no=default_rng(5).integers(1, 400, 150), hours="work", ling_kg="amount"))
    assert tried.gives(TRUTH)
    assert (tried.recipe.columns.catch, "Station_no" in tried.notes) == (("ling_kg",), True)


@pytest.mark.parametrize(("species", "is_sure"), [("WOLFFISH", True), ("TARAKIHI", False)])
def test_bare_hooks_are_not_the_species(species, is_sure):
    counts = SETS.assign(amount=SETS["amount"].round() + 1)
    tried = Tried(table(BARE=SETS["other"].round(), HOOKS="work", **{species: counts["amount"]}))
    assert tried.gives(mean_rates(counts))
    assert tried.doubts == ({} if is_sure else {"species": [species]})


def test_two_efforts_that_are_alike_in_merit_are_a_doubt_and_a_key_settles_it():
    frame = table(pots=default_rng(6).choice([20, 30], 150), hours=default_rng(7).choice([5, 9], 150), ling_kg="amount")
    assert Tried(frame).doubts["effort"][:2] == ["pots", "hours"]
    settled = Tried(frame, columns={"effort": "hours"})
    assert settled.gives(mean_rates(frame, "ling_kg", "hours"))
    assert not settled.doubts


def test_a_rate_in_the_file_shows_which_column_is_the_effort():
    hours = default_rng(8).choice([1, 2, 4], 150)
    tried = Tried(
        table(pots=default_rng(9).choice([20, 30], 150), hours=hours, ling_kg="amount", cpue=SETS["amount"] / hours)
    )
    assert (tried.recipe.columns.effort, tried.recipe.model.species, tried.doubts) == ("hours", "ling_kg", {})


def test_a_length_is_not_the_longitude():
    tried = Tried(
        table(
            NetLat="lat", LngtMean=default_rng(10).integers(20, 60, 150), NetLong="lon", hours="work", ling_kg="amount"
        )
    )
    assert reading_statement(tried.data) == (
        "150 records read; ling_kg per hours; position from NetLat and NetLong; no vessel; 2021-2023."
    )


def test_the_two_ends_of_a_set_are_no_doubt_but_a_port_is():
    ends = table(
        haul_lon=SETS["lon"] + 0.1, shoot_lat="lat", shoot_lon="lon", haul_lat="lat", hours="work", ling_kg="amount"
    )
    tried = Tried(ends)
    assert (tried.recipe.columns.lat, tried.recipe.columns.lon, tried.doubts) == ("shoot_lat", "shoot_lon", {})
    assert set(Tried(ends.assign(haul_lat=10.5 + SETS["work"] / 7)).doubts["lat"]) == {"shoot_lat", "haul_lat"}


def test_a_position_that_cannot_be_read_is_named():
    tried = Tried(table(Latitude="unknown", Longitude="lon", hours="work", ling_kg="amount"))
    assert tried.start.warnings == (
        "“Latitude” was not used as the latitude, because its values cannot be read as degrees.",
    )


def test_degrees_and_minutes_in_one_number():
    packed = SETS["lat"] // 1 * 100 + SETS["lat"] % 1 * 60
    np.testing.assert_allclose(prepared(table(lat=packed, lon="lon", SWO=1)).dataset.records["lat"], SETS["lat"])


@pytest.mark.parametrize("rate", ["cpue", "ling_kg_per_hour", "density", "kg_km2"])
def test_a_rate_is_never_divided_again(rate):
    frame = table(hours="work", **{rate: SETS["amount"] / SETS["work"]})
    assert Tried(frame).gives(TRUTH)
    stored = recipe(species=rate, columns={"effort": "hours", "catch": [rate]})
    np.testing.assert_allclose(analyse(frame, stored).index["nominal"], TRUTH)


def test_a_rate_is_known_by_its_values_and_a_key_beats_the_guess():
    frame = table(nets="work", ling_kg="amount", ling_catch=SETS["amount"] / SETS["work"])
    assert Tried(frame, model={"species": "ling_catch"}).gives(TRUTH)
    divided = Tried(frame, model={"species": "ling_catch"}, columns={"rates": []})
    assert divided.gives(mean_rates(frame, "ling_catch", "nets"))


@pytest.mark.parametrize("header", ["SWO_per_set", "kg_net", "log_cpue", "catch_day", "depth_m", "hooks per basket"])
def test_headers_that_are_no_rates(header):
    assert not is_rate(header)


def test_the_product_of_two_columns():
    frame = table(baskets="work", hooks_per_basket=default_rng(11).choice([5, 10], 150), SWO_kg="amount")
    tried = Tried(frame)
    assert tried.gives(mean_rates(frame.assign(hooks=frame["baskets"] * frame["hooks_per_basket"]), "SWO_kg", "hooks"))
    assert tried.doubts == {"effort_multiplier": ["hooks_per_basket", ""]}
    assert Tried(frame, columns={"effort_multiplier": ""}).gives(TRUTH)


@pytest.mark.parametrize(
    "text",
    [
        "set_time,haul_time\n2021-03-01 22:30,2021-03-02 01:00",
        "start_time,end_time\n22:30,01:00",
        "time_in,time_out\n10:30 PM,1:00 AM",
        "sampling_start_hhmmss,sampling_end_hhmmss\n223000,10000",
        "set_date,set_time,haul_date,haul_time\n2021-02-28,2230,2021-03-01,0100",
    ],
)
def test_the_time_between_two_stamps(text):
    header, row = text.split("\n")
    logbook = Logbook(text_file(f"year,ling_kg,{header}\n2021,5,{row}\n"))
    assert Preparation(logbook, Recipe(), starting=True).dataset.records["effort"].tolist() == [2.5]


def test_stamps_are_written_into_the_recipe_and_multiply_a_count():
    start = pd.to_datetime(SETS["year"].astype(str) + "-05-20 21:00")
    frame = table(deployed=start, retrieved=start + pd.to_timedelta(SETS["work"], "h"), ling_kg="amount")
    tried = Tried(frame)
    assert tried.gives(TRUTH)
    assert (tried.recipe.columns.effort_start, list(tried.doubts)) == ("deployed", ["effort_start"])
    stamps = {"effort": "pots", "effort_start": "deployed", "effort_end": "retrieved"}
    assert Tried(frame.assign(pots=4), columns=stamps).gives(TRUTH / 4)
    with pytest.raises(InputError, match="go together"):
        Tried(frame, columns={"effort_start": "deployed"})


def test_several_species_are_a_doubt_and_a_plain_name_settles_it():
    frame = table(hours="work", SWO_kg="amount", ling_kg="other", ling_n=SETS["other"].round())
    assert Tried(frame).doubts == {"species": ["SWO_kg", "ling_kg", "ling_n"]}
    named = Tried(frame, model={"species": "Swordfish"})
    assert (named.recipe.model.species, named.doubts) == ("SWO_kg", {})
    assert Tried(frame, model={"species": "Ling"}).doubts == {"species": ["ling_kg", "ling_n"]}
    with pytest.raises(Question, match=r"ling_kg.*ling_n"):
        analyse(frame, recipe(species="Ling"))


def test_one_record_is_worked_through():
    file = text_file("date,lat,lon,hooks,SWO_kg\n2012-07-05,-34,18,900,0\n2012-07-06,-34.5,18.25,1250,40\n")
    assert worked_record(prepared(file, model={"species": "SWO_kg"})) == (
        "For example, the record on row 3 is from 2012-07-06 at 34.5°S 18.25°E and has SWO_kg = 40 with hooks = 1,250, "
        "so its CPUE is 40 / 1,250 × 1,000 = 32."
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"terms": [YEAR], "sections": {"columns": {"year": "year", "catch": ["ling_kg"]}}},
        {"terms": [YEAR, term("linear", "traps")], "sections": {}},
    ],
)
def test_a_stored_recipe_that_names_no_effort_is_not_given_one(settings):
    stored = recipe(*settings["terms"], species="ling_kg", **settings["sections"])
    analysis = analyse(table(traps="work", ling_kg="amount"), stored)
    np.testing.assert_allclose(analysis.index["nominal"], mean_rates(SETS, effort=None))
    assert "“traps” was not used as the effort" in " ".join(analysis.warnings)


def test_a_stored_recipe_keeps_a_standard_effort_and_is_told_of_the_rival():
    frame = table(pots="work", hours=default_rng(12).choice([5, 9], 150), ling_kg="amount")
    analysis = analyse(frame, recipe(species="ling_kg", model={"effort_unit": 1}))
    np.testing.assert_allclose(analysis.index["nominal"], mean_rates(frame, "ling_kg", "hours"))
    assert "choices are “pots”" in " ".join(analysis.warnings)

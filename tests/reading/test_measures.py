"""Catches and efforts that are not what they seem: other units, parts of a set, products, and money."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, analyse
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.reading.species import is_rate, names_an_animal
from tests.helpers import recipe
from tests.reading.logbooks import Tried, fishery, long_form, mean_rates

SETS = fishery()
PLAIN = pd.DataFrame({"year": SETS["year"], "hours": SETS["work"], "ling_kg": SETS["amount"]})
LONG_SETS, LONG = long_form(SETS)
LING = {"species": "Ling"}
LATE = (SETS["year"] == 2023).to_numpy()


@pytest.mark.parametrize(
    ("header", "levels"), [("weight_units", ["kg", "lb"]), ("UOM", ["KG", "T"]), ("duration_unit", ["h", "min"])]
)
def test_mixed_units_reach_the_warnings_with_a_filter(header, levels):
    tried = Tried(PLAIN.assign(**{header: np.where(LATE, levels[1], levels[0])}))
    assert "different units" in tried.warnings
    kept = data_warnings(tried.data)[0].remedies[f"Keep only {levels[0]}"](tried.recipe)
    np.testing.assert_allclose(analyse(tried.data.logbook, kept).index["nominal"], mean_rates(SETS)[:2])
    assert "different units" not in Tried(PLAIN.assign(**{header: levels[0]})).warnings


def test_other_units_and_gears_are_told_from_units_of_measure():
    kinds = np.where(np.arange(150) % 2, "a", "b")
    assert "different units" not in Tried(PLAIN.assign(management_unit=kinds, gear=kinds)).warnings
    assert (
        "effort may be in different units"
        in Tried(PLAIN.assign(gear=kinds).rename(columns={"hours": "effort"})).warnings
    )
    with pytest.raises(InputError, match="Convert the weights to one unit"):
        Tried(LONG.assign(weight_unit=np.where(LONG["year"] == 2023, "lb", "kg")))


@pytest.mark.parametrize("decoy", ["Value", "Valor", "No"])
def test_money_and_row_numbers_are_not_the_catch(decoy):
    values = np.arange(len(LONG)) + 1 if decoy == "No" else LONG["catch_kg"] * (LONG["year"] - 2018)
    frame = pd.concat([pd.DataFrame({decoy: values}), LONG], axis=1)
    assert Tried(frame, model=LING).gives(mean_rates(LONG_SETS))


@pytest.mark.parametrize(
    ("header", "parts"), [("Fate", ["kept", "discarded"]), ("Age", [1, 2]), ("Market grade", "LS")]
)
def test_the_parts_of_a_sets_catch_are_added(header, parts):
    sets = PLAIN.assign(haul=np.arange(150) % 50 + 1)
    rows = [
        sets.assign(**{header: part, "ling_kg": sets["ling_kg"] * share})
        for part, share in zip(parts, (0.7, 0.3), strict=True)
    ]
    tried = Tried(pd.concat(rows).sort_index(kind="stable"))
    assert tried.gives(mean_rates(SETS))
    assert tried.doubts["layout"] == ["long", "wide"]


@pytest.mark.parametrize(
    ("first", "second"),
    [("Sets", "Hooks per set"), ("Days", "Trap lifts/day"), ("Number of tows", "Average tow hours")],
)
def test_an_effort_for_each_set_or_day_is_multiplied(first, second):
    each = np.random.default_rng(0).choice([1, 2, 4], 150)
    tried = Tried(
        pd.DataFrame({"year": SETS["year"], first: SETS["work"], second: each, "ling_kg": SETS["amount"] * each})
    )
    np.testing.assert_allclose(tried.nominal / tried.recipe.model.effort_unit, mean_rates(SETS))
    assert tried.doubts["effort_multiplier"] == [second, ""]


def test_a_product_is_offered_only_if_the_catch_grows_with_both():
    frame = PLAIN.assign(anglers=np.random.default_rng(0).choice([1, 2, 4], 150))
    assert "effort_multiplier" not in Tried(frame).doubts
    assert Tried(frame.assign(ling_kg=frame["ling_kg"] * frame["anglers"])).doubts["effort_multiplier"] == [
        "",
        "anglers",
    ]


@pytest.mark.parametrize(("header", "form"), [("Duration (hhmm)", "{}{:02d}"), ("Tow duration", "{}:{:02d}")])
def test_hours_and_minutes(header, form):
    written = [form.format(*divmod(45 * work, 60)) for work in SETS["work"]]
    assert Tried(PLAIN.drop(columns="hours").assign(**{header: written})).gives(mean_rates(SETS) / 0.75)


def test_what_was_not_applied_or_is_no_effort_of_the_record_is_said():
    assert "was not applied" in Tried(PLAIN.assign(raising_factor=SETS["work"] % 2 + 1)).warnings
    logged = PLAIN.assign(log_hours=np.log(PLAIN["hours"]))
    assert "may be a logarithm" in Tried(logged, columns={"effort": "log_hours"}).warnings
    trips = PLAIN.drop(columns="hours").assign(trip=np.arange(150) // 5, days=np.arange(150) // 5 % 4 + 5)
    assert "effort of the whole trip" in Tried(trips).warnings


def test_two_genera_with_one_specific_name_are_two_species():
    frame = LONG.assign(genus=LONG["species"].map({"Ling": "Lophius", "Tusk": "Homarus"}), species="americanus")
    assert Tried(frame, model={"species": "Lophius americanus"}).gives(mean_rates(LONG_SETS))


@pytest.mark.parametrize("header", ["kg ha-1", "Biomass (g m⁻²)", "Number_km2", "ind_m2", "wgt_h", "kgph"])
def test_densities_are_rates(header):
    assert is_rate(header)


def test_cod_is_a_fish_and_a_code():
    assert all(map(names_an_animal, ["COD", "Pacific cod", "cod_kept_kg", "Cod total"]))
    assert not any(map(names_an_animal, ["COD_BARCO", "PORT_COD"]))
    assert Tried(LONG.assign(NAVS_COD=111, PORT_COD=20), model=LING).gives(mean_rates(LONG_SETS))


def test_a_length_sample_is_not_added_to_the_catch():
    sets = LONG_SETS.rename(columns={"work": "hours"})[["year", "set_id", "hours"]]
    catches = LONG[["set_id", "species", "catch_kg"]]
    tried = Tried(sets, catches, catches.assign(length=40, catch_kg=1.5), model=LING)
    assert tried.gives(mean_rates(LONG_SETS))
    assert "sample of the catch by size" in tried.warnings


def test_a_stored_recipe_takes_no_doubtful_effort_and_keeps_the_year_of_the_date():
    dates = pd.to_datetime(SETS["year"].astype(str) + "-03-01")
    frame = pd.DataFrame({"date": dates, "survey_year": SETS["year"] - np.arange(150) % 2, "ling_kg": SETS["amount"]})
    stamps = {"set_time": dates + pd.Timedelta("6h"), "haul_time": dates + pd.to_timedelta(SETS["work"] + 6, "h")}
    for extra in (stamps, {"distance": np.random.default_rng(0).uniform(2, 5, 150)}):
        nominal = analyse(frame.assign(**extra), recipe(species="ling_kg")).index["nominal"]
        np.testing.assert_allclose(nominal, mean_rates(SETS, effort=None))

"""Long form and two tables: each decision has a key, and no zero is lost."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, analyse
from cpue_core.descriptions.reading import reading_statement
from tests.helpers import prepared, recipe, text_file
from tests.reading.logbooks import Tried, fishery, long_form, mean_rates

SETS, LONG = long_form(fishery())
TRUTH, LING = mean_rates(SETS), {"species": "Ling"}
SET_TABLE = SETS[["year", "set_id", "work"]].rename(columns={"work": "tubs"})
CATCH_TABLE = LONG.drop(columns="hours")


@pytest.mark.parametrize("amount", ["Number Seen", "reported_catch", "CatchWgt", "biomass", "zq"])
@pytest.mark.parametrize("species", ["species", "SpecCode", "Grupo"])
def test_unusual_headers(species, amount):
    tried = Tried(LONG.rename(columns={"species": species, "catch_kg": amount}), model=LING)
    assert tried.gives(TRUTH)
    assert list(tried.doubts) == (["amount_column"] if amount == "zq" else [])
    assert reading_statement(tried.data).startswith("150 sets from 250 rows; Ling")


def test_species_with_unknown_names_under_an_unknown_header():
    tried = Tried(LONG.rename(columns={"species": "Grupo"}).replace({"Ling": "Pargo", "Tusk": "Mero"}))
    assert tried.doubts["species_column"] == ["Grupo", ""]
    np.testing.assert_allclose(tried.data.selection.catch("Pargo_kg"), SETS["amount"])


@pytest.mark.parametrize("keys", [{}, {"species_column": "species", "amount_column": "reported", "set_key": "set_id"}])
def test_a_sets_total_is_not_a_species_catch(keys):
    totals = LONG.groupby("set_id")["catch_kg"].transform("sum")
    tried = Tried(LONG.rename(columns={"catch_kg": "reported"}).assign(total_catch_kg=totals), reading=keys, model=LING)
    assert tried.gives(TRUTH)
    assert bool(keys) != ("“total_catch_kg” was not used as a species' catch" in tried.notes)


@pytest.mark.parametrize("keys", [{}, {"set_key": ["Station", "Net"]}])
def test_a_set_is_identified_by_several_columns(keys):
    long = LONG.assign(Station=(LONG["set_id"] - 1) % 50 // 2, Net=LONG["set_id"] % 2).drop(columns="set_id")
    tried = Tried(long, reading=keys, model=LING)
    assert tried.gives(TRUTH)
    assert tried.recipe.reading.set_key == ("Station", "Net")


def test_any_name_of_a_species_finds_it():
    names = LONG["species"]
    long = LONG.assign(
        species=names.map({"Ling": 126461, "Tusk": 126447}),
        scientific_name=names.map({"Ling": "Molva molva", "Tusk": "Brosme brosme"}),
    )
    for name in ("Molva molva", "126461", "126461_kg"):
        assert Tried(long, model={"species": name}).gives(TRUTH)


def test_a_total_that_each_length_repeats_counts_once():
    long = LONG.loc[LONG.index.repeat(3)].assign(length=lambda rows: np.arange(len(rows)) % 3 + 40)
    tried = Tried(long, model=LING)
    assert tried.gives(TRUTH)
    assert tried.doubts == {"repeated_species": ["once", "sum"]}
    assert Tried(long, model=LING, reading={"repeated_species": "sum"}).gives(3 * TRUTH)


def test_a_row_for_each_fish():
    counts = np.ceil(LONG["catch_kg"] / 10).astype(int)
    fish = LONG.loc[LONG.index.repeat(counts)].drop(columns="catch_kg")
    tried = Tried(fish.assign(length=np.random.default_rng(0).integers(30, 90, len(fish))), model=LING)
    assert tried.gives(mean_rates(SETS.assign(amount=np.ceil(SETS["amount"] / 10))))
    assert tried.doubts["amount_column"][0] == ""


def test_one_species_with_a_row_for_each_size():
    sets = fishery().assign(transect=range(150))
    parts = [
        sets.assign(size_mm=size, count=np.round(sets["amount"] * share)) for size, share in ((60, 0.3), (90, 0.7))
    ]
    rows = pd.concat(parts).rename(columns={"work": "dives"})[["year", "transect", "dives", "size_mm", "count"]]
    tried = Tried(rows)
    assert tried.gives(mean_rates(sets.assign(amount=parts[0]["count"] + parts[1]["count"])))
    assert tried.doubts["layout"] == ["long", "wide"]
    assert len(Tried(rows, reading={"layout": "wide"}).data.dataset.records) == 300


def test_rates_in_long_form():
    rates = LONG.assign(WGTCPUE=LONG["catch_kg"] / LONG["hours"]).drop(columns="catch_kg")
    assert Tried(rates, model=LING).gives(TRUTH)


@pytest.mark.parametrize("two_tables", [False, True])
def test_a_code_is_seen_before_it_is_summed(two_tables):
    coded = LONG[(LONG["species"] == "Ling") & (LONG["year"] == 2023)].head(4).assign(catch_kg=-9)
    long = pd.concat([LONG, coded])
    tried = Tried(*((SET_TABLE, long.drop(columns="hours")) if two_tables else (long,)), model=LING)
    assert tried.gives(mean_rates(SETS[~SETS["set_id"].isin(coded["set_id"])]))
    assert "“catch_kg” is -9 on 4 rows (rows 252, 253, 254 and 255)" in tried.warnings


def test_a_stored_recipe_that_took_each_row_as_a_set_still_does():
    long = LONG.rename(columns={"catch_kg": "Number Seen"})
    keep = [{"kind": "keep", "column": "species", "values": ["Ling"]}]
    analysis = analyse(long, recipe(species="Number Seen", model={"effort_unit": 1}, filters=keep))
    np.testing.assert_allclose(analysis.index["nominal"], mean_rates(SETS[SETS["amount"] > 0]))
    assert "is then not counted as a zero" in " ".join(analysis.warnings)


@pytest.mark.parametrize("own_catch", ["turbot_kg", "SWO_kg"])
@pytest.mark.parametrize("keys", [{}, {"set_key": "set_id"}, {"files": "join"}])
def test_a_table_of_sets_with_a_catch_of_its_own_is_joined(own_catch, keys):
    assert Tried(SET_TABLE.assign(**{own_catch: SETS["other"]}), CATCH_TABLE, reading=keys, model=LING).gives(TRUTH)


def test_catches_that_repeat_the_effort_are_joined_and_keep_the_empty_sets():
    only_ling = LONG[LONG["species"] == "Ling"]
    tried = Tried(only_ling, SET_TABLE.rename(columns={"tubs": "hours"}), model=LING)
    assert tried.gives(TRUTH)
    assert tried.doubts == {"files": ["join", "stack"]}
    assert "sets that caught none are not in the file" in Tried(only_ling).warnings


def test_the_key_can_have_another_header_among_the_catches():
    tables = SET_TABLE.drop(columns="year").assign(yr=SETS["year"]), CATCH_TABLE.rename(columns={"set_id": "lanceid"})
    with pytest.raises(InputError, match="same_columns"):
        Tried(*tables, model=LING)
    assert Tried(*tables, model=LING, reading={"same_columns": {"lanceid": "set_id"}}).gives(TRUTH)


def test_set_numbers_that_start_again_do_not_take_other_years_catches():
    sets, catches = (table.assign(set_id=(table["set_id"] - 1) % 50) for table in (SET_TABLE, CATCH_TABLE))
    assert Tried(sets[sets["year"] == 2022], catches, model=LING).gives(TRUTH[1:2])


def test_a_year_with_no_catch_row_is_named():
    (warning,) = prepared(SET_TABLE, CATCH_TABLE[CATCH_TABLE["year"] != 2022]).table.warnings
    assert warning.startswith("No set of 2022 has a catch row")


def test_extracts_with_other_efforts_are_stacked():
    first, second = (
        text_file(f"year,{effort},ling_kg\n{year},2,5\n", effort) for year, effort in ((2021, "hours"), (2022, "zq"))
    )
    assert len(prepared(first, second).table.frame) == 2


def test_a_survey_with_too_many_species_keeps_the_commonest_and_the_one_asked_for():
    rare = LONG.sample(1100, replace=True, random_state=0).assign(
        species=[f"Taxon {i}" for i in range(1100)], catch_kg=1.5
    )
    data = prepared(pd.concat([LONG, rare]), model={"species": "Taxon 999"})
    assert (len(data.dataset.catch_columns), data.usable.catches.catch.sum()) == (201, 1.5)

"""A simulated fleet of ten vessels, one of which also fishes a ground of its own."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook
from cpue_core.comparisons.several import several_indices
from cpue_core.confidentiality.keys import KeyedTable, keyed_by, whole_fleet
from cpue_core.export.disclosure import confidentiality_notice
from cpue_core.export.exhibits import Exhibit
from cpue_core.export.supplements import bridge_supplement
from cpue_core.figures.diagnostics import implied_table
from cpue_core.figures.explore import cell_map
from cpue_core.figures.gated import gated
from cpue_core.pipeline.run import Run
from cpue_core.studies.effects import coefficients, effect_table
from cpue_core.studies.in_space import shown_regions
from cpue_core.update.bridge import bridge
from cpue_core.update.earlier_run import EarlierRun
from tests.confidentiality.planted import NAMES, table
from tests.helpers import YEAR, recipe, term

YEARS = range(2010, 2018)


def fleet(grounds=("Middle", "West", "Alone")):
    """All the vessels fish the first two grounds, at 60°E and 63°E. SKUA fishes the third, at 66°E, in even years."""
    random = np.random.default_rng(1)
    rows = [(year, vessel, place) for year in YEARS for vessel in NAMES for place in (0, 0, 0, 0, 1, 1, 1)]
    rows += [(year, "SKUA", 2) for year in YEARS[::2] for _ in range(6)]
    sets = pd.DataFrame(rows, columns=["year", "vessel", "place"])
    place = sets.pop("place")
    return sets.assign(
        ground=np.array(grounds)[place],
        lon=60 + 3 * place + random.uniform(0.1, 0.9, len(sets)),
        lat=random.uniform(-30.9, -30.1, len(sets)),
        bait=random.choice(["Squid", "Mackerel", "Sardine"], len(sets)),
        hooks=1000,
        SWO_kg=random.gamma(4, 10 + 10 * place),
    )


def both(sets, settings):
    logbook = Logbook(sets)
    return Run(logbook, settings, confidential=True), Run(logbook, settings, confidential=False)


def bridge_files(old, new):
    run = Run(Logbook(new), recipe(), confidential=True)
    earlier = EarlierRun.of(Run(Logbook(old), recipe()))
    files = bridge_supplement(run, bridge(run, earlier)).files(run)
    return {name.removesuffix(".csv"): table(content) for name, content in files.items() if name.endswith(".csv")}


def test_the_bridge_does_not_give_the_records_that_one_vessel_added():
    sets = fleet()
    tables = bridge_files(sets.query("ground != 'Alone' or year != 2012"), sets)
    revised = tables["bridge_revised"]
    assert revised[["time", "records_now"]].to_numpy().tolist() == [[2012, 76]]
    assert revised[["records_before", "nominal_change"]].isna().all(axis=None)
    before = tables["bridge"].query("step == 0").set_index("year")["n"]
    assert (before.index[before.isna()].tolist(), before[2011]) == ([2012], 70)
    assert np.isnan(tables["bridge_steps"]["records"][0])


def test_the_bridge_does_not_give_the_records_of_a_large_vessel_that_were_withdrawn():
    sets = fleet()
    large = pd.concat([sets.query("vessel == 'PETREL'")] * 4).assign(vessel="Leviathan")
    tables = bridge_files(pd.concat([sets, large]), sets)
    assert tables["bridge_revised"][["records_before", "nominal_change"]].isna().all(axis=None)
    assert tables["bridge"].query("step == 0")["n"].isna().all()


def test_the_bridge_gives_a_revision_that_two_vessels_could_not_have_made():
    sets = fleet()
    old = sets.query("ground != 'West' or year != 2017")
    revised = bridge_files(old, sets)["bridge_revised"].iloc[0]
    change = sets.query("year == 2017")["SWO_kg"].mean() / old.query("year == 2017")["SWO_kg"].mean() - 1
    assert (revised["records_before"], revised["nominal_change"]) == (40, pytest.approx(change))


@pytest.mark.parametrize("grounds", [("Middle", "West", "Alone"), ("Middle", "West", "Zed"), (10, 2, 1)])
@pytest.mark.parametrize("index", [{}, {"method": "area", "regions": "ground"}])
def test_a_lone_ground_costs_no_year_and_changes_no_fleet_number_or_order(grounds, index):
    sets = fleet(grounds)
    runs = both(sets, recipe(index=index, several={"by": "ground"}, export={"fleet": 4}))
    protected, whole = (several_indices(run).series for run in runs)
    expected = [(str(ground), 4 + sorted(grounds).index(ground)) for ground in sorted(grounds[:2])]
    assert [(one.name.removesuffix(" and thinly fished areas"), one.fleet) for one in protected] == expected
    for one, (level, number) in zip(protected, expected, strict=True):
        same = next(other for other in whole if other.name == level)
        assert same.fleet == number
        # With one trend for all regions, a pool has that trend too.
        np.testing.assert_allclose(one.table["scaled"], same.table["scaled"])
        assert one.table["year"].tolist() == list(YEARS)
        assert not {"n", "nominal", "area_share"} & set(one.table)


@pytest.mark.parametrize("regions", [{}, {"regions": "ground"}])
def test_where_the_regions_add_up_to_the_index_a_thin_one_is_pooled_with_the_smallest(regions):
    terms = YEAR, term("factor", "ground"), term("random", "year", "ground")
    index = {"method": "area", "by_cell": ["ground"], **regions}
    sets = fleet()
    run, whole = both(sets, recipe(*terms, index=index, several={"by": "ground"}))
    middle, pooled = several_indices(run).series
    truth = {one.name: one.table for one in several_indices(whole).series}
    np.testing.assert_allclose(middle.table["index"], truth["Middle"]["index"])
    assert (pooled.name, pooled.fleet) == ("West and thinly fished areas", 3)
    assert "West is given only together with areas with fewer than 3 vessels" in pooled.warnings[-1]
    if not regions:
        means = sets.query("ground != 'Middle'").groupby("year")["SWO_kg"].mean()
        np.testing.assert_allclose(pooled.table["index"], means, rtol=1e-5)
        return
    # The pool is all that the index less the other regions would give.
    shown = shown_regions(run).rows
    assert shown["region"].value_counts().to_dict() == {"Middle": 8, pooled.name: 8}
    np.testing.assert_allclose(
        (shown["index"] * shown["area_share"]).groupby(shown["year"]).sum(), run.result.table["index"]
    )
    with pytest.raises(InputError, match="would reveal the index of an area"):
        effect_table(run, "main", run.recipe.model.terms[2])


@pytest.mark.parametrize("grounds", [("Middle", "West", "Alone"), ("Middle", "East", "Zed")])
def test_no_coefficient_is_a_contrast_with_a_hidden_level(grounds):
    run = both(fleet(grounds), recipe(YEAR, term("factor", "ground")))[0]
    assert set(coefficients(run).rows["term"]) == {"year"}
    run = both(fleet(("East", "West", "Zed")), recipe(YEAR, term("factor", "ground"), term("factor", "bait")))[0]
    assert set(coefficients(run).rows["term"]) == {"year", "bait"}


def test_one_vessels_blank_ground_does_not_follow_from_the_totals():
    run = both(fleet().replace({"ground": {"Alone": None}}), recipe(several={"by": "ground"}))[0]
    assert not {"n", "nominal"} & set(several_indices(run).table(run.gate).rows)


def test_implied_trends_lose_their_weights_and_no_sound_year():
    shown = implied_table(both(fleet(), recipe())[0], "ground")
    assert shown.rows["area"].value_counts().to_dict() == {"Middle": 8, "West": 8}
    assert shown.rows["records"].isna().all()


@pytest.mark.parametrize(
    ("grounds", "dropped", "export", "is_hidden"),
    [
        (("a", "b", "c"), [], {}, True),
        (("38F1", "38F4", "38F7"), ["lon", "lat"], {}, True),
        (("a", "b", "c"), ["lon", "lat"], {"places": ["StatRec"]}, True),
        (("a", "b", "c"), ["lon", "lat"], {}, False),
    ],
)
def test_a_place_is_known_by_its_positions_its_codes_or_the_recipe(grounds, dropped, export, is_hidden):
    sets = fleet(grounds).rename(columns={"ground": "Fangplatz" if "38F1" in grounds else "StatRec"})
    name = sets.columns[2]
    run = both(sets.drop(columns=dropped), recipe(YEAR, term("factor", name), export=export))[0]
    levels = effect_table(run, "main", run.recipe.model.terms[1]).rows[name].tolist()
    assert levels == [grounds[0]] if is_hidden else levels[-1].startswith("Code ")


def test_home_grounds_are_places_although_each_vessel_keeps_to_one():
    sets = fleet()
    home = sets["vessel"].map({name: (i >= 1) + (i >= 5) for i, name in enumerate(NAMES)})
    sets = sets.drop(columns="ground").assign(Bank=home.map(dict(enumerate("abc"))), lon=60.5 + 5 * home)
    run = both(sets, recipe(YEAR, term("factor", "Bank")))[0]
    assert effect_table(run, "main", run.recipe.model.terms[1]).rows["Bank"].tolist() == ["c"]


def test_a_label_of_one_vessel_that_is_no_place_is_coded_and_shown():
    sets = fleet()
    sets.loc[sets.query("vessel == 'PETREL'").index[::3], "bait"] = "Herring"
    run = both(sets, recipe(YEAR, term("factor", "bait")))[0]
    assert len(effect_table(run, "main", run.recipe.model.terms[1]).rows) == 4


def test_a_table_by_place_whose_keys_leave_the_place_out_is_still_judged():
    run = both(fleet(), recipe())[0]
    records = run.sample.catches.records
    means = (
        pd.DataFrame({name: records[name] for name in ("year", "ground", "SWO_kg")}).groupby(["year", "ground"]).mean()
    )
    shown = run.gate.release(KeyedTable(means.reset_index(), keyed_by("year")))
    assert not shown.rows["ground"].str.startswith("Code").any()
    with pytest.raises(InputError, match="has places with fewer than 3 vessels"):
        run.gate.release(whole_fleet(means["SWO_kg"].unstack().rename(columns=str).reset_index()))


def test_a_declared_place_must_exist():
    with pytest.raises(InputError, match=r"export\.places.*Did you mean “ground”"):
        both(fleet(), recipe(export={"places": ["grounb"]}))


def test_a_map_that_is_nearly_all_hidden_is_not_drawn():
    run = both(fleet(), recipe())[0]
    assert len(Exhibit("map", lambda: cell_map(run.data, "catch", 0.5)).shown(run.gate).marks) >= 6
    with pytest.raises(InputError, match="nearly all of it is in cells with fewer than 3 vessels"):
        Exhibit("map", lambda: cell_map(run.data, "catch", 0.1, each_year=True)).shown(run.gate)


def test_with_no_vessel_column_harmless_labels_are_shown_and_a_likely_vessel_guards_the_maps():
    sets = fleet().rename(columns={"vessel": "kapal"}).assign(umpan=lambda sets: sets["bait"].str.lower())
    data = both(sets, recipe())[0].data
    assert list(data.codebook.columns) == ["kapal"]
    assert gated(cell_map(data, "catch", 1.0), data.gate).marks["lon"].tolist() == [60.5]
    assert "Vessels are counted by “kapal”" in confidentiality_notice(data)
    data = both(sets.drop(columns="kapal"), recipe())[0].data
    assert not data.codebook.columns
    assert "cannot be hidden" in gated(cell_map(data, "catch", 1.0), data.gate).note

"""The index is the whole population's. Each expected value is a simulation's truth."""

import numpy as np
import pytest

from cpue_core import InputError, analyse
from cpue_core.advice.warnings.cautions import cautions
from tests.fisheries import caught, covered, grounds
from tests.helpers import SPATIAL, YEAR, recipe, run, shared, term

FALL = np.exp(-0.2 * np.arange(8))


def one_area_falls(seed=0, edge=65, count=8000):
    """The west falls and is fished hardest. The rest, split in two, is steady."""
    random = np.random.default_rng(seed)
    frame, t = grounds(random, count)
    frame["lon"] = np.where(random.random(count) < 0.4, random.integers(60, edge, count) + 0.5, frame["lon"])
    frame["area"] = np.select([frame["lon"] < edge, frame["lon"] < 75], ["west", "middle"], "east")
    return caught(random, frame, 10 * np.where(frame["area"] == "west", FALL[t], 1))


def crossed(name, kind="interaction"):
    return YEAR, term("factor", name), term(kind, "year", name)


def warned(result, words):
    return any(words in warning for warning in cautions(result))


@pytest.mark.parametrize("family", ["tweedie", "delta-gamma"])
@pytest.mark.parametrize("kind", ["interaction", "random"])
@pytest.mark.parametrize(("method", "more"), [("area", ()), ("grid", (SPATIAL,))])
def test_areas_with_their_own_trends_count_by_their_size(family, kind, method, more):
    result = run(one_area_falls(), *crossed("area", kind), *more, family=family, index={"method": method}).result
    np.testing.assert_allclose(result.table["index"], 10 * (0.25 * FALL + 0.75), rtol=0.1)
    assert "200 fished 1° cells" in result.statement


@pytest.mark.parametrize(
    ("weights", "west", "words"),
    [
        (None, 0.25, "area of sea"),
        ("equal", 1 / 3, "equal weight"),
        ("records", 0.55, "share of all records"),
        ({"west": 9, "middle": 1, "east": 0}, 0.9, "recipe's weights"),
    ],
)
def test_the_weights_are_the_stated_ones(weights, west, words):
    index = {"level_weights": {"area": weights}} if weights else {}
    result = run(one_area_falls(), *crossed("area"), index=index).result
    np.testing.assert_allclose(result.table["index"], 10 * (west * FALL + 1 - west), rtol=0.1)
    assert words in result.statement


@pytest.mark.parametrize("kind", ["interaction", "random"])
@pytest.mark.parametrize("local", [term("factor", "block"), term("smooth", "depth", k=5), SPATIAL])
@pytest.mark.parametrize("index", [{}, {"method": "area"}, {"level_weights": {"area": {"west": 1, "rest": 3}}}])
def test_an_area_counts_by_its_abundance_whatever_term_describes_that(kind, local, index):
    random = np.random.default_rng(0)
    frame, t = grounds(random, 8000)
    frame["lon"] = np.where(random.random(8000) < 0.3, 60.5, frame["lon"])
    frame = frame.assign(area=np.where(frame["lon"] < 65, "west", "rest"), depth=50 * (frame["lon"] - 60))
    frame["block"] = frame["lon"].astype(str)
    frame = caught(random, frame, 40 * np.exp(-frame["depth"] / 400) * np.where(frame["lon"] < 65, FALL[t], 1))
    density = 2 * np.exp(-(np.arange(20) + 0.5) / 8)
    table = run(frame, *crossed("area", kind), local, index=index).result.table
    np.testing.assert_allclose(table["index"], density[:5].sum() * FALL + density[5:].sum(), rtol=0.09)


def test_a_flag_with_its_own_trend_is_all_its_vessels():
    random = np.random.default_rng(0)
    frame, t = grounds(random, 8000)
    vessel, power = frame["vessel"].str[1:].astype(int), np.tile([0.5, 1, 1.5, 3], 5)
    frame = caught(
        random, frame.assign(flag=np.where(vessel < 8, "A", "B")), 10 * power[vessel] * np.where(vessel < 8, FALL[t], 1)
    )
    table = run(frame, *crossed("flag"), term("factor", "vessel")).result.table
    np.testing.assert_allclose(table["index"], 7.5 * (FALL + 1), rtol=0.08)


def test_marginal_means_with_an_interaction_leave_out_a_level_with_no_catch():
    frame = one_area_falls().assign(SWO_kg=lambda d: d["SWO_kg"] * (d["month"] != 3))
    table = run(frame, *crossed("area"), term("factor", "month"), index={"method": "lsmeans"}).result.table
    np.testing.assert_allclose(table["index"], 10 * FALL ** (1 / 3), rtol=0.1)


@pytest.mark.parametrize("model", [{"presence_link": "cloglog"}, {"weights": "effort"}])
def test_a_delta_model_of_unequal_efforts_gives_the_density(model):
    random = np.random.default_rng(0)
    frame, t = grounds(random, 40_000)
    frame["hooks"] = random.lognormal(7, 1, len(frame)).round()
    frame["SWO_kg"] = random.gamma(3.0 * random.poisson(2 * FALL[t] * frame["hooks"] / 1000), 1)
    np.testing.assert_allclose(run(frame, family="delta-gamma", model=model).result.table["index"], 6 * FALL, rtol=0.1)


def test_weights_that_miss_a_level_are_refused():
    with pytest.raises(InputError, match=r"every level.*east, middle and west"):
        run(one_area_falls(), *crossed("area"), index={"level_weights": {"area": {"west": 1}}})


def test_a_level_is_held_only_on_request_and_then_says_so():
    result = run(one_area_falls(), *crossed("area"), index={"at": {"area": "west"}})
    np.testing.assert_allclose(result.result.table["index"], 10 * FALL, rtol=0.12)
    assert warned(result, "not that of the whole population")


@pytest.mark.parametrize("kind", ["interaction", "random"])
def test_a_gear_with_its_own_trend_does_not_follow_the_cells(kind):
    random = np.random.default_rng(1)
    frame, t = grounds(random, 8000)
    frame["gear"] = np.where(random.random(8000) < 0.8, "deep", "shallow")
    frame = caught(random, frame, 10 * np.where(frame["gear"] == "deep", FALL[t], 1))
    table = run(frame, *crossed("gear", kind), SPATIAL).result.table
    np.testing.assert_allclose(table["index"], 5 * (FALL + 1), rtol=0.13)


def test_a_number_with_its_own_trend_is_averaged_over_its_distribution():
    random = np.random.default_rng(2)
    frame, t = grounds(random, 12_000)
    frame["sst"], slopes = random.uniform(-1, 1, len(frame)), 0.3 * np.arange(1, 9)
    table = run(caught(random, frame, 10 * np.exp(slopes[t] * frame["sst"])), YEAR, term("interaction", "year", "sst"))
    np.testing.assert_allclose(table.result.table["index"], 10 * np.sinh(slopes) / slopes, rtol=0.07)


def test_random_months_are_averaged_over():
    random = np.random.default_rng(3)
    (frame, t), monthly = grounds(random, 9000), random.lognormal(0, 0.4, (8, 12))
    table = run(caught(random, frame, 10 * monthly[t, frame["month"] - 1]), *crossed("month", "random")).result.table
    np.testing.assert_allclose(table["index"], 10 * monthly.mean(axis=1), rtol=0.07)


@pytest.mark.parametrize("method", ["grid", "lsmeans"])
def test_an_empty_stratum_is_filled_additively_and_its_share_is_shown(method):
    random = np.random.default_rng(4)
    frame, t = grounds(random, 9000)
    levels = np.array([1.0, 2, 4])
    frame["gear"] = gear = random.integers(0, 3, len(frame))
    frame = caught(random, frame, 5 * levels[gear] * FALL[t])[(t != 5) | (gear != 2)]
    result = run(frame, *crossed("gear"), index={"method": method})
    mean = 2.0 if method == "lsmeans" else levels.mean()
    np.testing.assert_allclose(result.result.table["index"], 5 * mean * FALL, rtol=0.1)
    np.testing.assert_allclose(result.result.table["filled_share"], (np.arange(8) == 5) / 3)
    assert warned(result, "Up to 33% of the index's weight has no records, in 2015")


def test_a_filled_stratum_is_as_uncertain_as_the_others_differ():
    frame = one_area_falls()
    whole = run(frame, *crossed("area")).result.table
    table = run(frame[(frame["year"] != 2017) | (frame["area"] != "middle")], *crossed("area")).result.table
    assert table["se_log"][7] > 3 * whole["se_log"][7]
    assert table["upper"][7] > 10 * (0.25 * FALL[7] + 0.75)


def test_an_area_with_no_catch_counts_as_zero():
    frame = one_area_falls()
    frame.loc[frame["area"] == "east", "SWO_kg"] = 0
    table = run(frame, *crossed("area"), family="delta-gamma").result.table
    np.testing.assert_allclose(table["index"], 10 * (0.25 * FALL + 0.5), rtol=0.1)


@pytest.mark.parametrize("family", ["tweedie", "lognormal"])
def test_unfished_random_cells_count_at_their_mean(family):
    random = np.random.default_rng(5)
    frame, t = grounds(random, 40_000, 4)
    cell = ((frame["lon"] - 60.5) * 10 + frame["lat"] + 19.5).astype(int)
    density = random.lognormal(0, 0.9, (4, 200))
    frame = caught(random, frame, 20 * density[t, cell])
    if family == "lognormal":
        frame["SWO_kg"] = 20 * density[t, cell] * random.lognormal(-0.125, 0.5, len(frame))
    cells = [{"kind": "cells", "name": "cell", "size": 1}]
    settings = {"family": family, "derived": cells, "index": {"method": "area"}}
    table = run(frame[(t < 2) | (cell % 3 == 0)], YEAR, term("random", "year", "cell"), **settings).result.table
    truth = 20 * density.mean(axis=1)
    assert covered(table, truth) == 1
    assert abs((table["index"] / truth)[2:].mean() - 1) < 0.12  # counting them at the median would lose 22%


def test_a_year_that_a_region_cannot_estimate_is_no_part_of_its_scaling(monkeypatch):
    monkeypatch.setattr("cpue_core.index.standardize.LARGEST_SE", 0.1)
    frame = one_area_falls()
    frame.loc[(frame["area"] == "west") & (frame["year"] == 2012), "SWO_kg"] = 0
    index = {"method": "area", "regions": "area"}
    west = run(frame, *crossed("area"), index=index, family="lognormal").result.regions.query("region == 'west'")
    assert west.loc[west["scaled"].isna(), "year"].tolist() == [2012]
    np.testing.assert_allclose(west["scaled"], west["index"] / west["index"].mean())


def test_regions_that_share_one_trend_say_so_and_otherwise_get_their_own():
    frame, index = one_area_falls(), {"method": "area", "regions": "area"}
    assert warned(run(frame, YEAR, SPATIAL, index=index), "differ only in level")
    result = run(frame, *crossed("area"), index=index)
    regions = result.result.regions.set_index("region")["index"]
    np.testing.assert_allclose([regions["west"], regions["middle"]], [10 * FALL, np.full(8, 10)], rtol=0.14)
    assert not warned(result, "regions apart")


@pytest.mark.parametrize(
    "timed",
    [term("spatial", "lon", "lat", by="year", k=6), term("random", "year", "area"), term("interaction", "year", "x")],
)
def test_departures_from_a_trend_need_the_trend(timed):
    frame = one_area_falls(count=1000).assign(x=np.linspace(1, 2, 1000))
    with pytest.raises(InputError, match="no term for time alone"):
        run(frame, SPATIAL, timed)


@pytest.mark.parametrize("family", ["delta-lognormal", "binomial"])
def test_a_year_fished_only_where_a_catch_is_sure_gets_a_wide_interval(family):
    random = np.random.default_rng(6)
    frame, t = grounds(random, 4000)
    frame["area"] = np.where((random.random(4000) < 0.3) | (t == 4), "rich", "poor")
    present = (random.random(4000) < np.where(frame["area"] == "rich", 0.97, 0.3)) | (t == 4)
    frame = frame.assign(SWO_kg=present * random.lognormal(-0.08, 0.4, 4000))[(t != 4) | (np.cumsum(t == 4) <= 25)]
    result = run(frame, YEAR, term("factor", "area"), family=family)
    assert result.result.table["lower"][4] < 0.3 < result.result.table["upper"][4]
    assert warned(result, "weak normal prior")


@pytest.mark.parametrize("zeros", [1, 3, 10])
@pytest.mark.parametrize("season", [term("cyclic", "month"), term("factor", "month")])
def test_a_delta_model_with_very_few_zeros_gives_the_mean(zeros, season):
    random = np.random.default_rng(zeros)
    frame = grounds(random, 2400)[0].assign(SWO_kg=random.lognormal(3, 0.6, 2400) * (np.arange(2400) >= zeros))
    result = run(frame, YEAR, season, SPATIAL, term("random", "vessel"), family="delta-lognormal")
    np.testing.assert_allclose(result.result.table["index"], np.exp(3.18), rtol=0.15)
    assert len(result.deviance) == 10


def test_presence_with_an_offset_ignores_a_rise_in_effort():
    random = np.random.default_rng(7)
    frame, t = grounds(random, 16_000)
    frame["hooks"] = 500 * (t + 1)
    frame["SWO_kg"] = random.poisson(frame["hooks"] / 3000)
    for unit in (1, 1000):
        settings = {"presence_link": "cloglog", "effort_unit": unit}
        table = run(frame, family="binomial", model=settings).result.table
        np.testing.assert_allclose(table["index"], -np.expm1(-frame["hooks"].median() / 3000), rtol=0.1)
    np.testing.assert_allclose(table["nominal"], (frame["SWO_kg"] > 0).groupby(t).mean())
    assert warned(run(frame, family="delta-gamma", model=settings), "differences in effort can bias")


@pytest.mark.parametrize("k", [5, 6, 8, 10])
def test_a_species_absent_from_deep_water_fits_at_every_k(k):
    """The right value is from the list of traps."""
    model = recipe(YEAR, term("smooth", "depth", k=k), species="darkblotched_kg", model={"effort_unit": 1})
    index = analyse(shared("data/nwfsc/hauls.csv"), model).index["index"]
    assert (index > 0).all()
    assert k < 8 or index[0] == pytest.approx(9.3, rel=0.04)


def test_the_statement_is_in_the_summary():
    summary = analyse(one_area_falls(count=4000), recipe(*crossed("area"), term("random", "vessel"))).summary
    assert summary["index_statement"] == (
        "The index is the expected CPUE of SWO_kg in each year, averaged over 200 fished 1° cells (weighted by "
        "their area of sea), for a typical vessel."
    )

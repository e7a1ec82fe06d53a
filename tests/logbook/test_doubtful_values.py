"""Doubtful values reach the index's warnings with their rows, and each remedy does what it says."""

import numpy as np
import pytest

from cpue_core import Logbook, analyse
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.figures.explore import cell_map
from cpue_core.figures.render.map_style import View
from cpue_core.geo.strays import find_strays
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from tests.helpers import SPATIAL, VESSEL, YEAR, recipe, term
from tests.reading.logbooks import Tried, as_csv, fishery, mean_rates

SETS = fishery().rename(columns={"work": "hours", "amount": "ling_kg"}).drop(columns="other")
TRUTH = mean_rates(SETS, "ling_kg", "hours")


def model(*terms, **sections):
    return recipe(YEAR, *terms, species="ling_kg", family="gamma", model={"effort_unit": 1}, **sections)


def remedied(frame, given, label):
    logbook = Logbook(as_csv(frame))
    (warning,) = data_warnings(Preparation(logbook, given))
    return Run(logbook, warning.remedies[label](given))


def test_a_lost_sign_is_named_and_can_be_mended_or_filtered():
    frame = SETS.copy()
    frame.loc[[84, 90, 101], "lon"] *= -1
    assert "longitude probably lacks its minus sign on 3 records (rows 86, 92 and 103)" in Tried(frame).warnings
    mended = remedied(frame, model(SPATIAL), "Read every longitude as west")
    np.testing.assert_allclose(mended.result.table["index"], analyse(SETS, model(SPATIAL)).index["index"])
    assert len(remedied(frame, model(SPATIAL), "Filter out doubtful positions").sample.catches.catch) == 147


def test_a_whole_year_or_a_whole_column_without_its_sign():
    one_year = SETS.assign(lat=SETS["lat"].where(SETS["year"] != 2022, -SETS["lat"]))
    assert "latitude probably lacks its minus sign on 50 records" in Tried(one_year).warnings
    unsigned = SETS.assign(lon=-SETS["lon"] - 15, lat=SETS["lat"] + 14)
    assert "would be at sea if the longitudes were west" in Tried(unsigned).warnings


@pytest.mark.parametrize(("lon", "lat", "where"), [(-160, 10, "far from the rest"), (-100, 40, "well inland")])
@pytest.mark.parametrize("method", ["grid", "area"])
def test_one_stray_position_is_not_in_the_grid_or_on_the_map(lon, lat, where, method):
    frame = SETS.copy()
    frame.loc[7, ["lon", "lat"]] = lon, lat
    result = Run(Logbook(as_csv(frame)), model(SPATIAL, index={"method": method}))
    assert f"The position is {where}" in " ".join(cautions(result))
    assert "(row 9)" in " ".join(cautions(result))
    cells = len(set(zip(SETS["lon"] // 1, SETS["lat"] // 1, strict=True)))
    assert f"{cells} " in result.result.statement
    view = View.of(cell_map(result.data, "effort", 1.0))
    assert -145 < view.west < view.east < -135
    if where != "well inland":
        real = remedied(frame, model(SPATIAL, index={"method": method}), "They are real positions")
        assert f"{cells + 1} " in real.result.statement


@pytest.mark.parametrize(
    "grounds",
    [
        [(-140, 31, 100), (-100, -20, 50)],  # two real grounds
        [(33, -1, 150)],  # a lake
        [(179.5, -20, 100), (-179.5, -20, 5)],  # the date line
    ],
)
def test_real_fisheries_have_no_strays(grounds):
    random = np.random.default_rng(0)
    lon, lat = np.concatenate([random.uniform(-0.4, 0.4, (n, 2)) + np.array([x, y]) for x, y, n in grounds]).T
    found = find_strays(lon, lat)
    assert (found.any.sum(), found.mirrored) == (0, {})


def test_a_code_in_a_covariate_has_its_rows_and_a_filter():
    frame = SETS.assign(depth=np.arange(150) % 40 + 50.0)
    frame.loc[[3, 4], "depth"] = -9
    given = model(term("linear", "depth"))
    assert "“depth” is -9 on 2 records (rows 5 and 6)" in " ".join(analyse(as_csv(frame), given).warnings)
    assert len(remedied(frame, given, "Filter out depth = -9").sample.catches.catch) == 148


def test_a_year_with_no_vessel_stays_in_the_index():
    vessels = np.random.default_rng(0).choice(list("ABCDEF"), 150)
    frame = SETS.assign(vessel=np.where((SETS["year"] == 2021), None, vessels))
    tried = Tried(frame)
    assert tried.gives(TRUTH)
    assert ("vessel" in tried.recipe.model.covariates, "most or all of 2021" in tried.warnings) == (True, True)
    # One unknown vessel cannot make its year look surer than a year of six vessels.
    assert tried.analysis.index["se_log"].idxmax() == 0
    stored = analyse(frame, model(VESSEL))
    assert "The index has no value for 2021" in " ".join(stored.warnings)
    kept = remedied(frame, model(VESSEL), "Keep 2021, with an unknown vessel")
    np.testing.assert_allclose(kept.result.table["nominal"], TRUTH)


def test_a_starting_model_leaves_out_a_term_that_would_cost_a_year():
    frame = SETS.drop(SETS.index[8:50]).assign(lat=lambda sets: sets["lat"].where(sets["year"] > 2021))
    assert len(Tried(frame).nominal) == 3


def test_a_year_that_a_filter_removes_is_named_unless_the_filter_is_on_time():
    frame = SETS.assign(gear=np.where(SETS["year"] == 2022, "net", "line"))
    by_gear, by_year = (
        {"kind": "keep", "column": "gear", "values": ["line"]},
        {"kind": "range", "column": "year", "min": 2022},
    )
    assert "no value for 2022" in " ".join(analyse(frame, model(filters=[by_gear])).warnings)
    assert "no value for" not in " ".join(analyse(frame, model(filters=[by_year])).warnings)

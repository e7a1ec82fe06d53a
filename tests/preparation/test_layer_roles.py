"""A layer in the index, against a simulation: a sea warms, and the stock's density follows its temperature alone."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook
from cpue_core.advice.terms.covariate_roles import is_advisable
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.simulate.layers import netcdf_layer
from tests.helpers import YEAR, assert_same_index, recipe, refit_in_r, term

LON, LAT = np.arange(10.5, 16), np.arange(-39.5, -36)
MONTHS = np.arange("2010-01", "2016-01", dtype="datetime64[M]")
STEP = np.arange(72)[:, None, None]
# The east warms fastest, so holding any one temperature would not give the trend.
SST = 18 + 2 * np.cos(STEP * np.pi / 6) + (LAT[:, None] + 38) + STEP // 12 * 0.15 * (LON - 10)
SLOPE = 0.25
GRID = pd.DataFrame({"lon": np.tile(LON, 4), "lat": np.repeat(LAT, 6)})
LINEAR = term("linear", "sst")


def simulated_sets(count=1500):
    random = np.random.default_rng(1)
    step = 12 * random.integers(6, size=count) + random.integers(3, size=count)
    row, column = random.integers(4, size=count), random.integers(6, size=count)
    catch = np.exp(SLOPE * SST[step, row, column]) * random.gamma(400, 1 / 400, count)
    dates = (MONTHS[step].astype("datetime64[D]") + 14).astype(str)
    return pd.DataFrame({"date": dates, "lon": LON[column] + 0.2, "lat": LAT[row], "hooks": 1000, "SWO_kg": catch})


SETS = simulated_sets()


def truth():
    """The mean density of each year in January to March, when the fleet fishes, as a ratio to its mean."""
    density = np.exp(SLOPE * SST).reshape(6, 12, 4, 6)[:, :3].mean(axis=(1, 2, 3))
    return density / density.mean()


def fitted(role, *terms, sst=SST, grid=None, derived=(), **sections):
    layer = netcdf_layer(LON, LAT, sst, MONTHS[: len(sst)])
    rules = [{"kind": "layer", "name": "sst", "file": "sst.nc", "role": role}, *derived]
    settings = recipe(YEAR, *(terms or [LINEAR]), family="gamma", derived=rules, **sections)
    return Run(Logbook(SETS, ("sst.nc", layer)), settings, grid=None if grid is None else source_of(grid))


@pytest.mark.parametrize("grid", [None, GRID])
def test_density_keeps_the_true_trend_and_catchability_removes_it(grid):
    density = fitted("density", grid=grid)
    catchability = fitted("catchability", grid=grid)
    assert truth()[-1] > 1.8 * truth()[0]
    np.testing.assert_allclose(density.result.table["scaled"], truth(), rtol=0.01)
    np.testing.assert_allclose(catchability.result.table["scaled"], 1, rtol=0.01)
    assert "each cell's own sst in that year" in density.result.statement
    assert "at sst = " in catchability.result.statement
    assert not is_advisable(density.data, ("sst",))
    assert is_advisable(catchability.data, ("sst",))


def test_a_formula_of_a_density_layer_follows_it():
    fahrenheit = {"kind": "formula", "name": "warmth", "expression": "1.8 * sst + 32"}
    run = fitted("density", term("linear", "warmth"), derived=[fahrenheit])
    np.testing.assert_allclose(run.result.table["scaled"], truth(), rtol=0.01)


def test_mgcv_gives_the_same_index(tmp_path):
    run = fitted("density", term("smooth", "sst", k=4))
    assert_same_index(run.result.table, refit_in_r(run, tmp_path))


def test_cells_that_lack_a_value_are_left_out_if_few_and_otherwise_refused():
    beyond = GRID.query("lon > 15").assign(lon=16.5)
    run = fitted("density", grid=pd.concat([GRID, beyond.head(1)]))
    np.testing.assert_allclose(run.result.table["scaled"], truth(), rtol=0.01)
    assert "for 1 cell of the index, with 4.0% of its weight" in " ".join(run.result.warnings)
    with pytest.raises(InputError, match="for 4 cells of the index"):
        fitted("density", grid=pd.concat([GRID, beyond]))


def test_a_layer_that_ends_within_a_season_gives_no_mean_for_it():
    with pytest.raises(InputError, match="whole fishing season of 2015"):
        fitted("density", sst=SST[:61])


def test_least_squares_means_do_not_remove_a_density_trend_in_silence():
    with pytest.raises(InputError, match="would hold it at one value"):
        fitted("density", index={"method": "lsmeans"})


def test_catchability_does_not_follow_the_cells_even_when_asked():
    run = fitted("catchability", index={"method": "area", "by_cell": ["sst"]})
    np.testing.assert_allclose(run.result.table["scaled"], 1, rtol=0.01)
    assert "sst is declared to affect catchability" in " ".join(run.result.warnings)


@pytest.mark.parametrize("year_starts", [1, 7])
def test_a_monthly_index_has_each_months_own_temperature(year_starts):
    layer = "sst.nc", netcdf_layer(LON, LAT, SST, MONTHS)
    rules = [{"kind": "layer", "name": "sst", "file": "sst.nc", "role": "density"}]
    terms = term("factor", "year_month"), LINEAR
    run = Run(Logbook(SETS, layer), recipe(*terms, family="gamma", derived=rules, time={"year_starts": year_starts}))
    density = np.exp(SLOPE * SST).mean(axis=(1, 2)).reshape(6, 12)[:, :3].ravel()
    np.testing.assert_allclose(run.result.table["scaled"], density / density.mean(), rtol=0.02)


def test_a_fishing_year_has_the_temperature_of_its_own_months():
    run = fitted("density", time={"year_starts": 7})
    assert list(run.result.table["year"]) == list(range(2009, 2015))
    np.testing.assert_allclose(run.result.table["scaled"], truth(), rtol=0.01)


def test_a_grid_by_fishing_year_serves_a_monthly_index():
    grid = pd.DataFrame({"year": range(2009, 2015)}).merge(GRID, how="cross")
    layer = "sst.nc", netcdf_layer(LON, LAT, SST[0])
    rules = [{"kind": "layer", "name": "sst", "file": "sst.nc", "role": "density"}]
    settings = recipe(term("factor", "year_month"), LINEAR, family="gamma", derived=rules, time={"year_starts": 7})
    places = Run(Logbook(SETS, layer), settings, grid=source_of(grid)).result.rows.places
    np.testing.assert_allclose(places.covariates["sst"], SST[0].ravel())

"""A prediction grid of the user's own."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, analyse
from cpue_core.advice.warnings.cautions import cautions
from tests.fields.stocks import SMALL, fitted, moving_sets
from tests.helpers import SPATIAL, YEAR, assert_same_index, recipe, refit_in_r, term, text_file

DEPTH, SST, ZONE = term("linear", "depth"), term("linear", "sst"), term("factor", "zone")


def placed(rows):
    return rows.assign(depth=100 + 10 * (rows["lon"] - 55), zone=np.where(rows["lat"] > -28, "North", "South"))


SETS = placed(moving_sets()).assign(sst=np.random.default_rng(0).normal(20, 2, 2400))
GRID = placed(SMALL.grid())
YEARS = pd.DataFrame({"year": range(2010, 2016)})


def test_covariates_follow_the_cell_and_the_year():
    grid = YEARS.merge(GRID, how="cross").assign(sst=lambda cells: 18 + (cells["year"] - 2010) * 0.5 + cells["lat"] % 2)
    run = fitted(
        SETS,
        YEAR,
        DEPTH,
        SST,
        ZONE,
        grid=grid.sample(frac=1, random_state=0).assign(zone=lambda g: g["zone"].str.lower()),
    )
    fit = run.fits[0].fit
    year, depth, sst, zone = (fit.beta[span] for span in fit.layout.spans[1:])
    eta = fit.beta[0] + year[grid["year"] - 2010] + zone[(grid["zone"] == "South").astype(int)]
    for slope, name in ((depth, "depth"), (sst, "sst")):
        eta = eta + slope * (grid[name] - SETS[name].mean()) / SETS[name].std(ddof=0)
    expected = (np.exp(eta) * grid["area"]).groupby(grid["year"]).sum() / GRID["area"].sum()
    np.testing.assert_allclose(run.result.table["index"], expected, rtol=1e-9)


def test_mgcv_gives_the_same_index_on_the_grid(tmp_path):
    run = fitted(SETS, YEAR, SPATIAL, ZONE, term("factor", "month"), grid=GRID)
    assert_same_index(run.result.table, refit_in_r(run, tmp_path))


def test_the_summary_and_the_recipe_name_the_grid():
    grid = text_file(GRID.to_csv(index=False), "stock.csv")
    analysis = analyse(SETS, recipe(YEAR, SPATIAL), grid)
    assert analysis.summary["grid"] == {
        "name": "stock.csv",
        "sha256": hashlib.sha256(grid[1]).hexdigest(),
        "cells": 260,
    }
    assert "the 260 cells of stock.csv (weighted by their areas)" in analysis.summary["index_statement"]
    with pytest.raises(InputError, match=r"prediction grid stock\.csv, and none is given"):
        analyse(SETS, analysis.recipe)


def outline(*rings):
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": rings}}
    return text_file(json.dumps({"type": "FeatureCollection", "features": [feature]}), "stock.geojson")


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def box_area(west, south, east, north):
    return 6371**2 * np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def test_an_outline_with_a_hole_and_across_the_date_line():
    grid = fitted(SETS, YEAR, SPATIAL, grid=outline(box(56, -34, 70.4, -24), box(60, -30, 62, -28))).grid
    assert grid.area.sum() == pytest.approx(box_area(56, -34, 70.4, -24) - box_area(60, -30, 62, -28))
    pacific = SETS.assign(lon=(SETS["lon"] + 300) % 360 - 180)
    grid = fitted(pacific, YEAR, SPATIAL, grid=outline(box(177, -28, -170, -24))).grid
    assert grid.area.sum() == pytest.approx(box_area(177, -28, 190, -24), rel=1e-3)


def test_derived_areas_are_made_for_the_grid_too():
    derived = [{"kind": "areas", "name": "band", "lat_breaks": [-28]}]
    by_rule = fitted(
        SETS,
        YEAR,
        term("factor", "band"),
        grid=GRID[["lon", "lat", "area"]],
        derived=derived,
        index={"regions": "band"},
    )
    np.testing.assert_allclose(
        by_rule.result.table["index"], fitted(SETS, YEAR, ZONE, grid=GRID).result.table["index"], rtol=1e-2
    )
    assert by_rule.result.regions["region"].nunique() == 2


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (GRID.drop(columns="depth"), "no column “depth”, which differs from place to place"),
        (GRID.drop(columns="lon"), "needs the columns lon and lat"),
        (GRID.assign(lat=-GRID["lat"]), r"100% of the grid .* km from any record"),
        (GRID.assign(depth=-GRID["depth"]), "outside the records' range"),
        (GRID.assign(depth=GRID["depth"].where(GRID.index > 2)), "blank or unreadable on 3 rows"),
        (GRID.assign(depth=GRID["depth"].where(GRID.index > 1, -999)), "code for unknown"),
        (YEARS.merge(GRID, how="cross").assign(quarter=1), "has quarters, but the index is annual"),
        (GRID.rename(columns={"area": "Shape_Area"}).assign(sea_area=5), "could each be the cells' area"),
        (GRID.assign(zone="East"), "East, which no record"),
        (GRID.assign(area=-1.0), "Give every cell its area"),
        (pd.concat([GRID, GRID.head(2)]), "a position again on 2 rows"),
        (YEARS.tail(5).merge(GRID, how="cross"), "lacks some or all of its cells in 2010"),
        (text_file('{"type": "Point", "coordinates": [60, -30]}'), "not GeoJSON with a polygon"),
        (outline(box(5e5, 6e6, 6e5, 7e6)), "not in degrees"),
    ],
)
def test_a_grid_that_does_not_suit_says_why(grid, message):
    with pytest.raises(InputError, match=message):
        fitted(SETS, YEAR, DEPTH, ZONE, grid=grid)


def test_what_is_assumed_of_a_grid_is_said():
    wide = pd.concat([GRID, GRID.query("lat > -24").assign(lat=lambda cells: cells["lat"] + 12)])
    warnings = " ".join(cautions(fitted(SETS, YEAR, SPATIAL, SST, grid=wide.drop(columns="area"))))
    assert all(
        text in warnings
        for text in ("no column “sst”, so that is held", "13% of the grid", "every cell has equal weight")
    )


def test_the_cells_areas_are_told_from_area_codes_under_any_header():
    def coded(rows):
        return rows.assign(area=np.where(rows["lon"] < 65, 1, 9))

    sets, sizes = coded(SETS), np.where(GRID["lat"] > -28, 5.0, 0.5) * (GRID.index > 3)
    grid = fitted(sets, YEAR, SPATIAL, grid=coded(GRID).assign(Area_in_survey_km2=sizes)).grid
    assert grid.area.tolist() == sizes[4:].tolist()  # cells with no area are not in the grid
    assert fitted(sets, YEAR, SPATIAL, grid=coded(GRID)).grid.area is None

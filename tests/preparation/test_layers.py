"""Sampling a gridded layer. Each layer's value is a formula of its cell and time, which gives the expected value."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from streamlit.testing.v1 import AppTest

from cpue_core import InputError, Logbook, Recipe
from cpue_core.geo.raster import Raster
from cpue_core.logbook.spatial import describe_in_full, warnings_about
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.limits import SizeLimits
from cpue_core.simulate.layers import netcdf_layer
from pages.shared.workspace import Workspace
from tests.helpers import prepared, text_file

RULE = {"kind": "layer", "name": "sst", "file": "layer", "role": "density"}
LON = ([10.5, 11.5], {"units": "degrees_east"})
LAT = ([-30.5, -29.5], {"units": "degrees_north"})
NAN = np.nan


def netcdf(axes, values, file_format="NETCDF4", dtype="f4", **attributes):
    file = netCDF4.Dataset("layer", "w", memory=1, format=file_format)
    for name, (points, settings) in axes.items():
        file.createDimension(name, len(points))
        axis = file.createVariable(name, "f8" if name == "time" else "f4", (name,))
        axis.setncatts(settings)
        axis[:] = points
    variable = file.createVariable("sst", dtype, tuple(axes), fill_value=attributes.pop("fill", None))
    variable[:] = np.broadcast_to(values, variable.shape)
    variable.setncatts(attributes)
    return bytes(file.close())


def numbered_steps(points, **settings):
    return netcdf({"time": (points, settings), "lat": LAT, "lon": LON}, np.arange(len(points))[:, None, None])


def logbook(lon=10.2, lat=-30.2, **times):
    columns = {"lon": lon, "lat": lat, **(times or {"date": "2015-01-20"})}
    return pd.DataFrame(
        {name: np.atleast_1d(v) for name, v in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)}
    ).assign(hooks=1000, SWO_kg=5.0)


def sampled(layer, records, sections=None, **keys):
    content = layer.to_csv(index=False).encode() if isinstance(layer, pd.DataFrame) else layer
    return prepared(records, ("layer", content), derived=[RULE | keys], **(sections or {}))


def check(data, expected):
    np.testing.assert_allclose(data.selection.records["sst"], expected, rtol=1e-6)


def said(data):
    rule = data.recipe.derived[0]
    return " ".join([describe_in_full(data.dataset, rule), *warnings_about(data.dataset, rule)])


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_global_layer_from_0_to_360_with_falling_latitudes_in_any_order(file_format):
    lon, lat = np.arange(5.0, 360, 10), np.arange(85.0, -90, -10)
    layer = netcdf({"longitude": (lon, {}), "latitude": (lat, {})}, 1000 * lon[:, None] + lat, file_format)
    records = logbook([-0.1, 0.1, 179.9, -179.9, 20], [-31, 31, 1, -1, 40])
    check(sampled(layer, records), [355_000 - 35, 5_035, 175_005, 185_000 - 5, 25_045])


@pytest.mark.parametrize("lon", [[178.5, 179.5, 180.5], [178.5, 179.5, -179.5], [-181.5, -180.5, -179.5]])
def test_a_layer_across_the_date_line_ends_at_its_edges(lon):
    data = sampled(netcdf_layer(lon, LAT[0], [[1, 2, 3]] * 2), logbook([177.9, 178.1, 179.9, 180, -179.1, -178.9]))
    check(data, [NAN, 1, 2, 3, 3, NAN])
    assert "blank on 2 records: 2 outside the layer's area (178°E to 179°W" in said(data)
    assert "cells of 1° × 1°" in said(data)


def test_uneven_cells_meet_halfway():
    check(
        sampled(netcdf_layer([10, 11, 15], LAT[0], [[1, 2, 3]] * 2), logbook([10.4, 12.9, 13.1, 17.1])), [1, 2, 3, NAN]
    )


@pytest.mark.parametrize("valid", [np.array([-300, 4500], "i2"), np.array([270, 318], "f4")])
def test_packed_values_are_unpacked_and_kelvin_is_only_mentioned(valid):
    packing = {"scale_factor": 0.01, "add_offset": 273.15, "fill": -32768, "missing_value": np.int16(999)}
    values = [[2000, -32768], [999, 9000]]
    layer = netcdf({"lat": LAT, "lon": LON}, values, dtype="i2", units="K", valid_range=valid, **packing)
    data = sampled(layer, logbook([10.2, 11.2, 10.2, 11.2], [-30.2, -30.2, -29.2, -29.2]))
    check(data, [293.15, NAN, NAN, NAN])
    assert "3 in a cell with no value" in said(data)
    assert "sst is in kelvin" in said(data)


@pytest.mark.parametrize(
    ("points", "settings"),
    [
        ([0, 31, 59], {"units": "days since 2015-01-01"}),
        (24 * np.array([30, 58, 89]), {"units": "hours since 2015-1-1 00:00:0.0"}),
        (1420070400 + 86400 * np.array([15, 45, 74]), {"units": "seconds since 1970-01-01T00:00:00Z"}),
        ([660.5, 661.5, 662.5], {"units": "months since 1960-01-01"}),
        (165 * 365 + np.array([15, 45, 74]), {"units": "days since 1850-01-01", "calendar": "noleap"}),
        (165 * 360 + np.array([29, 59, 89]), {"units": "days since 1850-01-01", "calendar": "360_day"}),
        ([201501, 201502, 201503], {}),
    ],
)
def test_a_monthly_step_is_its_calendar_month_wherever_it_is_stamped(points, settings):
    dates = ["2014-12-31", "2015-01-01", "2015-01-31", "2015-02-01", "2015-03-31", "2015-04-01"]
    data = sampled(numbered_steps(points, **settings), logbook(date=dates))
    check(data, [NAN, 0, 0, 1, 2, NAN])
    assert "2 outside the layer's time (monthly, from 2015-01-01 to 2015-03-31)" in said(data)


def test_a_missing_month_is_blank_and_not_its_neighbour():
    layer = numbered_steps([14, 45, 104], units="days since 2015-01-01")
    check(sampled(layer, logbook(date=["2015-02-28", "2015-03-01", "2015-04-01"])), [1, NAN, 2])


def test_a_record_with_no_day_gets_the_mean_of_its_period():
    daily = numbered_steps(np.arange(400) + 0.5, units="days since 2015-01-01")
    check(sampled(daily, logbook(date=["2015-01-01", "2015-02-01"])), [0, 31])
    check(sampled(daily, logbook(year=[2015, 2015, 2016], month=[1, 2, 2])), [15, 44.5, NAN])
    check(sampled(daily, logbook(year=[2015, 2016])), [182, NAN])


def test_a_fishing_year_does_not_move_the_months():
    monthly = numbered_steps(np.arange(24), units="months since 2015-01-01")
    data = sampled(
        monthly, logbook(year=[2015, 2016], month=[8, 2]), {"time": {"year_starts": 7, "year_column": "calendar"}}
    )
    check(data, [7, 13])


@pytest.mark.parametrize(
    ("layer", "keys"),
    [
        (lambda: numbered_steps(np.arange(12) + 0.5, units="months since 0000-01-01"), {}),
        (lambda: numbered_steps(15 + 30.4 * np.arange(12), units="days since 0001-01-01"), {}),
        (lambda: numbered_steps(15 + 30.4 * np.arange(12), units="days since 2000-01-01"), {"climatology": True}),
        (lambda: netcdf({"month": (range(1, 13), {}), "y": LAT, "x": LON}, np.arange(12)[:, None, None]), {}),
    ],
)
def test_a_climatology_serves_every_year(layer, keys):
    check(sampled(layer(), logbook(date=["1995-01-31", "2016-02-29", "2020-12-31"]), **keys), [0, 1, 11])


def test_the_surface_is_read_unless_a_depth_is_given():
    layer = netcdf({"lat": LAT, "depth": ([100, 50, 0.5], {"units": "m"}), "lon": LON}, np.array([[12], [15], [20]]))
    data = sampled(layer, logbook())
    check(data, [20])
    assert "a depth of 0.5 m, the level nearest to the surface" in said(data)
    check(sampled(layer, logbook(), depth=60), [15])
    with pytest.raises(InputError, match="deepest level of layer is 100"):
        sampled(layer, logbook(), depth=500).selection.require_records()


CELLS = pd.DataFrame({"lon": [10.5, 11.5, 14.5] * 2, "lat": [-30.5] * 3 + [-29.5] * 3, "sst": np.arange(6) + 20.5})


def test_a_table_of_cells_does_not_stretch_over_the_cells_that_it_leaves_out():
    check(sampled(CELLS, logbook([11.9, 12.1, 14.1], [-30.2, -30.2, -29.2])), [21.5, NAN, 25.5])


@pytest.mark.parametrize(
    "times",
    [
        {"year": [2015, 2016]},
        {"year": [2015, 2016], "month": [1, 2]},
        {"month": [1, 2]},
        {"date": ["2015-01-20", "2015-01-21"]},
    ],
)
def test_a_table_of_cells_by_time(times):
    table = pd.DataFrame(times).assign(step=[0, 10]).merge(CELLS, how="cross")
    table["sst"] += table.pop("step")
    later = "2015-01-21" if "date" in times else "2016-02-20"
    check(sampled(table, logbook(date=["2015-01-20", later])), [20.5, 30.5])


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (CELLS.assign(chl=0.3), "has 2 variables. Which should be sampled.* “sst” and “chl”"),
        (pd.concat([CELLS, CELLS.assign(sst=1.5)]), "different values of “sst” for the same cell"),
        (CELLS.assign(lat=-CELLS["lat"]), "No record gets a value"),
        (CELLS.drop(columns="lat"), "must be NetCDF, or a table"),
        (b"\x89HDF\r\n\x1a\n cut off", "damaged or cut off"),
    ],
)
def test_a_layer_that_does_not_suit_says_why(layer, message):
    with pytest.raises(InputError, match=message):
        sampled(layer, logbook()).selection.require_records()


def test_the_unpacked_size_is_held_to_the_limits():
    layer = netcdf_layer(np.arange(50), np.arange(-50, 0), np.zeros((50, 50)))
    limited = Logbook(logbook(), ("layer", layer), limits=SizeLimits(cells=2000))
    with pytest.raises(InputError, match="2,500 values, and the limit is 2,000"):
        Preparation(limited, Recipe.from_dict({"derived": [RULE]})).selection.require_records()


def test_a_new_filter_does_not_sample_again(monkeypatch):
    data = sampled(CELLS, logbook([10.2, 11.2]))
    check(data, [20.5, 21.5])
    monkeypatch.delattr(Raster, "sample")
    filtered = data.given.changed(filters=[{"kind": "range", "column": "sst", "min": 21}])
    check(Preparation(data.logbook, filtered), [21.5])


def test_the_form_offers_a_layer_that_came_with_the_logbook():
    def page():
        from pages.panels.filters.spatial_forms import FORMS
        from pages.shared.workspace import workspace

        FORMS["layer"][1](workspace())

    space = Workspace()
    space.open_files(
        [
            text_file(logbook([10.2, 11.2]).to_csv(index=False)),
            ("sst.nc", netcdf_layer(LON[0], LAT[0], [[1, 2], [3, 4]])),
        ]
    )
    app = AppTest.from_function(page, default_timeout=60)
    app.session_state["workspace"] = space
    app.run().radio[0].set_value("catchability")
    next(button for button in app.button if button.label == "Add column").click().run()
    assert space.recipe.derived[0].role == "catchability"
    check(space.data(), [1, 2])
    assert not app.button(key="another layer").click().run().radio

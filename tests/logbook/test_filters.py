import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Recipe
from cpue_core.geo.land import sea_area
from cpue_core.logbook.summaries import by_cell, by_year
from tests.helpers import prepared


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        (
            {"kind": "range", "column": "effort", "above": 1200, "max": 1500},
            lambda d: (d.hooks > 1200) & (d.hooks <= 1500),
        ),
        (
            {"kind": "range", "column": "hooks", "min": 1200, "below": 1500},
            lambda d: (d.hooks >= 1200) & (d.hooks < 1500),
        ),
        ({"kind": "keep", "column": "year", "values": [2011, "2013"]}, lambda d: d.year.isin([2011, 2013])),
        ({"kind": "drop", "column": "flag", "values": ["JPN"]}, lambda d: d.flag != "JPN"),
        (
            {"kind": "dates", "start": "2012-03-15", "end": "2012-06-15"},
            lambda d: (d.year == 2012) & d.month.between(3, 6),
        ),
        ({"kind": "vessels", "min_years": 6}, lambda d: d.groupby("vessel").year.transform("nunique") >= 6),
        ({"kind": "vessels", "min_records": 30}, lambda d: d.groupby("vessel").year.transform("size") >= 30),
        (
            {"kind": "cells", "size": 2, "min_records": 50},
            lambda d: d.groupby([d.lon // 2, d.lat // 2]).year.transform("size") >= 50,
        ),
    ],
)
def test_each_filter_keeps_what_it_says_and_counts_the_rest(sets, rule, kept):
    selection, expected = prepared(sets.assign(day=15), filters=[rule]).selection, kept(sets)
    assert 0 < expected.sum() < len(sets)
    assert selection.records.rows.tolist() == sets.index[expected].tolist()
    step = selection.step_table().iloc[-1]
    assert (step["records_removed"], step["effort_removed"]) == ((~expected).sum(), sets["hooks"][~expected].sum())


def kept_longitudes(longitudes, rule):
    frame = pd.DataFrame({"year": 2011, "lat": -38.0, "lon": longitudes, "SWO": 1})
    return frame["lon"][prepared(frame, filters=[rule]).selection.records.rows].tolist()


def test_the_two_conventions_share_no_record():
    assert kept_longitudes([-40, 19.9, 20, 90], {"kind": "convention", "area": "ICCAT"}) == [-40, 19.9]
    assert kept_longitudes([-40, 19.9, 20, 90], {"kind": "convention", "area": "IOTC"}) == [20, 90]


@pytest.mark.parametrize(
    ("bounds", "kept"),
    [
        ({"min": 170, "max": -170}, [175, -175]),
        ({"min": 170, "max": 190}, [175, -175]),
        ({"min": 170}, [175, -175, -150]),
        ({"max": -170}, [150, 175, -175]),
        ({"below": 180}, [150, 175]),
    ],
)
def test_a_longitude_range_runs_eastwards_across_the_date_line(bounds, kept):
    assert kept_longitudes([150, 175, -175, -150], {"kind": "range", "column": "lon", **bounds}) == kept


def test_a_misspelt_column_is_refused_by_name(sets):
    with pytest.raises(InputError, match=r"“flagg”, which is not in the logbook\. Did you mean “flag”"):
        assert prepared(sets, filters=[{"kind": "keep", "column": "flagg", "values": ["JPN"]}]).selection


def test_a_misspelt_level_is_warned_of(sets):
    warnings = prepared(sets, filters=[{"kind": "drop", "column": "flag", "values": ["JAPN"]}]).selection.warnings
    assert warnings == ["A filter names flag = “JAPN”, which no record has. Did you mean “JPN”?"]


def test_derived_columns():
    frame = pd.DataFrame(
        {
            "year": 2011,
            "lat": [-33.5, -33, -20],
            "lon": [5, 14, np.nan],
            "hooks": [999, 1000, 2500],
            "BSH_ret": [1, 2, -1],
            "BSH_disc": [0, 3, 5],
        }
    )
    rules = [
        {"kind": "sum", "name": "BSH", "columns": ["BSH_ret", "BSH_disc"]},
        {"kind": "areas", "name": "area", "lat_breaks": [-33], "lon_breaks": [6, 14]},
        {"kind": "cells", "name": "cell", "size": 5},
        {"kind": "bins", "name": "size", "column": "hooks", "breaks": [1000, 2000]},
    ]
    records = prepared(frame, derived=rules).selection.records
    assert records["BSH"].tolist() == [1, 5, -1]
    assert records["area"].dropna().tolist() == ["S of 33°S, W of 6°E", "N of 33°S, E of 14°E"]
    assert records["cell"].dropna().tolist() == ["32.5°S 7.5°E", "32.5°S 12.5°E"]
    assert records["size"].tolist() == ["under 1000", "1000 to under 2000", "2000 and over"]


def test_numbers_and_weights_are_not_added(sets):
    with pytest.raises(InputError, match="different units"):
        assert prepared(sets, derived=[{"kind": "sum", "name": "all", "columns": ["SWO_kg", "BSH_n"]}]).selection


def test_yearly_and_cell_summaries(sets):
    data = prepared(sets, model={"species": "SWO_kg"})
    years, expected = data.summary(by_year), sets.groupby("year")
    assert years["vessels"].tolist() == expected["vessel"].nunique().tolist()
    np.testing.assert_allclose(years["zero_share"], expected["SWO_kg"].agg(lambda catch: (catch == 0).mean()))
    cells = sets.groupby(["lon", "lat"]).agg(vessels=("vessel", "nunique"), effort=("hooks", "sum"))
    table = data.summary(by_cell, 1.0)
    assert table.cells.set_index(["lon", "lat"])[["vessels", "effort"]].to_dict() == cells.to_dict()


def test_sea_area_shrinks_with_latitude_and_land():
    equator, far_south, sahara, cape = sea_area(np.array([-150.0, -150, 10, 18]), np.array([0.0, -60, 20, -34]), 1.0)
    assert equator == pytest.approx(111.195**2, rel=1e-3)
    assert far_south / equator == pytest.approx(np.cos(np.radians(59.5)), rel=1e-3)
    assert sahara == 0
    assert 0.1 < cape / equator < 0.5


def test_chosen_cells_filter_and_make_regions_across_the_date_line():
    frame = pd.DataFrame({"lon": [177.0, 180, -176, -175, 177, None], "lat": [-5.0, -1, -0.1, -1, 0, -1]})
    frame = frame.assign(year=2020, hooks=1000, SWO_kg=range(6))
    cells = {"size": 5, "cells": [[177.5, -2.5], [182.5, -2.5]]}
    for kind, kept in (("inside", [0, 1, 2]), ("outside", [3, 4])):
        selection = prepared(frame, filters=[{"kind": kind, **cells}]).selection
        assert selection.records["SWO_kg"].tolist() == kept
    assert selection.steps[-1].description == "outside 2 chosen 5° cells within 5°S to 0° and 175°E to 175°W"
    regions = {"kind": "regions", "name": "stock", "size": 5, "cells": {"at": cells["cells"], "East": [[-177.5, -2.5]]}}
    data = prepared(frame, derived=[regions])
    assert data.selection.records["stock"].tolist()[:5] == ["at", "East", "East", "Elsewhere", "Elsewhere"]
    assert data.selection.records["stock"].isna().tolist()[5]
    assert Recipe.from_toml(data.recipe.to_toml()) == data.recipe

"""Areas from polygons, and a prediction grid in a projection."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile

from cpue_core import InputError, Logbook
from cpue_core.logbook.spatial import warnings_about
from cpue_core.pipeline.grid import grid_of
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.support.errors import Question
from tests.helpers import YEAR, prepared, recipe, term

RULE = {"kind": "polygons", "name": "zone", "file": "areas"}


def box(west, south, east, north):
    """Clockwise, as a shapefile's outer ring is."""
    return [[west, south], [west, north], [east, north], [east, south], [west, south]]


def geojson(**areas):
    features = [
        {
            "type": "Feature",
            "properties": {"id": 1, "Name": name},
            "geometry": {"type": "MultiPolygon", "coordinates": polygons},
        }
        for name, polygons in areas.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


class LeftOpen(io.BytesIO):
    def close(self):
        """Older versions of pyshp close the streams that they are given."""


def zipped(rings, epsg=None):
    parts = {end: LeftOpen() for end in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding="latin-1") as writer:
        writer.field("AREA", "C")
        writer.poly(rings)
        writer.record("Baía")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for end, part in parts.items():
            archive.writestr(f"folder/areas.{end}", part.getvalue())
        if epsg:
            archive.writestr("folder/areas.prj", pyproj.CRS.from_epsg(epsg).to_wkt("WKT1_ESRI"))
    return content.getvalue()


def logbook(*positions):
    return pd.DataFrame(positions, columns=["lon", "lat"]).assign(year=2015, hooks=1000, SWO_kg=5.0)


def zones(content, *positions, **keys):
    data = prepared(logbook(*positions), ("areas", content), derived=[RULE | keys])
    return list(data.selection.records["zone"]), " ".join(warnings_about(data.dataset, data.recipe.derived[0]))


def test_holes_parts_borders_and_overlaps():
    areas = geojson(
        West=[[box(10, -40, 14, -36), box(11, -39, 12, -38)], [box(20, -40, 21, -39)]],
        East=[[box(14, -40, 16, -36)]],
        Bank=[[box(15, -37, 17, -35)]],
    )
    names, said = zones(areas, (13, -37), (11.5, -38.5), (20.5, -39.5), (14, -38), (16, -38), (15.5, -36.5), (30, -38))
    assert names == ["West", "Elsewhere", "West", "East", "East", "East", "Elsewhere"]
    assert "overlap at 1 record" in said
    assert "Elsewhere on 2 records" in said


@pytest.mark.parametrize(
    "polygons",
    [
        [[box(170, -40, -170, -30)]],
        [[box(170, -40, 190, -30)]],
        [[box(170, -40, 180, -30)], [box(-180, -40, -170, -30)]],
    ],
)
def test_an_area_across_the_date_line(polygons):
    names, _ = zones(geojson(A=polygons), (175, -35), (180, -35), (-175, -35), (-165, -35), (165, -35))
    assert names == ["A", "A", "A", "Elsewhere", "Elsewhere"]


def test_a_shapefile_is_reprojected():
    # Zone 33's central meridian is 15°E, at an easting of 500 km. 45°N is at a northing of 4,982.95 km there.
    rings = [box(500e3, 4_982_950, 600e3, 5_100e3), box(520e3, 5_020e3, 560e3, 5_060e3)[::-1]]
    positions = (15.001, 45.001), (14.999, 45.001), (15.001, 44.999), (15.5, 45.5)
    assert zones(zipped(rings, 32633), *positions)[0] == ["Baía", "Elsewhere", "Elsewhere", "Elsewhere"]
    with pytest.raises(InputError, match=r"Add its \.prj file"):
        zones(zipped(rings), *positions)


def test_a_property_that_is_not_there_is_answered_with_those_that_are():
    with pytest.raises(InputError, match="set property to one of “Name” and “id”"):
        zones(geojson(A=[[box(10, -40, 14, -36)]]), (13, -37), property="code")


def test_areas_serve_a_filter_the_regions_and_an_outline():
    sets = pd.concat([logbook((10.5, -38.5), (11.5, -38.5), (12.5, -38.5)).assign(SWO_kg=[2, 6, 50])] * 4)
    sets = sets.assign(year=np.repeat([2015, 2016], 6), SWO_kg=sets["SWO_kg"] * np.repeat([0.9, 1.1, 0.9, 1.1], 3))
    areas = geojson(A=[[box(10, -39, 11, -38)]], B=[[box(11, -39, 12, -38)]])
    filters = [{"kind": "drop", "column": "zone", "values": ["Elsewhere"]}]
    settings = recipe(
        YEAR,
        term("factor", "zone"),
        family="gamma",
        derived=[RULE],
        filters=filters,
        index={"regions": "zone"},
        model={"effort_unit": 1000},
    )
    outline = source_of(("stock.zip", zipped([box(10, -39, 12, -38)], 4326)))
    run = Run(Logbook(sets, ("areas", areas)), settings, grid=outline)
    assert list(run.grid.cells["zone"]) == ["A", "B"]
    np.testing.assert_allclose(run.result.table["index"], (2 + 6) / 2, rtol=1e-6)


def projected(grid, position, **index):
    return grid_of(Preparation(Logbook(logbook(position, position)), recipe(index=index)), source_of(grid))


def squares(x, y, side):
    return pd.DataFrame({"X": x + side * np.array([0, 1, 0, 1, 3]), "Y": y + side * np.array([0, 0, 1, 1, 1])})


# The meridian's arc from the equator to 45° is 4,984,944.4 m in WGS 84, and UTM scales it by 0.9996.
NORTHING = 4984.9444 * 0.9996


@pytest.mark.parametrize(
    ("grid", "crs", "position"),
    [
        (squares(500, NORTHING, 2), "9N", (-129, 45)),
        (squares(500e3, 1000 * NORTHING, 2000).set_axis(["Easting", "Northing"], axis=1), 32609, (-129, 45)),
        (squares(500, 10_000 - NORTHING, 2).assign(utm_zone=60), None, (177, -45)),
        (squares(500, 10_000 - NORTHING, 2).assign(epsg="EPSG:32760"), None, (177, -45)),
    ],
)
def test_a_grid_in_utm_has_known_positions_and_areas(grid, crs, position):
    read = projected(grid, position, grid_crs=crs)
    np.testing.assert_allclose(read.cells.loc[0, ["lon", "lat"]].to_numpy(float), position, atol=1e-6)
    # A degree of longitude at 45° is 78.847 km.
    np.testing.assert_allclose(read.cells["lon"][1] - position[0], 2 / 0.9996 / 78.847, rtol=1e-4)
    np.testing.assert_allclose(read.area, 4)


def test_a_missing_zone_is_asked_for_with_the_logbooks_own_first():
    with pytest.raises(Question) as asked:
        projected(squares(500, NORTHING, 2), (-129, 45))
    assert asked.value.key == ("index", "grid_crs")
    assert list(asked.value.answers.values()) == ["9N", "8N", "10N"]


def test_mercators_squares_are_given_their_area_on_the_earth():
    # In web Mercator, y = R log tan(45° + lat / 2), and lengths at 60° are doubled.
    northing = 6378.137 * np.log(np.tan(np.radians(75)))
    read = projected(squares(0, northing, 2), (0, 60), grid_crs="EPSG:3857")
    np.testing.assert_allclose(read.area, 1, rtol=0.01)

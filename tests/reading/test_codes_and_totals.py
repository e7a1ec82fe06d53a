"""Total rows, positions, dates and units that look like something else. In each text, " / " ends a row."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook, Recipe
from cpue_core.advice.warnings.doubtful_values import data_warnings
from cpue_core.pipeline.preparation import Preparation
from tests.helpers import prepared, text_file
from tests.reading.logbooks import as_csv, fishery

SETS = fishery(count=60).drop(columns=["other", "lat", "lon"]).rename(columns={"work": "hours", "amount": "catch_kg"})
MODEL = {"species": "catch_kg", "family": "tweedie"}


def starting(source, **sections):
    file = text_file(source.replace(" / ", "\n") + "\n") if isinstance(source, str) else source
    file = as_csv(file) if isinstance(file, pd.DataFrame) else file
    return Preparation(Logbook(file), Recipe.from_dict(sections), starting=True)


def cycled(*values):
    return np.resize(np.array(values, object), len(SETS))


def warned(frame, **sections):
    return data_warnings(prepared(as_csv(frame), **({"model": MODEL} | sections)))


@pytest.mark.parametrize(
    "columns",
    [
        {"medida": cycled("Total", "Furcal", "Furcal"), "sst": cycled(None, 15.0, 16.0, 17.0, 18.0)},
        {"length_type": "TOTAL", "sst": cycled(None, 15.0, 16.0, 17.0)},
        {"season": cycled("Sum", "Win"), "depth": cycled(None, 30, 40, 50, 60)},
        {"navire": cycled("Total Eclipse", "Aurore", "Aurore"), "fond": cycled(None, "sable", "vase", "roche")},
        {"kind": cycled("TOTAL", "FORK"), "fork_cm": cycled(None, 80), "port": "Vigo"},
        {"kind": cycled("TOTAL", "FORK", "FORK"), "fork_cm": cycled(None, 80, 90), "fish_kg": cycled(300, 20, 30)},
        {"remarks": ["total loss of one line", *[None] * 59], "sst": [None, *[15.5] * 59]},
    ],
)
def test_a_record_that_says_total_is_kept(columns):
    table = starting(SETS.assign(**columns)).table
    assert len(table.frame) == len(SETS)
    assert "reading.total_rows" in " ".join(table.notes + table.warnings)


@pytest.mark.parametrize(
    ("rows", "catch"),
    [
        ("2012,A,900,50 / 2012,B,800,60 / 2012,Subtotal,1700,110 / 2013,A,700,30 / 2013,Subtotal,700,30", [50, 60, 30]),
        ("2012,Total,1700,110 / 2012,A,900,50 / 2012,B,800,60", [50, 60]),
        ("2012,A,900,50 / 2012,B,800,60 / 2012,C,800,5 / ,Total général,2400,100", [50, 60, 5]),
        ("2012,A,900,50 / 2013,A,800,60 / ,A total,1700,110 / 2012,B,10,5 / ,B total,10,5", [50, 60, 5]),
        ("2012,Total Eclipse,900,50 / 2012,B,800,60 / 2012,B,800,5 / ,Total,2500,115", [50, 60, 5]),
        ("2012,A,900,50 / 2012,B,800,60 / Suma,,,110", [50, 60]),
    ],
)
def test_a_total_is_left_out(rows, catch):
    assert starting(f"year,vessel,hooks,SWO / {rows}").table.frame["SWO"].tolist() == catch


@pytest.mark.parametrize(("answer", "last", "count"), [("keep", "1700,110", 3), ("drop", "5,7", 2)])
def test_the_recipe_decides_about_totals(answer, last, count):
    text = f"year,vessel,hooks,SWO / 2012,A,900,50 / 2012,B,800,60 / 2012,Total,{last}"
    assert len(starting(text, reading={"total_rows": answer}).table.frame) == count


@pytest.mark.parametrize(
    ("header", "cells", "reading", "expected"),
    [
        ("lon", [-175, -187.5], {}, [-175, 172.5]),
        ("lon", [-200, -210], {}, [160, 150]),
        ("lon", ["175W", "187 30W"], {}, [-175, 172.5]),
        ("Longitud Oeste", [175, 187.5], {}, [-175, 172.5]),
        ("lon", [175, 187.5], {"lon_side": "W"}, [-175, 172.5]),
        ("lon", [175, 187.5], {}, [175, -172.5]),
        ("lon", [-175, -176, -999], {}, [-175, -176, np.nan]),
        ("lon", [*[-20.5] * 9, -205], {}, [*[-20.5] * 9, np.nan]),
    ],
)
def test_longitudes_past_the_date_line(header, cells, reading, expected):
    frame = SETS.head(len(cells)).assign(lat=-40.5, **{header: cells})
    np.testing.assert_allclose(starting(frame, reading=reading).dataset.records["lon"], expected)


@pytest.mark.parametrize(
    ("degrees", "lat", "lon"),
    [
        (120, "{}{:02d}{:02d}S", "{}{:02d}{:02d}W"),
        (20, "S{}{:02d}{:02d}", "O {:03d}{:02d}{:02d}"),
        (20, "-{}{:02d}{:02d}", "-{}{:02d}{:02d}"),
        (2, "-{}{:02d}{:02d}", "-{}{:02d}{:02d}"),
        (2, "{}{:02d}{:02d}S", "{}{:02d}{:02d}W"),
        (20, "{}.{:02d}.{:02d} S", "{}.{:02d}.{:02d} W"),
    ],
)
def test_packed_seconds(degrees, lat, lon):
    parts = [(minute, minute * 7 % 60) for minute in range(60)]
    frame = SETS.assign(
        latitud=[lat.format(34, *part) for part in parts], longitud=[lon.format(degrees, *part) for part in parts]
    )
    fractions = np.array(parts) @ [1 / 60, 1 / 3600]
    records = starting(frame).dataset.records
    np.testing.assert_allclose([records["lat"], records["lon"]], [-34 - fractions, -degrees - fractions])


def test_an_extract_without_seconds_among_those_with_them():
    frame = SETS.assign(lat=cycled("343000S", "344500S", "3415S", "-34.1"), lon="1203000W")
    assert starting(frame).dataset.records["lat"][:4].tolist() == [-34.5, -34.75, -34.25, -34.1]


def test_metres_are_not_packed_degrees_and_a_few_positions_need_the_key():
    metres = np.random.default_rng(0).integers(300_000, 400_000, (2, 60))
    assert "lat" not in starting(SETS.assign(lat=metres[0], lon=metres[1])).dataset.records
    keys = {"reading": {"packed_positions": "seconds"}, "columns": {"lat": "lat", "lon": "lon"}}
    records = starting(SETS.assign(lat=-343000, lon=1500), **keys).dataset.records
    assert (records["lat"][0], records["lon"][0]) == (-34.5, 0.25)


def as_workbook(frame):
    content = io.BytesIO()
    frame.to_excel(content, index=False)
    return "logbook.xlsx", content.getvalue()


@pytest.mark.parametrize(
    ("header", "cells", "save"),
    [
        ("rectangle", ["38E4", "40E4", "37E5"], as_csv),
        ("StatRec", ["38E4", "40E4", "37E5"], as_workbook),
        ("Rectángulo CIEM", [380_000, 400_000, 3_700_000], as_workbook),
        ("ICES_RECT", ["3.80E+05", "4.00E+05", "3.70E+06"], as_csv),
        ("zone", ["38e4", "40e4", "37e5"], as_csv),
    ],
)
def test_a_rectangle_gives_its_centre(header, cells, save):
    data = starting(save(SETS.assign(**{header: cycled(*cells)})))
    records = data.dataset.records
    assert records[header][:3].str.upper().tolist() == ["38E4", "40E4", "37E5"]
    assert records["lat"][:3].tolist() == [54.75, 55.75, 54.25]
    assert records["lon"][:3].tolist() == [-5.5, -5.5, -4.5]
    assert data.real_recipe.columns.rectangle == header
    assert (("columns", "rectangle") in [doubt.key for doubt in data.dataset.doubts]) == (header == "zone")


def test_rectangles_fill_only_the_gaps_and_only_when_asked():
    frame = SETS.assign(rect=cycled("01A0", "37F2", "50J1", 380_000))
    assert "lat" not in prepared(as_csv(frame)).dataset.records
    assert "lat" not in starting(frame, columns={"rectangle": ""}).dataset.records
    located = frame.assign(lat=cycled(None, 54.1, None, None), lon=cycled(None, 2.2, None, None))
    records = prepared(as_csv(located), columns={"rectangle": "rect"}).dataset.records
    assert records["lat"][:4].tolist() == [36.25, 54.1, 60.75, 54.75]
    assert records["lon"][:4].tolist() == [-43.5, 2.2, 31.5, -5.5]
    with pytest.raises(InputError, match="has no ICES rectangle"):
        _ = prepared(as_csv(frame), columns={"rectangle": "hours"}).dataset


@pytest.mark.parametrize(("header", "cells"), [("rect_area", [34_000, 35_000]), ("rectangle", [1100, 1200])])
def test_other_numbers_are_not_rectangles(header, cells):
    assert starting(SETS.assign(**{header: cycled(*cells)})).table.frame[header][:2].tolist() == cells


@pytest.mark.parametrize(
    ("other", "fishing"),
    [
        ("DateEntered", "when"),
        ("data_cadastro", "dia_saida"),
        ("Date de saisie", "Jour de départ"),
        ("date_maj", "date_debarquement"),
        ("FECHA_CREACION", "FECHA_DESEMBARQUE"),
        ("last_update_date", "sailed"),
        ("landing_date", "departure_date"),
        ("fecha_descarga", "dia_faena"),
        ("data_registo", "data_largada"),
        ("licence_expiry", "landing_date"),
        ("ENTRYDATE", "FISHDATE"),
        ("catch_entry_date", "recreational_date"),
    ],
)
def test_the_date_is_the_nearest_to_the_fishing(other, fishing):
    frame = SETS.drop(columns="year").assign(**{other: "2024-02-20", fishing: SETS["year"].astype(str) + "-06-15"})
    assert starting(frame).dataset.records["year"].tolist() == SETS["year"].tolist()


def test_a_date_of_entry_is_used_only_when_named_and_with_a_warning():
    frame = SETS.assign(fecha_digitacion="2024-02-20")
    assert "month" not in starting(frame).dataset.records
    assert "data entry" in starting(frame, columns={"date": "fecha_digitacion"}).dataset.warnings[0]


@pytest.mark.parametrize(
    ("header", "levels", "effort", "warns"),
    [
        ("medida_esfuerzo", ["nasas", "mareas"], "esfuerzo", True),
        ("unité de mesure", ["caisse", "panier"], "hours", True),
        ("effort_unit_code", [1, 2], "effort", True),
        ("basis", ["hook", "day"], "effort", True),
        ("tipo_dato", ["peso", "número"], "hours", True),
        ("reported_as", ["kg", "boxes"], "hours", True),
        ("weight_units", ["kg", "kilos"], "hours", False),
        ("management_unit", ["North", "South"], "hours", False),
        ("gear_used", ["pots", "nets"], "hours", False),
        ("wind", ["N", "W"], "hours", False),
    ],
)
def test_a_column_of_units(header, levels, effort, warns):
    frame = SETS.rename(columns={"hours": effort}).assign(**{header: cycled(*levels)})
    assert any(header in warning.text for warning in warned(frame)) == warns


def two_species(**columns):
    sets = SETS.assign(month=cycled(*range(1, 13)), depth=range(100, 160), hours=np.arange(60) / 4 + 1)
    ling = sets.assign(species="Ling", catch_kg=sets["catch_kg"] + 3)
    return pd.concat([ling, sets.assign(species="Tusk")], ignore_index=True).assign(**columns)


def test_units_that_widening_would_hide():
    long = two_species(set_id=np.tile(range(60), 2), recorded_as=[*cycled("weight", "count"), *["weight"] * 60])
    assert "may be in different units" in " ".join(starting(long).table.warnings)


@pytest.mark.parametrize("values", [np.arange(120) * 1.5, np.random.default_rng(0).choice(list("abc"), 120)])
def test_different_sets_are_not_parted_by_a_column_of_the_rows(values):
    long = two_species(lote=values)
    twin = long[long["depth"] == 100].assign(depth=300)
    table = starting(pd.concat([long, twin]), reading={"repeated_species": "separate"}).table
    assert len(table.frame) == 61
    assert (table.frame["Ling_kg"] > 0).all()


def test_different_sets_are_parted_by_a_column_of_the_sets():
    long = two_species(hours=cycled(*range(1, 6)).tolist() * 2, month=1).sample(frac=1, random_state=0)
    frame = starting(long, reading={"repeated_species": "separate"}).table.frame
    assert frame.sort_values("depth")["Tusk_kg"].tolist() == SETS["catch_kg"].tolist()


@pytest.mark.parametrize(("change", "species"), [(40, "merluza_kg"), (30, "merluza_kg"), (20, "pescadilla_kg")])
def test_a_renamed_species_is_named_and_can_be_joined(change, species):
    is_old = np.arange(60) < change
    frame = SETS.assign(merluza_kg=SETS["catch_kg"] * is_old, pescadilla_kg=SETS["catch_kg"] * ~is_old)
    recipe = Recipe.from_dict({"model": MODEL | {"species": species}})
    (warning,) = warned(frame, model=MODEL | {"species": species})
    (edit,) = warning.remedies.values()
    joined = Preparation(Logbook(as_csv(frame)), edit(recipe))
    assert joined.sample.catches.catch.tolist() == SETS["catch_kg"].tolist()


def test_a_species_that_vanishes_beside_an_old_one_is_not_renamed():
    frame = SETS.assign(merluza_kg=SETS["catch_kg"] * (SETS["year"] < 2023))
    assert warned(frame, model=MODEL | {"species": "merluza_kg"}) == []


def test_the_na_of_r_raises_no_warning_of_numpy():
    values = np.full(60, 12.5)
    values[:1] = np.array([0x7FF00000000007A2], np.uint64).view(float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        depth = prepared(SETS.assign(depth=values)).table.frame["depth"].to_numpy()
        assert np.isnan(depth + 1).sum() == 1

import numpy as np
import pandas as pd
import pytest

from cpue_core import Logbook, Question, Recipe, analyse, starting_recipe
from cpue_core.figures.explore import cell_map
from cpue_core.figures.render.map_style import View
from cpue_core.logbook import quality
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.species import species_title
from tests.helpers import VESSEL, YEAR, prepared, recipe, shared, text_file


def values(data, *names):
    return np.column_stack([data.dataset.records.numbers(name) for name in names]).tolist()


def test_iotc_sample():
    data = prepared(shared("data/rfmo/iotc_ce_longline.csv"))
    assert values(data, "year", "month", "lat", "lon", "effort")[:2] == [
        [1992, 2, -37.5, 142.5, 600],
        [1992, 3, -37.5, 132.5, 900],
    ]
    assert data.dataset.records.levels("flag").tolist() == ["AUS"]


def test_iotc_cell_sizes_quadrants_and_periods():
    rows = [
        "2000,1,1,6205065,9,HOOKS,1",
        "2000,4,6,5110020,9,HOOKS,1",
        "2000,1,12,2310020,9,HOOKS,1",
        "2000,1,1,F51,9,DAYS,1",
    ]
    data = prepared(text_file("\n".join(["Year,MonthStart,MonthEnd,Grid,Effort,EffortUnits,YFT-NO", *rows])))
    np.testing.assert_equal(
        values(data, "lat", "lon", "month", "quarter"),
        [[-7.5, 67.5, 1, 1], [10.5, 20.5, np.nan, 2], [-15, -30, np.nan, np.nan], [np.nan, np.nan, 1, 1]],
    )
    with pytest.raises(Question, match=r"DAYS and HOOKS.*reading.effort_type"):
        assert data.selection


def test_iccat_sample_counts_each_stratum_once():
    data = prepared(shared("data/rfmo/iccat_t2ce.csv"), reading={"effort_type": "NO.TRAPS"})
    assert values(data, "year", "lat", "lon", "effort")[:2] == [[1950, 36.5, -5.5, 4], [1950, 42.5, 17.5, 14]]
    assert data.selection.records.numbers("effort").tolist() == [4, 4, 5]
    assert data.selection.catch("BFT_kg").tolist() == [6725000, 3072000, 4665000]
    assert data.selection.catch("BFT_nr").tolist() == [52928, 28654, 42186]
    assert "month" not in data.dataset.records


def test_iccat_periods_and_squares():
    rows = [
        "2000,7,5x10,3,5,20,9,NO.HOOKS,kg,1",
        "2000,14,1x1,2,0,0,9,NO.HOOKS,kg,1",
        "2000,18,ICCAT,1,5,5,9,NO.HOOKS,kg,1",
    ]
    data = prepared(
        text_file("\n".join(["YearC,TimePeriodID,SquareTypeCode,QuadID,Lat,Lon,Eff1,Eff1Type,CatchUnit,SWO", *rows]))
    )
    np.testing.assert_equal(
        values(data, "lat", "lon", "month", "quarter"), [[-7.5, -25, 7, 3], [-0.5, 0.5, np.nan, 2], [np.nan] * 4]
    )


def test_wcpfc_sample():
    data = prepared(shared("data/rfmo/wcpfc_monthly.csv"))
    assert values(data, "year", "month", "lat", "lon", "effort")[3] == [1950, 6, 2.5, 142.5, 195200]
    west = prepared(text_file("yy,lat5,lon5,hhooks,yft_n\n2000,05S,175W,2,1\n2000,00N,180W,2,1\n"))
    assert values(west, "lat", "lon") == [[-2.5, -172.5], [2.5, -177.5]]


def test_wcpfc_yearly_gives_a_yellowfin_index_and_one_pacific():
    path = shared("data/rfmo/wcpfc_yearly.csv")
    logbook = Logbook(path)
    start = starting_recipe(logbook, Recipe.from_dict({"model": {"species": "yft_n"}}))
    assert "spatial" in [term.kind for term in start.model.terms]
    index, fished = analyse(logbook, start).index, pd.read_csv(path).query("hhooks > 0")
    np.testing.assert_allclose(index["nominal"], (fished["yft_n"] / fished["hhooks"] * 10).groupby(fished["yy"]).mean())
    assert index["se_log"].between(0, 1).all()
    view = View.of(cell_map(Preparation(logbook, start), "effort", 5.0))
    assert 60 < view.west < 180 < view.east < 300


@pytest.fixture(scope="module")
def tables():
    return Logbook(shared("data/nwfsc/hauls_as_published.csv"), shared("data/nwfsc/catches_as_published.csv"))


@pytest.mark.parametrize(
    ("published", "joined"), [("darkblotched rockfish_kg", "darkblotched_kg"), ("Pacific halibut_kg", "halibut_kg")]
)
def test_the_two_survey_tables_give_the_joined_files_records(tables, published, joined):
    folder, per_hectare = shared("data/nwfsc"), {"effort_unit": 1}
    filters = [{"kind": "keep", "column": "performance", "values": ["Satisfactory"]}]
    got = analyse(tables, recipe(species=published, model=per_hectare, filters=filters)).index
    hauls = pd.read_csv(folder / "hauls.csv")
    assert got["n"].tolist() == hauls.groupby("year").size().tolist()
    # The joined file rounds its areas and weights.
    np.testing.assert_allclose(
        got["nominal"], (hauls[joined] / hauls["hectares"]).groupby(hauls["year"]).mean(), rtol=1e-3
    )


@pytest.mark.parametrize("two_tables", [False, True])
def test_long_form_gives_the_wide_forms_index(sets, two_tables):
    species = ["SWO_kg", "YFT_kg", "BET_kg"]
    sets = sets[sets[species].sum(axis=1) > 0].drop(columns=["BSH_n", "SMA_n"]).rename_axis("set_id").reset_index()
    long = sets.melt([c for c in sets if c not in species], species, "Especie", "peso_kg").query("peso_kg > 0")
    long = long.assign(Especie=long["Especie"].str[:3]).sort_values("set_id")
    logbook = (
        Logbook(long[["set_id", "Especie", "peso_kg"]], sets.drop(columns=species)) if two_tables else Logbook(long)
    )
    pd.testing.assert_frame_equal(
        analyse(logbook, recipe(YEAR, VESSEL)).index, analyse(sets, recipe(YEAR, VESSEL)).index
    )


def test_species_are_told_from_covariates_and_derived_columns():
    random = np.random.default_rng(0)
    catch = ["SWO", "YFT.NO", "YFT-MT", "BSHn", "alb_c", "Blue marlin", "kingklip_kg", "MAKO"]
    others = ["SWO_cpue", "pres_SWO", "habSWO", "PC1", "HBF", "SST", "depth", "bait_kg", "lightsticks"]
    frame = pd.DataFrame({name: random.negative_binomial(1, 0.2, 100) for name in catch + others})
    frame = frame.assign(
        **{"date_dim$year": 2011, "hook": 2, "hooks": 1200, "hooks between floats": 5, "Unnamed: 0": range(100)}
    )
    dataset = prepared(frame).dataset
    assert dataset.catch_columns == catch
    assert dataset.roles == {"year": "date_dim$year", "effort": "hooks"}
    assert species_title("BSHn") == "BSHn (blue shark)"


@pytest.mark.parametrize(
    "text",
    [
        "yy,mm,dd,lat_deg,lat_min,NS,lon_deg,lon_min,EW,SWO\n12,7,6,34,30,S,18,15,W,1",
        "ano,mes,dia,latitud,longitud,hemisferio,SWO\n2012,julio,6,34.5,18.25,SO,1",
        "Date,Lat,Lon,quadrant,SWO\n6 juillet 2012,34.5,18.25,3,1",
        "date,lat,lat_min,lon,lon_min,SWO\n41096,-34,30,-18,15,1",
        "date,Lat,Min,N/S,Lon,Min,E/W,SWO\n06JUL2012:00:00:00,34,30,S,18,15,W,1",
        "date,Lat (S),Longitud_Oeste,SWO\n06-JUL-12 10.30.00.000000 AM,34.5,18.25,1",
        "landing_date,date_of_catch,lat,lon,SWO\n2013-01-02,2012-07-06,3430S,01815W,1",
        "date,lat,lon,SWO\n2012-07-06T23:10:00Z,34 30 00 S,18.25 O,1",
    ],
)
def test_dates_and_positions_in_parts(text):
    assert values(prepared(text_file(text)), "year", "month", "date", "lat", "lon") == [[2012, 7, 15527, -34.5, -18.25]]


def test_codes_match_however_they_are_padded_or_cased():
    file = text_file("year,flag,gear,SWO\n2011,zaf ,021,1\n2011,ZAF,21,2\n2011,ZAF,7,3\n2011,JPN,021,4\n")
    filters = [
        {"kind": "keep", "column": "FLAG", "values": ["Zaf"]},
        {"kind": "keep", "column": "gear", "values": ["021"]},
    ]
    assert prepared(file, filters=filters).selection.catch("SWO").tolist() == [1, 2]


def test_one_stray_byte_does_not_garble_the_other_names():
    content = (
        "year,vessel,SWO\n2011,São João,1\n2011,Niña,35 kg\n2011,".encode().replace(b",1\n", b",2 kg\n")
        + b"Pe\xf1a,1 kg\n"
    )
    records = prepared(("file", content)).dataset.records
    assert records["vessel"].tolist() == ["São João", "Niña", "Peña"]
    assert records.numbers("SWO").tolist() == [2, 35, 1]


def test_quality_problems_have_the_files_own_row_numbers():
    rows = [f"2011-01-{1 + i % 28:02d},SEA HAWK,-35,{30 + i / 10},{1000 + i},{5 + i % 4}" for i in range(40)]
    faults = [
        "2011-02-30,SEA HAWK,-35,30,1000,5",
        "2011-01-01,Sea-Hawk,-95,30,lots,5",
        "2011-01-01,,0,0,1000,5",
        "2011-01-01,SEA HAWK,-25,25,90000,90000",
        rows[0],
    ]
    file = text_file("\n".join(["A title", "date,vessel,lat,lon,hooks,SWO", *rows, "", *faults]))
    dataset = prepared(file).dataset
    problems = quality.find_problems(dataset)
    assert {(p.column, p.what): dataset.table.rows[p.records].tolist() for p in problems} == {
        ("date", "unreadable or impossible"): [44],
        ("lat", "impossible"): [45],
        ("hooks", "unreadable or impossible"): [45],
        ("vessel", "missing"): [46],
        ("position", "0, 0"): [46],
        ("position", "far inland"): [47],
        ("hooks", "outlying"): [47],
        ("SWO", "outlying for its effort"): [47],
        ("all", "identical to an earlier row"): [48],
    }
    assert "lots" in quality.problem_rows(dataset, problems)["hooks"].tolist()
    assert quality.spelling_variants(dataset) == {"Sea-Hawk": "SEA HAWK"}
    assert prepared(file, reading={"vessel_names": {"Sea-Hawk": "SEA HAWK"}}).dataset.records.levels(
        "vessel"
    ).tolist() == ["SEA HAWK"]


def test_a_code_for_unknown_is_warned_of_until_it_is_declared(sets):
    sets = sets.iloc[::10].reset_index(drop=True)
    sets.loc[:4, "sst"] = -999
    terms = (YEAR, {"kind": "linear", "column": "sst"})
    assert any("-999 on 5 records" in warning for warning in analyse(sets, recipe(*terms)).warnings)
    assert analyse(sets, recipe(*terms, reading={"missing_values": ["-999"]})).summary["records"] == len(sets) - 5

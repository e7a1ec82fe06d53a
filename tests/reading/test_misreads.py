"""Files that would give a plausible wrong number if read naively. In each text, " / " ends a row and " + " a file."""

import pytest

from cpue_core import InputError, Question
from tests.helpers import prepared, text_file

SETS = "set_id,year,hooks / 1,2010,1000 / 2,2010,1100"


def selection(text, **reading):
    files = [text_file(part.replace(" / ", "\n") + "\n", f"file{i}") for i, part in enumerate(text.split(" + "))]
    return prepared(*files, reading=reading).selection


@pytest.mark.parametrize(
    ("text", "column", "catch"),
    [
        ("set_id,year,hooks,SPECIES_FAO_CODE,round_weight_kg / 1,2010,900,SWO,50 / 1,2010,900,BSH,20", "SWO_kg", [50]),
        ("year,hooks,species,SWO_kg,total_kg / 2010,900,SWO,50,60 / 2010,950,BSH,20,90", "SWO_kg", [50, 20]),
        (
            "set_id,date,hooks,species,kg / 1,2010-01-01,900,SWO,50 / 1,,,BSH,20 / 2,2010-01-02,900,SWO,5",
            "BSH_kg",
            [20, 0],
        ),
        ("set_id,year,hooks,species,kg / 1,2010,900,SWO,50 / 2,2010,900,BSH,20", "SWO_kg", [50, 0]),
        ("trip_ref,set_no,year,hooks,species,kg / A,1,2010,900,SWO,50 / B,1,2010,900,Swordfish,60", "SWO_kg", [50, 60]),
        ("set_id,year,hooks,species,catch,unit / 1,2010,900,SWO,500,kg / 1,2010,900,SWO,10,no", "SWO_kg", [500]),
        (
            "trip_id,set_no,year,hooks / A,1,2010,900 / A,2,2010,900 + trip_id,set_no,species,kg / "
            "A,1,SWO,5 / B,1,SWO,99",
            "SWO_kg",
            [5, 0],
        ),
        ("year,vessel,hooks,SWO / 2012,A,1000,5 / 2012,B,1000,6 / 2012,TOTAL,2000,11", "SWO", [5, 6]),
        ("year,vessel,hooks,SWO / 2012,A,1000,5 / 2012,B,1000,6 / 2012,Total,900,7", "SWO", [5, 6, 7]),
    ],
)
def test_catches(text, column, catch):
    assert selection(text).catch(column).tolist() == catch


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (f"{SETS} + set_id,species,kg / 1,SWO,5 / 2,SWO,6 + set_id,species,kg / 2,SWO,7", "overlap"),
        ("year,Hooks (x1000),SWO_kg / 2010,1.2,5 + year,Hooks,SWO_kg / 2011,1200,5", "same_columns"),
        ("year,vessel_name,SWO_kg / 2010,Ana,5 + year,vessel_id,SWO_kg / 2011,17,5", "same_columns"),
        (
            "set_id,year,hooks,species,kg / 1,2010,900,SWO,5 + set_id,year,hooks,species,kg / 1,2011,900,YFT,2",
            "absent_species",
        ),
        ("year,area,hooks,species,kg / 2010,N,900,SWO,50 / 2010,S,900,BSH,60", "repeated_species"),
        ("year,effort,unit,SWO_kg / 2010,900,hooks,5 / 2011,3,days,6", "effort_type"),
        ("ano,anzuelos,SWO_kg / 2012,1.200,5 / 2012,950,5", "decimal"),
        ("date,hooks,SWO_kg / 020706,900,1 / 030805,900,1 / 040105,900,1", "date_order"),
    ],
)
def test_questions(text, key):
    with pytest.raises(Question, match=f"reading.{key}"):
        selection(text).catch("SWO_kg")


def test_the_later_catch_table_replaces_the_earlier():
    text = f"{SETS} + set_id,species,kg / 1,SWO,5 / 2,SWO,6 + set_id,species,kg / 2,SWO,7"
    assert selection(text, overlap="keep-last").catch("SWO_kg").tolist() == [5, 7]


def test_a_catch_table_that_stops_early_is_warned_of():
    sets, catches = (" / ".join(row.format(i) for i in range(n)) for row, n in (("{},2010,900", 60), ("{},SWO,5", 40)))
    (warning,) = selection(f"set_id,year,hooks / {sets} + set_id,species,kg / {catches}").dataset.table.warnings
    assert "last 20 sets" in warning


def test_weights_in_two_units_are_refused():
    with pytest.raises(InputError, match="one unit"):
        selection("year,hooks,SWO / 2010,900,500 kg + year,hooks,SWO / 2011,900,0.5 t")


def test_lookalike_headers_do_not_take_a_role():
    dataset = selection(
        "year,Hook No,Hooks (per basket),Total hooks,Longitud,latitud,lon,SWO / 2010,16,5,900,25,-30,40,1"
    ).dataset
    assert dataset.roles == {"year": "year", "lat": "latitud", "lon": "lon", "effort": "Total hooks"}


def test_wcpfc_corners_without_hooks():
    records = selection("yy,mm,lat5,lon5,days,skj_c / 2012,1,05S,175W,10,1.5").records
    assert (records["lat"][0], records["lon"][0]) == (-2.5, -172.5)

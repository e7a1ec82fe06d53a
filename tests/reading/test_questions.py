"""What cannot be known is asked, and each answer is a recipe key."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook, Question, Recipe, analyse
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.limits import SizeLimits
from tests.helpers import VESSEL, YEAR, prepared, recipe, text_file


def answers(read, *inputs, key):
    """What `read` gives under each answer to the question that the inputs raise."""
    with pytest.raises(Question, match=key) as raised:
        read(prepared(*inputs))
    question = raised.value
    return {
        value: read(Preparation(Logbook(*inputs), Recipe().with_value(question.key, value)))
        for value in question.answers.values()
    }


def column(name):
    return lambda data: (
        [None if np.isnan(v) else v for v in data.selection.catch(name)]
        if name in data.dataset.catch_columns
        else data.selection.records.numbers(name).tolist()
    )


def test_thousands_or_decimals():
    file = text_file("year;hooks;SWO\n2011;1,046;3\n2012;2,500;4\n")
    assert answers(column("effort"), file, key="reading.decimal") == {".": [1046, 2500], ",": [1.046, 2.5]}


@pytest.mark.parametrize(("other", "hooks"), [("3.5", 1046), ('"3,5"', 1.046)])
def test_another_column_settles_the_decimal_mark(other, hooks):
    assert column("effort")(prepared(text_file(f'year,hooks,SWO\n2011,"1,046",{other}\n'))) == [hooks]


def test_day_or_month_first():
    file = text_file("date,hooks,SWO\n06-07-2012,900,3\n01-02-2013,900,4\n")
    assert answers(column("month"), file, key="reading.date_order") == {"dmy": [7, 2], "mdy": [6, 1]}


def test_a_month_column_or_one_clear_date_settles_the_order():
    assert column("month")(prepared(text_file("date,hooks,SWO\n06-07-2012,900,3\n01-13-2013,900,4\n"))) == [6, 1]
    assert column("date")(prepared(text_file("date,month,hooks,SWO\n02-01-1970,1,900,3\n"))) == [1]


def test_each_extract_has_its_own_date_order():
    first, second = (
        "date,hooks,SWO\n13/01/2011,900,3\n02/03/2011,900,1\n",
        "date,hooks,SWO\n01/13/2012,900,3\n02/03/2012,900,1\n",
    )
    assert column("month")(prepared(text_file(first, "a"), text_file(second, "b"))) == [1, 3, 1, 2]


def test_blank_catch_but_never_a_failed_formula():
    file = text_file("year,hooks,SWO\n2011,900,\n2011,901,4\n2011,902,#¡DIV/0!\n2011,903,2\n")
    assert answers(column("SWO"), file, key="reading.blank_catch") == {
        "zero": [0, 4, None, 2],
        "missing": [None, 4, None, 2],
    }


def test_a_species_missing_from_one_year():
    files = (
        text_file("year,hooks,SWO,YFT\n2011,900,1,2\n", "2011.csv"),
        text_file("YEAR,SWO,Hooks\n2012,3,800\n", "2012.csv"),
    )
    assert answers(column("YFT"), *files, key="2012.csv.*reading.absent_species.YFT") == {
        "zero": [2, 0],
        "missing": [2, None],
    }
    assert column("SWO")(prepared(*files)) == [1, 3]


def test_headers_that_may_be_one_column():
    files = (
        text_file("year,hooks,SWO,Depth\n2011,900,1,20\n", "a"),
        text_file("year,hooks,SWO,Dept\n2012,900,1,30\n", "b"),
    )
    read = lambda data: data.dataset.records["Depth"].count()  # noqa: E731
    assert answers(read, *files, key="reading.same_columns.Dept") == {"Depth": 2, "": 1}


def test_effort_in_other_units_is_never_stacked_with_hooks():
    data = prepared(text_file("year,hooks,SWO\n2011,900,1\n", "a"), text_file("year,hours,SWO\n2012,8,1\n", "b"))
    assert [step.description for step in data.selection.steps] == ["missing or unreadable effort"]


def test_annual_extracts_give_the_whole_files_index(sets):
    sets = sets[sets["year"] < sets["year"].min() + 4]
    whole = analyse(sets, recipe(YEAR, VESSEL)).index
    spanish = {"year": "Año", "hooks": "ANZUELOS", "SWO_kg": "pez espada (kg)", "vessel": "Buque", "lat": "LATITUD"}
    extracts = [
        own.iloc[:, ::-1].rename(columns=spanish) if year % 2 == 0 else own for year, own in sets.groupby("year")
    ]
    analysis = analyse(Logbook(*extracts, extracts[0]), recipe(YEAR, VESSEL))
    pd.testing.assert_frame_equal(analysis.index, whole)
    assert any("read once" in warning for warning in analysis.warnings)


def test_overlapping_extracts():
    first = text_file("date,vessel,hooks,SWO\n2011-12-30,A,900,1\n2011-12-31,A,900,2\n2011-12-30,A,900,1\n", "a")
    second = text_file("date,vessel,hooks,SWO\n31/12/2011,A,900,5\n01/01/2012,A,900,3\n", "b")
    found = answers(column("SWO"), first, second, key="row 3 of a in b.*reading.overlap")
    assert found == {"keep-last": [1, 1, 5, 3], "keep-all": [1, 2, 1, 5, 3]}


def test_which_sheet():
    with pd.ExcelWriter(out := io.BytesIO()) as book:
        for year in (2011, 2012):
            pd.DataFrame({"year": [year], "hooks": [900], "SWO": [1]}).to_excel(
                book, sheet_name=f"Y{year}", index=False
            )
    assert answers(column("year"), ("book.xlsx", out.getvalue()), key="reading.sheet") == {
        "Y2011": [2011],
        "Y2012": [2012],
        "*": [2011, 2012],
    }


def test_a_file_cut_off_in_a_row():
    file = text_file("year,hooks,SWO,YFT\n2011,900,1,2\n2011,910,1,2\n2012,90")
    assert answers(column("effort"), file, key="row 4.*cut off.*reading.short_rows") == {
        "pad": [900, 910, 90],
        "skip": [900, 910],
    }


def test_the_origin_is_unknown_unless_the_fleet_fishes_there():
    rows = "year,lat,lon,hooks,SWO\n2011,0,0,900,1\n2011,{},900,1\n"
    located = lambda data: data.dataset.records["lat"].count()  # noqa: E731
    assert located(prepared(text_file(rows.format("-30,30")))) == 1
    assert answers(located, text_file(rows.format("1,-1")), key="reading.zero_position") == {"unknown": 1, "real": 2}


def test_look_alike_sets_in_long_form():
    file = text_file("date,hooks,species,catch\n2011-01-01,900,SWO,1\n2011-01-01,900,YFT,2\n2011-01-01,900,SWO,4\n")
    assert answers(column("SWO"), file, key="reading.repeated_species") == {"sum": [5], "separate": [1, 4]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"year,hooks,SWO\n", "no records"),
        (b"2011,900,1\n2012,900,2\n", "No header row"),
        (b"year,hooks,SWO\n2011,900,1\n2012,1,200,3\n", "Row 3 .* 4 fields"),
        (b'year,vessel,SWO\n2011,"A,1\n2012,B,2\n2013,C",3\n', "never closed"),
        (b"trip,hooks,SWO\n1,900,1\n", "Set columns.year or columns.date"),
        (b"%PDF-1.4\n\0\1\2", "not a table"),
    ],
)
def test_a_file_that_is_no_logbook_says_why(content, message):
    with pytest.raises(InputError, match=message):
        assert prepared(("file", content)).dataset


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("file_bytes", 20, "is more than"),
        ("unpacked_bytes", 500, "unpacks to more than"),
        ("rows", 50, "more than 50 rows"),
        ("columns", 2, "3 columns"),
        ("cells", 200, "200 cells"),
    ],
)
def test_limits_are_refused_by_name(limit, value, message):
    file = "file", gzip.compress(b"year,hooks,SWO\n" + b"2011,900,1\n" * 100)
    with pytest.raises(InputError, match=message):
        analyse(Logbook(file, limits=SizeLimits(**{limit: value})), recipe())


def as_workbook(frame):
    frame.to_excel(content := io.BytesIO(), index=False)
    return "sets.xlsx", content.getvalue()


SIXTY_CELLS = pd.DataFrame({"year": range(2000, 2020), "hooks": 900, "SWO": 1})
TWENTY_SPECIES = pd.DataFrame({"year": 2000, "set_id": range(20), "species": list("abcdefghijklmnopqrst"), "kg": 1})


@pytest.mark.parametrize(
    ("inputs", "limits"),
    [
        pytest.param([SIXTY_CELLS], SizeLimits(cells=50), id="frame"),
        pytest.param([("sets.parquet", SIXTY_CELLS.to_parquet())], SizeLimits(cells=50), id="parquet"),
        pytest.param([as_workbook(SIXTY_CELLS)], SizeLimits(workbook_cells=50), id="workbook"),
        pytest.param([SIXTY_CELLS, SIXTY_CELLS + 20], SizeLimits(cells=100), id="stacked"),
        pytest.param([TWENTY_SPECIES], SizeLimits(cells=100), id="widened"),
    ],
)
def test_each_logbook_has_its_own_limits(inputs, limits):
    with pytest.raises(InputError, match=r"the limit is \d+ cells"):
        analyse(Logbook(*inputs, limits=limits), recipe())
    assert len(prepared(*inputs).table.frame) >= 20

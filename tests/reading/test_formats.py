"""Formats whose quirks would give a plausible wrong number."""

import io
import re
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from cpue_core import InputError, Question
from tests.helpers import prepared, rscript, text_file
from tests.reading.logbooks import Tried, as_csv, fishery, mean_rates

ROWS = [["year", "hours", "ling_kg"], [2021, 1, 5], [2021, 1, None], [2021, 1, "_FAILED"], [2021, 1, 7]]


def zipped(members):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def xlsx(failed):
    book = openpyxl.Workbook()
    book.active.append(["A title"])
    for row in ROWS:
        book.active.append([failed if cell == "_FAILED" else cell for cell in row])
    book.save(out := io.BytesIO())
    return out.getvalue()


def xls():
    book = xlwt.Workbook()
    sheet = book.add_sheet("sets")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.row(i).set_cell_error(j, "#DIV/0!") if cell == "_FAILED" else sheet.write(i, j, cell)
    book.save(out := io.BytesIO())
    return out.getvalue()


def ods(attributes):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(out := io.BytesIO(), index=False, engine="odf")
    archive = zipfile.ZipFile(out)
    members = {name: archive.read(name) for name in archive.namelist()}
    cell = f'<table:table-cell table:formula="of:=1/0" {attributes}><text:p>#DIV/0!<'.encode()
    members["content.xml"] = re.sub(rb"<table:table-cell[^>]*><text:p>_FAILED<", cell, members["content.xml"])
    return zipped(members)


@pytest.mark.parametrize(
    "make",
    [
        lambda: xlsx("#DIV/0!"),
        lambda: xlsx("=A3/2"),  # never calculated, so it has no stored result
        xls,
        lambda: ods('office:value-type="string" office:string-value=""'),
        lambda: ods('office:value-type="float" office:value="0"'),
    ],
)
def test_a_failed_formula_is_never_a_zero(make):
    data = prepared(("book", make()), reading={"blank_catch": "zero"})
    np.testing.assert_equal(data.selection.catch("ling_kg"), [5, 0, np.nan, 7])


def test_a_declared_code_is_never_a_zero():
    file = text_file("year,hours,ling_kg\n2021,1,\n2021,1,-999\n2021,1,ND\n2021,1,7\n")
    data = prepared(file, reading={"blank_catch": "zero", "missing_values": ["-999", "ND"]})
    np.testing.assert_equal(data.selection.catch("ling_kg"), [0, np.nan, np.nan, 7])


ZONES = (
    "Africa/Johannesburg",
    "Europe/Madrid",
    "Pacific/Auckland",
    "Asia/Kolkata",
    "America/Sao_Paulo",
    "Pacific/Honolulu",
)


@pytest.fixture(scope="module")
def r_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    script = f"""
    sets <- data.frame(hours = 1:2, ling_kg = c(3.5, NA), ok = c(TRUE, NA), n = c(1L, NA), vessel = factor(c("A", NA)))
    days <- c("2021-01-01", "2021-07-01")
    for (zone in c({", ".join(map(repr, ZONES))})) {{
      sets$date <- as.POSIXct(days, tz = zone); attr(sets$date, "tzone") <- ""
      saveRDS(sets, paste0(basename(zone), ".rds"))
    }}
    sets$date <- as.POSIXct(paste(days, c("03:10", "16:40")), tz = "Asia/Tokyo"); saveRDS(sets, "zone.rds")
    attr(sets$date, "tzone") <- ""; saveRDS(sets, "clock.rds")
    sets$date <- as.POSIXlt(paste(days, "00:30"), tz = "Asia/Tokyo"); saveRDS(sets, "lt.rds")
    sets$date <- as.Date(days)
    helper <- compiler::cmpfun(function(x) x + 1); fit <- lm(hours ~ 1, sets); place <- new.env()
    save(helper, fit, place, sets, file = "workspace.rda")
    survey <- list(about = "text", data = list(tows = sets)); save(survey, helper, file = "list.rda")
    saveRDS(list(sets, 3), "unnamed.rds")
    attr(sets, "spec") <- helper; sets$matrix <- matrix(1:4, 2); sets$list <- list(1, 2:3); saveRDS(sets, "odd.rds")
    tows <- data.frame(tow = 1:2, year = 2021, hours = 2); fish <- data.frame(tow = 1, species = "Ling", kg = 4)
    gears <- data.frame(gear = "a", mesh = 1); save(tows, fish, gears, file = "three.rda")
    """
    subprocess.run([rscript(), "-"], input=script.encode(), cwd=folder, check=True)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *(f"{zone.split('/')[1]}.rds" for zone in ZONES),
        "zone.rds",
        "lt.rds",
        "workspace.rda",
        "list.rda",
        "unnamed.rds",
        "odd.rds",
    ],
)
def test_r_files_keep_new_years_day_in_its_year(r_files, name):
    records = prepared(r_files / name).dataset.records
    np.testing.assert_equal(
        [records.numbers(column) for column in ("year", "month", "ling_kg", "n")],
        [[2021] * 2, [1, 7], [3.5, np.nan], [1, np.nan]],
    )
    assert (records["ok"].count(), records["vessel"].count()) == (1, 1)


def test_r_times_of_day_with_no_zone_are_noted_and_take_a_key(r_files):
    assert "were read in UTC" in " ".join(prepared(r_files / "clock.rds").table.notes)
    assert (
        prepared(r_files / "clock.rds", reading={"time_zone": "Asia/Tokyo"}).dataset.records["year"].tolist()
        == [2021] * 2
    )
    with pytest.raises(InputError, match="time zone “Tokyo” is not known"):
        assert prepared(r_files / "clock.rds", reading={"time_zone": "Tokyo"}).table


def test_r_columns_that_are_not_read_are_named(r_files):
    assert "matrix and list" in prepared(r_files / "odd.rds").table.warnings[0]


@pytest.mark.parametrize("sheet", [["tows", "fish"], "*"])
def test_two_of_several_tables(r_files, sheet):
    with pytest.raises(Question, match="3 sheets"):
        assert prepared(r_files / "three.rda").table
    assert prepared(r_files / "three.rda", reading={"sheet": sheet}).selection.catch("Ling_kg").tolist() == [4, 0]


@pytest.mark.parametrize("header", ["date", "year_month", "zq"])
@pytest.mark.parametrize(
    "dates", ["2011-12 2012-06", "12/2011 6/2012", "Dec-11 Jun-12", "2011M12 2012M06", "2011年12月 2012年6月"]
)
def test_year_month_dates(header, dates):
    records = prepared(text_file(f"{header},SWO\n" + "".join(f"{text},1\n" for text in dates.split()))).dataset.records
    assert (records["year"].tolist(), records["month"].tolist(), "date" in records) == ([2011, 2012], [12, 6], False)


def test_year_month_as_one_number():
    assert prepared(text_file("yyyymm,SWO\n201112,1\n201206,1\n")).dataset.records["month"].tolist() == [12, 6]


@pytest.mark.parametrize("form", ["Round {}", "FY{}", "{}/{}", "S{}-b"])
@pytest.mark.parametrize("given", [{}, {"year": "campaign"}])
def test_a_year_inside_a_label(form, given):
    sets = fishery()
    labels = [form.format(year, (year + 1) % 100) for year in sets["year"]]
    tried = Tried(pd.DataFrame({"campaign": labels, "hours": sets["work"], "ling_kg": sets["amount"]}), columns=given)
    assert tried.gives(mean_rates(sets))
    assert (tried.analysis.index["year"].tolist(), bool(tried.doubts)) == ([2021, 2022, 2023], not given)


def test_accounting_brackets_and_full_width_digits():
    data = prepared(
        text_file(
            'date,vessel,Latitude,lon,hooks,SWO\n２０１２／０７／０６,第１８丸,(30.6),１５．５,"１,２００",３\n2012-07-07,(2),31-,－１６,900,4\n'
        )
    )
    records = data.dataset.records
    assert [records[name].tolist() for name in ("month", "lat", "lon", "effort", "SWO")] == [
        [7, 7], [-30.6, -31], [15.5, -16], [1200, 900], [3, 4]
    ]  # fmt: skip
    assert "第１８丸" in records["vessel"].tolist()
    assert "Numbers in brackets in “Latitude” were read as negative" in " ".join(data.table.notes)


def test_what_else_is_in_a_zip_is_named_and_not_read():
    members = {
        "data/sets.csv": as_csv(fishery().rename(columns={"amount": "ling_kg"}))[1],
        "00_READ_ME_first.txt": "year,value\n2021,4\n",
        "about the survey.txt": "These data were collected at sea, by observers.\nAsk before you publish them.\n",
        "fields.csv": "field,meaning\nyear,The year of the set\nling_kg,The catch of ling\n",
    }
    table = prepared(("all.zip", zipped(members))).table
    assert len(table.frame) == 150
    assert all(name in " ".join(table.notes + table.warnings) for name in list(members)[1:])


def test_wcpfc_purse_seine_adds_the_types_of_school():
    header = "YY,MM,LAT5,LON5,DAYS,SETS_UNA,SETS_DFAD,SKJ_C_UNA,YFT_C_UNA,SKJ_C_DFAD,YFT_C_DFAD"
    rows = [
        f"{year},{month},05S,175W,10,4,1,{30 * month},2,{10 * month},0" for year in (2015, 2016) for month in (1, 2, 3)
    ]
    file = text_file("\n".join([header, *rows]))
    assert Tried(file).gives([8, 8])
    assert Tried(file, columns={"effort": "total_sets"}, model={"species": "YFT_total_t"}).gives([0.4, 0.4])


DATRAS = """RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,Month,Day,HaulDur,ShootLat,ShootLong,HaulVal,StdSpecRecCode,DataType,Distance
HH,1,NO,58G2,GOV,7,1,2021,2,3,30,58.1,3.2,V,1,R,3500
HH,1,NO,58G2,GOV,-9,2,2021,2,3,30,58.2,3.3,V,1,C,-9
HH,1,NO,58G2,GOV,9,3,2021,2,4,20,58.3,3.4,V,1,R,2300
HH,1,NO,58G2,GOV,9,4,2021,2,4,5,58.3,3.4,I,1,R,500
HH,1,NO,58G2,GOV,7,1,2022,2,4,30,58.3,3.4,V,1,S,3400
RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,SpecVal,Sex,TotalNo,CatIdentifier,SubFactor,CatCatchWgt,LngtClass,HLNoAtLngt
HL,1,NO,58G2,GOV,7,1,2021,126436,1,F,5,1,1,9000,40,2
HL,1,NO,58G2,GOV,7,1,2021,126436,1,F,5,1,1,9000,41,3
HL,1,NO,58G2,GOV,7,1,2021,126436,1,M,1,1,1,9000,41,1
HL,1,NO,58G2,GOV,7,1,2021,126436,1,-9,20,2,10,1000,12,2
HL,1,NO,58G2,GOV,-9,2,2021,126436,1,-9,8,1,1,4000,30,8
HL,1,NO,58G2,GOV,9,3,2021,126437,1,-9,3,1,1,700,30,3
HL,1,NO,58G2,GOV,7,1,2022,126436,1,-9,-9,1,4,-9,30,3
RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,LngtClass,AgeRings
CA,1,NO,58G2,GOV,7,1,2021,126436,40,3
"""  # noqa: E501


@pytest.mark.parametrize("one_file", [True, False])
def test_a_datras_exchange_file(one_file):
    parts = [DATRAS] if one_file else [f"RecordType{part}" for part in DATRAS.split("RecordType")[1:]]
    selection = prepared(*(text_file(part, f"part{i}") for i, part in enumerate(parts))).selection
    # Each total counts once, a catch per hour is halved for half an hour, and the invalid haul is set aside.
    np.testing.assert_allclose(selection.catch("126436_n"), [26, 4, 0, 12])
    np.testing.assert_allclose(selection.catch("126436_kg"), [10, 2, 0, np.nan])
    np.testing.assert_allclose(selection.records["effort"], [0.5, 0.5, 1 / 3, 0.5])
    assert {"lat": "ShootLat", "lon": "ShootLong", "vessel": "Ship"}.items() <= selection.dataset.roles.items()


def test_datras_catches_need_their_hauls():
    with pytest.raises(InputError, match="no hauls"):
        assert prepared(text_file("RecordType" + DATRAS.split("RecordType")[2])).table

"""One logbook, written in many ways, must read back the same; a damaged one must give only our own error."""

import contextlib
import csv
import gzip
import io
import os
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
import xlwt
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cpue_core import InputError, Logbook, analyse, starting_recipe
from tests.helpers import prepared, rscript

RANDOM = np.random.default_rng(5)
TRUTH = pd.DataFrame({
    "date": pd.Timestamp("2010-01-01") + pd.to_timedelta(RANDOM.integers(0, 1400, 60), "D"),
    "vessel": RANDOM.choice(["São João", "Niña II", "L'Étoile, du Sud"], 60),
    "lat": -RANDOM.integers(40, 140, 60) / 4,
    "lon": RANDOM.integers(-170, 60, 60) / 4,
    "effort": RANDOM.integers(800, 3000, 60),
    "catch": (RANDOM.gamma(1, 900, 60) * (RANDOM.random(60) > 0.2)).round(1),
})  # fmt: skip
HEADERS = [
    ["Set date", "Vessel name", "latitude_dd", "Long", "HOOKnr", "SWO_kg"],
    ["FECHA", "BUQUE", "LATITUD", "LONGITUD", "Nº anzuelos", "Pez espada (kg)"],
    ["Data", "Embarcação", "Latitude", "Longitude", "Anzóis", "Espadarte_kg"],
    ["Date de pêche", "Navire", "LatC5", "LonC5", "Nombre\nd'hameçons", "espadon"],
    ["dt", "boat", "y", "x", "no_hooks", "SWO.KG"],
]
DATES = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%d.%m.%y", "%B %d, %Y", "%d/%m/%Y %H:%M", "serial"]


def number(value, decimal, grouping=""):
    return f"{value:,}".replace(",", "_").replace(".", decimal).replace("_", grouping)


def position(value, letters, form, decimal):
    letter = letters[value < 0]
    if form == "letters":
        return number(abs(value), decimal) + letter
    if form == "minutes":
        return f"{int(abs(value))}°{round(abs(value) % 1 * 60):02d}'{letter}"
    return number(value % 360 if form == "0-360" and letters == "EW" else value, decimal)


def assert_reads_the_truth(*inputs, **sections):
    dataset = prepared(*inputs, **sections).dataset
    records = dataset.records
    assert records.numbers("date").tolist() == (TRUTH["date"] - pd.Timestamp("1970-01-01")).dt.days.tolist()
    assert records.numbers("year").tolist() == TRUTH["date"].dt.year.tolist()
    assert records["vessel"].tolist() == TRUTH["vessel"].tolist()
    for name in ("lat", "lon", "effort"):
        assert records.numbers(name).tolist() == TRUTH[name].tolist(), name
    assert [dataset.catch(name).tolist() for name in dataset.catch_columns] == [TRUTH["catch"].tolist()]


@settings(max_examples=200, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(st.data())
def test_every_text_dialect_reads_the_same(data):
    pick = lambda *options: data.draw(st.sampled_from(options))  # noqa: E731
    headers, dates, form = pick(*HEADERS), pick(*DATES), pick("signed", "letters", "minutes", "0-360")
    if headers[0] == "dt":  # columns known by content alone
        dates, form = pick(*DATES[2:-1]), pick("letters", "minutes")
    separator, (decimal, grouping) = (
        pick(",", ";", "\t", "|"),
        pick((".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")),
    )
    pad = pick("", " ")
    rows = [
        [
            (row.date - pd.Timestamp("1899-12-30")).days if dates == "serial" else row.date.strftime(dates),
            pad + row.vessel + pad,
            position(row.lat, "NS", form, decimal),
            position(row.lon, "EW", form, decimal),
            number(row.effort, decimal, grouping) + pad,
            number(row.catch, decimal, grouping),
        ]
        for row in TRUTH.itertuples()
    ]
    rows = [headers, *rows[:30], *pick([], [[]], [[""] * 6], [headers]), *rows[30:]]
    rows += pick([], [["Total", "", "", "", "114000", "43000"]], [[], ["Source: national database"]])
    rows[:0] = pick([], [["Longline logbook"], []], [["Extract of 2014", "", "", "", "", ""]])
    out = io.StringIO()
    csv.writer(out, delimiter=separator, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)).writerows(rows)
    content = (
        out.getvalue()
        .replace("\r\n", pick("\n", "\r\n", "\r"))
        .encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"))
    )
    assert_reads_the_truth(("logbook.txt", pick(bytes, gzip.compress, zipped)(content)))


def zipped(content):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/logbook.dat", content)
        archive.writestr("__MACOSX/._logbook.dat", b"\0\0")
    return out.getvalue()


@pytest.fixture(scope="module")
def binaries(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("formats"), TRUTH.set_axis(HEADERS[3], axis=1)
    frame.to_excel(folder / "xlsx.xlsx", index=False, startrow=2, startcol=1)
    frame.to_excel(folder / "ods.ods", index=False)
    frame.to_parquet(folder / "parquet")
    frame.to_csv(folder / "csv")
    plain = TRUTH.assign(date=TRUTH["date"].dt.strftime("%Y-%m-%d")).astype(
        {"date": object, "vessel": object, "effort": float}
    )
    rdata.write_rds(folder / "rds", plain)
    rdata.write_rda(folder / "rda", {"logbook": plain}, compression="xz")
    sheet = (book := xlwt.Workbook()).add_sheet("sets")
    for row, values in enumerate([plain.columns, *plain.itertuples(index=False)]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(str(folder / "xls"))
    files = {path.stem: path.read_bytes() for path in folder.iterdir()}
    return files | {"zip": zipped(files["xlsx"]), "gzip": gzip.compress(files["csv"])}


FORMATS = ["xlsx", "xls", "ods", "parquet", "rds", "rda", "zip", "gzip", "csv"]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_reads_the_same(binaries, name):
    assert_reads_the_truth(("logbook", binaries[name]))


def test_a_data_frame_reads_the_same_and_is_left_alone():
    frame = TRUTH.copy()
    assert_reads_the_truth(frame.set_index("date"))
    pd.testing.assert_frame_equal(frame, TRUTH)


def test_what_r_itself_saves_reads_the_same(tmp_path):
    TRUTH.to_csv(tmp_path / "in.csv", index=False)
    script = """d <- read.csv("in.csv", encoding = "UTF-8", stringsAsFactors = TRUE); d$date <- as.Date(d$date)
        saveRDS(d, "a.rds"); write.table(d, "c.txt"); write.csv2(d, "d.csv"); note <- "x"
        d$date <- as.POSIXct(paste(d$date, "00:30"), tz = "Africa/Johannesburg")
        class(d) <- c("tbl_df", "tbl", "data.frame")
        save(d, note, file = "b.rda", compress = "bzip2")"""
    subprocess.run([rscript(), "-e", script], cwd=tmp_path, check=True, env=os.environ | {"LC_ALL": "C.UTF-8"})
    for name in ("a.rds", "b.rda", "c.txt", "d.csv"):
        assert_reads_the_truth(tmp_path / name)


@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_an_index_or_our_own_error(binaries, name):
    random, content, refused = np.random.default_rng(1), binaries[name], 0
    for attempt in range(30):
        damaged = np.frombuffer(content, np.uint8).copy()
        if attempt % 2:
            damaged = damaged[: random.integers(len(damaged))]
        else:
            damaged[random.integers(len(damaged), size=1 + attempt)] = random.integers(256, size=1 + attempt)
        refused += 1
        with contextlib.suppress(InputError):
            logbook = Logbook(("logbook", damaged.tobytes()))
            assert np.isfinite(analyse(logbook, starting_recipe(logbook)).index["index"]).all()
            refused -= 1
    assert refused > 0

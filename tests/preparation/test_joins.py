"""Side files and lookups. The expected values are those that the tables were made from."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from streamlit.testing.v1 import AppTest

from cpue_core import InputError, Logbook, Recipe, starting_recipe
from cpue_core.advice.starting.starter import start_of
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.reading.limits import SizeLimits
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.side_files import logbook_for, side_file_notes
from pages.shared.workspace import Workspace

RANDOM = np.random.default_rng(1)
TRIPS = pd.DataFrame(
    {
        "trip_id": [f"T{number:02}" for number in range(24)],
        "date": pd.date_range("2019-01-15", periods=24, freq="45D").strftime("%d/%m/%Y"),
        "vessel": np.tile(["Tern", "Shag", "Skua", "Prion"], 6),
    }
)
SETS = pd.DataFrame(
    {"trip_id": TRIPS["trip_id"].repeat(4).to_numpy(), "set_no": np.tile([1, 2, 3, 4], 24)}
    | {"hooks": RANDOM.integers(5, 30, 96) * 100}
)
SETS["ling_kg"] = (SETS["hooks"] * RANDOM.gamma(9, 0.01, 96)).round(1)
LOG = SETS.merge(TRIPS)
DAYS = pd.to_datetime(LOG["date"], dayfirst=True)
ENSO = pd.DataFrame([(year, month) for year in (2019, 2020, 2021) for month in range(1, 13)], columns=["Year", "Month"])
ENSO["soi"] = ENSO["Year"] - 2020 + ENSO["Month"] / 100
SOI = (DAYS.dt.year - 2020 + DAYS.dt.month / 100).to_numpy()
VESSELS = pd.DataFrame({"Boat": ["TERN", "shag ", "Skua", "Prion"], "gross_tonnes": [20, 35, 160, 90]})
BY_MONTH = {"file": "enso.csv", "on": ["year", "month"]}


def files(**tables):
    return [(f"{name}.csv", table.to_csv(index=False).encode()) for name, table in tables.items()]


def prepared(inputs, *lookups, **sections):
    recipe = Recipe.from_dict({"lookups": lookups, "model": {"species": "ling_kg"}} | sections)
    return Preparation(Logbook(*inputs), recipe)


def started(*inputs, **given):
    logbook = Logbook(*inputs)
    return Preparation(logbook, start_of(logbook, Recipe.from_dict(given)).recipe)


@pytest.mark.parametrize(
    "enso",
    [
        ENSO.assign(Month=ENSO["Month"].map("{:02}".format)),
        ENSO.assign(Month=pd.to_datetime(ENSO["Month"].astype(str), format="%m").dt.strftime("%b")).rename(
            columns={"Year": "Año"}
        ),
        pd.DataFrame({"date": [f"{row.Year}-{row.Month:02}-01" for row in ENSO.itertuples()], "soi": ENSO["soi"]}),
        pd.concat([ENSO, ENSO]),
    ],
)
def test_a_climate_index_is_joined_by_the_year_and_month_of_the_date(enso):
    data = prepared(files(log=LOG, ENSO=enso), BY_MONTH | {"file": "data\\enso.csv"})
    np.testing.assert_allclose(data.selection.records.numbers("soi"), SOI)


def test_a_column_for_each_month_is_read_as_one():
    wide = ENSO.pivot_table("soi", "Year", "Month").set_axis(
        pd.date_range("2000", periods=12, freq="MS").month_name(), axis=1
    )
    data = prepared(files(log=LOG, enso=wide.reset_index()), BY_MONTH)
    np.testing.assert_allclose(data.selection.records.numbers("enso"), SOI)


def test_dates_match_across_formats_and_the_logbooks_reading_keys_stay_its_own():
    daily = pd.DataFrame({"day": pd.date_range("2019", "2022").strftime("%Y-%m-%d"), "wind": range(1097)})
    log = "log.csv", b"Our fleet\n" + LOG.to_csv(index=False, sep=";").encode()
    reading = {"separator": ";", "header_row": 2, "sheet": "sets"}
    data = prepared([log, *files(daily=daily)], {"file": "daily.csv", "on": "date"}, reading=reading)
    assert list(data.selection.records.numbers("wind")) == list((DAYS - pd.Timestamp("2019")).dt.days)


def test_unmatched_records_stay_with_blanks_and_are_counted():
    data = prepared(files(log=LOG, enso=ENSO[ENSO["Year"] > 2019]), BY_MONTH)
    early = (DAYS.dt.year == 2019).to_numpy()
    assert list(np.isnan(data.selection.records.numbers("soi"))) == list(early)
    assert f"{early.sum()} records found no match" in data.selection.step_table()["step"][1]
    assert f"{early.sum()} of 96 records found no match" in data.dataset.table.warnings[0]


def test_a_blank_key_matches_nothing_and_codes_are_not_numbers():
    log = LOG.assign(zone=np.tile(["10E1", "01E2", None, "4a"], 24))
    zones = pd.DataFrame({"zone": ["10E1", "01E2", None, "4 A"], "slope": [1, 2, 3, 4]})
    records = prepared(files(log=log, zones=zones), {"file": "zones.csv", "on": "zone"}).selection.records
    np.testing.assert_array_equal(records.numbers("slope")[:4], [1, 2, np.nan, 4])


@pytest.mark.parametrize(
    ("enso", "lookup", "message"),
    [
        (pd.concat([ENSO, ENSO[:1].assign(soi=9)]), {}, "rows 2 and 38 differ in “soi”.*further key"),
        (ENSO.assign(Year=ENSO["Year"] - 10), {}, "No record matches"),
        (ENSO, {"on": ["vessel"]}, "enso.csv has no column “vessel”"),
        (ENSO, {"on": ["soi"]}, "“soi”, which is not in the logbook"),
        (ENSO, {"file": "nao.csv"}, "needs the file nao.csv, which was not given"),
        (ENSO, {"file_on": ["Year"]}, "one header for each key"),
    ],
)
def test_a_join_that_cannot_be_right_is_refused(enso, lookup, message):
    with pytest.raises(InputError, match=message):
        prepared(files(log=LOG, enso=enso), BY_MONTH | lookup).selection.require_records()


def test_a_later_lookup_uses_an_earlier_one_and_no_column_is_overwritten():
    vessels = VESSELS.assign(hooks=7)
    data = prepared(
        files(sets=SETS, trips=TRIPS, vessels=vessels),
        {"file": "trips.csv", "on": ["trip"]},
        {"file": "vessels.csv", "on": ["vessel"], "file_on": ["Boat"]},
    )
    records = data.selection.records
    assert list(records.numbers("year")) == list(DAYS.dt.year)
    assert list(records.numbers("gross_tonnes")) == list(np.tile([20, 35, 160, 90], 6).repeat(4))
    assert list(records.numbers("effort")) == list(SETS["hooks"])
    assert set(records.numbers("hooks_vessels")) == {7}


def test_a_joined_column_takes_no_role_that_the_logbook_fills():
    log = LOG.rename(columns={"hooks": "pots"})
    vessels = VESSELS.assign(hooks=[900, 1200, 800, 1000], year=[1980, 1991, 1975, 2002])
    data = started(*files(log=log, vessels=vessels, enso=ENSO))
    assert [lookup.on for lookup in data.given.lookups] == [("vessel",), ("year", "month")]
    np.testing.assert_allclose(data.selection.records.numbers("soi"), SOI)
    assert (data.dataset.catch_columns, data.dataset.roles["effort"]) == (["ling_kg"], "pots")
    assert list(data.selection.records.numbers("year")) == list(DAYS.dt.year)


def test_an_effort_that_several_records_share_is_warned_of():
    data = started(
        *files(sets=SETS.drop(columns="hooks"), trips=TRIPS.assign(hooks=4000)),
        lookups=[{"file": "trips.csv", "on": "trip_id"}],
    )
    assert "Each of them has the whole amount" in " ".join(data.dataset.warnings)


def _zipped(inputs):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in inputs:
            archive.writestr(name, text)
    return [("all.zip", content.getvalue())]


@pytest.mark.parametrize("pack", [list, _zipped])
def test_trips_sets_catches_and_an_index_are_joined_with_no_recipe(pack):
    ling = SETS.drop(columns="hooks").rename(columns={"ling_kg": "catch_kg"}).assign(species="Ling")
    catches = pd.concat([ling[5:], ling[::2].assign(species="Hake", catch_kg=range(1, 49))])
    tables = files(enso=ENSO, catches=catches, trips=TRIPS.assign(days_at_sea=5), sets=SETS.drop(columns="ling_kg"))
    data = started(*pack(tables), model={"species": "Ling"})
    assert [lookup.on for lookup in data.given.lookups] == [("trip_id",), ("year", "month")]
    np.testing.assert_allclose(data.usable.catches.catch, [0] * 5 + list(SETS["ling_kg"][5:]))
    assert list(data.selection.records.numbers("effort")) == list(SETS["hooks"])
    np.testing.assert_allclose(data.selection.records.numbers("soi"), SOI)


def test_daily_weather_is_joined_although_it_looks_like_a_catch_and_an_effort():
    days = pd.date_range("2019", "2022")
    weather = pd.DataFrame({"date": days, "rain": np.arange(1097) % 7 * (days.day // 9) ** 4, "sun_hours": days.month})
    data = started(*files(log=LOG, weather=weather))
    assert data.dataset.catch_columns == ["ling_kg"]
    assert list(data.selection.records.numbers("sun_hours")) == list(DAYS.dt.month)


def test_each_years_trips_are_parts_of_one_table():
    data = started(*files(sets=SETS, trips1=TRIPS[:8], trips2=TRIPS[8:]))
    assert list(data.selection.records.numbers("year")) == list(DAYS.dt.year)


def test_a_file_that_the_recipe_does_not_name_is_not_stacked_in_silence():
    layers = ("sst.nc", b"CDF\x01"), ("areas.txt", b'{"type": "FeatureCollection"}'), *_zipped([("a.shp", "")])
    table = prepared([*files(log=LOG, enso=ENSO), *layers]).table
    assert len(table.frame) == 96
    assert sum("is not used yet" in note for note in table.notes) == 3
    assert "enso.csv does not have the columns of the logbook" in table.warnings[0]


def test_the_inputs_count_together_toward_the_limits():
    inputs = files(log=LOG, enso=ENSO)
    with pytest.raises(InputError, match="which is the limit"):
        Logbook(*inputs, limits=SizeLimits(unpacked_bytes=len(inputs[0][1]) + 1))


def test_the_bridge_is_told_of_a_changed_side_file():
    recipe = prepared(files(log=LOG), BY_MONTH).given
    before, after = (Run(Logbook(*files(log=LOG, enso=enso)), recipe) for enso in (ENSO, ENSO.assign(soi=1)))
    assert "enso.csv is unchanged" in side_file_notes(before, EarlierRun.of(before))[0]
    assert "enso.csv has changed" in side_file_notes(after, EarlierRun.of(before))[0]
    plain = recipe.changed(lookups=())
    assert not Preparation(logbook_for(after, plain), plain).table.warnings


@pytest.mark.parametrize(
    "given",
    [
        {"model": {"family": "tweedie", "effort_unit": 1, "terms": [{"kind": "factor", "column": "year"}]}},
        {"model": {"power": 1.5}, "index": {"errors": "cells", "trips": "typical", "cell_size": 5}},
        {"model": {"family": "lognormal"}, "time": {"year_starts": 7}, "reading": {"date_order": "dmy"}},
    ],
)
def test_a_starting_recipe_keeps_every_key_that_was_given(given):
    base = Recipe.from_dict(given)
    start = starting_recipe(LOG[:64].drop(columns=["trip_id", "vessel"]), base)
    for section, keys in given.items():
        assert all(getattr(getattr(start, section), key) == getattr(getattr(base, section), key) for key in keys)
    assert start.model.species == "ling_kg"


def test_the_control_joins_a_table_and_keeps_the_model_the_log_and_the_file():
    space = Workspace()
    space.open_files(files(log=LOG))
    space.settle()
    space.record()
    model = space.recipe.model
    space.add_side_file(files(enso=ENSO[1:])[0], space.recipe)
    app = AppTest.from_string(
        "from pages.panels.filters.lookup_form import lookup_panel\n"
        "from pages.shared.workspace import workspace\n"
        "lookup_panel(workspace())",
        default_timeout=60,
    )
    app.session_state["workspace"] = space
    assert "No match is found for 4 of 96 records" in app.run().markdown[0].value
    app.button[0].click().run()
    space.record()
    assert (space.recipe.lookups[0].on, space.recipe.model) == (("year", "month"), model)
    assert [entry.action for entry in space.analysis.history.entries] == ["start", "change"]
    space.open_files(files(next_year=LOG[4:]))
    np.testing.assert_allclose(space.data().selection.records.numbers("soi"), SOI[4:])
    app.run().button(key="unjoin 0").click().run()
    assert (space.recipe.lookups, len(space.data().table.frame)) == ((), 92)
    next(button for button in app.button if "as records" in button.label).click().run()
    assert len(space.data().table.frame) == 92 + 35

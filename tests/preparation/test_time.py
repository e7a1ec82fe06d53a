"""The fishing year and the monthly index."""

import io

import numpy as np
import pandas as pd
import pytest

from cpue_core.advice.terms.switches import Switches
from cpue_core.comparisons.variants import read_index
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.export.assessment import every_format
from cpue_core.export.paper import results_text
from cpue_core.export.tables import to_csv
from cpue_core.figures.index import index_chart
from cpue_core.figures.series import with_gaps, with_years_named
from cpue_core.index.standardize import time_of
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, Source
from cpue_core.support.errors import InputError
from cpue_core.update.bridge import bridge
from cpue_core.update.earlier_run import EarlierRun
from tests.helpers import MONTH, VESSEL, YEAR, assert_same_index, prepared, recipe, refit_in_r, run, term, text_file
from tests.pages.test_pages import as_file, labelled, rerun, show, start

JULY = {"year_starts": 7}
MONTHS = term("factor", "year_month")


def sets(first="2010-07", last="2013-06"):
    """Return eight sets in each month, with the calendar year and month."""
    random = np.random.default_rng(1)
    months = pd.period_range(first, last, freq="M").repeat(8)
    vessel = np.arange(len(months)) % 4
    mean = 40 * np.exp(0.4 * np.cos(months.month * np.pi / 6) + 0.2 * vessel)
    columns = {"year": months.year, "month": months.month, "vessel": [f"V{v}" for v in vessel], "hooks": 1000}
    return pd.DataFrame(columns).assign(SWO_kg=random.gamma(8, mean / 8).round(2))


def july_years(frame):
    """Return pandas's own fiscal years, which it names by their end, less one."""
    dates = pd.to_datetime(frame[["year", "month"]].assign(day=15))
    return dates.dt.to_period("Y-JUN").dt.year - 1


def logbook_of(text, **time):
    return prepared(text_file(text), time=JULY | time)


def test_the_index_is_of_fishing_years_and_says_so():
    frame = sets()
    result = run(frame, YEAR, family="gamma", time=JULY)
    means = frame["SWO_kg"].groupby(july_years(frame)).mean()
    assert result.result.table["year"].tolist() == [2010, 2011, 2012]
    np.testing.assert_allclose(result.result.table["index"], means, rtol=1e-6)
    assert "fishing years from July to June" in result.result.statement
    assert not any("only part" in warning for warning in result.result.warnings)
    assert "Fishing year: July to June" in result.sample.selection.step_table()["step"][1]
    assert with_years_named(index_chart(result), result.recipe.time).panels[0].x.title.startswith("Fishing year")


def test_quarters_count_from_the_start_of_the_fishing_year():
    records = prepared(sets("2010-08", "2011-08"), time={"year_starts": 8}).dataset.records
    assert records["month"][::8].tolist() == [8, 9, 10, 11, 12, 1, 2, 3, 4, 5, 6, 7, 8]
    assert records["year_quarter"][::8].tolist() == [*np.repeat([2010, 2010.25, 2010.5, 2010.75], 3), 2011]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("date\n2011-08-03\n2012-02-03\n2012-09-03", None),
        ("year,month\n2011,8\n2012,2\n2012,9", None),
        ("year,month,day\n2011/12,8,3\n2011/12,2,3\n2012/13,9,3", None),
        ("year,date\n2011,2011-08-03\n2011,2012-02-03\n2012,2012-09-03", None),
        ("year,date\n2011,2011-08-03\n2012,2012-02-03\n2012,2012-09-03", None),
        ("year,date\n2012,2011-08-03\n2012,2012-02-03\n2013,2012-09-03", "so the dates were used"),
        ("fishing_year,month\n2011,8\n2011,2\n2012,9", "time.year_column"),
    ],
)
def test_a_year_is_moved_once_however_the_file_gives_it(text, warning):
    header, *rows = text.split("\n")
    dataset = logbook_of("\n".join([f"{header},hooks,SWO_kg", *(f"{row},900,12.5" for row in rows)])).dataset
    assert dataset.records["year"].tolist() == [2011, 2011, 2012]
    assert len(dataset.warnings) == bool(warning) and all(warning in text for text in dataset.warnings)
    if "date" in dataset.records:
        assert np.datetime64(int(dataset.records["date"][1]), "D") == np.datetime64("2012-02-03")


@pytest.mark.parametrize(("kind", "years"), [("fishing", [2011, 2012]), ("calendar", [2011, 2011])])
def test_the_recipe_can_say_what_the_year_column_is(kind, years):
    data = logbook_of("year,month,hooks,SWO_kg\n2011,8,900,3\n2012,2,800,4", year_column=kind)
    assert data.dataset.records["year"].tolist() == years


def test_a_record_with_no_month_is_set_aside_and_a_logbook_with_none_is_refused():
    steps = logbook_of("year,month,hooks,SWO_kg\n2011,8,900,3\n2012,,800,4\n2012,3,700,5").selection.steps
    assert [(step.removed, "missing month" in step.description) for step in steps if step.is_set_aside] == [(1, True)]
    with pytest.raises(InputError, match="no column gives the month"):
        _ = logbook_of("year,hooks,SWO_kg\n2011,900,3\n2012,800,4").dataset


def test_a_trip_crosses_new_year_but_a_number_that_comes_again_is_another_trip():
    rows = ["2011-08-10,5", "2011-12-30,9", "2012-01-02,9", "2012-05-10,5"]
    data = logbook_of("\n".join(["date,trip_id,vessel,hooks,SWO_kg", *(f"{row},Ana,900,3" for row in rows)]))
    trips = data.dataset.records[data.dataset.trip_column(data.dataset.records)]
    assert pd.factorize(trips)[0].tolist() == [0, 1, 1, 2]


def test_a_partial_first_or_last_year_is_named_but_a_closed_season_is_not():
    frame = sets("2010-01", "2013-12")
    warnings = " ".join(run(frame, YEAR, family="gamma", time=JULY).result.warnings)
    assert "2009, has no records before January" in warnings and "2013, has no records after December" in warnings
    winters = sets().query("month in (11, 12, 1, 2)")
    assert "only part" not in " ".join(run(winters, YEAR, family="gamma", time=JULY).result.warnings)


@pytest.mark.parametrize("first_month", [1, 7])
def test_a_monthly_index_is_the_monthly_means_at_their_true_times(first_month):
    frame = sets().query("not (year == 2011 and month == 2)")
    result = run(frame, MONTHS, family="gamma", time={"year_starts": first_month})
    table = result.result.table
    means = frame.groupby(["year", "month"])["SWO_kg"].mean().reset_index()
    np.testing.assert_allclose(table["index"], means["SWO_kg"], rtol=1e-6)
    assert table.columns[:2].tolist() == ["year", "month"] and table["month"].tolist() == means["month"].tolist()
    assert table["year"].tolist() == (july_years(means) if first_month == 7 else means["year"]).tolist()
    assert np.flatnonzero(np.isnan(with_gaps(time_of(table), table["index"])[1])).tolist() == [7]
    assert "no value for Feb 2011." in results_text.years(result)

    files = every_format(result).files
    spict = pd.read_csv(io.BytesIO(files["spict.csv"]))
    np.testing.assert_allclose(spict["timeI"], means["year"] + (means["month"] - 0.5) / 12, rtol=1e-9)
    rows = [line.split()[:2] for line in files["stock_synthesis.txt"].decode().splitlines() if line[0] != "#"]
    assert rows[0] == ["2010", "1.5" if first_month == 7 else "7.5"]
    jabba = pd.read_csv(io.BytesIO(files["jabba_cpue.csv"])).set_index("Year").iloc[:, 0]
    assert jabba[2012] == pytest.approx(table["index"][table["year"] == 2012].mean())

    again = read_index(("index.csv", to_csv(whole_fleet(table), result.gate)))["index"]
    assert time_of(again).tolist() == time_of(table).tolist()


def test_the_middle_of_a_july_year_is_new_year_in_spict_and_month_seven_in_stock_synthesis():
    made = every_format(run(sets(), YEAR, family="gamma", time=JULY))
    assert pd.read_csv(io.BytesIO(made.files["spict.csv"]))["timeI"].tolist() == [2011, 2012, 2013]
    text = made.files["stock_synthesis.txt"].decode()
    assert "month 1 is July" in text and "\n2010 7 " in text
    assert sum("fishing years" in note for note in made.notes) == 3


@pytest.mark.parametrize("keys", [["year"], ["year", "month"]])
def test_a_monthly_index_reads_a_grid_by_fishing_year(keys):
    frame = sets(last="2012-06").assign(lat=-30.5, lon=lambda rows: 50.5 + rows.index % 2)
    frame["sst"] = 20 + np.random.default_rng(2).normal(size=len(frame))
    grid = frame.assign(year=july_years(frame))[[*keys, "lat", "lon"]].drop_duplicates()
    grid["sst"] = grid["year"] - 1991 + (grid["month"] / 10 if "month" in keys else 0)
    settings = recipe(MONTHS, term("linear", "sst"), family="gamma", time=JULY)
    result = Run(Logbook(frame), settings, grid=Source("grid.csv", grid.to_csv(index=False).encode()))
    table = result.result.table
    assert result.grid.changing["sst"][0].tolist() == pytest.approx(table.merge(grid[::2], on=keys)["sst"].tolist())


def test_a_monthly_index_of_fishing_years_agrees_with_r(tmp_path):
    result = run(sets(last="2011-09"), MONTHS, VESSEL, family="gamma", time=JULY)
    expected = refit_in_r(result, tmp_path)
    assert expected["month"].tolist() == result.result.table["month"].tolist()
    assert_same_index(result.result.table, expected)


def test_the_bridge_finds_the_added_months_of_a_stored_index():
    frame = sets(last="2012-04")
    old = run(frame[:-16], MONTHS, family="gamma", time=JULY)
    stored = EarlierRun.model_validate_json(EarlierRun.of(old).model_dump_json())
    steps = bridge(run(frame, MONTHS, family="gamma", time=JULY), stored).steps
    assert [step.detail for step in steps[1:3]] == ["No record was revised.", "Added Mar 2012 and Apr 2012."]


def test_a_protected_bridge_withholds_a_small_revision_of_a_month():
    frame = sets(last="2011-06")
    settings = recipe(MONTHS, family="gamma", time=JULY)
    old = Run(Logbook(frame.drop(index=50)), settings)
    revised = bridge(Run(Logbook(frame), settings, confidential=True), EarlierRun.of(old)).revised
    assert revised["time"].tolist() == ["Jan 2011"] and revised["records_before"].isna().all()


def test_a_files_own_year_month_column_keeps_its_meaning():
    frame = sets()
    frame["batch"] = frame["year"].astype(str) + "m" + ((frame["month"] + 1) // 2).astype(str)
    own = frame.rename(columns={"batch": "year_month"})
    expected = run(frame, YEAR, term("random", "batch"), family="gamma").result.table
    assert_same_index(run(own, YEAR, term("random", "year_month"), family="gamma").result.table, expected)
    assert len(run(own, MONTHS, family="gamma").result.table) == 36


def test_a_monthly_index_of_seasons_asks_for_the_month_in_which_they_start():
    frame = sets(last="2012-06")
    frame["year"] = [f"{year}/{year % 100 + 1}" for year in july_years(frame)]
    assert "Set time.year_starts" in " ".join(run(frame, MONTHS, family="gamma").result.warnings)


def test_month_comes_back_after_two_shorter_time_steps():
    annual = recipe(YEAR, MONTH).model.terms
    switches = Switches(annual, annual).with_time_step("year", "year_quarter")
    switches = switches.with_time_step("year_quarter", "year_month")
    assert [term.column for term in switches.active] == ["year_month"]
    assert switches.with_time_step("year_month", "year").active == annual


def test_the_control_sets_the_fishing_year():
    app, space = start(as_file(sets()))
    show(app, "filters")
    labelled(rerun(app, "filters", "Prepare").selectbox, "The fishing year starts in").set_value(7)
    rerun(app, "filters", "Prepare")
    assert space.recipe.time.year_starts == 7
    assert space.data().dataset.records["year"].max() == 2012

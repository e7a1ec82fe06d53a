"""The roll-up, and the filters that judge a record by the others. They are held to pandas and to R."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook, Recipe
from cpue_core.export.r.mgcv import refit_files
from cpue_core.logbook.composition import balancing_threshold
from cpue_core.logbook.roll_up import rolled_up
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.roll_up import RollUp
from cpue_core.studies.record_choice import core_fleet_table, species_coefficients
from tests.helpers import VESSEL, YEAR, protected_data, recipe, rscript, run, term
from tests.pages.test_pages import as_file, labelled, rerun, show, start

OTHERS = ["YFT_kg", "BET_kg", "ALB_kg", "BSH_kg"]
BY_TRIP = {"by": ["trip_id"]}
COMPOSITION = {"kind": "stephens-maccall", "species": "SWO_kg"}


def logbook(trips=150):
    """Three sets a trip. Trip numbers start again with each vessel, and the species depend on a hidden habitat."""
    rng = np.random.default_rng(1)
    trip = np.repeat(np.arange(trips), 3)
    count = len(trip)
    vessel = rng.choice(8, trips, p=np.arange(1, 9) / 36)
    number = pd.Series(vessel).groupby(vessel).cumcount().to_numpy() + 1
    start = pd.to_datetime([f"{year}-01-01" for year in rng.integers(2001, 2005, trips)])
    days = rng.integers(0, 340, trips)[trip] + np.tile([0, 4, 8], trips)
    habitat = rng.normal(size=trips)[trip]
    frame = pd.DataFrame({"date": start[trip] + pd.to_timedelta(days, "D"), "trip_id": number[trip]})
    frame["vessel"] = [f"Boat {letter}" for letter in np.array(list("ABCDEFGH"))[vessel[trip]]]
    frame["hooks"] = rng.integers(500, 3000, count)
    frame["lat"] = rng.uniform(-35, -30, count).round(3)
    frame["lon"] = rng.uniform(5, 10, count).round(3)
    frame["depth"] = rng.uniform(20, 300, count).round(1)
    frame["bait"] = rng.choice(["squid", "mackerel"], count)
    for name, slope in zip(["SWO_kg", *OTHERS], [2, 1.5, -1.5, 0.7, 0], strict=True):
        is_caught = rng.random(count) < 1 / (1 + np.exp(1.5 - slope * habitat))
        frame[name] = is_caught * rng.uniform(10, 200, count).round(1)
    return frame


def data_of(frame, *terms, **sections):
    return Preparation(Logbook(frame), recipe(*terms, **sections))


def small(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"year": 2001, "vessel": "A", "hooks": 100, "SWO_kg": np.ones(count), **columns})


def in_r(script, frame):
    program = f"d <- read.csv(file('stdin')); {script}; write.csv(out, row.names = FALSE)"
    done = subprocess.run([rscript(), "-e", program], input=frame.to_csv(index=False).encode(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return pd.read_csv(io.BytesIO(done.stdout))


def by_pandas(frame):
    keys = ["vessel", "trip_id"]
    weighted = ["lat", "lon", "depth"]
    table = frame.assign(**{name: frame[name] * frame["hooks"] for name in weighted}).groupby(keys, sort=False)
    table = table[["hooks", "SWO_kg", *OTHERS, *weighted]].sum()
    table[weighted] = table[weighted].div(table["hooks"], axis=0)
    for name, values in {"bait": frame["bait"], "month": frame["date"].dt.month, "year": frame["date"].dt.year}.items():
        effort = frame.groupby([*keys, values.rename("value")])["hooks"].sum()
        table[name] = effort.groupby(keys).idxmax().str[-1]
    return table.reset_index()


def test_a_roll_up_equals_that_of_pandas():
    frame = logbook()
    expected = by_pandas(frame)
    selection = data_of(frame, roll_up=BY_TRIP).selection
    records = selection.records
    for name in ("SWO_kg", *OTHERS):
        np.testing.assert_allclose(selection.catch(name), expected[name])
    for name in ("lat", "lon", "depth", "month", "year", "SWO_kg"):
        np.testing.assert_allclose(records.numbers(name), expected[name])
    np.testing.assert_allclose(records.numbers("effort"), expected["hooks"])
    assert list(records["bait"]) == list(expected["bait"])
    assert list(records["vessel"]) == list(expected["vessel"])
    assert (records.numbers("merged_records") == 3).all()
    assert (pd.to_datetime(records.numbers("date"), unit="D").month == expected["month"]).all()
    assert (records.numbers("quarter") == (expected["month"] + 2) // 3).all()
    step = selection.step_table().iloc[-1]
    assert (step["records_removed"], step["records_left"], step["effort_left"]) == (0, 150, frame["hooks"].sum())
    mixed = (frame.groupby(["vessel", "trip_id"])["bait"].nunique() > 1).sum()
    assert f"bait ({mixed} groups)" in step["step"]
    assert not selection.warnings


def test_a_run_sees_only_the_rolled_up_values():
    frame = logbook()
    terms = (YEAR, term("linear", "depth"), term("factor", "targeting"))
    settings = {"targeting": {"method": "kmeans", "species": OTHERS, "clusters": 2}, "index": {"errors": "robust"}}
    ours = run(frame, *terms, roll_up=BY_TRIP, **settings)
    theirs = run(by_pandas(frame), *terms, **settings)
    columns = ["n", "nominal", "index", "se_log"]
    np.testing.assert_allclose(ours.result.table[columns], theirs.result.table[columns], rtol=1e-5)
    tables = [
        next(pd.read_csv(io.BytesIO(text)) for name, text in refit_files(fit).items() if name.endswith(".csv"))
        for fit in (ours, theirs)
    ]
    pd.testing.assert_frame_equal(*tables)


def test_rates_sums_and_formulas_are_rolled_up_as_catches():
    frame = small(hooks=[100, 300], SWO_kg=[1.0, 2], YFT_kg=[10.0, 20], cpue=[4.0, 8])
    derived = [
        {"kind": "sum", "name": "both", "columns": ["SWO_kg", "YFT_kg"]},
        {"kind": "formula", "name": "whole", "expression": "SWO_kg * 1.5"},
    ]
    columns = {"catch": ["SWO_kg", "YFT_kg", "cpue"], "rates": ["cpue"]}
    selection = data_of(frame, derived=derived, columns=columns, roll_up={"by": ["vessel"]}).selection
    assert [selection.catch(name)[0] for name in ("both", "whole", "cpue")] == [33, 4.5, 7]


def test_longitudes_cycles_and_codes_are_not_plainly_averaged():
    frame = small(hooks=[100, 300], lon=[179.0, -179], lat=[-10.0, -12], set_hour=[23, 1], area_code=[5, 9], k=[1, 2])
    records = data_of(frame, roll_up={"by": ["vessel"]}).selection.records
    assert [records.numbers(name)[0] for name in ("lon", "set_hour", "area_code", "k")] == [180.5, 1, 9, 1.75]
    with pytest.raises(InputError, match=r"averaged k.*roll_up\.labels"):
        _ = data_of(frame, YEAR, term("factor", "k"), roll_up={"by": ["vessel"]}).sample
    records = data_of(frame, roll_up={"by": ["vessel"], "labels": ["k"], "sums": ["set_hour"]}).selection.records
    assert [records.numbers(name)[0] for name in ("k", "set_hour")] == [2, 24]


def test_a_group_has_one_year_and_no_blank_key():
    frame = small(year=[2001, 2001, 2002, 2002, 2002], vessel=["A", "A", "A", None, None])
    selection = data_of(frame, roll_up={"by": ["vessel"]}).selection
    assert list(selection.records.numbers("effort")) == [200, 100]
    assert [(step.removed, step.is_set_aside) for step in selection.steps] == [(2, True), (0, False)]


@pytest.mark.parametrize("unknown", [np.nan, -9])
def test_an_unknown_catch_never_lowers_a_rate(unknown):
    frame = small(vessel=list("AAABB"), SWO_kg=[5, 5, unknown, 5, 5], YFT_kg=[1, 1, 1, 1, unknown])
    data = data_of(frame, reading={"blank_catch": "missing"}, roll_up={"by": ["vessel"]})
    assert set(data.sample.catches.rate / data.recipe.model.effort_unit) == {0.05}
    assert list(data.selection.catch("YFT_kg") >= 0) == [True, False]
    unrolled = data_of(frame, reading={"blank_catch": "missing"}).selection
    records = rolled_up(unrolled, RollUp(by=("vessel",)), "SWO_kg").records
    assert list(records.numbers("SWO_kg")) == [10, 10]
    assert list(records.numbers("effort")) == [200, 200]


def test_effort_that_is_repeated_on_a_trips_rows_is_noticed_and_can_be_counted_once():
    frame = logbook(40)
    frame["hooks"] = frame.groupby(["vessel", "trip_id"])["hooks"].transform("sum")
    assert 'effort_by to ["trip_id"]' in data_of(frame, roll_up={"by": ["vessel"]}).selection.warnings[0]
    once = data_of(frame, roll_up={"by": ["vessel"], "effort_by": ["trip_id"]}).selection
    assert once.records.numbers("effort").sum() == pytest.approx(logbook(40)["hooks"].sum())
    assert not once.warnings
    with pytest.raises(InputError, match="differs within 40"):
        _ = data_of(logbook(40), roll_up={"by": ["vessel"], "effort_by": ["trip_id"]}).selection


def test_a_group_of_several_vessels_is_named_by_none_and_is_not_taken_for_safe():
    frame = small(vessel=list("ABABAB"), port=list("xxxxxx"), month=[1, 1, 2, 3, 4, 4])
    pooled = {"by": ["month"]}
    data = protected_data(frame, roll_up=pooled)
    assert list(data.selection.records["vessel"].isna()) == [True, False, False, True]
    assert data.gate.failing(np.zeros(4, int)).all()
    with pytest.raises(InputError, match="several vessels"):
        _ = data_of(frame, YEAR, VESSEL, roll_up=pooled).sample
    with pytest.raises(InputError, match="max_vessel_share"):
        _ = protected_data(frame, roll_up=pooled, export={"max_vessel_share": 0.7}).selection


@pytest.mark.parametrize(("positive", "least"), [(False, 4), (True, 2)])
def test_a_core_fleet_and_its_plot_equal_those_of_pandas(positive, least):
    frame = logbook().assign(permit=lambda rows: rows["vessel"].replace("Boat A", "Boat B"))
    counted = frame[frame["SWO_kg"] > 0] if positive else frame
    trips = counted.drop_duplicates(["vessel", "trip_id"]).groupby(["permit", frame["date"].dt.year]).size()
    years = (trips >= 3).groupby("permit").sum()
    kept = frame["permit"].isin(years.index[years >= least])
    rule = {"kind": "vessels", "column": "permit", "min_years": least, "min_trips": 3}
    data = data_of(frame, filters=[rule | ({"species": "SWO_kg"} if positive else {})])
    assert 0 < kept.sum() < len(frame)
    assert list(data.selection.records.rows) == list(np.flatnonzero(kept))
    row = core_fleet_table(data, 0, data.recipe.filters[0]).set_index(["min_trips", "min_years"]).loc[3, least]
    assert row["vessels"] == (years >= least).sum()
    assert row["catch_share"] == pytest.approx(frame["SWO_kg"][kept].sum() / frame["SWO_kg"].sum())


def test_no_two_protected_points_of_the_plot_differ_by_a_few_vessels():
    data = protected_data(logbook(), filters=[{"kind": "vessels", "min_years": 2}])
    counts = core_fleet_table(data, 0, data.recipe.filters[0])["vessels"]
    assert counts.hasnans
    assert np.diff(np.unique([0, 8, *counts.dropna()])).min() >= 3


def test_a_stored_core_fleet_keeps_its_text():
    text = '[[filters]]\nkind = "vessels"\nmin_years = 4\nmin_records = 20\n'
    stored = Recipe.from_toml(text)
    assert f"{text}\n" in stored.to_toml()
    assert stored.filters[0].describe() == "vessels with at least 4 years and 20 records"


def test_quantiles_are_those_of_r_among_the_records_that_reach_them():
    frame = logbook(67)
    filters = [
        {"kind": "range", "column": "hooks", "min": 1000},
        {"kind": "quantile", "column": "depth", "lower": 0.07, "upper": 0.9},
    ]
    low, high = in_r("out <- quantile(d$depth[d$hooks >= 1000], c(0.07, 0.9))", frame)["x"]
    selection = data_of(frame, filters=filters).usable.selection
    assert list(selection.records.rows) == list(
        frame.index[(frame["hooks"] >= 1000) & frame["depth"].between(low, high)]
    )
    assert selection.step_table()["step"].iloc[-1].endswith(f"({low:g} to {high:g})")
    assert not selection.warnings


def test_a_quantile_includes_its_ends_and_warns_of_the_modelled_catch():
    rule = {"kind": "quantile", "column": "SWO_kg", "lower": 0.25, "upper": 0.75}
    sample = data_of(small(SWO_kg=[1.0, 2, 3, 4, 5]), filters=[rule]).usable
    assert list(sample.catches.catch) == [2, 3, 4]
    assert "flattens the index" in sample.selection.warnings[0]


@pytest.mark.parametrize(("column", "is_shown"), [("lat", False), ("loa", False), ("depth", True)])
def test_protection_hides_the_quantiles_of_a_position_or_a_vessels_own_number(column, is_shown):
    frame = logbook(40).assign(loa=lambda rows: rows["vessel"].str[-1].map(ord) / 3)
    data = protected_data(frame, filters=[{"kind": "quantile", "column": column, "upper": 0.8}])
    assert ("(" in data.selection.step_table()["step"].iloc[-1]) == is_shown


# The threshold is found by trying each probability. The rare species is caught only with the target.
GLM = """d$all <- seq_len(nrow(d)); u <- paste(d$vessel, d[[unit]])
p <- as.data.frame((rowsum(d[grep('_kg', names(d))], u) > 0) + 0)
fit <- suppressWarnings(glm(SWO_kg ~ ., binomial, p)); f <- round(fitted(fit), 6); cuts <- sort(unique(f))
cut <- cuts[which.min(sapply(cuts, function(k) abs(sum(f >= k) - sum(p$SWO_kg))))]
out <- data.frame(kept = f[u] >= cut, t(coef(fit)), row.names = NULL)"""


@pytest.mark.parametrize(("unit", "column"), [("trip", "trip_id"), ("record", "all")])
def test_the_selection_by_species_composition_equals_that_of_r(unit, column):
    frame = logbook()
    frame["OIL_kg"] = 5.0 * frame.index.isin(frame.index[frame["SWO_kg"] > 0][::15])
    expected = in_r(f"unit <- '{column}'; {GLM}".replace("\n", "; "), frame)
    frame["total_kg"] = frame.filter(like="_kg").sum(axis=1)
    frame["SWO_n"] = np.ceil(frame["SWO_kg"] / 50)
    frame["POR_kg"] = 5.0 * (frame.index == 7)
    catches = {"catch": [name for name in frame if name.endswith(("_kg", "_n"))]}
    data = data_of(frame, columns=catches, filters=[COMPOSITION | {"unit": unit}])
    assert list(data.selection.records.rows) == list(np.flatnonzero(expected["kept"]))
    table = species_coefficients(data, 0)[0].set_index("species")
    assert set(table.index) == {*OTHERS, "OIL_kg"}
    np.testing.assert_allclose(table["coefficient"][OTHERS], expected[OTHERS].iloc[0], atol=1e-5)
    assert list(table.index[table["separated"]]) == ["OIL_kg"]
    assert "OIL_kg predicts" in data.selection.warnings[0]
    for name in ("total_kg", "SWO_n"):
        with pytest.raises(InputError, match="predict itself"):
            _ = data_of(frame, columns=catches, filters=[COMPOSITION | {"columns": ["YFT_kg", name]}]).selection


def test_a_fixed_threshold_keeps_the_trips_that_reach_it():
    # With one species the probabilities are the observed shares: 3/4 with it, and 1/4 without.
    frame = small(SWO_kg=[1.0, 1, 1, 0, 1, 0, 0, 0], YFT_kg=[2.0, 2, 2, 2, 0, 0, 0, 0])
    for threshold, count in ((0.2, 8), (0.75, 4)):
        rule = COMPOSITION | {"unit": "record", "threshold": threshold}
        assert list(data_of(frame, filters=[rule]).selection.records.rows) == list(range(count))


def test_the_threshold_also_balances_false_positives_and_negatives():
    rng = np.random.default_rng(0)
    probability = rng.random(200).round(1)
    caught = rng.random(200) < probability
    cuts = np.unique(probability)
    gaps = [abs(np.sum(~caught[probability >= cut]) - np.sum(caught[probability < cut])) for cut in cuts]
    assert balancing_threshold(probability, caught) == cuts[np.argmin(gaps)]


def test_the_page_rolls_up_by_week_and_adds_a_selection_by_species():
    app, space = start(as_file(logbook(60)))
    labelled(show(app, "filters", "Prepare").button, "Week").click()
    rerun(app, "filters", "Prepare")
    assert space.recipe.roll_up.by == ("vessel", "week")
    assert "merged_records" in space.data().selection.records
    labelled(rerun(app, "filters", "Filters").selectbox, "Add a filter on").select("stephens-maccall")
    labelled(rerun(app, "filters", "Filters").button, "Add filter").click()
    assert not rerun(app, "filters", "Filters").error
    assert any("Coefficient" in table.value for table in app.dataframe)

"""Steps of preparation together, each held to the same calculation in pandas."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import Logbook, analyse, starting_recipe
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.diagnostics.checks import finding_of
from cpue_core.diagnostics.recommended_model import disagreement
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from tests.helpers import recipe, term, text_file

RANDOM = np.random.default_rng(3)
TRIP = np.repeat(np.arange(80), RANDOM.integers(2, 6, 80))
SETS = pd.DataFrame(
    {
        "trip_id": TRIP + 1,
        "vessel": [f"V{number % 5}" for number in TRIP],
        "date": pd.Timestamp("2010-01-03") + pd.to_timedelta(18 * TRIP, "D"),
        "hooks": 100 * RANDOM.integers(8, 20, len(TRIP)),
        "spacing": RANDOM.uniform(1, 4, len(TRIP)).round(1),
        "SWO_kg": RANDOM.gamma(3, 40, len(TRIP)).round(),
        "YFT_kg": RANDOM.gamma(3, 20, len(TRIP)).round(),
    }
)
YEAR, MONTH = SETS["date"].dt.year, SETS["date"].dt.month
SEASON = YEAR - (MONTH < 7)
TRIPS = SETS.groupby("trip_id")[["hooks", "SWO_kg"]].sum().assign(year=YEAR.groupby(SETS["trip_id"]).first())
JULY, BY_TRIP = {"year_starts": 7}, {"by": ["trip"]}


def logbook(sets, **others):
    files = {"sets": sets, **others}
    return Logbook(*(text_file(table.to_csv(index=False), f"{name}.csv") for name, table in files.items()))


def formula(name, expression):
    return {"kind": "formula", "name": name, "expression": expression}


def assert_nominal(run, rates, years):
    np.testing.assert_allclose(run.result.table["nominal"], rates.groupby(years).mean(), rtol=1e-9)


@pytest.mark.parametrize(
    ("sets", "time"),
    [
        (SETS.assign(year=SEASON), JULY),
        (SETS.drop(columns="date").assign(year=SEASON, month=MONTH), JULY | {"year_column": "fishing"}),
        (SETS.drop(columns="date").assign(year=[f"{y}/{y - 1999}" for y in SEASON], month=MONTH), JULY),
    ],
)
def test_a_logbook_of_seasons_is_joined_to_the_calendars_months(sets, time):
    months = pd.MultiIndex.from_product([range(2009, 2016), range(1, 13)], names=["year", "month"]).to_frame(
        index=False
    )
    other = months.assign(oni=100 * months["year"] + months["month"])
    settings = recipe(time=time, lookups=[{"file": "enso.csv", "on": ["year", "month"]}])
    records = Preparation(logbook(sets, enso=other), settings).selection.records
    np.testing.assert_array_equal(records.numbers("oni"), 100 * YEAR + MONTH)


@pytest.mark.parametrize(
    ("header", "labels", "lookup", "expected"),
    [
        ("season", [f"{y}/{y - 1999}" for y in range(2009, 2016)], {"on": ["year"]}, SEASON),
        ("fishing_year", range(2009, 2016), {"on": ["year"]}, SEASON),
        ("year", range(2009, 2016), {"on": ["fishing_year"]}, SEASON),
        ("year", range(2009, 2016), {"on": ["year"]}, YEAR),
    ],
)
def test_a_table_of_seasons_is_joined_by_the_fishing_year(header, labels, lookup, expected):
    quotas = pd.DataFrame({header: labels, "quota": range(9, 16)})
    data = Preparation(logbook(SETS, quotas=quotas), recipe(time=JULY, lookups=[{"file": "quotas.csv", **lookup}]))
    np.testing.assert_array_equal(data.selection.records.numbers("quota"), expected - 2000)
    assert ("joined by the calendar year" in " ".join(data.table.warnings)) == (expected is YEAR)


def test_a_trips_landings_count_once_and_are_the_catch():
    given = logbook(SETS.drop(columns=["SWO_kg", "YFT_kg"]), landings=TRIPS["SWO_kg"].reset_index())
    base = recipe(family="gamma", lookups=[{"file": "landings.csv", "on": ["trip_id"]}], roll_up=BY_TRIP)
    settings = starting_recipe(given, base)
    assert settings.columns.catch == ("SWO_kg",)
    run = Run(given, settings)
    assert_nominal(run, 1000 * TRIPS["SWO_kg"] / TRIPS["hooks"], TRIPS["year"])
    assert "divided equally among the records" in " ".join(cautions(run))


def test_a_formulas_rate_follows_an_effort_that_is_shared():
    sets = SETS.assign(hooks=SETS["trip_id"].map(TRIPS["hooks"]))
    derived, roll_up = [formula("rate", "1000 * SWO_kg / hooks")], BY_TRIP | {"effort_by": ["trip"]}
    run = Run(logbook(sets), recipe(species="rate", family="gamma", derived=derived, roll_up=roll_up))
    assert_nominal(run, 1000 * TRIPS["SWO_kg"] / TRIPS["hooks"], TRIPS["year"])


def test_an_effort_computed_from_a_trips_hooks_is_warned_of_and_can_be_shared():
    given = logbook(SETS.drop(columns="hooks"), trips=TRIPS["hooks"].reset_index(name="trip_hooks"))
    settings = recipe(
        family="gamma",
        columns={"effort": "line"},
        lookups=[{"file": "trips.csv", "on": ["trip_id"]}],
        derived=[formula("line", "trip_hooks * spacing")],
        roll_up=BY_TRIP,
    )
    assert "Each of them has the whole amount" in " ".join(cautions(Run(given, settings)))
    line = TRIPS["hooks"] * SETS.groupby("trip_id")["spacing"].mean()
    shared = Run(given, settings.with_value(("roll_up", "effort_by"), ["trip"]))
    assert_nominal(shared, 1000 * TRIPS["SWO_kg"] / line, TRIPS["year"])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("SWO_kg / (SWO_kg + YFT_kg)", SETS["SWO_kg"] / (SETS["SWO_kg"] + SETS["YFT_kg"])),
        ("1000 * SWO_kg * hooks^-1", 1000 * SETS["SWO_kg"] / SETS["hooks"]),
        ("1.33 * SWO_kg", 1330 * SETS["SWO_kg"] / SETS["hooks"]),
    ],
)
def test_only_a_formula_that_is_a_catch_is_divided_by_the_effort(expression, expected):
    run = Run(logbook(SETS), recipe(species="made", family="gamma", derived=[formula("made", expression)]))
    assert_nominal(run, expected, YEAR)


def test_a_roll_up_across_the_months_of_a_monthly_index_is_warned_of():
    def warnings(*by):
        settings = recipe(term("factor", "year_month"), family="gamma", roll_up={"by": by})
        return " ".join(cautions(Run(logbook(SETS), settings)))

    assert "Add year_month to roll_up.by" in warnings("vessel")
    assert "roll_up.by" not in warnings("vessel", "day")


def test_a_check_that_cannot_be_made_does_not_stop_the_index():
    sets, settings = SETS[(YEAR + MONTH) % 3 > 0], recipe(term("factor", "year_month"), family="gamma")
    assert finding_of(Run(logbook(sets), settings), disagreement)[0] is None
    assert analyse(logbook(sets), settings).summary["records"] == len(sets)

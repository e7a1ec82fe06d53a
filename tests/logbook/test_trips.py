import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, starting_recipe
from cpue_core.advice.warnings.cautions import cautions
from tests.fisheries import in_trips
from tests.helpers import YEAR, prepared, run, term


def trips(frame, **sections):
    dataset = prepared(frame.assign(hooks=1000, SWO_kg=1.5), **sections).dataset
    return pd.factorize(dataset.records[dataset.trip_column(dataset.records)])[0].tolist()


@pytest.mark.parametrize("header", ["trip", "Trip", "TripID", "trip_no", "Marea", "N° viaje", "cruise", "voyage"])
def test_trip_numbers_that_start_again_are_kept_apart(header):
    frame = pd.DataFrame({"year": [2010] * 5 + [2011], "vessel": list("AAABBA"), header: [1, 1, 2, 1, 1, 1]})
    assert trips(frame) == [0, 0, 1, 2, 2, 3]


@pytest.mark.parametrize("header", ["trips", "trip_days", "trip length", "round_trip_km"])
def test_a_count_or_a_length_of_trips_is_not_a_trip(header):
    frame = pd.DataFrame({"year": 2010, "month": [1, 1, 2], "vessel": "A", header: [1, 2, 2]})
    assert trips(frame) == [0, 0, 1]


def test_a_pause_in_fishing_or_a_new_year_ends_a_trip():
    days = ["2010-12-01", "2010-12-02", "2010-12-07", "2010-12-13", "2010-12-14", "2010-12-30", "2010-12-31"]
    frame = pd.DataFrame({"date": [*days, "2011-01-01", "2011-01-02", *days[:2]], "vessel": list("AAAAAAAAABB")})
    assert trips(frame) == [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_endless_fishing_and_scattered_sets_fall_back_on_months():
    for dates in (pd.date_range("2010-01-01", periods=120), pd.date_range("2010-01-01", periods=30, freq="9D")):
        assert trips(pd.DataFrame({"date": dates, "vessel": "A"})) == (dates.month - 1).tolist()


def test_a_blank_number_is_derived_and_the_recipe_can_name_or_refuse_the_column():
    frame = pd.DataFrame({"year": 2010, "month": [1, 1, 1, 2], "vessel": "A", "TripID": ["x", "y", None, None]})
    assert trips(frame) == [0, 1, 2, 3]
    assert trips(frame, columns={"trip": ""}) == [0, 0, 0, 1]
    assert trips(frame.assign(outing=[5, 5, 6, 6]), columns={"trip": "outing"}) == [0, 0, 1, 1]


def test_clusters_of_a_column_called_trip_are_whole_trips():
    frame = in_trips(0).assign(trip=lambda d: d["month"])
    by_name, by_parts = ({"errors": "robust", "cluster": names} for names in ("trip", ["vessel", "year", "month"]))
    np.testing.assert_allclose(run(frame, index=by_name).result.table, run(frame, index=by_parts).result.table)


def test_a_starting_recipe_allows_for_what_the_logbook_has():
    frame = in_trips(0)
    found = [starting_recipe(one) for one in (frame, frame.drop(columns="month"), frame.drop(columns="vessel"))]
    effects = [[term.names for term in one.model.terms if not term.is_predicted] for one in found]
    assert effects == [[("vessel",), ("vessel", "year"), ("trip",)], [("vessel",), ("vessel", "year")], []]
    assert [(one.index.errors, one.index.cluster) for one in found] == [("robust", "vessel")] * 2 + [("delta", None)]
    with pytest.raises(InputError, match=r"needs the trip.*columns\.trip"):
        run(frame.drop(columns="vessel"), YEAR, term("random", "trip"))


def test_a_random_effect_of_numbers_that_start_again_is_pointed_out():
    result = run(in_trips(0).assign(trip=lambda d: d["month"]), YEAR, term("random", "trip"))
    assert "Use the column “vessel-trip”" in " ".join(cautions(result))

"""Warnings by their effect, what the data cannot tell, and the comparison with the recommended model."""

import numpy as np
import pytest

from cpue_core import analyse
from cpue_core.comparisons.several import several_indices
from cpue_core.diagnostics.checks import CHECKS, failed_checks, finding_of, outcome_of
from cpue_core.studies.cross_validation import cross_validate
from tests.fisheries import caught, error, grounds, two_tactics
from tests.helpers import VESSEL, YEAR, recipe, run, term

BY_NAME = {check.name: check for check in CHECKS}
BASIS, CONFOUNDED, RECOMMENDED = (
    BY_NAME[name] for name in ("Basis size", "Confounded with the year", "Recommended model")
)


def wavy(drift):
    """A flat stock, and a covariate whose effect is too wavy for k = 4. Its values `drift` with the years."""
    random = np.random.default_rng(0)
    frame, t = grounds(random, 20_000, 4)
    x = np.where(random.random(20_000) < drift * t / 3, random.normal(2.5, 0.1, 20_000), random.uniform(0, 10, 20_000))
    return caught(random, frame.assign(x=x), 10 * np.exp(0.15 * (x - 5) ** 2 / 5 + 0.5 * np.sin(np.pi * x)), 0.5)


def test_a_fault_that_does_not_move_the_index_is_a_passed_check_with_a_note():
    result = run(wavy(0), YEAR, term("smooth", "x", k=4))
    outcome = outcome_of(result, BASIS)
    assert finding_of(result, BASIS)[0]
    assert outcome.fails is False
    assert "Doubling k moves the scaled index by up to" in outcome.finding


def test_a_warning_says_how_far_its_remedy_moves_the_index():
    frame = wavy(0.7)
    small, doubled = (run(frame, YEAR, term("smooth", "x", k=k)) for k in (8, 16))
    change = (doubled.result.table["scaled"] / small.result.table["scaled"] - 1).abs().max()
    outcome = outcome_of(small, BASIS)
    assert outcome.fails
    assert outcome.change == pytest.approx(change, rel=1e-3)


def changing(column, before, after, overlap=0.0):
    random = np.random.default_rng(0)
    frame, t = grounds(random, 2400)
    is_after = (t >= 4) ^ (random.random(2400) < overlap)
    values = np.where(is_after, random.choice(after, 2400), random.choice(before, 2400))
    return caught(random, frame.assign(**{column: values}), 10 * (1 + is_after))


@pytest.mark.parametrize(
    ("column", "before", "after"),
    [
        ("gear", ["rope"], ["nylon", "wire"]),
        ("month", [3, 4], [6, 7]),
        ("flag", ["ZAF"], ["JPN"]),
        ("hbf", range(4, 12), range(14, 24)),
    ],
)
def test_a_covariate_that_never_overlaps_is_named_and_one_that_overlaps_is_not(column, before, after):
    fires, finding = finding_of(run(changing(column, before, after)), CONFOUNDED)
    assert fires
    assert f"{column} change in 2014" in finding
    assert finding_of(run(changing(column, before, after, 0.1)), CONFOUNDED)[0] is False


def by_period(column, years, length, label="kind {}".format):
    """A logbook in which a column takes a new value every `length` years."""
    random = np.random.default_rng(0)
    frame, t = grounds(random, 100 * years, years)
    return run(caught(random, frame.assign(**{column: [label(period) for period in t // length]}), 10))


def test_a_gear_that_changes_many_times_is_named_and_split_at_each_change():
    result = by_period("gear", 15, 3)
    fires, finding = finding_of(result, CONFOUNDED)
    assert fires
    assert "gear change in 2013, 2016, 2019 and 2022" in finding
    assert CONFOUNDED.fix(result).label == "Split the series at 2013, 2016, 2019 and 2022"


@pytest.mark.parametrize(("years", "label"), [(3, "kind {}".format), (15, "kind {}".format), (8, lambda t: 80 + 5 * t)])
def test_a_gear_that_is_new_in_every_year_is_named_and_has_no_button(years, label):
    result = by_period("mesh", years, 1, label)
    fires, finding = finding_of(result, CONFOUNDED)
    assert fires
    assert "mesh change in 2011" in finding
    assert CONFOUNDED.fix(result) is None


def test_a_label_of_the_year_is_no_warning_and_is_not_said_to_overlap():
    fires, finding = finding_of(by_period("campaign", 8, 1), CONFOUNDED)
    assert fires is False
    assert finding.startswith("The years overlap in the values of month. The column campaign is new in nearly every")


def test_splitting_the_series_gives_two_flat_indices():
    result = run(changing("gear", ["rope"], ["nylon"]))
    fix = CONFOUNDED.fix(result)
    assert failed_checks(result)[0] is CONFOUNDED
    assert fix.label == "Split the series at 2014"
    series = sorted(several_indices(result.again(fix.recipe)).series, key=lambda one: one.table["year"].min())
    assert [one.table["year"].tolist() for one in series] == [[*range(2010, 2014)], [*range(2014, 2018)]]
    assert all(error(one.table, np.ones(4)) < 0.06 for one in series)


def test_a_stored_recipe_is_warned_when_the_recommended_model_disagrees_and_the_warnings_are_sorted():
    frame, _, truth = two_tactics()
    result = run(frame, YEAR, VESSEL)
    changes = [outcome_of(result, check).change for check in failed_checks(result)]
    assert len(changes) > 1
    assert changes == sorted(changes, reverse=True)
    assert "Check “Recommended model”" in analyse(result.logbook, recipe(YEAR, VESSEL)).warnings[0]
    mended = result.again(RECOMMENDED.fix(result).recipe)
    assert error(mended.result.table, truth) < 0.07
    assert finding_of(mended, RECOMMENDED)[0] is None
    assert finding_of(run(two_tactics(shares=(1, 1))[0], YEAR, VESSEL), RECOMMENDED)[0] is False


def test_cross_validation_integrates_over_the_trips_that_it_holds_out():
    random = np.random.default_rng(0)
    own = np.repeat(np.arange(400), 6)
    frame = grounds(random, 400)[0].iloc[own].reset_index(drop=True).assign(trip_id=own + 1)
    frame = caught(random, frame, 20 * random.lognormal(0, 0.8, 400)[own], 4)
    result = run(frame, YEAR, VESSEL, term("random", "trip"))
    table = cross_validate(result, ["delta-lognormal", "tweedie"], "vessel")[0]
    assert table["family"][0] == "Tweedie"
    assert abs(table["bias"][0]) < 0.08

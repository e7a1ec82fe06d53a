import io
import subprocess

import numpy as np
import pandas as pd
import pytest

from cpue_core.advice.starting.targeting import usual_targeting
from cpue_core.advice.terms.covariate_roles import is_advisable
from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.descriptions.reading import worked_record
from cpue_core.descriptions.units import rate_unit
from cpue_core.logbook.date_columns import moon_cycle
from cpue_core.pipeline.run import Run
from cpue_core.pipeline.targeting_species import own_species
from cpue_core.reading.logbook import Logbook
from cpue_core.recipe.document import Recipe
from cpue_core.support.errors import InputError, Question
from cpue_core.update.fingerprint import fingerprint
from pages.panels.filters.derived_edits import remove_derived
from tests.helpers import YEAR, prepared, protected_data, read_simulated, rscript, run, term, text_file
from tests.pages.test_pages import as_file, labelled, rerun, show, start

SMALL = """date,boat,hooks,SWO_kg,x,y,soak (h),gear,port,home
2004-12-31,Maria,1000,10,2.5,2,8,LL,Vigo,Vigo
2004-01-01,Maria,2000,0,-7,3,9,PS,Vigo,Marin
2005-01-07,Maria,1500,30,0.15,0,10,,Marin,Marin
2005-01-08,Sirius,1200,5,,0,11,LL,,Vigo
2005-01-08,Sirius,800,8,0,,12,GN,Marin,Vigo
2007-03-01,Sirius,900,12,1000,-2,7,LL,Vigo,Vigo
"""
AS_IN_R = [
    "hooks * 2.2 * (1 - exp(-0.57 * `soak (h)`))",
    "-x^2 + 2^-y * 3 - 2^3^y / 1e2",
    "x - y - 1 + x / 4 / 2 + -2^2 + y**2",
    "-x %% 3 + 2 * x %/% 2",
    "x / y",
    "log(x) + log10(hooks) + sqrt(abs(y)) + log1p(hooks)",
    "floor(log(x, 10)) + log(hooks, 2) + ceiling(x)",
    "round(x) + round(x, 1) + round(hooks + 50, -2)",
    "pmin(x, y, 1) + pmax(x, y) + sin(pi * y / 4) + cos(x)",
    "x > 0 & y > 0",
    "x > 0 | y == 0 & FALSE",
    "x >= 0 | 0 >= y",
    "!x > 1 & !is.na(y)",
    "(x != y) + (x <= y + 1) * TRUE",
    "ifelse(x > 0, log(x), 0) + ifelse(is.na(y), 5, y)",
    "ifelse(y == 0, NA, x)",
    "(gear == 'LL') + 2 * (\"PS\" != gear)",
    "is.na(gear) + 2 * (boat %in% c('Maria')) + 4 * (hooks %in% c(800, 900))",
    "port == home",
    'date >= "2005-01-08"',
    "3",
]


def formula(expression, name="made", **keys):
    return {"kind": "formula", "name": name, "expression": expression, **keys}


def small(*derived, text=SMALL, **sections):
    sections = {"columns": {"catch": ["SWO_kg"], "effort": "hooks"}, "model": {"species": "SWO_kg"}} | sections
    return prepared(text_file(text), derived=derived, **sections)


def made(*derived, **sections):
    return small(*derived, **sections).selection.records.numbers(derived[-1]["name"])


def test_formulas_weeks_and_days_agree_with_r(tmp_path):
    (tmp_path / "sets.csv").write_text(SMALL)
    from_date = {"day-of-year": "as.POSIXlt(date)$yday + 1", "week": "as.POSIXlt(date)$yday %/% 7 + 1"}
    (tmp_path / "check.R").write_text(
        "sets <- read.csv('sets.csv', check.names = FALSE, na.strings = '')\n"
        "sets$date <- as.Date(sets$date)\n"
        f"values <- with(sets, cbind({', '.join([*AS_IN_R, *from_date.values()])}))\n"
        "values[!is.finite(values)] <- NA\n"
        "write.table(values, sep = ',', row.names = FALSE, col.names = FALSE)\n"
    )
    done = subprocess.run([rscript(), "check.R"], cwd=tmp_path, capture_output=True, check=True)
    expected = pd.read_csv(io.BytesIO(done.stdout), header=None)
    rules = [formula(expression, f"made{i}") for i, expression in enumerate(AS_IN_R)]
    rules += [{"kind": kind, "name": kind} for kind in from_date]
    records = small(*rules).selection.records
    for i, rule in enumerate(rules):
        np.testing.assert_allclose(records.numbers(rule["name"]), expected[i], rtol=1e-12, err_msg=str(rule))


def test_words_serve_for_and_or_not_and_a_role_for_a_header():
    values = made(formula('not vessel == "maria" and effort < 1000 or min(hooks, 1900) == 1900'))
    assert values.tolist() == [0, 1, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("", "character 1, a number or a column is missing"),
        ("hooks * (1 + x", "character 15, the formula ends with a bracket"),
        ("hooks * 2,5", "character 10, there is a comma"),
        ("soak time", "character 6, an operator"),
        ("x = 1", "character 3.*Write =="),
        ("1 < x < 5", "character 7, one comparison follows"),
        ("lg10(x)", "Did you mean “log10”"),
        ("max(x)", "max takes 2 to 50 arguments"),
        ("__import__('os')", "not a known function"),
        ("x[1]", "character 2"),
        ("ifelse(x, 'a', 'b')", "character 11, there is a quoted text"),
        ("date > 2005-06-01", "character 8, a date"),
        ("x == NA", "is.na"),
        ("(" * 31 + "x" + ")" * 31, "more than 30 deep"),
        ("-" * 900 + "x", "more than 30 deep"),
        ("x^" * 400 + "x", "more than 30 deep"),
        ("x+" * 500 + "x", "the limit is 1,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_when_the_recipe_is_read(expression, message):
    with pytest.raises(InputError, match=rf"derived\[1\].expression: .*{message}"):
        Recipe.from_dict({"derived": [formula(expression)]})


def test_formulas_at_the_limits_are_computed():
    assert made(formula("y+" * 499 + "y", "long"), formula("1+(" * 30 + "long" + ")" * 30))[0] == 1030


@pytest.mark.parametrize(
    ("expression", "message"),
    [("2 * hoks", "character 5.*Did you mean"), ("gear + 1", "holds labels"), ("date > 2005", "not a date")],
)
def test_a_column_that_does_not_suit_is_named(expression, message):
    with pytest.raises(InputError, match=message):
        made(formula(expression))


def test_results_that_are_not_finite_and_labels_that_no_record_has_are_reported():
    selection = small(formula("exp(log(SWO_kg)) / y + (gear == 'XX')")).selection
    assert "Add: made, which 4 records lack" in selection.step_table()["step"].tolist()
    assert any("blank on 3 records" in warning for warning in selection.warnings)
    assert any("gear = “XX”, which no record has" in warning for warning in selection.warnings)


def test_blank_and_negative_amounts_are_not_hidden():
    text = SMALL.replace("1000,10,", "1000,,").replace("1500,30,", "1500,-9,")
    with pytest.raises(Question, match="blank catch"):
        made(formula("SWO_kg + 20"), text=text)
    values = made(formula("SWO_kg + 20"), text=text, reading={"blank_catch": "zero"})
    np.testing.assert_array_equal(values[:3], [20, 20, np.nan])
    text = SMALL.replace("1000,10,2.5,2,8", "-9,10,2.5,2,-9")
    data = small(formula("hooks * `soak (h)`"), text=text, columns={"effort": "made"})
    assert data.selection.records.numbers("effort")[:2].tolist() == [18_000, 15_000]


def test_longitudes_are_as_the_file_writes_them():
    for lons in ([175, 185, 200], [175, -175, -160]):
        frame = pd.DataFrame({"year": 2001, "lat": -30.0, "lon": lons, "hooks": 900, "SWO_kg": 5.0})
        assert prepared(frame, derived=[formula("lon")]).selection.records.numbers("made").tolist() == lons


@pytest.fixture(scope="module")
def sets():
    frame = read_simulated().head(400).drop(columns="tactic")
    return frame.assign(spacing=np.random.default_rng(1).uniform(1, 4, len(frame)).round(2))


def test_formulas_as_effort_and_catch_give_the_index_of_columns_in_the_file(sets):
    derived = [
        {"kind": "bins", "name": "width", "column": "Spacing", "breaks": [2]},
        formula("hooks * 2.2 * (1 - exp(-0.57 * spacing)) * ifelse(width == 'under 2', 1, 2)", "standard_hooks"),
        formula("SWO_kg * 1.3", "whole_kg"),
    ]
    result = run(sets, species="whole_kg", derived=derived, columns={"effort": "standard_hooks"})
    effort = sets["hooks"] * 2.2 * (1 - np.exp(-0.57 * sets["spacing"])) * np.where(sets["spacing"] < 2, 1, 2)
    expected = run(sets.assign(hooks=effort, SWO_kg=sets["SWO_kg"] * 1.3)).result.table
    pd.testing.assert_frame_equal(result.result.table, expected)
    again = Run(Logbook(sets), Recipe.from_toml(result.recipe.to_toml()))
    pd.testing.assert_frame_equal(again.result.table, expected)
    data = result.data
    assert rate_unit(data) == "kg per 1,000 units of standard_hooks"
    assert f"whole_kg = 188.24 with standard_hooks = {effort[0]:,.6g}" in worked_record(data)
    assert {"hooks", "standard_hooks"}.isdisjoint(data.species)
    assert not is_advisable(data, ("spacing",))
    assert not is_advisable(data, ("width",))


def test_the_raw_effort_is_not_guessed_to_be_a_catch():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"year": 2001, "zzz": rng.lognormal(3, 1, 60).round(), "qqq": rng.lognormal(3, 1, 60).round()})
    assert prepared(frame, derived=[formula("zzz * 2")], columns={"effort": "made"}).species == ("qqq",)


def test_the_effort_cannot_be_made_from_itself_but_can_from_a_header_called_effort():
    with pytest.raises(InputError, match="cannot be made from the effort"):
        made(formula("effort * 2"), columns={"effort": "made"})
    data = small(formula("effort * 2"), text=SMALL.replace("hooks", "effort"), columns={"effort": "made"})
    assert data.selection.records.numbers("effort")[0] == 2000


@pytest.mark.parametrize(
    ("rule", "rate"),
    [
        (formula("1000 * SWO_kg / hooks"), 10),
        (formula("SWO_kg / effort * hooks"), 10),
        (formula("SWO_kg / y"), 5),
        (formula("SWO_kg / 4", rate=True), 5),
        (formula("SWO_kg / hooks", rate=False), 0.005),
    ],
)
def test_a_formula_is_divided_by_the_effort_once(rule, rate):
    text = SMALL.replace("1000,10,", "2000,20,")
    catches = small(rule, text=text, model={"species": "made", "effort_unit": 1000}).usable.catches
    assert catches.rate[0] == pytest.approx(rate)


def test_a_formula_of_the_catch_is_no_covariate_and_no_targeting_species(sets):
    derived = [formula("SWO_kg * 2", "twice_kg"), formula("twice_kg > 300", "good"), formula("log(spacing)", "gap")]
    data = prepared(sets, derived=derived, model={"species": "SWO_kg"})
    offered = {term.column for term in spare_terms(data)}
    assert offered & {"twice_kg", "good", "gap"} == {"gap"}
    assert {"twice_kg", "good"}.isdisjoint(usual_targeting(data, "kmeans").species)
    targeting = {"method": "kmeans", "species": ["twice_kg", "YFT_kg"]}
    assert own_species(data.recipe.changed(targeting=targeting)) == ["twice_kg"]


@pytest.mark.parametrize("names", [("Maria Luisa", "Gone Astray"), (771234, 779999)])
def test_protection_hides_the_vessels_that_a_formula_names(sets, names):
    frame = sets.rename(columns={"vessel": "Boat"})
    frame["Boat"] = [names[0] if name == "V021" else type(names[0])(name[1:]) for name in frame["Boat"]]
    data = protected_data(frame, derived=[formula(f"Boat %in% c({names[0]!r}, {names[1]!r}) | area == 'W'")])
    shown = " ".join([data.recipe.to_toml(), *map(data.gate.text, data.selection.warnings)])
    assert not any(str(name) in shown for name in names)
    assert "area == 'W'" in shown
    assert data.recipe.redacted


# Eclipses, in UTC: of the sun at new moon, and of the moon at full moon.
NEW_MOONS = ["1970-03-07T17:38", "1999-08-11T11:03", "2017-08-21T18:26", "2024-04-08T18:17"]
FULL_MOONS = ["2000-01-21T04:44", "2018-07-27T20:22", "2019-01-21T05:12", "2022-11-08T10:59"]


def test_the_moon_is_new_and_full_within_two_hours_of_eclipses():
    days = np.array(NEW_MOONS + FULL_MOONS, "datetime64[m]").astype(float) / 1440
    errors = (moon_cycle(days) - np.repeat([0, 0.5], 4) + 0.5) % 1 - 0.5
    assert np.abs(errors).max() * 29.53 * 24 < 2


def test_the_cycle_tells_the_first_quarter_from_the_last_and_the_illumination_does_not():
    dates = ["2024-04-08", "2024-04-15", "2024-04-23", "2024-05-01"]
    frame = pd.DataFrame({"date": dates, "hooks": 900, "SWO_kg": 5.0})
    rules = [{"kind": "moon-phase", "name": measure, "measure": measure} for measure in ("cycle", "illumination")]
    records = prepared(frame, derived=rules).selection.records
    np.testing.assert_allclose(records.numbers("cycle"), [1, 0.25, 0.5, 0.75], atol=0.02)
    np.testing.assert_allclose(records.numbers("illumination"), [0, 0.5, 1, 0.5], atol=0.04)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [0, 1, 0, 0, 2]),
        ({"unit": "records"}, [1, 2, 0, 0, 2]),
        ({"unit": "trips"}, [1, 2, 0, 0, 1]),
        ({"unit": "records", "column": "Port"}, [1, 0, np.nan, 1, 2]),
    ],
)
def test_experience_counts_what_is_earlier_before_any_filter(keys, expected):
    filters = [{"kind": "range", "column": "hooks", "max": 1900}]
    np.testing.assert_array_equal(made({"kind": "experience", "name": "past", **keys}, filters=filters), expected)


def test_the_new_columns_are_suitable_switches_and_experience_is_no_revision(sets):
    frame = sets.assign(day=np.arange(len(sets)) % 28 + 1)
    derived = [{"kind": kind, "name": kind} for kind in ("week", "day-of-year", "moon-phase")]
    derived += [{"kind": "experience", "name": "past", "unit": "records"}, formula("log1p(past)", "learning")]
    terms = YEAR, term("linear", "learning")
    before = run(frame, *terms, derived=derived)
    cycles = {term.column: term.cycle for term in spare_terms(before.data)}
    assert [cycles[rule["name"]] for rule in derived] == [(1, 53), (0.5, 366.5), (0, 1), None, None]
    after = run(frame.drop(index=frame["year"].idxmin()), *terms, derived=derived)
    assert len(fingerprint(before).steps.items() - fingerprint(after).steps.items()) == 1


def test_the_form_makes_a_formula_the_effort_and_keeps_it_until_another_is_chosen(sets):
    app, space = start(as_file(sets[["year", "hooks", "spacing", "SWO_kg"]]))
    app.session_state["new column"] = "formula"
    show(app, "filters", "New columns")
    labelled(app.text_input, "Name").set_value("spread")
    labelled(app.text_input, "Formula").set_value("effort * spacing")
    labelled(app.radio, "Use it as").set_value("effort")
    labelled(app.button, "Add column").click()
    rerun(app, "filters", "New columns")
    np.testing.assert_allclose(space.data().selection.records.numbers("effort"), sets["hooks"] * sets["spacing"])
    with pytest.raises(InputError, match="Choose another effort"):
        remove_derived(space, 0)

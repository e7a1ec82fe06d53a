"""The pages, driven without a browser."""

import json
import random
from contextlib import suppress

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

from cpue_core import InputError, Recipe, analyse, starting_recipe
from cpue_core.reading.limits import SizeLimits
from cpue_core.serving.room import Resources
from cpue_core.simulate.papers import EXAMPLES
from cpue_core.support.capacity import Capacity
from pages.shared.storage import continue_work
from pages.shared.workspace import Workspace
from tests.fields.stocks import SMALL, moving_sets
from tests.fisheries import in_trips, two_tactics
from tests.helpers import ROOT, YEAR, read_simulated, recipe, shared, term
from tests.reading.logbooks import fishery, long_form

PAGES = ("data", "filters", "explore", "targeting", "model", "diagnostics", "compare", "export")
TABS = {
    "data": ["data tabs"], "filters": ["filter tabs"], "explore": ["explore tabs"],
    "model": ["model controls", "model tabs"], "diagnostics": ["diagnostics tabs"], "compare": ["compare tabs"],
}  # fmt: skip


def as_file(frame, name="sets.csv"):
    return name, frame.to_csv(index=False).encode()


def start(*files, example=None):
    app, space = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120), Workspace()
    if example:
        space.open_example(example)
    elif files:
        space.open_files(files)
    app.session_state["workspace"] = space
    return app.run(), space


def show(app, page, tab=None):
    app.switch_page(f"pages/{page}.py")
    return rerun(app, page, tab)


def rerun(app, page, tab=None):
    # A tab's name is valid for only one of a page's rows of tabs; the other falls back to its first.
    for key in TABS.get(page, []) if tab else []:
        app.session_state[key] = tab
    app.run()
    assert not app.exception, (page, tab, app.exception[0].message, app.exception[0].stack_trace[-3:])
    return app


def every_tab(app):
    """Open each tab of each page in turn. A page opens with its first tab, which is given as None."""
    for page in PAGES:
        tabs = [tab.label for tab in show(app, page).tabs]
        yield page, None
        for tab in tabs[1:]:
            rerun(app, page, tab)
            yield page, tab


def labelled(elements, label, partly=False):
    labels = ((element, element.label.replace("\\", "")) for element in elements)
    return next(element for element, own in labels if own == label or (partly and label in own))


@pytest.mark.parametrize("page", PAGES)
def test_a_page_without_a_logbook_offers_a_way_on(page):
    app = show(start()[0], page)
    assert app.subheader
    assert app.button
    assert not app.error


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
@pytest.mark.usefixtures("no_neighbours")
def test_every_tab_draws_for_every_example(example):
    app, space = start(example=example)
    for page, tab in every_tab(app):
        assert not app.error, (page, tab, app.error[0].value)
        for view in labelled(app.segmented_control, "Show").options if tab == "More" else ():
            app.session_state["model more"] = view
            assert not rerun(app, page, tab).error, view
    np.testing.assert_allclose(
        space.view.shown["scaled"], analyse(example.logbook, example.recipe).index["scaled"], rtol=1e-4
    )


@pytest.mark.usefixtures("no_late_fits")
def test_wcpfc_needs_only_the_species():
    app, space = start(("wcpfc_yearly.csv", shared("data/rfmo/wcpfc_yearly.csv").read_bytes()))
    labelled(app.selectbox, "pecies", partly=True).set_value("yft_n")
    rerun(app, "data")
    assert any("From the nominal CPUE to the index" in text.value for text in show(app, "model").markdown)
    assert (space.recipe.model.species, len(space.view.shown)) == ("yft_n", 71)
    assert any("The index with and without targeting" in text.value for text in show(app, "targeting").markdown)


@pytest.mark.usefixtures("no_late_fits")
def test_a_switch_keeps_its_place_and_tuning_and_the_previous_index(sets):
    app, space = start(as_file(sets[["year", "month", "hooks", "sst", "SWO_kg"]]))
    labelled(show(app, "model").toggle, "sst (smooth)").set_value(True)
    before = rerun(app, "model") and space.recipe
    shown = space.view.shown
    labelled(app.toggle, "month (cyclic)").set_value(False)
    rerun(app, "model")
    assert space.view.previous is shown
    assert not np.allclose(space.view.shown["index"], shown["index"])
    show(app, "explore")
    labelled(show(app, "model").toggle, "month (cyclic)").set_value(True)
    rerun(app, "model")
    assert space.recipe == before


@pytest.mark.usefixtures("no_late_fits")
def test_the_chart_keeps_its_position_after_the_starting_model_is_chosen(sets):
    """Otherwise a quick switch sends the chart to its old position too, and the browser's page goes blank."""
    app, _ = start(as_file(sets[["year", "hooks", "SWO_kg"]]))
    while_choosing = [block.type for block in show(app, "model").main.children.values()]
    assert [block.type for block in rerun(app, "model").main.children.values()] == while_choosing


@pytest.mark.usefixtures("no_late_fits")
def test_one_switch_adds_trips_to_a_papers_model_and_takes_them_away():
    app, space = start(example=EXAMPLES[0])
    before = show(app, "model") and space.recipe
    labelled(app.toggle, "Allow for trips and vessel-years").set_value(True)
    rerun(app, "model")
    assert (space.recipe.model.covariates[-1], space.recipe.index.errors) == ("trip", "robust")
    labelled(app.toggle, "Allow for trips and vessel-years").set_value(False)
    assert rerun(app, "model") and space.recipe == before


@pytest.mark.usefixtures("no_neighbours")
def test_a_failed_check_is_on_the_model_page_with_its_remedy():
    app, space = start(as_file(in_trips(0)))
    space.use(recipe())
    assert "Correlation within trips" in show(app, "model").warning[-1].value
    labelled(app.button, "Allow for trips and vessel-years").click()
    assert not rerun(app, "model").warning


@pytest.mark.usefixtures("no_neighbours")
def test_unused_switches_show_their_effect_and_a_model_can_be_built(sets):
    sets = sets[(sets["tactic"] == "tuna") | (sets.index % 7 >= sets["year"] - 2011)]
    app, space = start(as_file(sets))
    labelled(show(app, "model").button, "Use the papers' plain model").click()
    assert "tactic by" in rerun(app, "model").warning[-1].value
    assert any(caption.value.startswith(":orange") for caption in app.caption)
    labelled(app.button, "Build a model for me").click()
    assert "It added tactic" in rerun(app, "model").expander[0].label
    assert "tactic" in space.recipe.model.covariates


@pytest.mark.usefixtures("no_neighbours")
def test_the_list_of_choices_switches_them_and_leads_to_the_plain_model_and_back():
    frame = two_tactics()[0]
    app, space = start(as_file(frame))
    assert space.recipe.targeting is None
    recommended = show(app, "model") and space.recipe
    assert recommended == starting_recipe(as_file(frame))
    assert sum("The trend" in text.value for text in app.markdown) == 4
    labelled(app.toggle, "Targeting").set_value(False)
    assert rerun(app, "model") and not space.recipe.model.has_targeting
    labelled(app.toggle, "Targeting").set_value(True)
    assert rerun(app, "model") and space.recipe == recommended
    assert "2 tactics" in show(app, "targeting").info[0].value
    labelled(show(app, "model").button, "Use the papers' plain model").click()
    assert "Recommended model" in rerun(app, "model").warning[-1].value
    assert space.recipe.model.covariates == ("year", "month", "lon", "lat", "vessel")
    labelled(app.button, "Use the recommended model").click()
    assert rerun(app, "model") and space.recipe.model == recommended.model


@pytest.mark.usefixtures("no_late_fits")
def test_month_comes_back_after_year_quarter(sets):
    app, space = start(as_file(sets[["year", "month", "lon", "lat", "vessel", "hooks", "SWO_kg"]]))
    before = show(app, "model") and space.recipe
    for step, covariates in (("year_quarter", ("year_quarter", "lon")), ("year", ("year", "month"))):
        labelled(rerun(app, "model", "Index settings").selectbox, "Time step").set_value(step)
        rerun(app, "model", "Index settings")
        assert space.recipe.model.covariates[:2] == covariates
    assert space.recipe == before


@pytest.mark.usefixtures("no_late_fits")
def test_next_years_extract_keeps_the_model_and_a_misfit_is_named(sets):
    sets = sets[["year", "hooks", "area", "SWO_kg"]]
    app, space = start(as_file(sets[sets["year"] < 2016]))
    labelled(show(app, "model").toggle, "area").set_value(True)
    rerun(app, "model")
    space.add_files([as_file(sets[sets["year"] == 2016], "2016.csv")])
    rerun(app, "model")
    assert (space.view.shown["year"].max(), "area" in space.recipe.model.covariates) == (2016, True)
    space.open_files([as_file(sets.drop(columns="area"))])
    assert "“area”" in show(app, "data").error[0].value
    labelled(show(app, "model").toggle, "area").set_value(False)
    assert not rerun(app, "model").error


def test_a_question_is_answered_with_a_button_and_saved_in_the_recipe(sets):
    sets["SWO_kg"] = sets["SWO_kg"].where(sets["SWO_kg"] > 0)
    app, space = start(as_file(sets[["year", "hooks", "SWO_kg"]]))
    assert "blank catch" in app.warning[0].value
    next(button for button in app.button if "Nothing was caught" in button.label).click()
    assert "2,000 records pass" in rerun(app, "data").main.caption[1].value
    assert space.recipe.reading.blank_catch == "zero"


def test_stored_settings_come_back_whole_and_hold_no_records(sets):
    app, space = start(as_file(sets[["year", "vessel", "hooks", "SWO_kg"]]))
    labelled(show(app, "compare").button, "Pin this run").click()
    rerun(app, "compare")
    text, again = space.analysis.to_json(), Workspace()
    again.restore(text)
    assert (again.recipe, again.analysis.pins["Run 1"].recipe, again.analysis.files) == (
        space.recipe,
        space.recipe,
        ["sets.csv"],
    )
    assert "V001" not in text


def test_settings_that_the_first_release_stored_come_back():
    text = Recipe.load(EXAMPLES[4].recipe).to_toml()
    pin = {"recipe": text, "index": {"year": [2001], "n": [9], "index": [1.5]}, "aic": 1.0, "bic": 2.0, "basis": "ab"}
    switch = dict.fromkeys(("columns", "k", "range", "by", "predict", "only")) | {"kind": "factor", "column": "local"}
    flags = {"chosen": True, "family_chosen": True}
    stored = {"recipe": text, "example": EXAMPLES[4].name, "files": ["a.csv"], "switches": [switch], "pins": {"A": pin}}
    space = Workspace()
    space.restore(json.dumps(stored | flags | {"projecting": True}))
    assert space.logbook is not None
    expected = stored | flags | {"switches": [switch | {"time": None}], "protected": True}
    assert {key: value for key, value in json.loads(space.analysis.to_json()).items() if key in expected} == expected


def test_work_that_commit_9444a4c_stored_comes_back_with_its_model_unchanged(sets):
    file = as_file(sets[["year", "vessel", "hooks", "tactic", "SWO_kg"]])
    stored = (ROOT / "tests" / "pages" / "stored_by_9444a4c.json").read_text(encoding="utf-8")
    app, space = start(file)
    continue_work(space, stored)
    kept = json.loads(space.analysis.to_json())
    assert {key: kept[key] for key in json.loads(stored)} == json.loads(stored)
    assert not show(app, "compare").error
    assert space.recipe.model == Recipe.from_toml(json.loads(stored)["recipe"]).model


@pytest.mark.parametrize("text", ["{", "[]", '{"chosen": true, "recipe": "format = 9"}', '{"pins": {"A": {}}}'])
def test_damaged_stored_settings_change_nothing(text):
    space = Workspace()
    space.restore(text)
    assert "could not be read back" in space.view.problem
    assert space.analysis.to_json() == Workspace().analysis.to_json()


def swaps():
    sets = read_simulated()[::4]
    return [
        sets,
        sets.drop(columns=["lat", "vessel"]),
        sets[sets["year"] == 2011],
        sets[:9],
        sets.drop(columns="hooks"),
        sets[["year", "SWO_kg"]],
    ]


def poke(app, chance):
    """Use one control, chosen at random, as a person could."""
    kinds = (
        "toggle",
        "toggle",
        "selectbox",
        "selectbox",
        "button",
        "button",
        "number_input",
        "multiselect",
        "text_input",
        "segmented_control",
    )
    controls = [
        c
        for kind in kinds
        for c in getattr(app, kind)
        if not c.disabled and not c.label.startswith(("Prepare", "Fit all", "Swordfish", "Blue", "Two"))
    ]
    if not controls:
        return
    control = chance.choice(controls)
    if control.type == "button":
        control.click()
    elif control.type == "toggle":
        control.set_value(not control.value)
    elif control.type == "number_input":
        value = chance.choice([1, 2, 5, 30, 2013, 1.5, -30])
        value = min(
            max(value, control.min if control.min is not None else value),
            control.max if control.max is not None else max(value, 1e9),
        )
        control.set_value(int(value) if control.proto.data_type == control.proto.INT else float(value))
    elif control.type == "text_input":
        control.set_value(chance.choice(["", "60 65", "-30", "*x*", "year", "1,5"]))
    elif control.options:
        with suppress(InputError):
            choose(control, chance)


def choose(control, chance):
    """The browser sends back the wording of an option, so that is what is set here too."""
    several = control.type == "multiselect"
    picked = (
        chance.sample(control.options, min(len(control.options), chance.randint(0, 3)))
        if several
        else [chance.choice(control.options)]
    )

    worded = control.format_func

    class Chosen(type(control)):
        # A form that is not submitted sends its earlier value, which still needs its wording.
        format_func = staticmethod(lambda option: option if option in control.options else worded(option))

    control.__class__ = Chosen
    control.set_value(picked if several else picked[0])


@pytest.mark.parametrize("seed", range(4))
def test_a_random_walk_over_the_controls_raises_nothing(seed, monkeypatch, request):
    if seed != 1:  # the late fits after every move take most of the time, so only one walk has them
        request.getfixturevalue("no_late_fits")
    monkeypatch.setattr("pages.panels.model.late_notes.MOST_NEIGHBOURS", 1)
    chance = random.Random(seed)
    (app, space), page, tab, recipes = start(as_file(swaps()[0])), "data", None, set()
    for _ in range(90):
        move = chance.random()
        if move < 0.15:
            page, tab = chance.choice([*PAGES, "model", "model", "filters"]), None
            show(app, page)
        elif move < 0.35 and app.tabs:
            tab = chance.choice(app.tabs).label
        elif move < 0.39:
            space.open_files([as_file(chance.choice(swaps()))])
        else:
            poke(app, chance)
        rerun(app, page, tab)
        recipes.add(space.recipe)
    assert len(recipes) > 5


@pytest.mark.usefixtures("no_late_fits")
def test_a_doubt_stays_until_it_is_answered_and_the_model_follows(sets):
    frame = sets[["year", "SWO_kg", "YFT_kg"]].assign(pots=sets.index % 3 + 20, hours=sets.index % 5 + 4)
    app, space = start(as_file(frame))
    assert [doubt.key[1] for doubt in space.suggestion.doubts] == ["effort", "species"]
    labelled(app.selectbox, "Which species", partly=True).set_value("YFT_kg")
    rerun(app, "data")
    assert ([doubt.key[1] for doubt in space.suggestion.doubts], space.recipe.model.species) == (["effort"], "YFT_kg")
    labelled(show(app, "model").button, "“hours”", partly=True).click()
    rerun(app, "model")
    assert (space.suggestion.doubts, space.recipe.columns.effort, space.recipe.model.species) == ((), "hours", "YFT_kg")


def test_every_upload_is_read_under_the_servers_limits(sets):
    resources = Resources(SizeLimits(file_bytes=2**20, cells=1_000), Capacity(jobs=2))
    space, large = Workspace(resources), ("large.csv", bytes(2**21))
    space.open_files([as_file(sets)])
    assert space.logbook.capacity is resources.capacity
    with pytest.raises(InputError, match="limit is 1,000 cells"):
        space.settle()
    for receive, given in ((space.open_files, [large]), (space.add_files, [large]), (space.open_grid, large)):
        with pytest.raises(InputError, match="more than 1 MB"):
            receive(given)


def test_a_change_of_layout_makes_new_catch_columns_and_keeps_the_filters():
    app, space = start(as_file(long_form(fishery())[1]))
    space.change(filters=[{"kind": "range", "column": "year", "min": 2022}])
    space.set(("reading", "layout"), "wide")
    assert "250 records read; catch_kg per hours" in rerun(app, "data").success[0].value.replace("\\", "")
    space.set(("reading", "layout"), "long")
    assert "150 sets from 250 rows" in rerun(app, "data").success[0].value
    assert len(space.recipe.filters) == 1


def test_a_doubtful_position_is_filtered_with_one_click(sets):
    sets.loc[3, "lat"] *= -1
    app, space = start(as_file(sets))
    labelled(app.button, "Filter out doubtful positions").click()
    assert not rerun(app, "data").warning
    assert len(space.data().sample.catches.catch) == len(sets) - 1


@pytest.mark.usefixtures("no_late_fits")
def test_one_switch_puts_a_field_in_place_of_the_spatial_smooth_and_back():
    app, space = start(as_file(moving_sets().head(800)))
    before = space.recipe
    labelled(show(app, "model").toggle, "Space-time field").set_value(True)
    rerun(app, "model")
    assert [term.kind for term in space.recipe.model.terms if term.traits.surface] == ["field"]
    space.open_grid(as_file(SMALL.grid()))
    assert "260 cells of sets.csv" in space.exact_run().result.statement
    labelled(rerun(app, "model").toggle, "Space-time field").set_value(False)
    rerun(app, "model")
    assert space.recipe.model == before.model


@pytest.mark.usefixtures("no_late_fits")
def test_numbers_and_levels_reach_the_recipe_and_can_be_left_automatic_again(sets):
    app, space = start(as_file(sets))
    space.use(recipe(YEAR, term("factor", "tactic"), term("smooth", "sst")))
    show(app, "model", "Index settings")
    for number, level, held in ((20.0, "tuna", {"sst": 20, "tactic": "tuna"}), (None, "", {})):
        labelled(app.number_input, "sst").set_value(number)
        labelled(rerun(app, "model", "Index settings").selectbox, "tactic").set_value(level)
        rerun(app, "model", "Index settings")
        assert space.recipe.index.at == held
    labelled(app.number_input, "CPUE is per this much effort").set_value(100.0)
    rerun(app, "model", "Index settings")
    assert "effort_unit = 100\n" in space.recipe.to_toml()


def test_the_species_of_a_ratio_change_places_or_are_replaced(sets):
    app, space = start(as_file(sets))
    space.use(recipe(targeting={"method": "ratio", "species": ["SWO_kg", "YFT_kg"]}))
    show(app, "targeting")
    for label, chosen, pair in (("A", "YFT_kg", ("YFT_kg", "SWO_kg")), ("B", "BET_kg", ("YFT_kg", "BET_kg"))):
        labelled(app.selectbox, f"Species {label}").set_value(chosen)
        rerun(app, "targeting")
        assert space.recipe.targeting.species == pair


@pytest.mark.usefixtures("no_late_fits")
def test_a_moving_stock_is_offered_a_field_that_its_switch_takes_away_again():
    app, space = start(as_file(moving_sets()[["date", "lat", "lon", "hooks", "SWO_kg"]]))
    space.use(recipe(YEAR, term("spatial", "lon", "lat")))
    labelled(show(app, "diagnostics").button, "Add a space-time field").click()
    before = space.recipe
    assert rerun(app, "diagnostics") and space.recipe.model.field
    labelled(show(app, "model").toggle, "Space-time field").set_value(False)
    assert rerun(app, "model") and space.recipe == before

import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import psutil
import pytest

from cpue_core import Logbook, Recipe, analyse, starting_recipe
from cpue_core.simulate.papers import EXAMPLES
from tests.browser.driver import User, dashboard
from tests.fields.stocks import SMALL, moving_sets
from tests.helpers import assert_same_index, need, shared

pytestmark = pytest.mark.xdist_group("browser")
INDEX_IS_DRAWN = "From the nominal CPUE to the index"
SAILFISH = next(example for example in EXAMPLES if example.name == "mourato-sailfish")  # the smallest


def test_the_survey_gamm_through_the_controls_equals_the_command(user, tmp_path):
    hauls = shared("data/nwfsc/hauls.csv")
    user.upload("Upload your logbook", hauls)
    user.sees("7,109 records read")
    user.go("Filters")
    for column, limit, value in (("depth", "Upper limit", 600), ("lat", "Lower limit", 38)):
        user.choose("Column", column)
        user.type(limit, value, commit=False)
        user.press("Add filter")
    user.sees("depth ≤ 600; lat ≥ 38")
    user.page.get_by_test_id("stDeckGlJsonChart").locator("canvas").first.wait_for()
    user.go("Model", until="taken for a research survey's")
    user.press("Use the papers' plain model", until="Use the recommended model")
    user.toggle("month (cyclic)")
    before = user.line()
    user.toggle("depth (smooth)")
    assert np.abs(np.divide(user.line(), before) - 1).max() > 0.05
    assert user.line("Previous index") == before
    for element in (
        user.switch("vessel (random)"),
        user.page.get_by_role("combobox", name="Species"),
        user.page.locator(".js-plotly-plot").first,
    ):
        box = element.bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < 768
    user.sees("Analysis of deviance")
    user.sees("Effect of vessel (random)")
    user.tab("Index settings")
    user.choose("Standard error", "A typical cell")
    user.type("depth", 250)
    index = user.download("Index CSV")
    (tmp_path / "recipe.toml").write_bytes(user.download("Recipe"))
    subprocess.run(
        [sys.executable, "-m", "cpue_core", "run", tmp_path / "recipe.toml", hauls, "--out", tmp_path], check=True
    )
    assert index == (tmp_path / "index.csv").read_bytes()
    assert_same_index(
        pd.read_csv(io.BytesIO(index)), pd.read_csv(shared("reference/cases/survey-tweedie-gamm/index.csv"))
    )


def test_each_example_loads_with_one_click(user):
    """tests/pages compares the index of every example."""
    for example in sorted(EXAMPLES, key=lambda example: example is SAILFISH):
        user.press(example.title, until=f"simulated example ({example.title})")
    user.go("Model", until=INDEX_IS_DRAWN)
    np.testing.assert_allclose(user.line(), analyse(SAILFISH.logbook, SAILFISH.recipe).index["scaled"], rtol=1e-4)


def test_controls_show_their_settings_on_every_page(user):
    user.press(SAILFISH.title)
    user.go("Model")
    user.choose("Species", "WHM_n")
    user.toggle("Protect confidentiality")
    before = user.line()
    for page in ("Explore", "Model", "Explore", "Model"):
        user.go(page)
        assert user.page.get_by_role("combobox", name="Species").input_value().startswith("WHM_n (")
        assert not user.page.get_by_role("switch", name="Protect confidentiality").is_checked()
    assert user.line() == before


def test_a_reload_keeps_settings_and_pins_and_asks_only_for_the_file(user, sets, tmp_path):
    logbook = tmp_path / "sets.csv"
    sets[["year", "hooks", "tactic", "area", "flag", "SWO_kg"]].to_csv(logbook, index=False)
    user.upload("Upload your logbook", logbook)
    user.go("Model", until=INDEX_IS_DRAWN)
    user.press("Use the papers' plain model", until="Use the recommended model")
    user.go("Compare")
    user.press("Pin this run")
    user.go("Model")
    for label in ("tactic", "area", "flag", "area"):  # in a hurry
        user.switch(label).click()
    user.settle()
    model = user.page.locator(".in-force").last.inner_text()
    assert ("tactic" in model, "flag" in model, "area" in model) == (True, True, False)
    before = user.line()
    user.page.reload()
    user.sees("Your settings were kept")
    user.upload("Upload your logbook", logbook)
    np.testing.assert_allclose(user.line(), before, rtol=1e-4)
    user.go("Compare")
    user.sees("term: tactic")
    user.press("Go back")
    user.sees("The recipes are the same")


def test_from_upload_to_bundle_with_awkward_names(user, sets, tmp_path):
    names = ["=1+1", "<b>x</b>", "*x*", '"); q("']
    sets = sets[["year", "lat", "lon", "hooks", "SWO_kg"]].assign(vessel=np.array(names)[sets.index % 4])
    sets.assign(**{"*y* <i>z</i>": np.array(names)[sets.index // 4 % 4]}).rename(
        columns={"SWO_kg": "<b>s</b>_kg"}
    ).to_csv(tmp_path / "sets.csv", index=False)
    user.upload("Upload your logbook", tmp_path / "sets.csv")
    user.toggle("Protect confidentiality")
    user.go("Explore")
    user.choose("Map of", "Single sets")
    user.sees("their catch of <b>s</b>_kg")
    user.go("Targeting")
    user.go("Model", until=INDEX_IS_DRAWN)
    user.toggle("*y* <i>z</i>")
    chart = user.page.locator(".js-plotly-plot").nth(1)
    chart.scroll_into_view_if_needed()
    assert sorted(chart.locator(".xtick text").all_text_contents()) == sorted(names)
    tips = []
    for point in chart.locator(".point").all():
        point.hover(force=True)
        user.page.wait_for_timeout(200)
        tips.append(chart.locator(".hovertext").text_content().rsplit(":", 1)[0])
    assert sorted(tips) == sorted(names)
    user.toggle("Protect confidentiality")
    assert sorted(chart.locator(".xtick text").all_text_contents()) == [f"Vessel {i}" for i in range(1, 5)]
    user.go("Export")
    user.press("Prepare the report and bundle")
    bundle = zipfile.ZipFile(io.BytesIO(user.download("Everything (zip)")))
    assert {
        "report.html",
        "tables.xlsx",
        "refit.R",
        "assessment/spict.csv",
        "tables/covariance.csv",
        "figures/index.svg",
    } <= set(bundle.namelist())
    assert bundle.read("index.csv").splitlines() == user.download("Index CSV").splitlines()
    assert not [name for name in bundle.namelist() if "CONFIDENTIAL" in name]


def test_sessions_at_once_each_get_their_own_answer(user, browser, server, logbook, tmp_path):
    sets = pd.read_csv(logbook)
    users = [user, *(User(browser, server.address) for _ in range(2))]
    for i, person in enumerate(users):
        sets[i::3].to_csv(tmp_path / f"fleet{i}.csv", index=False)
        person.upload("Upload your logbook", tmp_path / f"fleet{i}.csv")
    for person in users:
        person.page.get_by_role("link", name="See the index").click()
    for i, person in enumerate(users):
        fleet = Logbook(sets[i::3])
        np.testing.assert_allclose(person.line(), analyse(fleet, starting_recipe(fleet)).index["scaled"], rtol=1e-4)
        assert [f"fleet{j}" in person.page.content() for j in range(3)] == [j == i for j in range(3)]
    for person in users[1:]:
        person.context.close()


def test_the_server_listens_and_talks_only_on_localhost(user, server):
    user.press(EXAMPLES[0].title)
    connections = psutil.Process(server.pid).net_connections()
    assert {c.laddr.ip for c in connections} | {c.raddr.ip for c in connections if c.raddr} == {"127.0.0.1"}


def test_a_large_upload_never_touches_the_disk(user, server, sets, tmp_path):
    pd.concat([sets] * 20).to_csv(tmp_path / "large.csv", index=False)
    (server.folder / "spilled").unlink(missing_ok=True)
    user.upload("Upload your logbook", tmp_path / "large.csv")
    user.sees("40,000 records read")
    assert not (server.folder / "spilled").exists()


def test_an_installed_wheel_starts_the_dashboard_with_its_examples(browser, tmp_path):
    command = need(
        os.environ.get("CPUE_INSTALLED"), "CPUE_INSTALLED, the path of a cpue command installed from a wheel"
    )
    with dashboard(tmp_path, [command]) as (address, _):
        person = User(browser, address)
        person.press(EXAMPLES[0].title)
        person.go("Filters", until="Effort by 1° cell")
        person.go("Model", until=INDEX_IS_DRAWN)
        assert (len(person.line()), person.outside) == (16, [])
        person.go("Diagnostics", until="Distribution and zeros")
        person.tab("Residuals", until="Normal quantile")
        person.context.close()


def test_a_field_is_cancelled_and_then_fitted_on_a_grid_as_the_command_does(user, server, tmp_path):
    sets, grid = tmp_path / "sets.csv", tmp_path / "cells.csv"
    moving_sets()[["date", "lat", "lon", "hooks", "SWO_kg"]][::2].to_csv(sets, index=False)
    SMALL.grid().to_csv(grid, index=False)
    user.upload("Upload your logbook", sets)
    user.go("Model", until=INDEX_IS_DRAWN)
    before = user.line()
    (server.folder / "hold").touch()
    try:
        user.toggle("Space-time field", until="Fitting the field")
        user.press("Cancel")
    finally:
        (server.folder / "hold").unlink()
    assert user.line() == before
    assert not user.page.get_by_role("switch", name="Space-time field").is_checked()
    user.toggle("Space-time field")
    user.tab("Index settings")
    user.page.get_by_text("Cells, regions and prediction grid").click()
    user.upload("Upload a prediction grid", grid)
    user.sees("cells of cells.csv")
    user.tab("Space")
    user.sees("Effective area occupied")
    index = pd.read_csv(io.BytesIO(user.download("Index CSV")))
    (tmp_path / "recipe.toml").write_bytes(user.download("Recipe"))
    pd.testing.assert_frame_equal(index, analyse(sets, tmp_path / "recipe.toml", grid).index, check_dtype=False)


def test_a_box_dragged_on_the_map_becomes_a_region_and_a_filter(user, sets, logbook):
    def drag():
        box = user.page.locator(".js-plotly-plot .nsewdrag").bounding_box()
        user.page.mouse.move(box["x"] + 2, box["y"] + 2)
        user.page.mouse.down()
        user.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=5)
        user.page.mouse.up()
        user.sees("You have")
        user.settle()

    user.upload("Upload your logbook", logbook)
    user.go("Filters")
    user.tab("Pick on the map")
    drag()
    user.type("Name of the region", "North-west")
    user.sees("divides the fishing grounds into North-west")
    drag()
    user.press("Keep only these cells")
    saved = json.loads(user.download("Save"))
    chosen = Recipe.from_toml(saved["recipe"])
    assert chosen.derived[0].cells["North-west"] == chosen.filters[0].cells
    lon, lat = np.array(chosen.filters[0].cells).T
    inside = (sets["lon"] < lon.max() + 0.5) & (sets["lat"] > lat.min() - 0.5)
    assert 0 < sum(saved["result"]["index"]["n"]) == inside.sum() < len(sets) / 2

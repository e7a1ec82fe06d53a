"""The meeting page as a file, with the network off; and work that outlasts its tab."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.helpers import VESSEL, YEAR, cpue_run, recipe, term

pytestmark = pytest.mark.xdist_group("browser")
AWKWARD = "</script><img src=x>"


def test_each_switch_gives_the_index_and_table_of_the_command(browser, sets, tmp_path):
    sets, gear = sets.rename(columns={"tactic": AWKWARD}), term("factor", AWKWARD)
    switches = {"switches": [VESSEL, gear, term("smooth", "flag")], "title": AWKWARD}
    done = cpue_run(tmp_path, recipe(YEAR, VESSEL, export=switches), sets, "--meeting")
    assert "Working on model 1 of 8" in done.stderr
    cpue_run(tmp_path, recipe(YEAR, gear), sets, out="other")
    context, seen = browser.new_context(offline=True), []
    page = context.new_page()
    page.on("request", lambda request: seen.append(request.url))
    page.on("pageerror", seen.append)
    page.goto((tmp_path / "out" / "meeting.html").as_uri())
    expect(page.locator("h1")).to_have_text(AWKWARD)

    def downloaded():
        with page.expect_download() as started:
            page.get_by_role("button", name="Download").click()
        return started.value.path().read_bytes()

    def heights(name):
        return np.array(
            [
                point.split(",")[1]
                for point in page.locator(f"#chart .{name}").get_attribute("d").strip("Mh0Z").split("L")
            ],
            float,
        )

    assert downloaded() == (tmp_path / "out" / "index.csv").read_bytes()
    envelope = heights("envelope")
    for name in ("vessel (random)", AWKWARD):
        page.get_by_role("switch", name=name).click()
    index, deviance = (pd.read_csv(tmp_path / "other" / f"{name}.csv") for name in ("index", "deviance"))
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(downloaded())), index)
    drawn = np.concatenate([heights("index"), heights("interval")])
    assert np.corrcoef(drawn, [*index["scaled"], *index["scaled_lower"], *index["scaled_upper"][::-1]])[0, 1] < -0.9999
    assert heights("envelope").tolist() == envelope.tolist()
    last = page.locator("#deviance tr").last.locator("td").all_inner_texts()
    assert (last[0], last[4]) == (AWKWARD, f"{deviance['cumulative_share_of_null'].iloc[-1]:.1%}")
    page.get_by_role("switch", name="flag").click()
    expect(page.get_by_role("alert")).to_contain_text("gives no index")
    expect(page.get_by_role("button", name="Download")).to_be_disabled()
    page.get_by_role("button", name="Go back").click()
    expect(page.locator("#readout")).to_contain_text("This is the presented model")
    assert (page.locator("img").count(), page.locator("#trends circle").count()) == (0, 4)
    assert seen == [page.url]
    context.close()


def test_work_outlasts_its_tab_and_is_unreadable_without_the_logbook(user, server, logbook):
    user.upload("Upload your logbook", logbook)
    user.go("Compare")
    user.press("Pin this run")
    user.type("Note on run 1", "For the chair")
    kept = user.page.evaluate(
        "Object.keys(localStorage).filter(name => name.startsWith('cpue')).map(name => localStorage[name])"
    )
    assert [sorted(json.loads(copy)) for copy in kept] == [["iv", "sealed", "time"]]
    user.page.close()
    user.page = user.context.new_page()
    user.arrive(server.address)
    user.upload("Upload your logbook", logbook)
    user.sees("1 pinned run")
    expect(user.page.get_by_role("combobox", name="Effort").first).to_have_value("hooks")
    user.press("Continue that work")
    assert json.loads(user.download("Save"))["pins"]["Run 1"]["note"] == "For the chair"

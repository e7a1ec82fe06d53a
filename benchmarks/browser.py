"""In Chromium: python -m benchmarks.browser times a toggle; with --sessions, ten people share one server."""

import statistics
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import gamm, logbook_file, print_machine, print_row, print_table
from cpue_core import Logbook, analyse
from cpue_core.pipeline.dependence import with_dependence
from cpue_core.pipeline.preparation import Preparation
from tests.browser.driver import LINE, User, chromium, dashboard

SWITCHES = ("tactic", "vessel (random)", "position (spatial)", "month (cyclic)")
# Timed inside the page, from the click to the first frame in which the chart holds another index.
TIME_TOGGLE = f"""label => new Promise(done => {{
    const line = () => String(({LINE})("Standardized")), before = line(), start = performance.now();
    const check = () => (line() !== before && line() !== "undefined")
        ? done(performance.now() - start) : requestAnimationFrame(check);
    label.closest("[data-testid=stCheckbox]").querySelector("input").click();
    setTimeout(() => done(NaN), 30000);
    check();
}})"""


def _with_model(user: User, folder: Path, logbook: Path, trips: bool = False) -> None:
    recipe = with_dependence(Preparation(Logbook(logbook), gamm()), gamm()) if trips else gamm()
    (folder / "gamm.toml").write_text(recipe.to_toml())
    user.upload("Upload a recipe", folder / "gamm.toml")
    user.upload("Upload your logbook", logbook)
    user.sees("records read")
    user.page.get_by_role("link", name="See the index").click()


def toggles(folder: Path) -> None:
    print_table(["Sets", "Model", "New setting: median", "Slowest", "Seen before: median", "In a hurry: median"])
    with dashboard(folder) as (address, _), chromium() as browser:
        for (records, vessels), trips in product(((5_000, 17), (100_000, 120)), (False, True)):
            user = User(browser, address)
            _with_model(user, folder, logbook_file(folder, records, vessels), trips)
            user.line()
            new: list[float] = []
            seen: list[float] = []
            for label in SWITCHES:
                for seconds in (new, seen):
                    user.settle()
                    seconds.append(user.switch(label).evaluate(TIME_TOGGLE) / 1000)
            # Each of these is a new setting too, and comes while the last one's checks are being worked out.
            hurried = [user.switch(label).evaluate(TIME_TOGGLE) / 1000 for label in SWITCHES][1:]
            times = (statistics.median(new), max(new), statistics.median(seen), statistics.median(hurried))
            print_row(
                [
                    f"{records:,}",
                    "With trips, robust" if trips else "Papers'",
                    *(f"{seconds:.2f} s" for seconds in times),
                ]
            )
            user.context.close()


def sessions(folder: Path) -> None:
    files = [logbook_file(folder, 100_000 + i, 120) for i in range(10)]
    with (
        dashboard(folder, [sys.executable, "-m", "cpue_core", "--keep-minutes", "1"]) as (address, server),
        chromium() as browser,
    ):

        def memory() -> str:
            return f"{psutil.Process(server.pid).memory_info().rss / 2**20:,.0f} MB"

        users = [User(browser, address) for _ in files]
        before = memory()
        for user, file in zip(users, files, strict=True):
            _with_model(user, folder, file)
        for user, file in zip(users, files, strict=True):
            np.testing.assert_allclose(user.line(), analyse(file, gamm()).index["scaled"], rtol=1e-4)
            assert [other.name in user.page.content() for other in files] == [other == file for other in files]
        during = memory()
        for user in users:
            user.context.close()
        time.sleep(60 + 25)
        print_table(["Server memory before uploads", "With ten sessions of 100,000 sets", "After they leave"])
        print_row([before, during, memory()])


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        (sessions if "--sessions" in sys.argv else toggles)(Path(scratch))

"""In Chromium: python -m benchmarks.browser times a toggle; with --sessions, ten people share one server."""

import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import gamm, logbook_file, print_machine, print_row, print_table
from cpue_core import Logbook, analyse
from cpue_core.advice.terms.dependence import with_dependence
from cpue_core.pipeline.preparation import Preparation
from tests.browser.driver import LINE, User, chromium, dashboard

SWITCHES = ("tactic", "vessel (random)", "position (spatial)", "month (cyclic)")
PAUSE = 5  # seconds, to look at a chart
# By our own launcher, so that the floor has the same server settings.
_SERVE_BARE_PAGE = (
    "from pathlib import Path; from cpue_core import cli; from cpue_core.serving import launch; "
    f"launch.APP = Path({str(Path(__file__).with_name('bare_page.py'))!r}); cli.main()"
)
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


def _timed(user: User, labels: Sequence[str], pause: float | None = None) -> list[float]:
    """Each click comes `pause` seconds after the last chart, or else when the page has finished its work."""
    seconds = []
    for label in labels:
        if pause is None:
            user.settle()
        else:
            time.sleep(pause)
        seconds.append(user.switch(label).evaluate(TIME_TOGGLE) / 1000)
    return seconds


def _toggle_times(user: User, bare: User) -> list[str]:
    """The bare page is timed beside each click, since the machine's speed changes from minute to minute."""
    floors, seconds = [], []
    for label in [label for label in SWITCHES for _ in ("off", "on")]:
        user.settle()
        floors += _timed(bare, ["tactic"] * 2)
        seconds += _timed(user, [label])
    # These are new settings too. Each but the first follows a chart closely.
    hurried = _timed(user, SWITCHES, 0)[1:]
    user.settle()
    paced = _timed(user, SWITCHES, PAUSE)[1:]
    floor, new, *others = map(statistics.median, (floors, seconds[::2], seconds[1::2], paced, hurried))
    return [f"{floor:.2f} s", f"{new:.2f} s", f"{new / floor:.1f}×", *(f"{own:.2f} s" for own in others)]


def toggles(folder: Path, quick: bool) -> None:
    cases = list(product(((5_000, 17), (100_000, 120)), (False, True)))
    with (
        dashboard(folder, [sys.executable, "-c", _SERVE_BARE_PAGE]) as (bare_address, _),
        dashboard(folder) as (address, _),
        chromium() as browser,
    ):
        bare = User(browser, bare_address)
        bare.line()
        times = ["Floor", "New setting", "Over the floor", "Seen before", f"After {PAUSE} s", "At once"]
        print_table(["Sets", "Model", *times])
        for (records, vessels), trips in cases[-1:] if quick else cases:
            user = User(browser, address)
            _with_model(user, folder, logbook_file(folder, records, vessels), trips)
            user.line()
            print_row([f"{records:,}", "With trips" if trips else "Tweedie GAMM", *_toggle_times(user, bare)])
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
        if "--sessions" in sys.argv:
            sessions(Path(scratch))
        else:
            toggles(Path(scratch), "--quick" in sys.argv)

"""One browser and one server serve all the tests. Each test has a tab, and so a session, of its own."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.browser.driver import User, chromium, dashboard, find_chromium, new_profile
from tests.helpers import need, read_simulated


@pytest.fixture(scope="session")
def browser():
    need(find_chromium(), "Chromium")
    with chromium() as started:
        yield started


@pytest.fixture(scope="session")
def profile(browser):
    """It keeps Streamlit's compiled scripts, which take a new profile seconds to load."""
    return new_profile(browser)


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    with dashboard(folder, [sys.executable, "-m", "tests.browser.watched_server"]) as (address, process):
        yield SimpleNamespace(address=address, pid=process.pid, folder=folder)


@pytest.fixture
def user(browser, profile, server):
    person = User(browser, server.address, profile=profile)
    person.page.evaluate("localStorage.clear()")
    yield person
    for page in profile.pages:
        page.close()
    assert person.outside == []


@pytest.fixture
def logbook(tmp_path) -> Path:
    """A file of one species and few covariates, whose starting model takes few fits."""
    read_simulated()[["year", "vessel", "lat", "lon", "hooks", "SWO_kg"]].to_csv(tmp_path / "sets.csv", index=False)
    return tmp_path / "sets.csv"

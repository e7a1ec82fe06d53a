"""One server and one tab serve most tests, since a new tab takes seconds to compile Streamlit's scripts."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.browser.driver import User, chromium, dashboard, find_chromium
from tests.helpers import need, read_simulated


@pytest.fixture(scope="session")
def browser():
    need(find_chromium(), "Chromium")
    with chromium() as started:
        yield started


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    with dashboard(folder, [sys.executable, "-m", "tests.browser.watched_server"]) as (address, process):
        yield SimpleNamespace(address=address, pid=process.pid, folder=folder)


@pytest.fixture(scope="session")
def tab(browser, server):
    return User(browser, server.address)


@pytest.fixture
def user(tab, server):
    """A new session, in a browser that has stored nothing."""
    tab.page.goto(f"{server.address}/_stcore/health")
    tab.page.evaluate("localStorage.clear(); sessionStorage.clear()")
    tab.outside.clear()
    tab.arrive(server.address)
    yield tab
    assert tab.outside == []


@pytest.fixture
def logbook(tmp_path) -> Path:
    """A file of one species and few covariates, whose starting model takes few fits."""
    read_simulated()[["year", "vessel", "lat", "lon", "hooks", "SWO_kg"]].to_csv(tmp_path / "sets.csv", index=False)
    return tmp_path / "sets.csv"

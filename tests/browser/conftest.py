import pytest

from tests.browser.driver import User, chromium, dashboard, find_chromium
from tests.helpers import need


@pytest.fixture(scope="session")
def browser():
    need(find_chromium(), "Chromium")
    with chromium() as started:
        yield started


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    with dashboard(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def user(browser, server):
    person = User(browser, server[0])
    yield person
    person.context.close()
    assert person.outside == []

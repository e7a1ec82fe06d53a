"""Part of the compatibility test: bookmarks made with commit 0412210 still lead to their pages."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.xdist_group("browser")

ADDRESSES = {
    "": "Data",
    "filters": "Filters",
    "explore": "Explore",
    "targeting": "Targeting",
    "model": "Model",
    "diagnostics": "Diagnostics",
    "compare": "Compare",
    "export": "Export",
}


def test_the_released_addresses_open_their_pages(user, server):
    for address, title in ADDRESSES.items():
        user.page.goto(f"{server.address}/{address}")
        expect(user.page).to_have_title(f"{title} · CPUE Workbench")
        user.settle()
        assert not user.page.get_by_text("Page not found").count()

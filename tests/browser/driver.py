"""Starting the dashboard and driving it in Chromium. The benchmarks use this too."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlparse

from playwright.sync_api import expect, sync_playwright

FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
PATIENCE = 120_000  # milliseconds


def find_chromium():
    return next(
        filter(None, map(shutil.which, [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"])),
        None,
    )


@contextmanager
def dashboard(folder, command=(sys.executable, "-m", "cpue_core")):
    """The running server's address and process. Its temporary folder is `folder`, so that tests can watch it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = os.environ | {"TMPDIR": str(folder)}
    server = subprocess.Popen(
        [*command, "--port", str(port), "--no-browser"], cwd=folder, env=environment, stdin=subprocess.DEVNULL
    )
    try:
        for _ in range(600):
            assert server.poll() is None, "the dashboard stopped"
            with suppress(OSError):
                socket.create_connection(("127.0.0.1", port)).close()
                break
            time.sleep(0.1)
        yield f"http://localhost:{port}", server
    finally:
        server.kill()
        server.wait()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)
        yield browser
        browser.close()


class User:
    """One person's browser session on a 1366×768 projector. `outside` lists requests that tried to leave localhost."""

    def __init__(self, browser, address, passphrase=None):
        self.context = browser.new_context(viewport={"width": 1366, "height": 768}, ignore_https_errors=True)
        self.outside = []
        self.context.route(lambda url: urlparse(url).hostname not in (None, "localhost"), self._block)
        self.page = self.context.new_page()
        self.page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        self.page.goto(address)
        if passphrase:
            self.page.get_by_label("Passphrase").fill(passphrase)
            self.page.get_by_role("button", name="Enter").click()
        self.sees("Standardize a CPUE index")
        self.settle()

    def _block(self, route):
        self.outside.append(route.request.url)
        route.abort()

    def settle(self):
        """Wait until the script has stayed finished for a moment."""
        self.page.evaluate(
            """() => new Promise(done => { let calm = 0; const timer = setInterval(() => {
                const idle = document.querySelector("[data-test-script-state=notRunning]")
                    && !document.querySelector("[data-stale=true], [data-testid=stSkeleton]");
                calm = idle ? calm + 1 : 0;
                if (calm > 8) { clearInterval(timer); done(); } }, 50); setTimeout(done, 240000); })"""
        )
        assert not self.page.get_by_test_id("stException").count(), self.page.get_by_test_id(
            "stException"
        ).first.inner_text()

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def upload(self, label, *paths):
        self.page.get_by_test_id("stFileUploader").filter(has_text=label).locator("input").set_input_files(list(paths))
        expect(self.page.get_by_test_id("stFileUploader").get_by_text(Path(paths[0]).suffix)).to_have_count(0)
        self.settle()

    def go(self, page):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=page).first.click()
        expect(self.page).to_have_title(f"{page} · CPUE Workbench")
        self.settle()

    def tab(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()
        self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name).filter(visible=True).first.click()
        self.settle()

    def switch(self, label):
        return self.page.get_by_test_id("stCheckbox").get_by_text(label, exact=True).first

    def toggle(self, label):
        self.switch(label).click()
        self.settle()

    def choose(self, label, option):
        box = self.page.get_by_role("combobox", name=label).filter(visible=True).first
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option).first.click()
        self.settle()

    def type(self, label, value, commit=True):
        box = self.page.get_by_label(label, exact=True).filter(visible=True).last
        box.fill(str(value))
        box.press("Enter" if commit else "Tab")
        self.settle()

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=name).filter(visible=True).first.click()
        return Path(started.value.path()).read_bytes()

    def line(self, name="Standardized"):
        """The y values of a line on the index chart."""
        return self.page.wait_for_function(LINE, arg=name).json_value()


LINE = "name => document.querySelector('.js-plotly-plot')?.data?.find(trace => trace.name === name)?.y"

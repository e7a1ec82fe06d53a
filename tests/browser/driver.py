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
    "--disable-gpu-compositing",  # the maps need the emulated GPU, but drawing a whole page with it is slow
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 120_000  # milliseconds
# A turning spinner would keep a core busy that the server needs.
NO_ANIMATION = """{
    const sheet = new CSSStyleSheet();
    sheet.replaceSync("*, ::before, ::after { animation-duration: 0s !important; transition: none !important; }");
    document.adoptedStyleSheets.push(sheet);
}"""
# Some actions start no run, so the page must stay idle for longer if no run has been seen.
SETTLED = """patience => new Promise((done, fail) => {
    let idle = 0, needed = 9;
    const timer = setInterval(() => {
        if (!document.querySelector("[data-test-script-state]")) fail(new Error("The page has gone blank."));
        const running = !document.querySelector("[data-test-script-state=notRunning]");
        if (running) needed = 4;
        idle = running || document.querySelector("[data-stale=true], [data-testid=stSkeleton]") ? 0 : idle + 1;
        if (idle >= needed) { clearInterval(timer); done(); }
    }, 50);
    setTimeout(() => { clearInterval(timer); fail(new Error("The page never came to rest.")); }, patience);
})"""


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
    if command[0] == sys.executable:
        environment["PYTHONPATH"] = str(ROOT)  # this checkout, whichever one is installed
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
    """One person's browser on a 1366×768 projector. `outside` lists the requests that tried to leave localhost.

    An action waits until the page has done all its work, or else only `until` some text is shown.
    """

    def __init__(self, browser, address, passphrase=None):
        self.context = browser.new_context(viewport={"width": 1366, "height": 768}, ignore_https_errors=True)
        self.context.add_init_script(NO_ANIMATION)
        self.outside = []
        self.context.on("request", self._note)
        self.context.set_default_timeout(PATIENCE)
        self.page = self.context.new_page()
        expect.set_options(timeout=PATIENCE)
        self.arrive(address, passphrase)

    def arrive(self, address, passphrase=None):
        self.page.goto(address)
        if passphrase:
            self.page.get_by_label("Passphrase").fill(passphrase)
            self.page.get_by_role("button", name="Enter").click()
        self.sees("Standardize a CPUE index")
        self.settle()

    def _note(self, request):
        if urlparse(request.url).hostname not in (None, "localhost"):
            self.outside.append(request.url)

    def settle(self, until=None):
        if until:
            self.sees(until)
        else:
            self.page.evaluate(SETTLED, 2 * PATIENCE)
        assert not self.page.get_by_test_id("stException").count(), self.page.get_by_test_id(
            "stException"
        ).first.inner_text()

    def sees(self, text):
        expect(self.page.get_by_text(text).filter(visible=True).first).to_be_visible()

    def upload(self, label, *paths):
        self.page.get_by_test_id("stFileUploader").filter(has_text=label).locator("input").set_input_files(list(paths))
        expect(self.page.get_by_test_id("stFileUploader").get_by_text(Path(paths[0]).suffix)).to_have_count(0)
        self.settle()

    def go(self, page, until=None):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=page).first.click()
        expect(self.page).to_have_title(f"{page} · CPUE Workbench")
        self.settle(until)

    def tab(self, name, until=None):
        self.page.get_by_role("tab", name=name, exact=True).click()
        self.settle(until)

    def press(self, name, until=None):
        self.page.get_by_role("button", name=name).filter(visible=True).first.click()
        self.settle(until)

    def switch(self, label):
        return self.page.get_by_test_id("stCheckbox").get_by_text(label, exact=True).first

    def toggle(self, label, until=None):
        self.switch(label).click()
        self.settle(until)

    def choose(self, label, option, until=None):
        box = self.page.get_by_role("combobox", name=label).filter(visible=True).first
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option).first.click()
        self.settle(until)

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

"""A room's server with TLS and a passphrase, on the loopback."""

import shutil
import subprocess
import sys

import pytest

from tests.browser.driver import User, dashboard
from tests.helpers import need

pytestmark = pytest.mark.xdist_group("browser")
PASSPHRASE = "sete peixes azuis"


def test_a_colleague_enters_uploads_and_downloads_and_a_stranger_gets_nothing(browser, logbook, tmp_path):
    openssl = need(shutil.which("openssl"), "openssl")
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out certificate.pem"
    subprocess.run([openssl, *request.split()], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "phrase.txt").write_text(PASSPHRASE)
    options = "--passphrase-file phrase.txt --certificate certificate.pem --private-key key.pem --max-upload-mb 5"
    with dashboard(tmp_path, [sys.executable, "-m", "cpue_core", *options.split()]) as (address, _):
        address = address.replace("http:", "https:")
        colleague = User(browser, address, PASSPHRASE)
        colleague.sees("5MB per file")
        colleague.upload("Upload your logbook", logbook)
        colleague.go("Model")
        with colleague.page.expect_download() as started:
            colleague.page.get_by_role("button", name="Index CSV").click()
        stranger = browser.new_context(ignore_https_errors=True).new_page()
        assert colleague.page.request.get(started.value.url).text().startswith("year,n,nominal")
        for url in (started.value.url, f"{address}/model", f"{address}/_stcore/health"):
            assert stranger.goto(url).status == 401
        assert colleague.outside == []
        stranger.context.close()
        colleague.context.close()

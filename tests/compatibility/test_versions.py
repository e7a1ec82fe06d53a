"""Each release has its own number, so that a paper says which code made it."""

import re

from cpue_core import __version__
from tests.compatibility.cases import ROOT

# The releases that this folder has recorded, and their commits. 0.2.0 reported itself as 0.1.0.
RELEASES = {"0.1.0": "0412210", "0.2.0": "9444a4c"}


def as_numbers(version):
    return tuple(map(int, version.split(".")))


def test_the_current_version_is_later_than_every_recorded_release():
    assert as_numbers(__version__) > max(map(as_numbers, RELEASES))


def test_users_are_told_of_each_version_and_which_one_brought_each_correction():
    page = (ROOT / "docs" / "upgrading.md").read_text(encoding="utf-8")
    versions = [*RELEASES, __version__]
    assert [version for version in versions if f"\n| {version} |" not in page] == []
    corrections = [section for section in page.split("\n## ") if "**Affects**" in section or "| Affects |" in section]
    assert corrections
    for section in corrections:
        assert set(re.findall(r"Corrected in (\d+\.\d+\.\d+)", section)) & set(versions), section.splitlines()[0]

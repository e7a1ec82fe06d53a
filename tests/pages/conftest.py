import pytest
from streamlit.testing.v1.util import patch_config_options

from pages.panels.model import late_notes


@pytest.fixture(autouse=True)
def _as_launched():
    with patch_config_options({"runner.magicEnabled": False}):
        yield


@pytest.fixture
def no_neighbours(monkeypatch):
    """The Model page does not fit the models that are one switch away."""
    monkeypatch.setattr(late_notes, "MOST_NEIGHBOURS", 0)


@pytest.fixture
def no_late_fits(no_neighbours, monkeypatch):
    """Nor does it try the unused terms, or run the checks that take fits. These take most of its time."""
    monkeypatch.setattr(late_notes.LateNotes, "shifts", lambda self, slots: None)
    monkeypatch.setattr(late_notes.LateNotes, "slow_checks", lambda self: None)

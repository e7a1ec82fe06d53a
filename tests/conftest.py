import os

import pytest

from tests.helpers import SIMULATED, read_simulated

os.environ["CPUE_DEBUG"] = "1"  # so that a fault of ours fails a test, and is not turned into a message


@pytest.fixture
def sets():
    """The project's simulated logbook, which R's reference values were made from."""
    assert SIMULATED.exists()
    return read_simulated().copy()

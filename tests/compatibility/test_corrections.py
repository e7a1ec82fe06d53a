import pytest

from cpue_core import analyse
from tests.compatibility.cases import RELEASED, logbook
from tests.compatibility.corrections import CORRECTED
from tests.compatibility.test_released import assert_same, stored


@pytest.mark.parametrize("name", [name for name, found in CORRECTED.items() if "Tests of terms" in found])
def test_the_released_tests_are_still_given(name):
    released = stored(name)
    table = analyse(logbook(released["logbook"]), RELEASED / f"{name}.toml").deviance
    got = table.astype(object).where(table.notna(), None).to_dict("list")
    for column in ("test", "statistic", "p_value"):
        assert_same(got[f"papers_{column}"], released["deviance"][column], column)

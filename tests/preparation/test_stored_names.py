"""Stored recipes may use names that have since been given a meaning."""

import pytest

from tests.helpers import YEAR, run, term


@pytest.mark.parametrize("name", ["year_month", "rectangle"])
def test_a_derived_column_keeps_its_name_and_its_numbers(sets, name):
    def index(name):
        bins = {"kind": "bins", "name": name, "column": "sst", "breaks": [22]}
        return run(sets, YEAR, term("factor", name), derived=[bins], family="lognormal").result.table

    assert index(name).equals(index("warmth"))

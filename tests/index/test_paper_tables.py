"""The papers' own tables, as checks on the arithmetic."""

import numpy as np
import pandas as pd

from cpue_core.index.deviance import shares
from cpue_core.index.surface import interval
from tests.helpers import YEAR, run, term


def test_parkers_shares_of_the_explained_deviance():
    table = shares(pd.Series([128108.30, 119870.42, 103761.79, 99330.96, 91398.89]))
    np.testing.assert_allclose(100 * table["share_of_explained"][1:], [22.44, 43.88, 12.07, 21.61], atol=0.005)


def test_mouratos_cumulative_shares_of_the_null_deviance():
    table = shares(pd.Series([2887.1, 2446.3, 1645.8, 1549.8]))
    assert (100 * table["cumulative_share_of_null"][1:]).round().tolist() == [15, 43, 46]


def test_wests_intervals_from_the_standard_error():
    lower, upper = interval(np.array([71.7, 15.2, 4.0]), np.array([0.4233, 0.4170, 0.4174]))
    # The table rounds the index to 0.1, and the upper limit is 2.3 times that.
    np.testing.assert_allclose(lower, [31.3, 6.7, 1.8], atol=0.05 + 0.05 / 2.3)
    np.testing.assert_allclose(upper, [164.4, 34.3, 9.0], atol=0.05 + 0.05 * 2.3)


def test_index_columns_follow_their_definitions(sets):
    table = run(sets, YEAR, term("factor", "tactic")).result.table
    years = sets.groupby("year")
    np.testing.assert_allclose(table["cv"], np.sqrt(np.exp(table["se_log"] ** 2) - 1))
    np.testing.assert_allclose(table["upper"], table["index"] * np.exp(1.96 * table["se_log"]))
    np.testing.assert_allclose(table["catch_over_effort"], 1000 * years["SWO_kg"].sum() / years["hooks"].sum())
    assert table["n"].tolist() == years.size().tolist()

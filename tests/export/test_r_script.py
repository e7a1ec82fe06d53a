import numpy as np
import pandas as pd
import pytest

from cpue_core import Logbook
from cpue_core.pipeline.run import Run
from cpue_core.recipe.families import FAMILIES
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, assert_same_index, recipe, refit_in_r, run, shared, term

AWKWARD = ["=1+1", "<b>x</b>", "*x*", '"); q("', "São Tomé \\n", "`x`'$"]
CELLS = [{"kind": "cells", "name": "5° cell", "size": 5}]


@pytest.mark.parametrize("family", FAMILIES)
def test_r_prints_the_same_index_for_every_family_with_awkward_names(sets, family, tmp_path):
    sets = sets[::2].reset_index(drop=True)
    sets["vessel"] = [AWKWARD[int(name[1:]) % 6] for name in sets["vessel"]]
    sets["tactic"] = sets["tactic"].map({"swordfish": AWKWARD[3], "tuna": AWKWARD[0]})
    sets = sets.rename(columns={"tactic": AWKWARD[3], "sst": "if", "SMA_n": "=SMA 1"})
    terms = (YEAR, MONTH, term("factor", AWKWARD[3]), term("smooth", "if", k=4), SPATIAL, VESSEL)
    result = run(sets, *terms, species="=SMA 1", family=family, index={"at": {AWKWARD[3]: AWKWARD[0]}})
    assert_same_index(result.result.table, refit_in_r(result, tmp_path, "C" if "delta" in family else "C.UTF-8"))


@pytest.mark.parametrize("family", ["tweedie", "delta-lognormal"])
@pytest.mark.parametrize("method", ["lsmeans", "reference"])
def test_r_agrees_where_years_and_levels_have_only_zeros_or_none(sets, family, method, tmp_path):
    sets = sets[(sets["year"] != 2012) | (sets["SWO_kg"] > 0)]
    sets.loc[(sets["year"] == 2011) | (sets["area"] == "NE"), "SWO_kg"] = 0
    terms = (
        YEAR,
        term("factor", "area"),
        term("factor", "flag"),
        term("linear", "sst"),
        term("interaction", "flag", "sst"),
    )
    result = run(sets, *terms, family=family, index={"method": method})
    assert_same_index(result.result.table, refit_in_r(result, tmp_path))


@pytest.mark.parametrize(
    ("terms", "settings"),
    [
        ((term("factor", "year_quarter"), term("smooth", "depth", k=6)), {"model": {"weights": "cell-time"}}),
        (
            (YEAR, SPATIAL, term("random", "year", "5° cell")),
            {"index": {"method": "area"}, "family": "delta-lognormal"},
        ),
        ((YEAR, term("smooth", "depth", k=6), term("random", "vessel", "year")), {}),
        (
            (YEAR, term("smooth", "depth", k=6), term("spatial", "lon", "lat", by="year", k=6)),
            {"index": {"method": "area", "by_cell": ["depth"]}},
        ),
    ],
    ids=["quarterly and weighted", "year by cell", "vessel by year", "yearly smooth"],
)
def test_space_time_terms_agree_with_mgcv_on_the_survey(terms, settings, tmp_path):
    filters = [{"kind": "range", "column": "depth", "max": 600}, {"kind": "range", "column": "lat", "min": 38}]
    model = {"effort_unit": 1} | settings.get("model", {})
    survey = recipe(*terms, species="darkblotched_kg", derived=CELLS, filters=filters, **settings | {"model": model})
    result = Run(Logbook(shared("data/nwfsc/hauls.csv")), survey)
    assert_same_index(result.result.table, refit_in_r(result, tmp_path))


def test_marginal_means_over_cells_and_a_reference_vessel(sets, tmp_path):
    sets["length"] = 20.0 + sets["vessel"].str[1:].astype(int) * 7 % 31
    terms = (term("linear", "length"), term("factor", "flag"), term("factor", "vessel"), SPATIAL, YEAR)
    result = run(
        sets[np.isin(sets["vessel"], pd.unique(sets["vessel"])[:12])],
        *terms,
        family="gamma",
        index={"method": "lsmeans"},
    )
    assert_same_index(result.result.table, refit_in_r(result, tmp_path))

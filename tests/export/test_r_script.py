import os
import subprocess
from subprocess import PIPE

import numpy as np
import pandas as pd
import pytest

from cpue_core import Logbook
from cpue_core.export.r.mgcv import refit_files
from cpue_core.pipeline.run import Run
from cpue_core.recipe.families import FAMILIES
from tests.helpers import (
    MONTH,
    SPATIAL,
    VESSEL,
    YEAR,
    assert_same_index,
    recipe,
    refit_in_r,
    rscript,
    run,
    shared,
    term,
)

AWKWARD = ["=1+1", "<b>x</b>", "*x*", '"); q("', "São Tomé \\n", "`x`'$"]
CELLS = [{"kind": "cells", "name": "5° cell", "size": 5}]
# It runs refit.R in each folder that it is sent, with nothing left from the last, and answers with one line.
R_SESSION = """
local({
  folders <- file("stdin", "r")
  while (length(folder <- readLines(folders, 1))) {
    rm(list = ls(globalenv()), envir = globalenv())
    setwd(folder)
    answer <- tryCatch({ capture.output(source("refit.R"), file = "index.csv"); "done" }, error = conditionMessage)
    writeLines(gsub("\\n", " ", answer))
    flush(stdout())
  }
})
"""


@pytest.fixture(scope="module")
def r_session(tmp_path_factory):
    """One R for all the tests, since loading mgcv takes longer than most of their fits."""
    script = tmp_path_factory.mktemp("r") / "session.R"
    script.write_text(R_SESSION)
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    with subprocess.Popen([rscript(), script], stdin=PIPE, stdout=PIPE, text=True, env=environment) as session:
        yield session


@pytest.fixture
def assert_r_agrees(r_session, tmp_path):
    def check(result):
        for name, content in refit_files(result).items():
            (tmp_path / name).write_bytes(content)
        print(tmp_path, file=r_session.stdin, flush=True)
        assert r_session.stdout.readline() == "done\n"
        assert_same_index(result.result.table, pd.read_csv(tmp_path / "index.csv"))

    return check


@pytest.mark.parametrize("family", FAMILIES)
def test_r_prints_the_same_index_for_every_family_with_awkward_names(sets, family, assert_r_agrees, tmp_path):
    sets = sets[::4].reset_index(drop=True)
    sets["vessel"] = [AWKWARD[int(name[1:]) % 6] for name in sets["vessel"]]
    sets["tactic"] = sets["tactic"].map({"swordfish": AWKWARD[3], "tuna": AWKWARD[0]})
    sets = sets.rename(columns={"tactic": AWKWARD[3], "sst": "if", "SMA_n": "=SMA 1"})
    terms = (YEAR, MONTH, term("factor", AWKWARD[3]), term("smooth", "if", k=4), SPATIAL, VESSEL)
    result = run(sets, *terms, species="=SMA 1", family=family, index={"at": {AWKWARD[3]: AWKWARD[0]}})
    if "delta" in family:  # as a user starts it, and in a locale that has only ASCII
        assert_same_index(result.result.table, refit_in_r(result, tmp_path, "C"))
    else:
        assert_r_agrees(result)


@pytest.mark.parametrize("family", ["tweedie", "delta-lognormal"])
@pytest.mark.parametrize("method", ["lsmeans", "reference"])
def test_r_agrees_where_years_and_levels_have_only_zeros_or_none(sets, family, method, assert_r_agrees):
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
    assert_r_agrees(result)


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
def test_space_time_terms_agree_with_mgcv_on_the_survey(terms, settings, assert_r_agrees):
    filters = [{"kind": "range", "column": "depth", "max": 600}, {"kind": "range", "column": "lat", "min": 38}]
    model = {"effort_unit": 1} | settings.get("model", {})
    survey = recipe(*terms, species="darkblotched_kg", derived=CELLS, filters=filters, **settings | {"model": model})
    result = Run(Logbook(shared("data/nwfsc/hauls.csv")), survey)
    assert_r_agrees(result)


def test_marginal_means_over_cells_and_a_reference_vessel(sets, assert_r_agrees):
    sets["length"] = 20.0 + sets["vessel"].str[1:].astype(int) * 7 % 31
    terms = (term("linear", "length"), term("factor", "flag"), term("factor", "vessel"), SPATIAL, YEAR)
    result = run(
        sets[np.isin(sets["vessel"], pd.unique(sets["vessel"])[:12])],
        *terms,
        family="gamma",
        index={"method": "lsmeans"},
    )
    assert_r_agrees(result)


ROBUST, TRIPS = {"errors": "robust"}, (VESSEL, term("random", "vessel", "year"), term("random", "trip"))
AREA, TACTIC = term("factor", "area"), term("factor", "tactic")
LATER_OPTIONS = {
    "binomial with an offset": ((YEAR, MONTH, VESSEL), "binomial", {"presence_link": "cloglog"}, {}),
    "delta with an offset": ((YEAR, TACTIC), "delta-gamma", {"presence_link": "cloglog"}, {"at": {"effort": 900}}),
    "effort weights, Tweedie": ((YEAR, MONTH, VESSEL), "tweedie", {"weights": "effort"}, {}),
    "effort weights, delta": ((YEAR, MONTH, VESSEL), "delta-lognormal", {"weights": "effort"}, {}),
    "reweighted cells": ((YEAR, SPATIAL), "delta-gamma", {"weights": "cell-time"}, {}),
    "robust and weighted": ((YEAR, SPATIAL), "tweedie", {"weights": "cell-time"}, ROBUST),
    "robust with fixed vessels": ((YEAR, term("factor", "vessel")), "gamma", {}, ROBUST | {"method": "lsmeans"}),
    "robust delta": ((YEAR, MONTH, VESSEL), "delta-lognormal", {}, ROBUST | {"cluster": ["vessel", "year"]}),
    "nested and robust": ((YEAR, MONTH, *TRIPS), "lognormal", {}, ROBUST),
    "year by area": ((YEAR, AREA, term("interaction", "year", "area")), "tweedie", {}, {}),
    "year by month": ((YEAR, term("random", "year", "month")), "delta-gamma", {}, {}),
    "year by temperature": ((YEAR, term("interaction", "year", "sst")), "tweedie", {}, {}),
}


@pytest.mark.parametrize("name", LATER_OPTIONS)
def test_r_agrees_on_links_weights_errors_and_averaging(sets, name, assert_r_agrees):
    terms, family, model, index = LATER_OPTIONS[name]
    sets = sets[sets["vessel"].isin(sets["vessel"].value_counts().index[:12])]
    if "nested" in name:
        sets = sets.assign(TripID=sets["month"] // 7)
        luck = np.random.default_rng(0).lognormal(0, 0.5, 1000)
        sets["SWO_kg"] *= luck[sets.groupby(["vessel", "year", "TripID"]).ngroup()]
    result = run(sets, *terms, family=family, model=model, index=index)
    assert_r_agrees(result)


@pytest.mark.parametrize("records", [60, 120, 250, 500])
def test_the_zero_inflated_fit_agrees_with_r_on_small_logbooks(sets, records, assert_r_agrees):
    small = sets.sample(records, random_state=records)
    result = run(small, YEAR, TACTIC, MONTH, VESSEL, species="SMA_n", family="zero-inflated-negative-binomial")
    assert_r_agrees(result)

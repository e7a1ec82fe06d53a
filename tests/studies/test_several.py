"""Several indices from one recipe. With the year as its only term, each is its own records' mean rate."""

import io

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook
from cpue_core.comparisons.several import several_indices
from cpue_core.export import assessment
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from tests.fisheries import caught, grounds
from tests.helpers import YEAR, cpue_run, recipe, run, term

SIDES = [{"kind": "areas", "name": "side", "lon_breaks": [70]}]


@pytest.fixture
def fleets():
    random = np.random.default_rng(2)
    frame = grounds(random, 1500, 5)[0]
    flag = np.where(frame["vessel"].str[1:].astype(int) < 10, "Japan", "Spain")
    return caught(random, frame.assign(flag=flag, BSH_n=random.poisson(3, len(frame))), 10)


def test_one_set_of_files_holds_each_species_and_fleet(fleets, tmp_path):
    fleets = fleets[(fleets["flag"] == "Japan") | (fleets["year"] > 2010)]
    several = {"species": ["SWO_kg", "blue shark"], "by": "flag"}
    done = cpue_run(tmp_path, recipe(YEAR, term("factor", "flag"), several=several, export={"fleet": 3}), fleets)
    assert done.exit_code == 0, done.stderr
    folder, truth = tmp_path / "out" / "indices", fleets.pivot_table(["SWO_kg", "BSH_n"], "year", "flag", sort=True)
    truth = truth[["SWO_kg", "BSH_n"]].to_numpy()
    jabba = pd.read_csv(folder / "jabba_cpue.csv", index_col="Year")
    assert list(jabba) == ["swordfish Japan", "swordfish Spain", "blue shark Japan", "blue shark Spain"]
    np.testing.assert_allclose(jabba, truth, rtol=1e-5)
    assert pd.read_csv(folder / "jabba_se.csv", index_col="Year").isna().equals(jabba.isna())
    section = (folder / "stock_synthesis_with_units.txt").read_text()
    lines = [fields for line in section.splitlines() if (fields := line.partition("#")[0].split())]
    assert lines[:4] == [list("3100"), list("4100"), list("5000"), list("6000")]
    rows, known = np.array(lines[4:-1], float), truth.T[~np.isnan(truth.T)]
    np.testing.assert_allclose(rows[:, 3], known, rtol=1e-5)
    assert (rows[:, 2].tolist(), lines[-1][0]) == ([3] * 5 + [4] * 4 + [5] * 5 + [6] * 4, "-9999")
    assert "whole season" in section
    spict = pd.read_csv(folder / "spict.csv")
    np.testing.assert_allclose(spict["obsI"], known, rtol=1e-5)
    np.testing.assert_allclose(spict.groupby("series")["stdevfacI"].mean(), 1)
    assert "different species" in (folder / "indices_notes.txt").read_text(encoding="utf-8")
    assert (folder / "indices.png").exists()


def test_regions_of_one_fit_have_their_own_errors_in_the_assessment_files(fleets):
    terms = YEAR, term("factor", "side"), term("interaction", "year", "side")
    index = {"method": "area", "regions": "side"}
    result = run(fleets, *terms, derived=SIDES, index=index, several={"by": "side"})
    found = several_indices(result)
    cpue = pd.read_csv(io.BytesIO(assessment.jabba(result, found.series).files["jabba_cpue.csv"]), index_col="Year")
    np.testing.assert_allclose(
        cpue[["E of 70°E", "W of 70°E"]], fleets.pivot_table("SWO_kg", "year", fleets["lon"] < 70), rtol=1e-5
    )
    # The Tweedie variance of a log mean is scale × mean^(p − 2) / n.
    east, fit = fleets[fleets["lon"] > 70].groupby("year")["SWO_kg"], result.fits[0].fit.parameters
    errors = np.sqrt(fit["scale"] * east.mean() ** (fit["power"] - 2) / east.size())
    np.testing.assert_allclose(found.series[0].table["own_se_log"], errors, rtol=1e-3)


def test_a_series_that_fails_is_named_and_the_others_keep_their_fleet_numbers(fleets):
    found = several_indices(run(fleets, species="BSH_n", family="poisson", several={"species": ["SWO_kg", "BSH_n"]}))
    assert [(one.name, one.fleet) for one in found.series] == [("blue shark", 2)]
    assert "“swordfish” is left out" in found.notes[0]


def test_a_small_fleet_is_hidden(fleets):
    fleets.loc[fleets["vessel"] == "V0", "flag"] = "Atlantis"
    result = Run(Logbook(fleets), recipe(several={"by": "flag"}), confidential=True)
    found = several_indices(result)
    assert [one.name for one in found.series] == ["Japan", "Spain"]
    assert not {"n", "nominal", "catch_over_effort"} & set(found.table(result.gate).rows)
    assert "Atlantis" not in " ".join([*found.notes, *found.warnings()])


@pytest.mark.parametrize("index", [{}, {"method": "area", "regions": "海区", "by_cell": ["海区"]}])
def test_a_thin_region_year_cannot_be_worked_out_from_what_is_shown(fleets, index):
    fleets["海区"] = np.select([fleets["lon"] < 66, fleets["lon"] < 73], ["W", "M"], "E")
    thin = fleets[(fleets["year"] != 2012) | (fleets["海区"] != "E") | (fleets["vessel"] == "V1")]
    terms = YEAR, term("factor", "海区"), term("interaction", "year", "海区")
    result = Run(Logbook(thin), recipe(*terms, index=index, several={"by": "海区"}), confidential=True)
    found = several_indices(result)
    is_hidden = found.table(result.gate).rows.pivot(index="year", columns="series", values="index").isna()
    assert is_hidden.loc[2012, "E"]
    assert is_hidden.sum(axis=1).to_dict() == {2010: 0, 2011: 0, 2012: 2, 2013: 0, 2014: 0}
    np.testing.assert_allclose(found.table(result.gate).rows.groupby("series")["scaled"].mean(), 1)
    assert not {"n", "nominal", "area_share"} & set(found.table(result.gate).rows)
    assert "2012" not in " ".join(found.series[0].warnings)
    assert b"\n2012 7 1 " not in assessment.stock_synthesis(result, found.series).files["stock_synthesis.txt"]


def test_a_region_is_not_predicted_over_the_whole_grid(fleets):
    settings = recipe(YEAR, term("spatial", "lon", "lat", k=8), derived=SIDES, several={"by": "side"})
    result = Run(Logbook(fleets), settings, grid=source_of(fleets[["lon", "lat"]].drop_duplicates()))
    with pytest.raises(InputError, match=r"Set index\.regions"):
        several_indices(result)

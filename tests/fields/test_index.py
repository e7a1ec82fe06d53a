"""A model with a field, from its fit to its exports."""

import io
import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cpue_core import InputError, Recipe
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.cli import app
from cpue_core.diagnostics.checks import CHECKS, finding_of
from cpue_core.export.bundle import make_bundle
from cpue_core.export.r.mgcv import refit_files
from cpue_core.recipe.families import FAMILIES
from cpue_core.simulate.moving import log_density
from cpue_core.studies.cross_validation import cross_validate
from cpue_core.studies.in_space import shown_density
from cpue_core.studies.influence import influence
from cpue_core.studies.term_tests import deviance_table
from cpue_core.support import progress
from tests.fields.stocks import SMALL, TRIPS, field, fitted, moving_sets, simulated
from tests.helpers import MONTH, SPATIAL, YEAR, recipe, rscript, shared, term

PATTERN = next(check for check in CHECKS if check.name == "Space-time pattern")


@pytest.mark.parametrize(
    ("case", "data", "tolerances"),
    [
        ("survey-iid", "reference/fields/survey", (0.10, 0.15, 0.30)),
        ("moving-ar1", "data/simulated/moving", (0.04, 0.05, 0.20)),
    ],
)
def test_agrees_with_sdmtmb(case, data, tolerances, tmp_path):
    folder, grid = shared("reference/fields") / case, shared(f"{data}.grid.csv")
    arguments = ["run", folder / "recipe.toml", shared(f"{data}.csv"), "--grid", grid, "--out", tmp_path]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    got, expected = pd.read_csv(tmp_path / "index.csv"), pd.read_csv(folder / "index.csv")
    gaps = [np.sqrt(np.mean((got["scaled"] / expected["scaled"] - 1) ** 2))]
    gaps += [abs(got[column].mean() / expected[column].mean() - 1) for column in ("index", "se_log")]
    assert (np.array(gaps) < tolerances).all(), gaps
    found, theirs = (
        json.loads((tmp_path / "summary.json").read_text()),
        json.loads((folder / "summary.json").read_text()),
    )
    assert found["field"]["main"]["range_km"] == pytest.approx(theirs["parts"][0]["range"], rel=0.15)
    assert ("coarse for its range" in " ".join(found["warnings"])) == (case == "survey-iid")


@pytest.mark.simulation
def test_covers_the_truth_of_a_moving_stock_and_finds_its_parameters():
    stock, covered, errors, found = replace(SMALL, records=4_800, years=range(2010, 2020), vessels=20), [], [], []
    for seed in range(14):
        simulation = simulated(stock, seed)
        run = fitted(simulation.logbook, YEAR, MONTH, field(k=70), *TRIPS, grid=stock.grid())
        table, truth = run.result.table, simulation.truth["SWO_kg"]
        covered += [*truth.between(table["scaled_lower"], table["scaled_upper"])]
        errors.append(np.log(table[["scaled", "scaled_nominal"]].div(truth, axis=0)))
        found.append(run.fits[0].field)
    assert 0.89 <= np.mean(covered) <= 0.995  # 95%, within three standard errors
    own, nominal = np.sqrt((pd.concat(errors) ** 2).mean())
    assert own < 0.65 * nominal
    medians = pd.DataFrame(found).median()
    assert medians[["range_km", "changing_sd", "correlation"]].tolist() == pytest.approx([800, 0.8, 0.8], rel=0.3)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "binomial"])
def test_every_family_follows_the_stock(family):
    sets, truth = moving_sets(), simulated().truth["SWO_kg"]
    sets["SWO_kg"] = np.random.default_rng(0).poisson(sets["SWO_kg"] / 60)
    run = fitted(sets, YEAR, MONTH, field(), *TRIPS, family=family, grid=SMALL.grid(), index={"errors": "robust"})
    table = run.result.table
    assert all(part.field for part in run.fits)
    assert (np.abs(np.log(table["scaled"] / truth)) < 3.5 * table["scaled_se_log"]).all()
    assert table["scaled_se_log"].between(0.03, 0.35).all()


def test_presence_alone_and_a_field_in_one_part():
    sets = moving_sets()
    sets["SWO_kg"] *= sets["SWO_kg"] > 300
    table, shares = (
        fitted(sets, family="binomial").result.table,
        (sets["SWO_kg"] > 0).groupby(sets["date"].dt.year).mean(),
    )
    assert abs(table["index"][0] - shares.iloc[0]) < 2 * table["se_log"][0] * table["index"][0]
    run = fitted(sets, YEAR, field(only="positive"), family="delta-gamma")
    assert [bool(part.field) for part in run.fits] == [False, True]


def test_weights_that_are_not_precisions_widen_the_errors():
    plain, weighted = (fitted(moving_sets(), model=model).result.table for model in ({}, {"weights": "cell-time"}))
    assert weighted["se_log"].mean() > plain["se_log"].mean()


def test_regions_add_up_and_the_centre_follows_a_patch():
    stock = replace(SMALL, patch=True, withdrawal=0, lasting_sd=0)
    grid = stock.grid().assign(side=lambda cells: np.where(cells["lon"] < 65, "west", "east"))
    result = fitted(simulated(stock).logbook, YEAR, field(k=60), *TRIPS, grid=grid, index={"regions": "side"}).result
    total = (result.regions["index"] * result.regions["area_share"]).groupby(result.regions["year"]).sum()
    np.testing.assert_allclose(total, result.table["index"])
    # The patch has a radius of 500 km and five times the density, and goes from 59°E to 71°E.
    share = 4 * np.pi * 500**2 / (grid["area"].sum() + 4 * np.pi * 500**2)
    centre = result.centre.iloc[[0, -1]]
    assert (np.abs(centre["lon"] - (65 + share * np.array([-6, 6]))) < 3 * centre["lon_se"] + 0.3).all()
    density = result.density[result.density["year"] == 2012]["value"].to_numpy()
    assert 0.7 < result.centre["area"][2] * (density**2 @ grid["area"]) / (density @ grid["area"]) ** 2 < 1
    assert (result.centre["area_lower"] < result.centre["area"]).all()


def test_the_check_recommends_the_field_only_when_the_stock_moves():
    stock = replace(SMALL, records=7_200, years=range(2010, 2022), vessels=20)
    moving = fitted(simulated(stock).logbook, YEAR, SPATIAL, *TRIPS)
    assert finding_of(moving, PATTERN)[0]
    mended = moving.again(PATTERN.fix(moving).recipe)
    assert [own.kind for own in mended.recipe.model.terms[:2]] == ["factor", "field"]
    assert finding_of(mended, PATTERN)[0] is False
    for seed in range(5):
        still = simulated(replace(stock, changing_sd=0), seed).logbook
        assert finding_of(fitted(still, YEAR, SPATIAL, *TRIPS), PATTERN)[0] is False


def test_the_studies_handle_a_field():
    sets = moving_sets()
    sets["noise"] = np.random.default_rng(0).choice(["a", "b", "c"], len(sets))
    run = fitted(sets, YEAR, MONTH, term("factor", "noise"), field(), *TRIPS)
    p_values = deviance_table(run).set_index("term")["p_value"]
    assert p_values.iloc[2] < 1e-3 < 0.01 < p_values["noise"]
    assert p_values["field(lon, lat, time='ar1', k=30)"] < 1e-6
    # Where the fleet fished is most of what sets the nominal CPUE apart from the index.
    annual = influence(run)[0].query("term.str.startswith('field')")["influence"].to_numpy()
    assert np.corrcoef(np.log(annual), np.log(run.result.table["nominal"] / run.result.table["index"]))[0, 1] > 0.8
    scores = [
        cross_validate(one, ["tweedie"], "vessel")[0]["log_score"][0]
        for one in (run, fitted(sets, YEAR, MONTH, SPATIAL, *TRIPS))
    ]
    assert scores[0] < scores[1]


def test_the_bundle_has_the_fields_maps_and_hides_thin_cells():
    run = fitted(moving_sets().head(1200), grid=SMALL.grid())
    hidden = type(run)(run.logbook, run.data.given, True, grid=run.grid_source)
    files = make_bundle(hidden).files
    assert {
        f"figures/{name}.png" for name in ("map_density", "map_anomaly", "map_uncertainty", "area_occupied")
    } <= files.keys()
    assert "The field (Thorson 2019) had a range of" in files["report.html"].decode()
    sets = moving_sets().head(1200)
    vessels = sets.groupby([sets["lon"] // 1 + 0.5, sets["lat"] // 1 + 0.5])["vessel"].nunique()
    shown = set(shown_density(hidden).rows[["lon", "lat"]].itertuples(index=False, name=None))
    assert shown == set(vessels.index[vessels >= 3])


STAND_IN = """
library <- function(...) NULL
tweedie <- delta_gamma <- nbinom2 <- function() NULL
make_mesh <- function(data, xy_cols, cutoff) stopifnot(all(is.finite(unlist(data[xy_cols]))), cutoff > 0)
sdmTMB <- function(formula, data, mesh, family, time, spatial, spatiotemporal, extra_time,
                   knots = NULL, offset = NULL) {
  stopifnot(all(unlist(lapply(c(formula), all.vars)) %in% names(data)))
  stopifnot(is.null(mesh), is.null(family), identical(extra_time, GAPS))
  list(data = data, used = setdiff(unlist(lapply(c(formula), all.vars)), "response"))
}
predict <- function(fit, rows, ...) { stopifnot(!anyNA(rows[fit$used])); rows }
get_index <- function(rows, area, bias_correct)
  data.frame(step = sort(unique(rows$step)), est = tapply(area, rows$step, sum), se = 0)
source("refit.R")
"""


@pytest.mark.parametrize(
    ("terms", "family", "gaps"),
    [
        ((YEAR, MONTH, field(k=12), *TRIPS), "tweedie", "2013L"),
        (
            (term("factor", "year_quarter"), field(k=12, by="year"), term("linear", "effort", only="positive")),
            "delta-gamma",
            "2013L",
        ),
    ],
)
def test_the_sdmtmb_script_runs_against_a_stand_in(terms, family, gaps, tmp_path):
    """sdmTMB is not installed for the tests, so this checks only that the script gives it sound data."""
    sets = moving_sets()
    run = fitted(sets[sets["date"].dt.year != 2013], *terms, family=family)
    for name, content in refit_files(run).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "stand_in.R").write_text(STAND_IN.replace("GAPS", gaps))
    done = subprocess.run([rscript(), "stand_in.R"], cwd=tmp_path, capture_output=True, text=True)
    assert "agree only roughly" in done.stderr
    assert pd.read_csv(io.StringIO(done.stdout))["index"].tolist() == pytest.approx([1] * len(run.result.table)), (
        done.stderr
    )


def test_a_listener_can_stop_a_fit():
    class Stop(BaseException):
        pass

    def stop(rounds):
        if rounds == 2:
            raise Stop

    with progress.listening(stop), pytest.raises(Stop):
        fitted(moving_sets())


def test_the_terms_keys():
    given = recipe(term("factor", "year_quarter"), term("field", "lon", "lat"))
    assert Recipe.from_toml(given.to_toml()).model.field.model_dump(include={"time", "by", "k"}) == {
        "time": "iid",
        "by": "year_quarter",
        "k": 150,
    }
    for terms, message in (
        ([field(), field("off")], "one field"),
        ([field(by="month")], "changes with by"),
        ([term("smooth", "lat", time="ar1")], "time does not apply"),
        ([term("field", "hooks", "lat")], "distances on the globe"),
    ):
        with pytest.raises(InputError, match=message):
            fitted(moving_sets(), YEAR, *terms)


def test_a_species_that_is_absent_from_half_of_the_grounds():
    sets = moving_sets()
    sets["SWO_kg"] *= sets["lat"] > -28
    run = fitted(sets[sets["lon"] < 71], YEAR, field(k=100), grid=SMALL.grid())
    assert "absent from part of the area" in " ".join(cautions(run))
    assert run.result.table["index"].mean() < 2 * run.result.table["nominal"].mean()


def test_a_random_walk_in_abandoned_grounds_is_warned_of_or_refused():
    def withdrawn(last):
        stock = replace(SMALL, records=200 * (last - 2000), years=range(2000, last), correlation=0.5, withdrawal=0)
        sets = simulated(stock).logbook
        return sets[(sets["date"].dt.year < 2006) | (sets["lon"] < 62)]

    assert 'set time = "ar1"' in " ".join(cautions(fitted(withdrawn(2011), YEAR, field("rw"))))
    assert "bias correction" not in " ".join(cautions(fitted(withdrawn(2006), YEAR, field("rw"))))
    with pytest.raises(InputError, match="cannot support such a large correction"):
        fitted(withdrawn(2040), YEAR, field("rw")).result  # noqa: B018


def test_the_area_occupied_does_not_grow_as_the_fleet_withdraws():
    stock, gaps = replace(SMALL, withdrawal=12, trip_sd=0, vessel_sd=0, vessel_year_sd=0), []
    for seed in range(6):
        density = np.exp(log_density(stock, stock.grid(), np.random.default_rng(seed)))
        area = stock.grid()["area"].to_numpy()
        centre = fitted(simulated(stock, seed).logbook, YEAR, field(k=100), grid=stock.grid()).result.centre
        gaps.append(np.log(centre["area"] * (density**2 @ area) / (density @ area) ** 2))
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.15

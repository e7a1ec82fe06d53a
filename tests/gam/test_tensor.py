"""Tensor-product smooths, held to mgcv."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Recipe
from cpue_core.advice.warnings.cautions import cautions
from tests.fisheries import caught, grounds
from tests.helpers import MONTH, SPATIAL, YEAR, assert_same_index, recipe, refit_in_r, rscript, run, term

SEASONAL = [{"kind": "spatial", "k": 12}, {"kind": "cyclic", "k": 5}]
CASES = {
    "te(lon, lat, month, d=c(2, 1), bs=c('tp', 'cc'), k=c(12, 5))": [
        term("tensor", "lon", "lat", "month", margins=SEASONAL)
    ],
    "te(lat, month, bs=c('cr', 'cc'))": [term("tensor", "lat", "month")],
    "te(lon, lat)": [term("tensor", "lon", "lat")],
    "s(lon, lat, k=12) + ti(lon, lat, month, d=c(2, 1), bs=c('tp', 'cc'), k=c(12, 5))": [
        SPATIAL,
        term("tensor-interaction", "lon", "lat", "month", margins=SEASONAL),
    ],
}


def migration(count=1500, seed=0):
    random = np.random.default_rng(seed)
    frame = grounds(random, count, 5)[0]
    # On a symmetric lattice, rounding error decides how mgcv parameterizes a thin-plate margin.
    frame[["lon", "lat"]] += random.uniform(-0.4, 0.4, (count, 2)).round(1)
    centre = -15 + 3 * np.cos(frame["month"] * np.pi / 6)
    mean = (3 + 20 * np.exp(-((frame["lat"] - centre) ** 2) / 8)) * np.exp(0.5 * np.sin(frame["lon"] / 3))
    return caught(random, frame, mean)


@pytest.fixture(scope="module")
def from_mgcv():
    """Each formula's linear predictor and edf, from one session of R."""
    formulas = ", ".join(f'"{formula}"' for formula in CASES)
    script = f"""suppressMessages(library(mgcv)); d <- read.csv(file('stdin'))
        knots <- list(month = seq(0.5, 12.5, length.out = 5))
        fits <- lapply(c({formulas}), function(formula) {{
            m <- gam(as.formula(paste('SWO_kg ~ factor(year) +', formula)), tw(), d, knots = knots, method = 'REML')
            data.frame(formula, eta = m$linear.predictors, edf = sum(m$edf))
        }})
        write.csv(do.call(rbind, fits), row.names = FALSE)"""
    logbook = migration().to_csv(index=False).encode()
    done = subprocess.run([rscript(), "-e", script], input=logbook, capture_output=True, check=True)
    return pd.read_csv(io.BytesIO(done.stdout), index_col="formula")


@pytest.mark.parametrize("formula", CASES)
def test_the_fitted_values_and_the_edf_are_those_of_mgcv(formula, from_mgcv):
    expected = from_mgcv.loc[formula]
    result = run(migration(), YEAR, *CASES[formula], index={"errors": "delta"})
    np.testing.assert_allclose(result.fitter.at_optimum(result.fits[0]).eta, expected["eta"], atol=0.005)
    assert result.fits[0].edf == pytest.approx(expected["edf"].iloc[0], rel=0.005)
    assert not cautions(result)


def test_the_exported_script_averages_over_the_months_as_we_do(tmp_path):
    seasonal = term("tensor-interaction", "lon", "lat", "month", margins=SEASONAL)
    index = {"average_over": ["month"], "errors": "robust"}
    result = run(migration(), YEAR, MONTH, SPATIAL, seasonal, index=index)
    assert "the 12 levels of month" in result.result.statement
    assert_same_index(result.result.table, refit_in_r(result, tmp_path))


def test_a_field_can_be_fitted_beside_it():
    seasonal = term("tensor-interaction", "lon", "lat", "month", margins=SEASONAL)
    field = term("field", "lon", "lat", k=30, time="off")
    beside, without = (run(migration(), YEAR, MONTH, own, seasonal).fits[0].fit for own in (field, SPATIAL))
    assert beside.edf[-1] == pytest.approx(without.edf[-1], rel=0.1)


def test_margins_are_filled_in_and_survive_a_recipe_file():
    settings = recipe(YEAR, term("tensor", "lon", "lat", "month"))
    assert [(m.kind, m.k) for m in settings.model.terms[1].margins] == [("spatial", 25), ("cyclic", 5)]
    assert Recipe.from_toml(settings.to_toml()) == settings


def test_margins_that_do_not_suit_the_columns_or_the_data_are_refused():
    with pytest.raises(InputError, match="must use all the columns"):
        recipe(YEAR, term("tensor", "lat", "month", margins=SEASONAL))
    with pytest.raises(InputError, match="at least 4 different values of month"):
        run(migration().query("month < 3"), YEAR, term("tensor", "lat", "month"))

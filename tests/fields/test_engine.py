"""The chain of fronts against dense algebra that is written straight from the model's definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from cpue_core import InputError
from cpue_core.gam.design import Design
from cpue_core.geo.grid import on_globe
from cpue_core.geo.mesh import Mesh
from cpue_core.index.prediction import reference_rows
from tests.fields.stocks import TRIPS, field, fitted, moving_sets
from tests.helpers import MONTH, YEAR, term


def dense(blocks, layout):
    matrix = np.zeros((len(blocks[0].codes), layout.size))
    for block, span in zip(blocks, layout.spans, strict=True):
        matrix[:, span] = block.array[block.codes] * (1 if block.multiplier is None else block.multiplier[:, None])
    return matrix


def prior_covariance(basis, working):
    """Of ω and each ω + ε, from the covariances and not from the recursion that the engine uses."""
    scaled = cdist(basis.knots.points, basis.knots.points) * np.sqrt(8) / np.exp(working[0])
    with np.errstate(invalid="ignore"):
        space = np.where(scaled > 0, scaled * special.k1(scaled), 1 + 1e-6)
    layers, times = np.full((basis.layers, basis.layers), np.exp(2 * working[1])), basis.times - basis.times[:1]
    if basis.dynamics != "off":
        lag = np.abs(times[:, None] - times)
        shape = {"iid": lag == 0, "rw": 1 + np.minimum(times[:, None], times), "ar1": np.tanh(working[-1]) ** lag}
        layers[1:, 1:] += np.exp(2 * working[2]) * shape[basis.dynamics]
    return np.kron(layers, space)


class Direct:
    """The restricted likelihood by Newton's method on the whole matrix."""

    def __init__(self, run):
        self.fit, self.state = run.fits[0].fit, run.fitter.at_optimum(run.fits[0])
        self.x = dense(self.state.blocks, self.fit.layout)[:, self.fit.active]
        self.estimate = np.array([*self.fit.theta, *np.log(list(self.fit.strengths.values())), *self.fit.working])

    def at(self, parameters):
        fit, family, x = self.fit, self.state.family, self.x
        theta, rho, working = np.split(parameters, np.cumsum([len(fit.theta), len(fit.strengths)]))
        penalty, is_penalized = np.zeros((fit.layout.size,) * 2), np.zeros(fit.layout.size, bool)
        for i, value in zip(fit.strengths, rho, strict=True):
            columns = fit.layout.spans[i].start + np.flatnonzero(fit.bases[i].penalized)
            penalty[columns, columns], is_penalized[columns] = np.exp(value), True
        span = fit.layout.spans[fit.position]
        penalty[span, span], is_penalized[span] = np.linalg.inv(prior_covariance(fit.field, working)), True
        of_prior = np.linalg.slogdet(penalty[np.ix_(is_penalized, is_penalized)])[1]
        self.penalty, beta = penalty[np.ix_(fit.active, fit.active)], fit.beta[fit.active]
        for _ in range(4):
            loss, score, weight = family.evaluate(x @ beta, theta)
            self.hessian = x.T * weight @ x + self.penalty
            value = loss + beta @ self.penalty @ beta / 2 + family.normalizer(theta)
            beta = beta + np.linalg.solve(self.hessian, x.T @ score - self.penalty @ beta)
        self.beta = beta
        return value + (np.linalg.slogdet(self.hessian)[1] - of_prior) / 2


def with_a_gap():
    """No record is from 2013, and the trips run across the ends of months."""
    sets = moving_sets()
    return sets[(sets["date"].dt.year != 2013) & (sets["trip"] % 3 > 0)].assign(
        depth=lambda rows: rows["lat"] * rows["hooks"] % 37
    )


QUARTERS = term("factor", "year_quarter")
LONG_TRIPS = term("random", "long trip")
MODELS = {
    **{time: (YEAR, MONTH, field(time, 14), *TRIPS) for time in ("off", "iid", "ar1", "rw")},
    "no trips": (YEAR, term("factor", "vessel"), term("linear", "depth"), field("ar1", 14)),
    "quarters": (QUARTERS, field("ar1", 10), *TRIPS),
    "trips across quarters": (QUARTERS, field("iid", 10), LONG_TRIPS),
    "a yearly field in a quarterly model": (QUARTERS, field("rw", 14, by="year"), *TRIPS[:2]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_fronts_agree_with_dense_algebra(name):
    sets = with_a_gap()
    sets["long trip"] = pd.factorize((sets["date"] - sets["date"].min()).dt.days // 20)[0]
    run = fitted(sets, *MODELS[name])
    fit, direct = run.fits[0].fit, Direct(run)
    assert fit.criterion == pytest.approx(direct.at(direct.estimate), abs=1e-4)
    np.testing.assert_allclose(fit.beta[fit.active], direct.beta, atol=1e-5)

    # To rounding, from a factor at the very same weights.
    weight = direct.state.family.evaluate(direct.state.eta, fit.theta)[2]
    hessian = direct.x.T * weight @ direct.x + direct.penalty
    plan, inverse = fit.precision._plan, np.linalg.inv(hessian)
    stages = plan.stages(direct.state.blocks, fit.active)
    precision = type(fit.precision)(plan, stages, fit.ridge, fit.precision.prior, fit.active, weight)
    right = np.random.default_rng(0).normal(size=(2, fit.layout.size))
    assert precision.log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1], rel=1e-9)
    np.testing.assert_allclose(
        precision.solve(right)[:, fit.active], right[:, fit.active] @ inverse, rtol=1e-6, atol=1e-8
    )
    np.testing.assert_allclose(
        precision.invert(stages, len(weight)), np.sum(direct.x @ inverse * direct.x, axis=1), rtol=1e-7
    )
    np.testing.assert_allclose(precision.inverse.diagonal[fit.active], np.diag(inverse), rtol=1e-7)
    assert fit.edf.sum() == pytest.approx(len(hessian) - np.sum(inverse * direct.penalty), rel=1e-3)

    rows = reference_rows(run.fitter, run.result.rows)
    used = [0, *(i for i, own in enumerate(run.fits[0].terms, 1) if own.is_predicted)]
    design = Design([basis.block(rows) if i in used else None for i, basis in enumerate(fit.bases)], fit.layout)
    explicit = np.array([design.predict(unit) for unit in np.eye(fit.layout.size)[fit.active]]).T
    np.testing.assert_allclose(design.quadratic(precision), np.sum(explicit @ inverse * explicit, axis=1), rtol=1e-7)

    for step in 0.05 * np.eye(len(direct.estimate)):
        if not fit.at_bound:
            assert (
                min(direct.at(direct.estimate + step / 5), direct.at(direct.estimate - step / 5)) > fit.criterion - 2e-3
            )


@pytest.mark.simulation
def test_the_index_and_its_error_are_those_of_the_exact_posterior():
    """By Hamiltonian Monte Carlo at the estimated variances, where the fleet has left most of the grounds."""
    sets = moving_sets()
    sets = sets[(sets["date"].dt.year < 2013) | ((sets["lon"] < 60) & (sets["lat"] > -27))]
    run = fitted(sets, YEAR, field("iid", 25))
    fit, direct, random = run.fits[0].fit, Direct(run), np.random.default_rng(0)
    direct.at(direct.estimate)
    root, rows = np.linalg.cholesky(np.linalg.inv(direct.hessian)), reference_rows(run.fitter, run.result.rows)
    cells, weights = (
        dense([basis.block(rows) for basis in fit.bases], fit.layout)[:, fit.active],
        run.result.rows.places.weights,
    )

    def energy(z):
        beta = direct.beta + root @ z
        loss, score, _ = direct.state.family.evaluate(direct.x @ beta, fit.theta)
        return loss + beta @ direct.penalty @ beta / 2, root.T @ (direct.penalty @ beta - direct.x.T @ score)

    z, draws = np.zeros(len(root)), []
    here, slope = energy(z)
    for _ in range(3000):
        speed = random.normal(size=len(z))
        new, new_slope, total = z, slope, here + speed @ speed / 2
        for _ in range(4):
            speed = speed - 0.2 * new_slope
            new = new + 0.4 * speed
            there, new_slope = energy(new)
            speed = speed - 0.2 * new_slope
        if np.log(random.random()) < total - there - speed @ speed / 2:
            z, here, slope = new, there, new_slope
        draws.append(np.exp(cells @ (direct.beta + root @ z)).reshape(6, -1) @ weights / weights.sum())
    table, draws = run.result.table, np.array(draws[100:])
    plug_in = np.exp(cells @ direct.beta).reshape(6, -1) @ weights / weights.sum()
    # The index leaves out the fixed effects' own variance, which is at most the whole error's.
    gap = np.log(draws.mean(axis=0) / table["index"])
    assert ((gap > -0.015) & (gap < table["se_log"] ** 2 / 2 + 0.015)).all()
    assert (table["index"] / plug_in)[3:].min() > 1.05
    np.testing.assert_allclose(table["se_log"], np.log(draws).std(axis=0), rtol=0.1)


def test_a_fishery_gives_the_same_index_across_the_date_line():
    sets = moving_sets()
    moved = sets.assign(lon=(sets["lon"] + 115 + 180) % 360 - 180)
    assert moved["lon"].min() < -170 < 170 < moved["lon"].max()
    grid = pd.DataFrame([(x, y) for x in range(56, 75, 2) for y in range(-34, -22, 2)], columns=["lon", "lat"])
    here, there = fitted(sets, grid=grid), fitted(moved, grid=grid.assign(lon=(grid["lon"] + 295) % 360 - 180))
    np.testing.assert_allclose(there.result.table["index"], here.result.table["index"], rtol=1e-3)
    np.testing.assert_allclose(there.result.centre["lon"], here.result.centre["lon"] + 115, atol=0.01)


@pytest.mark.parametrize("bounds", [(110, 290, -50, 50), (-180, 180, -65, -40)])
def test_knots_interpolate_over_a_whole_ocean(bounds):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(*bounds[:2], 5000), random.uniform(*bounds[2:], 5000)
    mesh = Mesh.over(lon, lat, 300)
    knots, weights = mesh.interpolation(lon, lat)
    misses = np.linalg.norm(np.einsum("ij,ijk->ik", weights, mesh.points[knots]) - on_globe(lon, lat), axis=1)
    assert weights.min() > -1e-9
    assert np.median(misses) < 0.05 * mesh.spacing
    assert misses.max() < mesh.spacing
    np.testing.assert_allclose(Mesh.over(lon[::-1], lat[::-1], 300).points, mesh.points)


def test_positions_on_one_line_or_too_few():
    sets = moving_sets()
    assert len(fitted(sets.assign(lat=0.0)).result.table) == 6
    with pytest.raises(InputError, match="at least 5 different positions"):
        fitted(sets.assign(lat=-30.0, lon=60.0 + sets["trip"] % 3))


def test_too_large_a_field_is_refused_before_anything_is_fitted(monkeypatch):
    monkeypatch.setattr("cpue_core.gam.fields.fit.fit", None)
    with pytest.raises(InputError, match=r'too large.*lower k to about \d+, or let the field change by = "year"'):
        fitted(moving_sets(), term("factor", "year_quarter"), field(k=1500))

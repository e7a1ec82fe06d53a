"""The compact design against the full model matrix that it avoids."""

import numpy as np
import pytest

from cpue_core.gam.block import Block, indicator
from cpue_core.gam.design import Design
from cpue_core.gam.layout import Layout
from cpue_core.gam.linalg import aliased_columns
from cpue_core.gam.penalties import Penalties, Penalty
from cpue_core.gam.precision import Precision
from cpue_core.gam.smoothing import LocalModel
from cpue_core.gam.splines import CyclicCubic, distinct_points


def squared_norms(precision, groups, size):
    return precision.squared_norms(groups, np.array([np.bincount(group, minlength=size) for group in groups], float))


@pytest.fixture(params=[300, 40_000], ids=["sparse tables", "full tables"])
def problem(request):
    random, n = np.random.default_rng(0), request.param
    codes = lambda count: random.integers(0, count, n)  # noqa: E731
    blocks = [
        Block(codes(1), np.ones((1, 1)), 1),
        indicator(codes(150), 150),
        indicator(codes(5), 5),
        Block(codes(400), random.normal(size=(400, 4)), 4),
        indicator(codes(3), 3, random.normal(size=n)),
        Block(codes(200), random.normal(size=(200, 2)), 6, random.integers(0, 3, 200)),
        indicator(codes(140), 140),
    ]
    layout = Layout.of(blocks, [i in (1, 6) for i in range(7)])
    full = np.zeros((n, layout.size))
    for block, span in zip(blocks, layout.spans, strict=True):
        rows = block.matrix if block.levels is None else block.matrix.toarray()
        full[:, span] = rows[block.codes] * (1 if block.multiplier is None else block.multiplier[:, None])
    return Design(blocks, layout), full, random


def test_products_equal_the_full_matrixs(problem):
    design, full, random = problem
    beta, v, groups = random.normal(size=full.shape[1]), random.random(len(full)), random.integers(0, 4, len(full))
    np.testing.assert_allclose(design.predict(beta), full @ beta, atol=1e-9)
    np.testing.assert_allclose(design.project(v), v @ full, atol=1e-8)
    np.testing.assert_allclose(design.project_by(v, groups, 4), (np.eye(4)[groups].T * v) @ full, atol=1e-8)
    np.testing.assert_allclose(design.gram(v).times(beta), (full.T * v) @ (full @ beta), atol=1e-6)


def test_eliminating_a_random_effect_changes_nothing(problem):
    design, full, random = problem
    assert design.layout.eliminated == (1,)
    weights, ridge = random.random(len(full)), random.uniform(1, 2, full.shape[1])
    matrix = (full.T * weights) @ full + np.diag(ridge)
    inverse, precision = np.linalg.inv(matrix), Precision(design.gram(weights), ridge, np.ones(len(ridge), bool))
    assert precision.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(precision.solve(ridge), inverse @ ridge, atol=1e-8)
    np.testing.assert_allclose(design.quadratic(precision), (full @ inverse * full).sum(axis=1), atol=1e-8)
    groups = [np.arange(len(ridge))[design.layout.spans[i]] for i in (1, 3, 6)]
    np.testing.assert_allclose(
        squared_norms(precision, groups, len(ridge)),
        [[(inverse[np.ix_(a, b)] ** 2).sum() for b in groups] for a in groups],
        atol=1e-9,
    )


def test_a_chain_of_nested_effects_is_eliminated_exactly():
    random, n = np.random.default_rng(0), 3000
    trip = random.integers(0, 700, n)  # some trips have no record
    year_of = random.integers(0, 200, 700)
    vessel_of = random.integers(0, 70, 200)
    blocks = [
        Block(np.zeros(n, np.intp), np.ones((1, 1)), 1),
        indicator(vessel_of[year_of[trip]], 70),
        Block(random.integers(0, 600, n), random.normal(size=(600, 4)), 4),
        indicator(trip, 700),
        indicator(random.integers(0, 300, n), 300),
        indicator(year_of[trip], 200),
    ]
    layout = Layout.of(blocks, [False, True, False, True, True, True])
    assert layout.eliminated == (3, 5, 1)
    full, ridge = np.zeros((n, layout.size)), np.zeros(layout.size)
    for block, span in zip(blocks, layout.spans, strict=True):
        full[:, span] = (block.matrix if block.levels is None else block.matrix.toarray())[block.codes]
        ridge[span] = random.uniform(1, 9)
    weights, design = random.random(n), Design(blocks, layout)
    gram = design.gram(weights)
    matrix = (full.T * weights) @ full + np.diag(ridge)
    inverse, precision = np.linalg.inv(matrix), Precision(gram, ridge, np.ones(layout.size, bool))
    right = random.normal(size=(2, layout.size))
    assert precision.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(gram.times(right[0]) + ridge * right[0], matrix @ right[0], atol=1e-8)
    np.testing.assert_allclose(precision.solve(right), right @ inverse, atol=1e-9)
    np.testing.assert_allclose(design.quadratic(precision), (full @ inverse * full).sum(axis=1), atol=1e-9)
    groups = [np.arange(layout.size)[span] for span in layout.spans[1:]]
    np.testing.assert_allclose([precision.trace(g) for g in groups], [inverse[g, g].sum() for g in groups])
    for i in layout.eliminated:
        alone = Design([block if j == i else None for j, block in enumerate(blocks)], layout)
        np.testing.assert_allclose(alone.quadratic(precision), np.diag(inverse)[layout.spans[i]][blocks[i].codes])
    # Between nested effects the norms are approximate, and only set the length of a Newton step.
    exact = [[(inverse[np.ix_(a, b)] ** 2).sum() for b in groups] for a in groups]
    np.testing.assert_allclose(squared_norms(precision, groups, len(ridge)), exact, rtol=0.1)


@pytest.mark.parametrize("problem", [300], indirect=True)  # the local model never touches the records
def test_local_models_derivatives_are_its_slopes(problem):
    design, full, random = problem
    score, beta, tilt = random.normal(size=(3, full.shape[1]))
    columns = [np.arange(full.shape[1])[design.layout.spans[i]] for i in range(7)]
    # One dense term has two penalties with weights, as the margins of a tensor product do.
    shared = max(set(range(1, 7)) - set(design.layout.eliminated), key=lambda i: len(columns[i]))
    groups = (
        *(Penalty(i, columns[i]) for i in range(1, 7) if i != shared),
        *(Penalty(shared, own, random.uniform(1, 9, len(own))) for own in (columns[shared], columns[shared][1:])),
    )
    model = LocalModel(
        Penalties(groups, np.ones(len(beta), bool)), design.gram(np.full(len(full), 300 / len(full))), score, beta, tilt
    )
    rho, steps = random.normal(size=7), 1e-4 * np.eye(7)
    gradient, hessian = model.derivatives(model.at(rho))
    np.testing.assert_allclose(
        gradient, [(model.at(rho + h).value - model.at(rho - h).value) / 2e-4 for h in steps], atol=1e-4
    )
    slopes = [(model.derivatives(model.at(rho + h))[0] - model.derivatives(model.at(rho - h))[0]) / 2e-4 for h in steps]
    np.testing.assert_allclose(hessian, slopes, atol=1e-4)


def test_later_columns_are_the_aliased_ones():
    full = np.random.default_rng(1).normal(size=(500, 200))
    full[:, 3], full[:, 150] = full[:, 0] - 2 * full[:, 1], full[:, 2] + full[:, 140]
    aliased, null = aliased_columns(full.T @ full)
    assert np.flatnonzero(aliased).tolist() == [3, 150]
    np.testing.assert_allclose(full @ null.T, 0, atol=1e-9)


def test_december_and_january_are_neighbours_not_equals():
    start, january, december, end = CyclicCubic.of(0.5, 12.5, 8)(np.array([[0.5], [1], [12], [12.5]]))
    np.testing.assert_allclose(start, end, atol=1e-12)
    assert np.abs(january - december).max() > 0.1


def test_pooling_moves_no_position_further_than_the_lattice():
    columns = list(np.random.default_rng(2).uniform(0, 30, (2, 100_000)))
    codes, points, width = distinct_points(columns)
    assert 10_000 < len(points) <= 20_000
    assert np.abs(points[codes] - np.column_stack(columns)).max() <= width < 30 / 100

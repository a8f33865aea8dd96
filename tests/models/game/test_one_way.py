"""Stocks that only grow, whose values come from substitution."""

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.models.game.valuation import OneWayFactors


@pytest.fixture(scope="module")
def beliefs():
    model = mn.load("burger_chains", kinds=2).model
    weights = np.random.default_rng(0).exponential(size=model.space.shape)
    return model.dynamics.beliefs(model.space.normalise(weights))


@pytest.mark.parametrize("transposed", [False, True])
def test_the_solve_is_the_dense_one(beliefs, transposed):
    assert isinstance(beliefs.factors, OneWayFactors)
    matrix = np.eye(450) - 0.95 * beliefs.transition().toarray()
    rows = np.random.default_rng(1).normal(size=(3, 450))
    wanted = np.linalg.solve(matrix.T if transposed else matrix, rows.T).T
    assert np.allclose(beliefs.factors.solve(rows, transposed), wanted, atol=1e-11)


def test_many_continuation_values_at_once_are_those_of_each_alone(beliefs):
    values = np.random.default_rng(2).normal(size=(6, 2, 450))
    assert np.allclose(beliefs.continuation(values), [*map(beliefs.continuation, values)])

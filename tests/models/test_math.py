"""Each function gives the same on numbers and on symbols, and has the right derivatives."""

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mpec_npl as mn
from mpec_npl.models.normal import cdf_function, quantile_function
from mpec_npl.models.symbols import Trace, to_casadi

POINTS = np.array([0.1, 0.7, 2.5])
GRID = np.array([0.0, 1.0, 2.0])
RULES = {
    "exp": (mn.math.exp, np.exp),
    "log": (mn.math.log, np.log),
    "sqrt": (mn.math.sqrt, np.sqrt),
    "logistic": (mn.math.logistic, special.expit),
    "normal_cdf": (mn.math.normal_cdf, stats.norm.cdf),
    "if_positive": (
        lambda x: mn.math.if_positive(x - 0.5, x**2, 1.0),
        lambda x: np.where(x > 0.5, x**2, 1),
    ),
    "symbols among numbers": (
        lambda x: mn.math.normal_cdf(mn.math.logistic([x[0], 1.0, x[2]])),
        lambda x: stats.norm.cdf(special.expit([x[0], 1.0, x[2]])),
    ),
    "numpy's functions": (lambda x: np.log1p(np.exp(+x)) * np.tanh(abs(-x)) / np.sqrt(x),) * 2,
    "zeros": (lambda x: np.exp(0 * x) + np.diag(GRID) @ x + (x + 0) * x[0],) * 2,
    "powers of zero": (lambda x: GRID ** x[0] + (GRID * x[1]) ** x[2] + x**GRID,) * 2,
}


@pytest.mark.parametrize("name", RULES)
def test_values_and_slopes(name):
    rule, truth = RULES[name]
    vector, symbols = Trace().symbols("x", 3)
    with np.errstate(invalid="ignore"):  # CasADi 3.7 sets the flag when it meets an infinity
        result = to_casadi(rule(symbols))
    value, slope = casadi.Function("f", [vector], [result, casadi.jacobian(result, vector)])(POINTS)
    assert_allclose(rule(POINTS), truth(POINTS), rtol=1e-14)
    assert_allclose(value.full().ravel(), truth(POINTS), rtol=1e-14)
    differences = [(truth(POINTS + h) - truth(POINTS - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(slope.full().T, differences, atol=1e-7)


def derivatives(function, points):
    x = casadi.SX.sym("x")
    first = casadi.gradient(function(x), x)
    results = casadi.Function("f", [x], [function(x), first, casadi.gradient(first, x)])
    return [row.full().ravel() for row in results(points[None])]


def test_the_traced_cdf_is_exact_far_into_the_tail():
    z = np.linspace(-30, 8, 381)
    value, first, second = derivatives(cdf_function(), z)
    assert_allclose(value, special.ndtr(z), rtol=1e-11)
    assert_allclose(first, stats.norm.pdf(z), rtol=1e-10, atol=1e-14)
    assert_allclose(second, -z * stats.norm.pdf(z), rtol=1e-10, atol=1e-13)


def test_the_traced_quantile_is_exact_far_into_the_tail():
    p = np.concatenate([np.logspace(-50, -2, 49), np.linspace(0.02, 0.98, 49), [1 - 1e-12]])
    z = special.ndtri(p)
    value, first, second = derivatives(quantile_function(), p)
    assert_allclose(value, z, atol=1e-12)
    assert_allclose(first, 1 / stats.norm.pdf(z), rtol=1e-10)
    assert_allclose(second, z / stats.norm.pdf(z) ** 2, rtol=1e-8, atol=1e-10)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

from mpec_npl.numerics.ascent import Box, Expansion, box_step, is_concave, maximise, solve_curvature

FREE = Box(np.full(2, -np.inf), np.full(2, np.inf))


def valley(x):
    return Expansion(-rosen(x), -rosen_der(x), rosen_hess(x))


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_a_step_in_a_box_is_that_of_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    design, target = rng.standard_normal((size + 3, size)), 3 * rng.standard_normal(size + 3)
    box = Box(-rng.random(size), rng.random(size))
    step = box_step(design.T @ target, design.T @ design, np.zeros(size), box)
    assert_allclose(step, lsq_linear(design, target, box, method="bvls").x, atol=1e-8)


def test_flat_directions_stay_and_negative_ones_are_reflected():
    assert_allclose(solve_curvature(np.diag([2.0, 0, -4]), np.ones(3)), [0.5, 0, 0.25])
    assert is_concave(np.ones((2, 2)))
    assert not is_concave(np.diag([1e6, -1e-6]))


def test_the_maximum_of_a_curved_valley():
    start = np.array([-1.2, 1.0])
    assert_allclose(maximise(valley, start, FREE, 1e-20), [1, 1], atol=1e-9)
    capped = Box(FREE.lower, np.array([0.5, np.inf]))
    assert_allclose(maximise(valley, start, capped, 1e-20), [0.5, 0.25], atol=1e-9)


def test_an_objective_that_is_not_finite_is_reported():
    with pytest.raises(FloatingPointError):
        maximise(valley, np.array([np.nan, 0]), FREE, 1e-10)


@given(seed=st.integers(0, 10_000))
def test_a_step_in_a_box_leads_uphill_even_on_a_saddle(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        gradient, root = rng.standard_normal(4), rng.standard_normal((4, 4))
        box = Box(-rng.random(4), rng.random(4))
        assert gradient @ box_step(gradient, root + root.T, np.zeros(4), box) > 0

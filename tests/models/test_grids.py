import numpy as np
import pytest

from mpec_npl import InputError
from mpec_npl.models.grids import rouwenhorst


@pytest.mark.parametrize(("points", "persistence"), [(2, 0.5), (7, 0.99), (30, -0.4)])
def test_the_chain_has_the_conditional_moments_of_the_process(points, persistence):
    grid, matrix = rouwenhorst(points, persistence, sd=0.3, mean=2)
    expected = 2 + persistence * (grid - 2)
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert matrix @ grid == pytest.approx(expected)
    assert matrix @ grid**2 - expected**2 == pytest.approx(np.full(points, 0.09))


@pytest.mark.parametrize("arguments", [(1, 0.5, 1), (5, 1, 1), (5, 0.5, 0), (5, 0.5, 1, "a")])
def test_a_process_with_no_grid_is_refused(arguments):
    with pytest.raises(InputError, match="must be"):
        rouwenhorst(*arguments)

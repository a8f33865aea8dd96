import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpec_npl.numerics import linear
from mpec_npl.numerics.elimination import BlockFactors
from mpec_npl.numerics.linear import DenseFactors, gmres
from mpec_npl.numerics.resources import OutOfTimeError, time_limit

seeds = st.integers(0, 2**32)


def contraction(rng, size):
    return 0.6 * rng.standard_normal((size, size)) / np.sqrt(size)


@given(seeds, st.integers(1, 40), st.booleans())
def test_dense_factors_solve_either_way(seed, size, transposed):
    rng = np.random.default_rng(seed)
    matrix, rows = contraction(rng, size), rng.standard_normal((3, size))
    found = DenseFactors(matrix.copy()).solve(rows, transposed)
    assert_allclose(found - found @ (matrix if transposed else matrix.T), rows, atol=1e-9)


def test_a_singular_matrix_is_reported():
    with pytest.raises(np.linalg.LinAlgError):
        DenseFactors(np.eye(3))
    with pytest.raises(np.linalg.LinAlgError):
        BlockFactors({(0, 0): -np.eye(3)}, 0.0)


@given(seeds, st.integers(1, 6), st.integers(1, 5), st.sampled_from([0.5, 0.999999]), st.booleans())
def test_block_factors_match_a_dense_solve_for_any_pattern(seed, count, width, beta, transposed):
    rng = np.random.default_rng(seed)
    linked = (rng.random((count, count)) < 0.4) | np.eye(count, dtype=bool)
    moves = rng.random((count * width,) * 2) * np.kron(linked, np.ones((width, width)))
    moves *= beta / moves.sum(axis=1, keepdims=True)
    grid = moves.reshape(count, width, count, width)
    blocks = {(i, j): -grid[i, :, j] for i, j in np.argwhere(linked).tolist()}
    matrix = np.eye(len(moves)) - moves
    matrix[:, 0] += beta
    rows = rng.standard_normal((2, len(moves)))
    expected = np.linalg.solve(matrix.T if transposed else matrix, rows.T).T
    found = BlockFactors(blocks, beta).solve(rows, transposed)
    assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


@given(seeds, st.integers(1, 60), st.sampled_from([1e-3, 1e-11]))
def test_gmres_meets_its_tolerance_on_rows_of_any_scale(seed, size, tolerance):
    rng = np.random.default_rng(seed)
    matrix = contraction(rng, size)
    rows = rng.standard_normal((4, size)) * np.array([[1], [1e-12], [1e9], [0]])
    found = gmres(lambda x: x @ matrix.T, rows, tolerance)
    errors = np.linalg.norm(found - found @ matrix.T - rows, axis=1)
    assert (errors <= 1.01 * tolerance * np.linalg.norm(rows, axis=1)).all()


def test_gmres_survives_a_row_that_finishes_at_once():
    values = np.linspace(-2, 0.5, 50)
    rows = np.array([np.eye(50)[3], np.ones(50)])
    assert_allclose(gmres(lambda x: x * values, rows, 1e-12), rows / (1 - values), atol=1e-10)


def test_gmres_restarts(monkeypatch):
    monkeypatch.setattr(linear, "_BASIS_BYTES", 1)
    values = np.linspace(-5, 0.9, 300)
    assert_allclose(gmres(lambda x: x * values, np.ones((1, 300)), 1e-11)[0], 1 / (1 - values))


def test_gmres_stops_at_its_limit_of_products():
    calls = []

    def shift(rows):  # I − A is a cyclic shift, on which GMRES makes no progress
        calls.append(1)
        return rows - np.roll(rows, 1, axis=1)

    with pytest.raises(np.linalg.LinAlgError, match="did not converge"):
        gmres(shift, np.eye(1, 200), 1e-8, limit=30)
    assert len(calls) <= 31


def test_gmres_refuses_nan_and_heeds_the_time_limit():
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        gmres(lambda x: x / 2, np.full((1, 4), np.nan), 1e-8)
    with pytest.raises(OutOfTimeError), time_limit(-1):
        gmres(lambda x: x / 2, np.ones((1, 4)), 1e-8)

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpec_npl.numerics import arnoldi, jacobian
from mpec_npl.numerics.jacobian import Jacobian, Splitting

SIZE = 120


@pytest.fixture
def matrix():
    return 0.5 * np.random.default_rng(0).standard_normal((SIZE, SIZE)) / np.sqrt(SIZE)


@pytest.fixture
def krylov_only(monkeypatch):
    for name in ("DIRECT_SOLVE", "DIRECT_EIGENVALUES", "AFFORDABLE"):
        monkeypatch.setattr(jacobian, name, 0)


def assert_acts_as(operator, matrix):
    rows, inverse = np.eye(SIZE)[:3] + 0.1, np.linalg.inv(np.eye(SIZE) - matrix)
    assert_allclose(operator.matrix(), matrix, atol=1e-12)
    assert_allclose(operator.apply(rows), rows @ matrix.T, atol=1e-12)
    assert_allclose(operator.apply_transposed(rows), rows @ matrix, atol=1e-12)
    assert_allclose(operator.solve(rows), rows @ inverse.T, atol=1e-9)
    assert_allclose(operator.solve(rows, transposed=True), rows @ inverse, atol=1e-9)


@pytest.mark.parametrize("large", [False, True])
def test_derived_operators_are_their_matrices(matrix, large, request):
    if large:
        request.getfixturevalue("krylov_only")
    left, right = np.random.default_rng(1).standard_normal((2, 3, SIZE)) / 20
    assert_acts_as(Jacobian.of(matrix), matrix)
    assert_acts_as(
        Jacobian.of(matrix).blend(lambda x: 0.7 * x, lambda x: 0.7 * x),
        0.7 * matrix + 0.3 * np.eye(SIZE),
    )
    assert_acts_as(Jacobian.of(matrix).plus(left, right), matrix + left.T @ right)


def test_a_splitting_changes_no_answer(matrix, krylov_only):
    near = np.tril(matrix, -1) - 3 * np.eye(SIZE)
    inverse, whole = np.linalg.inv(np.eye(SIZE) - near), near + matrix
    splitting = Splitting(
        lambda x, flip: x @ (inverse if flip else inverse.T),
        lambda x, flip: x @ (matrix if flip else matrix.T),
    )
    operator = Jacobian(SIZE, lambda x: x @ whole.T, lambda x: x @ whole, splitting=splitting)
    left, right = np.random.default_rng(1).standard_normal((2, 3, SIZE)) / 20
    assert_acts_as(operator, whole)
    assert_acts_as(operator.plus(left, right), whole + left.T @ right)


def test_a_stalled_krylov_method_soon_gives_way_to_lu():
    size, calls = 500, []
    matrix = np.eye(size) - np.roll(np.eye(size), 1, axis=0)

    def apply(rows):
        calls.append(1)
        return rows @ matrix.T

    operator = Jacobian(size, apply, lambda rows: rows @ matrix)
    for _ in range(2):
        assert_allclose(operator.solve(np.eye(1, size)), np.eye(1, size, size - 1), atol=1e-12)
    assert len(calls) < size / 5


@pytest.mark.parametrize("seed", range(3))
def test_arnoldi_finds_the_largest_eigenvalue_of_a_random_matrix(seed, krylov_only):
    matrix = np.random.default_rng(seed).standard_normal((80, 80)) / 9
    found = Jacobian.of(matrix).eigenvalues(lambda values: [np.abs(values).argmax()])
    exact = np.linalg.eigvals(matrix)
    assert np.abs(found).max() == pytest.approx(np.abs(exact).max(), abs=1e-5)
    assert np.abs(found[:, None] - exact).min(axis=1).max() < 1e-4


@pytest.mark.parametrize("memory", [2e9, 0], ids=["one basis", "restarted"])
def test_arnoldi_finds_the_outermost_eigenvalues(memory, krylov_only, monkeypatch):
    monkeypatch.setattr(arnoldi, "_BASIS_BYTES", memory)
    values = np.concatenate([[-1.7, 0.9], np.linspace(-0.5, 0.5, SIZE - 2)])
    basis = np.random.default_rng(2).standard_normal((SIZE, SIZE))
    operator = Jacobian.of(basis * values @ np.linalg.inv(basis))
    assert operator.radius() == pytest.approx(1.7, abs=1e-5)
    assert operator.real_range() == pytest.approx((-1.7, 0.9), abs=1e-5)
    assert Jacobian.of(np.zeros((SIZE, SIZE))).radius() == 0

"""The influence-based variances against Kasahara and Shimotsu's (2009) matrix formulas."""

import numpy as np
import pytest
from numpy.linalg import inv
from scipy.linalg import schur

import mpec_npl as mn
from mpec_npl.diagnostics.efficiency import asymptotic_covariance, neighbourhood


class Dense:
    """Three firms at rn = 4, with Ψ differenced in θ and in the probabilities of being active."""

    def __init__(self):
        problem = mn.load("three_firm_entry", rn=4)
        theta, ccp = problem.vector(), problem.equilibrium()
        shares = problem.model.distribution(theta, ccp)
        self.near = neighbourhood(problem, theta, ccp)
        p = ccp[:, 1].ravel()

        def psi(x):
            named = dict(zip(problem.names, x[:2], strict=True))
            return problem.psi(named, x[2:].reshape(3, -1))[:, 1].ravel()

        x = np.append(theta, p)
        slopes = np.transpose([(psi(x + h) - psi(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])
        self.d_theta, self.d_p, self.eye = slopes[:, :2], slopes[:, 2:], np.eye(len(p))
        self.delta = np.diag(np.tile(shares, 3) / (p * (1 - p)))

    def omegas(self, d_theta, d_p):
        return d_theta.T @ self.delta @ d_theta, d_theta.T @ self.delta @ d_p

    def sandwich(self, d_theta, d_p):
        own, cross = self.omegas(d_theta, d_p)
        bread = inv(own + cross @ inv(self.eye - d_p) @ d_theta)
        return bread @ own @ bread.T


@pytest.fixture(scope="module")
def dense():
    return Dense()


def test_pml(dense):
    # The written V_PML holds if P̂ is independent of the score. Frequencies from the same sample are
    # not: their covariance with it is Ψ_θ, which adds two cross terms.
    own, cross = dense.omegas(dense.d_theta, dense.d_p)
    written = inv(own) + inv(own) @ cross @ inv(dense.delta) @ cross.T @ inv(own)
    shared = inv(own) @ cross @ dense.d_theta @ inv(own)
    expected = written - shared - shared.T
    assert asymptotic_covariance(dense.near, "pml") == pytest.approx(expected, rel=1e-5)


def test_simulation_bears_out_the_cross_terms_of_pml(dense):
    near, rng, markets = dense.near, np.random.default_rng(0), 1e7
    visits = np.round(markets * near.task.counts.sum(axis=1)).astype(int)
    box, estimates = mn.load("three_firm_entry").box, []
    for _ in range(1000):
        active = rng.binomial(visits, near.ccp[:, 1])
        counts = np.stack([visits - active, active], axis=1).astype(float)
        task = mn.Task(near.model, counts, box, near.theta, counts / visits[:, None])
        estimates.append(task.best_theta(task.ccp))
    expected = np.sqrt(asymptotic_covariance(near, "pml").diagonal() / markets)
    assert np.std(estimates, axis=0) == pytest.approx(expected, rel=0.07)  # three standard errors


def test_npl(dense):
    expected = dense.sandwich(dense.d_theta, dense.d_p)
    assert asymptotic_covariance(dense.near, "npl") == pytest.approx(expected, rel=1e-5)


def test_rpm(dense):
    _, vectors, count = schur(dense.d_p, sort=lambda re, im: np.hypot(re, im) > 0.5)
    assert count == 46
    project, eye = vectors[:, :count] @ vectors[:, :count].T, dense.eye
    gain = eye + (inv(eye - project @ dense.d_p @ project) - eye) @ project
    expected = dense.sandwich(gain @ dense.d_theta, eye + gain @ (dense.d_p - eye))
    assert asymptotic_covariance(dense.near, "rpm") == pytest.approx(expected, rel=1e-5)


def test_q_npl_runs_from_npl_to_the_mle(dense):
    moves = inv(dense.eye - dense.d_p) @ dense.d_theta
    mle = inv(moves.T @ dense.delta @ moves)
    assert asymptotic_covariance(dense.near, "mle") == pytest.approx(mle, rel=1e-5)
    folded = [asymptotic_covariance(dense.near, f"q-npl:q={q}", 0.825) for q in (1, 4, 16, 64)]
    assert folded[0] == pytest.approx(asymptotic_covariance(dense.near, "npl"), rel=1e-8)
    assert (np.diff([np.trace(matrix) for matrix in folded]) < 0).all()
    assert folded[-1] == pytest.approx(mle, rel=1e-5)

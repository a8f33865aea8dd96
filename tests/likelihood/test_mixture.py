"""The likelihood of unobserved types, against brute force and a separate implementation."""

import itertools
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import optimize

import mpec_npl as mn
from mpec_npl.diagnostics.efficiency import neighbourhood
from mpec_npl.estimators.iteration.loop import IteratedFit
from mpec_npl.estimators.npl_lambda import Relaxation
from mpec_npl.likelihood.histories import Histories, population

SIZES = np.array([[0.8, 0.2], [0.3, 0.7]])
ROUTES = ["nfxp", "epl", "afxp", "mpec-casadi", "mpec-pyomo", "mpec-cyipopt"]


def duopoly(**arguments):
    return mn.load("entry_exit", firms=2, transition=SIZES, fc=[2, 2.4], beta=0.8, **arguments)


@cache
def case(initial):
    problem = duopoly(types=2, shift2=1.5, share2=0.4, initial=initial).fix(fc2=2.4, rs=1)
    sample = problem.simulate(1500, 6, seed=1)
    return problem, sample, mn.estimate(problem, sample, starts=1)


def brute_force(theta, frame, initial):
    """Each market's joint probability with each type, from loops and value iteration alone."""
    states = list(itertools.product(range(2), repeat=3))
    size, lags = np.array(states)[:, 0], np.array(states)[:, 1:].T
    rows = ((frame["size"] - 1) * 4 + frame["lagged1"] * 2 + frame["lagged2"]).to_numpy(int)
    first, joint = rows[::6], []
    odds = np.full(len(first), theta["share2"] / (1 - theta["share2"]))
    if initial == "logit":
        for name, column in zip(["size", "lagged1", "lagged2"], [size, *lags], strict=True):
            odds = odds * np.exp(theta[f"share2_{name}"] * column[first])
    for shift, prior in ((0, 1 / (1 + odds)), (theta["shift2"], odds / (1 + odds))):
        p, v = np.full((2, 8), 0.5), np.zeros((2, 2, 2, 2))
        for _ in range(130):
            for i, cost in enumerate([theta["fc1"], 2.4]):
                rival = np.array([1 - p[1 - i], p[1 - i]])
                later = np.einsum("xs,sab,bx->ax", SIZES[size], v[i].swapaxes(1, 1 + i), rival)
                flow = size + 1 + shift - cost - theta["ec"] * (1 - lags[i])
                w = 0.8 * later + [0 * flow, flow - theta["rn"] * np.log(2) * rival[1]]
                p[i], v[i] = 1 / (1 + np.exp(w[0] - w[1])), np.logaddexp(*w).reshape(2, 2, 2)
        ccp = np.array([1 - p, p])
        chain = np.einsum("xs,ax,bx->xsab", SIZES[size], ccp[:, 0], ccp[:, 1]).reshape(8, 8)
        start = np.linalg.matrix_power(chain, 512)[0, first] if initial == "stationary" else 1
        made = ccp[frame["active1"], 0, rows] * ccp[frame["active2"], 1, rows]
        joint.append(prior * start * made.reshape(-1, 6).prod(axis=1))
    return np.array(joint)


@pytest.mark.parametrize("initial", ["stationary", "logit", "none"])
def test_the_mle_maximises_a_brute_force_likelihood(initial):
    problem, sample, result = case(initial)
    frame, found = sample.to_frame(), np.array([*result.theta.values()])

    def by_market(theta):
        return np.log(
            brute_force(dict(zip(problem.names, theta, strict=True)), frame, initial).sum(0)
        )

    assert (result.status, result.warnings) == ("converged", ())
    assert by_market(found).sum() == pytest.approx(result.loglik, abs=1e-6)
    steps = 1e-5 * np.eye(len(found))
    scores = np.array([by_market(found + h) - by_market(found - h) for h in steps]) / 2e-5
    covariance = np.linalg.inv(scores @ scores.T)
    assert covariance @ scores.sum(axis=1) == pytest.approx(0 * found, abs=1e-5)
    assert np.sqrt(covariance.diagonal()) == pytest.approx([*result.se.values()], rel=1e-4)
    joint = brute_force(result.theta, frame, initial)
    table = mn.market_types(problem, sample, result, starts=1).posteriors
    assert table["type2"].to_numpy() == pytest.approx(joint[1] / joint.sum(axis=0), abs=1e-7)


def test_a_general_optimiser_finds_the_same_maximum():
    problem, sample, result = case("stationary")
    frame, root = sample.to_frame(), np.linalg.cholesky(result.covariance)

    def loss(z):
        theta = dict(zip(problem.names, problem.vector() + root @ z, strict=True))
        return -np.log(brute_force(theta, frame, "stationary").sum(axis=0)).sum()

    z = optimize.minimize(loss, np.zeros(len(root)), options={"eps": 1e-5, "gtol": 1e-4}).x
    assert problem.vector() + root @ z == pytest.approx([*result.theta.values()], abs=1e-4)


@pytest.mark.parametrize("initial", ["stationary", "logit", "none"])
@pytest.mark.parametrize("method", ROUTES)
def test_every_route_reaches_the_mle(method, initial):
    if method == "mpec-cyipopt" and not find_spec("cyipopt"):
        pytest.skip("cyipopt has no wheel for this Python")
    problem, sample, mle = case(initial)
    result = mn.estimate(problem, sample, method, starts=1, se=None)
    assert result.status == "converged"
    assert result.theta == pytest.approx(mle.theta, abs=1e-5)


@pytest.mark.parametrize("method", [m for m in mn.METHODS if m not in [*ROUTES, "mle"]])
def test_every_other_method_estimates_it_or_says_why_not(method):
    problem, sample, mle = case("stationary")
    result = mn.estimate(problem, sample, method, starts=1)
    if mn.method(method).needs_first_stage or method == "gmm":
        assert result.status == "unsupported"
        assert "types" in result.message
        if method in ("gmm", "min-distance", "bbl"):
            return
        result = mn.estimate(problem, sample, method, first_stage=mle.ccp)
    assert result.success
    for name, value in mle.theta.items():
        assert abs(result.theta[name] - value) < 2 * result.se[name]
    if result.target == "npl" and result.status == "converged":
        npl = mn.estimate(problem, sample, "spectral", starts=1, se=None)
        assert result.theta == pytest.approx(npl.theta, abs=1e-5)


# Standard deviations of (rs, rn, shift, share) with 2,000 markets of three periods.
CHECKED = {
    2: {
        "mle": (0.0398, 0.1283, 0.0703, 0.0512),
        "npl": (0.0515, 0.1706, 0.0935, 0.1140),
        "q-npl": (0.0398, 0.1284, 0.0703, 0.0512),
    },
    4: {
        "mle": (0.0288, 0.0350, 0.0874, 0.0517),
        "npl": (0.0488, 0.0525, 0.1287, 0.0932),
        "q-npl": (0.0297, 0.0358, 0.0899, 0.0541),
    },
}


@pytest.mark.parametrize("rn", CHECKED)
def test_the_variances_are_those_of_a_separate_implementation(rn):
    problem = mn.load("three_firm_entry", rn=rn, types=2, shift2=1, share2=0.4)
    near = neighbourhood(problem, problem.vector(), problem.equilibrium())
    assert 3 * near.weights.sum() == pytest.approx(1)
    assert near.equilibrium_scores @ near.weights == pytest.approx(np.zeros(4), abs=1e-9)
    fit = IteratedFit(near.theta, near.ccp, "converged", operator=Relaxation(problem.space, 0.75))
    for method, expected in CHECKED[rn].items():
        influence = mn.method(method).influence(near, fit)
        deviations = np.sqrt(near.moment(influence, influence).diagonal() / 6000)
        assert deviations == pytest.approx(expected, abs=6e-5), method


def test_equal_histories_are_merged():
    problem = case("stationary")[0]
    sample = problem.simulate(50_000, 2, seed=1)
    histories = Histories.of(sample)
    every = population(problem.model, problem.vector(), problem.equilibrium(), 2)
    assert len(histories.weights) <= len(every.weights) <= 8 * 4 * 2 * 4
    assert histories.transposed @ histories.weights == pytest.approx(sample.counts.ravel())

"""The paths that large models take, forced on small games, give the dense path's answers."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mpec_npl as mn
from mpec_npl.estimation import estimate as estimation
from mpec_npl.models.game import beliefs, laws, stage, valuation
from mpec_npl.numerics import jacobian
from mpec_npl.numerics.elimination import BlockFactors

DENSE = [(laws, "SMALLEST_BLOCK", 10**9), (jacobian, "DIRECT_SOLVE", 10**9)]
KRYLOV = [(jacobian, name, 0) for name in ("DIRECT_SOLVE", "DIRECT_EIGENVALUES", "AFFORDABLE")]
UNTABULATED = [
    (laws, "DENSE_MOVES", 0),
    (stage, "TABULATED_REACH", 0),
    (beliefs, "WHOLE_TABLE", 0),
    (beliefs, "INNER_PROFILES", 4),
    (stage, "PIECE", 20),
]
BLOCKS = [(laws, "SMALLEST_BLOCK", 1)]
PATHS = {
    "five firms": KRYLOV + BLOCKS,
    "ten firms": KRYLOV + UNTABULATED + BLOCKS + [(valuation, "FACTOR_ONCE", 0)],
    "twelve firms": [
        *KRYLOV,
        *UNTABULATED,
        (valuation, "FACTOR_ONCE", 0),
        (valuation, "FACTOR_FOR_REUSE", 0),
    ],
}


def entry():
    return mn.load("five_firm_entry", firms=3, rn=2)


def capacity():
    """Three actions, of which the largest is closed to a firm that was out."""

    def features(i, x, a):
        change = abs(a[i] - x[f"last{i}"])
        return {"gain": a[i] * x["size"], "rival": -a[i] * a[1 - i], "cost": -change}

    steps = 0.2 * np.eye(5, k=1) + 0.1 * np.eye(5, k=-1)
    game = mn.Game(
        players=2,
        actions=3,
        states={"size": np.linspace(0, 1, 5), "last0": range(3), "last1": range(3)},
        beta=0.9,
        features=features,
        exogenous={"size": steps + np.diag(1 - steps.sum(axis=1))},
        transition=lambda x, a: {"last0": a[0], "last1": a[1]},
        available=lambda i, x, a: a[i] <= x[f"last{i}"] + 1,
    )
    values = {"gain": 0.8, "rival": 0.3, "cost": 0.7}
    return mn.Problem(game, [mn.Parameter(name, value) for name, value in values.items()])


def along(path, compute):
    with pytest.MonkeyPatch.context() as patch:
        for setting in path:
            patch.setattr(*setting)
        return compute()


def derivatives(build):
    problem, rng = build(), np.random.default_rng(0)
    model, space = problem.model, problem.space
    theta = rng.uniform(0.2, 1, len(problem.names))
    ccp = space.normalise(rng.uniform(0.2, 1, space.shape))
    rows = rng.standard_normal((3, space.dimension))
    counts = rng.poisson(5, space.shape) * space.available.astype(float)
    response = model.respond(ccp)
    psi = response.jacobian(theta)
    point = model.conditions(theta, response.unknowns(theta))
    directions, multipliers = point.solve(point.tangent()), point.multipliers(counts)
    return {
        "ccp": response.ccp(theta),
        "tangent": response.tangent(theta),
        "apply": psi.apply(rows),
        "transposed": psi.apply_transposed(rows),
        "matrix": psi.matrix(),
        "solve": psi.solve(rows),
        "adjoint": psi.solve(rows, transposed=True),
        "radius": round(psi.radius(), 6),
        "distribution": model.distribution(theta, ccp),
        "residual": point.residual,
        "directions": directions,
        "multipliers": multipliers,
        "curvature": point.curvature(counts, multipliers, np.eye(len(theta)), directions),
    }


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("build", [entry, capacity])
def test_the_mapping_and_its_derivatives(build, path):
    expected = along(DENSE, lambda: derivatives(build))
    for name, found in along(PATHS[path], lambda: derivatives(build)).items():
        scale = np.abs(expected[name]).max()
        assert_allclose(found, expected[name], rtol=0, atol=1e-9 * scale, err_msg=name)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("method", ["spectral", "newton-npl", "mle"])
def test_simulation_estimates_scores_and_standard_errors(method, path):
    def fit():
        problem = entry()
        return mn.estimate(problem, problem.simulate(markets=5000, seed=1), method)

    expected, found = along(DENSE, fit), along(PATHS[path], fit)
    assert expected.status == found.status == "converged"
    assert found.theta == pytest.approx(expected.theta, abs=1e-6)
    assert found.se == pytest.approx(expected.se, rel=1e-5)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)


@pytest.mark.parametrize("build", [entry, capacity])
def test_the_thresholds_do_choose_the_path(build):
    def factors():
        problem = build()
        return problem.model.dynamics.beliefs(problem.space.uniform()).factors

    assert isinstance(along(PATHS["five firms"], factors), BlockFactors)
    assert isinstance(along(DENSE, factors), valuation.DenseFactors)
    assert along(PATHS["twelve firms"], factors) is None


@pytest.mark.parametrize("build", [entry, capacity])
def test_one_solve_for_a_single_theta_matches_the_solve_for_every_theta(build):
    problem = build()
    ccp, theta = problem.space.uniform(), np.linspace(0.2, 1, len(problem.names))
    single, every = problem.model.respond(ccp), problem.model.respond(ccp)
    every.tangent(theta + 1)
    for at in (theta, 2 * theta):
        assert_allclose(single.ccp(at), every.ccp(at), atol=1e-13)
        assert_allclose(single.unknowns(at), every.unknowns(at), atol=1e-11)


@pytest.mark.parametrize("method", ["rpm", "q-npl:operator=gamma", "mpec-casadi", "mpec-pyomo"])
def test_a_method_that_would_not_fit_refuses_and_names_one_that_does(method, monkeypatch):
    monkeypatch.setattr(estimation, "available_memory", lambda: 10**9)
    problem = mn.load("five_firm_entry", firms=9)
    result = mn.estimate(problem, one_market(problem), method)
    assert result.status == "unsupported"
    assert re.search(
        r"needs about [\d.]+ GB .* 1\.0 GB are free\. .*mle need about 0\.", result.message
    )


def test_a_game_too_large_for_any_method_says_so(monkeypatch):
    monkeypatch.setattr(estimation, "available_memory", lambda: 10**7)
    problem = mn.load("five_firm_entry", firms=10)
    result = mn.estimate(problem, one_market(problem), "spectral")
    assert result.status == "unsupported"
    assert "fewer players" in result.message


def one_market(problem):
    firms = range(1, problem.space.players + 1)
    rows = {"market": 1, "period": [1, 2, 3], "size": [1, 2, 3]}
    rows |= {f"active{i}": [0, 1, 1] for i in firms}
    rows |= {f"lagged{i}": [0, 0, 1] for i in firms}
    return problem.read(pd.DataFrame(rows))

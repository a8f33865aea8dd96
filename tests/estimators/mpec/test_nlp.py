"""The assembled derivatives, against CasADi's own of the whole program."""

import casadi
import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.estimators.mpec.nlp import likelihood_nlp
from mpec_npl.likelihood.program import counts_program


@pytest.mark.parametrize(
    "name", ["duopoly_entry", "price_competition", "static_entry", "stationary_distribution"]
)
def test_sparse_derivatives_are_exact(name):
    nlp = likelihood_nlp(counts_program(mn.load(name).model))
    x, p = nlp.problem.mx_in()
    f, g = nlp.problem(x, p)
    rng = np.random.default_rng(0)
    at, data, weights = (rng.uniform(0.2, 1, symbol.numel()) for symbol in (x, p, g))
    hessian = casadi.hessian(0.7 * f + casadi.dot(casadi.DM(weights), g), x)[0]
    whole = [casadi.gradient(f, x), casadi.jacobian(g, x), casadi.triu(hessian)]
    ours = nlp.gradient(at, data)[1], nlp.jacobian(at, data)[1], nlp.hessian(at, data, 0.7, weights)
    for found, expected in zip(ours, casadi.Function("f", [x, p], whole)(at, data), strict=True):
        np.testing.assert_allclose(found.full(), expected.full(), atol=1e-10)


@pytest.mark.parametrize(
    "name", ["three_firm_entry", "bus_engine", "irreversible_investment", "unstable_static_game"]
)
def test_an_equilibrium_satisfies_the_constraints(name):
    problem = mn.load(name)
    model, theta, ccp = problem.model, problem.vector(), problem.equilibrium()
    x = model.program.start(theta, model.respond(ccp).unknowns(theta))
    residual = likelihood_nlp(model.program).jacobian(x, 1.0)[0].full()
    assert np.abs(residual).max() < 1e-7
    np.testing.assert_allclose(model.program.probabilities(x, ccp.shape), ccp, atol=1e-9)

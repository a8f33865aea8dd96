"""Mappings with very rare choices, and with many states that meet in one aggregate."""

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.estimators.mpec.nlp import likelihood_nlp
from mpec_npl.likelihood.program import counts_program

PARAMETERS = [mn.Parameter("a", 0.5), mn.Parameter("b", 1.0), mn.Parameter("c", 1.0)]
CHOICES = {
    "rounded": lambda v, rival: [1 - mn.math.logistic(v), mn.math.logistic(v)],
    "probit": lambda v, rival: [mn.math.normal_cdf(-v / 2), mn.math.normal_cdf(v / 2)],
    # The log of a rare choice's probability moves the rival's ordinary choices.
    "logs": lambda v, rival: CHOICES["rounded"](v + 0.3 * mn.math.log(rival), rival),
}


def rare_game(kind, reach):
    def psi(theta, ccp, x):
        z, rival = np.stack([x["z"], x["z"][::-1] / 2 + 2 * np.cos(9 * x["z"])]), ccp[::-1, 1]
        return np.stack(CHOICES[kind](theta["a"] + theta["b"] * z - theta["c"] * rival, rival), 1)

    grid = [-reach, -reach / 2, *np.linspace(-3, 3, 7), reach / 2, reach]
    return mn.Problem(mn.Mapping(psi, players=2, states={"z": grid}), PARAMETERS)


@pytest.mark.parametrize("kind", CHOICES)
@pytest.mark.parametrize("reach", [30, 150])
def test_every_road_to_the_mle_survives_tiny_probabilities(kind, reach):
    problem = rare_game(kind, reach)
    ccp = problem.equilibrium()
    assert ccp.min() < 1e-12
    psi = problem.model.respond(ccp).ccp(problem.vector())
    told = psi > (1e-90 if kind == "probit" else 1e-9)
    assert np.log(ccp[told]) == pytest.approx(np.log(psi[told]), abs=1e-5)
    first, *others = mn.compare(
        problem, problem.simulate(5000, seed=0), ["nfxp", "mle", "mpec-casadi"], starts=1
    )
    for result in others:
        assert result.status == first.status == "converged"
        assert result.theta == pytest.approx(first.theta, abs=1e-6)


def test_a_rare_choice_that_was_made_has_its_true_weight():
    """Without interaction this is a logit, whose score must vanish."""
    problem = rare_game("rounded", 60).fix(c=0)
    frame = problem.simulate(3000, seed=0).to_frame()
    frame.loc[frame["z"].idxmin(), "action1"] = 1
    sample, z = problem.read(frame), np.array(problem.space.states["z"])
    z = np.stack([z, z[::-1] / 2 + 2 * np.cos(9 * z)])
    for result in mn.compare(problem, sample, ["mle", "mpec-casadi"], starts=1):
        assert result.status == "converged"
        p = mn.math.logistic(result.theta["a"] + result.theta["b"] * z)
        assert p[0, 0] < 1e-15
        surprise = sample.counts[:, 1] - sample.counts.sum(axis=1) * p
        assert [surprise.sum(), np.vdot(surprise, z)] == pytest.approx([0, 0], abs=1e-4)


AGGREGATES = {
    "mean": lambda p, z: p.mean(),
    "log of a mean": lambda p, z: mn.math.log(p.mean()),
    "all others": lambda p, z: (p.sum() - p) / len(z),
    "variance": lambda p, z: ((p - p.mean()) ** 2).mean(),
    "in other units": lambda p, z: mn.math.sqrt(p @ (1e8 * z**2)) / 1e5,
}


def crowd(aggregate, states):
    def psi(theta, ccp, x):
        pressure = (1 + x["z"] ** 2) * AGGREGATES[aggregate](ccp[0, 1], x["z"])
        p = mn.math.logistic(theta["a"] + theta["b"] * x["z"] - theta["c"] * pressure)
        return np.stack([1 - p, p])[None]

    return mn.Problem(mn.Mapping(psi, states={"z": np.linspace(-2, 2, states)}), PARAMETERS)


@pytest.mark.parametrize("aggregate", AGGREGATES)
def test_an_aggregate_keeps_the_program_sparse_and_the_estimate_the_same(aggregate):
    problem = crowd(aggregate, 60)
    size = likelihood_nlp(counts_program(problem.model)).size
    assert size["jacobian_nonzeros"] + size["hessian_nonzeros"] < 16 * 60
    methods = ["mle", "mpec-casadi", *["mpec-pyomo"] * (aggregate == "variance")]
    first, *others = mn.compare(problem, problem.simulate(20_000, seed=0), methods, starts=1)
    for result in others:
        assert result.status == "converged"
        assert result.theta == pytest.approx(first.theta, abs=1e-6)

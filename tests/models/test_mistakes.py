"""What a model's author gets wrong, and the message that each mistake earns."""

import math
import re

import numpy as np
import pytest
from scipy import sparse, special

import mpec_npl as mn

B = [mn.Parameter("b", 1.0)]
HALVES = np.full((2, 2), 0.5)
HIDDEN = "hides its derivatives"
ELEMENTWISE = "arrays that cover every case at once"


def refused(message):
    return pytest.raises(mn.InputError, match=re.escape(message))


def game(**changes):
    primitives = {
        "players": 2,
        "states": {"s": [0, 1]},
        "beta": 0.9,
        "features": lambda i, x, a: {"b": a[i] * (x["s"] - a[1 - i])},
        "exogenous": {"s": HALVES},
    }
    return mn.Game(**primitives | changes)


def feature(rule):
    return {"features": lambda i, x, a: {"b": rule(x, a)}}


def payoff(rule):
    return {"features": None, "payoff": lambda theta, i, x, a: rule(theta) * a[i]}


def transition(rule):
    return {"exogenous": None, "transition": rule}


def shift(x, a):
    x["s"] += 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": 1}, "beta must be at least 0 and below 1"),
        ({"beta": math.nan}, "beta must be at least 0 and below 1"),
        ({"players": 40}, "players must be between 1 and 13"),
        ({"players": 13, "actions": 9}, "Use fewer players"),
        ({"actions": 1}, "actions must be between 2 and 100"),
        ({"actions": ["out", "in"]}, "finite numbers"),
        ({"states": [0, 1]}, "each variable by name"),
        ({"states": {"s": 2}}, "Give s as a list"),
        ({"states": {"s": [1, 0]}}, "increasing order"),
        ({"states": {"s": [[0], [1, 2]]}}, "rectangular"),
        ({"states": {"s": range(10**12)}}, "states must be between 1 and 2,000,000"),
        ({"shocks": mn.Probit}, "shocks must be Logit() or Probit(variance)"),
        ({"shocks": mn.Probit(), "actions": 3}, "exactly two actions"),
        ({"distribution": [1, 2, 3]}, "2 non-negative weights"),
        ({"distribution": "uniform"}, "distribution must be a number"),
        ({"features": None}, "exactly one of features"),
        ({"features": {"b": 1}}, "Give a function features(i, x, a)"),
        ({"features": lambda x, a: {}}, "features(i, x, a) failed: TypeError"),
        ({"features": lambda i, x, a: a[i]}, "must return a dict"),
        ({"features": lambda i, x, a: {"c": 1}}, "c has no Parameter; the parameter b has no"),
        (feature(lambda x, a: x["ss"]), "Unknown state variable 'ss'. Did you mean 's'?"),
        (feature(lambda x, a: 1 if a[0] else 0), ELEMENTWISE),
        (feature(lambda x, a: math.exp(x["s"])), ELEMENTWISE),
        (feature(lambda x, a: np.sum(a)), ELEMENTWISE),
        (feature(lambda x, a: a[2]), "test_mistakes.py, line"),
        (feature(lambda x, a: np.log(1 - x["s"])), "feature b is NaN or infinite at s = 1"),
        (feature(lambda x, a: np.ones(2)), "feature b has shape (2,)"),
        (feature(shift), "Leave x and a as they are"),
        (payoff(lambda theta: theta["c"]), "Unknown parameter 'c'"),
        (payoff(lambda theta: math.exp(theta["b"])), HIDDEN),
        (payoff(lambda theta: np.maximum(theta["b"], 0)), HIDDEN),
        (payoff(lambda theta: theta["b"] or 1), HIDDEN),
        (payoff(lambda theta: theta["b"] == 0), HIDDEN),
        (payoff(lambda theta: special.expit(theta["b"])), "cannot be traced"),
        (payoff(lambda theta: np.log(theta["b"])), "{'b': 0.0}, the payoff is NaN or infinite"),
        ({"exogenous": None}, "Say how s moves"),
        ({"exogenous": HALVES}, "each matrix by name"),
        ({"exogenous": {"t": HALVES}}, "Unknown state variable 't'"),
        ({"exogenous": {"s": np.eye(3)}}, "must be 2 by 2"),
        ({"exogenous": {"s": [[0.7, 0.4], [0.3, 0.6]]}}, "From s = 0 they sum to 1.1"),
        ({"exogenous": {"s": [[1.5, -0.5], [0, 1]]}}, "non-negative"),
        ({"exogenous": {"s": sparse.eye(2)}}, "no unique stationary distribution"),
        ({"transition": lambda x, a: {"s": a[0]}}, "Say how s moves in one of"),
        (transition(lambda x, a: {"s": x["s"] + a[0]}), "on the grid. From s = 1"),
        (transition(lambda x, a: a[0]), "must return a dict"),
        (transition(lambda x, a: {"s": [0.5, 0.5]}), "a list of (probability, value)"),
        (transition(HALVES), "hold 4 matrices of shape (2, 2)"),
        (transition(sparse.eye(2)), "hold 4 matrices of shape (2, 2)"),
        (transition([HALVES * np.nan] * 4), "they sum to nan"),
        ({"available": lambda i, x, a: x["s"] > 0}, "Player 1 has no available action at s = 0"),
        ({"available": lambda i, x, a: a[i] == 0}, "No player ever has a choice"),
        ({"available": lambda i, x, a: a[0] >= a[1]}, "not the rivals' actions"),
    ],
)
def test_mistakes_in_a_game(changes, message):
    with refused(message):
        mn.Problem(game(**changes), B).simulate(10, seed=0)


def test_an_unavailable_action_may_leave_the_grid():
    model = game(
        available=lambda i, x, a: (i == 1) | (x["s"] + a[i] < 2),
        **transition(lambda x, a: {"s": (x["s"] + a[0]) * (1 - a[1])}),
    )
    frame = mn.Problem(model, B).simulate(100, 5, seed=0).to_frame()
    assert (frame["s"] + frame["action1"]).max() == 1


def test_permanent_types_need_a_distribution_only_for_simulation():
    truth = mn.Problem(game(exogenous={"s": np.eye(2)}, distribution=[1, 3]), B)
    sample = truth.simulate(2000, seed=0)
    assert sample.to_frame()["s"].mean() == pytest.approx(0.75, abs=0.04)
    problem = mn.Problem(game(exogenous={"s": np.eye(2)}), B)
    assert problem.equilibrium() == pytest.approx(truth.equilibrium())
    assert mn.estimate(problem, sample).theta == pytest.approx(mn.estimate(truth, sample).theta)


def binary(rule):
    def psi(theta, ccp, x):
        p = rule(theta["b"] * x["s"], ccp)
        return np.stack([1 - p, p])[None]

    return psi


def fill(theta, ccp, x):
    result = np.zeros(ccp.shape)
    result[0, 1] = mn.math.logistic(theta["b"])
    result[0, 0] = 1 - result[0, 1]
    return result


@pytest.mark.parametrize(
    ("psi", "message"),
    [
        (lambda theta, ccp, x: ccp[0], "wrong shape, (2, 2). It must be (1, 2, 2)"),
        (lambda theta, ccp, x: None, "wrong shape"),
        (lambda theta, ccp, x: [[[0.5, 0.5], [0.5]]], "rectangular array"),
        (lambda theta, ccp, x: ccp / x["s"], "NaN or infinity for player 1 at s = 0"),
        (lambda theta, ccp, x: ccp - x["s"], "outside [0, 1] for player 1 at s = 1"),
        (lambda theta, ccp, x: ccp / 2, "do not sum to one for player 1 at s = 0"),
        (lambda theta, ccp, x: 2 * ccp**2, "do not sum to one"),
        (binary(lambda u, ccp: 0.5 + u), "outside [0, 1] for player 1 at s = 1"),
        (lambda theta, ccp, x: theta["c"], "Unknown parameter 'c'"),
        (lambda theta, ccp: ccp, "psi(theta, ccp, x) failed: TypeError"),
        (3, "Give a function psi(theta, ccp, x)"),
        (fill, HIDDEN),
        (binary(lambda u, ccp: np.clip(u, 0.1, 0.9)), HIDDEN),
        (binary(lambda u, ccp: special.expit(u)), "cannot be traced"),
        (binary(lambda u, ccp: np.linalg.solve(9 * np.eye(2), u + 1)), "cannot be traced"),
        (binary(lambda u, ccp: mn.math.solve(HALVES, u)), "Singular matrix"),
        (binary(lambda u, ccp: mn.math.solve(np.eye(3), u)), "not (3, 3) and (2,)"),
    ],
)
def test_mistakes_in_a_mapping(psi, message):
    with refused(message):
        mn.Problem(mn.Mapping(psi, states={"s": [0, 1]}), B).simulate(10, seed=0)


def test_a_mapping_that_is_too_large():
    with refused("at most 5,000 free probabilities"):
        mn.Mapping(fill, states={"s": range(5001)})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"name": 3}, "name must be text"),
        ({"value": "1"}, "value of b must be a number"),
        ({"value": math.nan}, "value of b must be a number"),
        ({"start": math.inf}, "start of b must be a number"),
        ({"lower": 1, "upper": 1}, "below its upper bound"),
        ({"fixed": True}, "needs a value"),
        ({"value": 1, "fixed": "no"}, "true or false"),
    ],
)
def test_mistakes_in_a_parameter(fields, message):
    with refused(message):
        mn.Parameter(**{"name": "b"} | fields)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": fill}, "must be a Game or a Mapping"),
        ({"parameters": {"b": 1}}, "list of Parameter objects"),
        ({"parameters": B[0]}, "list of Parameter objects"),
        ({"parameters": B + B}, "same name"),
        ({"parameters": [mn.Parameter("b")]}, "no true value for b"),
        ({"parameters": [mn.Parameter("b", 1, fixed=True)]}, "Every parameter is fixed"),
        ({"columns": {"action": "y"}}, "must be a Columns object"),
        ({"columns": mn.Columns(unit="s")}, "Two columns are named 's'"),
        ({"columns": mn.Columns(lagged="lag")}, "lag1 is a lagged action"),
        ({"columns": mn.Columns(extra="cost")}, "tuple of names"),
        ({"equilibrium": [0.5, 0.5]}, "equilibrium must have shape (2, 2, 2)"),
        ({"equilibrium": HALVES + 1}, "must lie in [0, 1]"),
        ({"derived": {"d": lambda x, a, now: np.ones(3)}}, "elementwise"),
        ({"derived": {"d": lambda x, a, now: now["t"]}}, "Unknown state variable 't'"),
    ],
)
def test_mistakes_in_a_problem(changes, message):
    with refused(message):
        mn.Problem(**{"model": game(), "parameters": B} | changes).simulate(10, seed=0)


@pytest.mark.parametrize("variance", [0, "1", math.inf])
def test_a_bad_variance(variance):
    with refused("must be positive"):
        mn.Probit(variance)

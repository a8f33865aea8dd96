"""No route depends on the units of a regressor."""

import shutil
from importlib.util import find_spec

import numpy as np
import pyomo.environ as pyo
import pytest

import mpec_npl as mn

ROUTES = [
    "mpec-casadi",
    "mpec-pyomo",
    *["mpec-cyipopt"] * bool(find_spec("cyipopt")),
    *["mpec-pyomo:solver=ipopt"] * bool(shutil.which("ipopt")),
]
MOVES = np.array([[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.2, 0.8]])
UNITS = [1e-6, 1e8]


def parameters(unit, upper):
    slope = mn.Parameter(
        "slope", min(0.7, upper) / unit, lower=0, upper=upper / unit, start=0.1 / unit
    )
    return [slope, mn.Parameter("level", -1.0), mn.Parameter("rival", 1.0)]


def game(unit, upper=np.inf):
    def features(i, x, a):
        cost = a[i] * (2 - i - x["last"])
        return {"slope": a[i] * x["size"] * unit, "level": cost, "rival": -a[i] * a[1 - i]}

    states = {"size": [1, 2, 3], "last": [0, 1]}
    model = mn.Game(
        players=2, actions=2, states=states, features=features,
        beta=0.9,
        transition=lambda x, a: {"last": a[0]}, exogenous={"size": MOVES},
    )  # fmt: skip
    return mn.Problem(model, parameters(unit, upper))


def mapping(unit, upper=np.inf):
    """Its solve has a column in the regressor's units."""

    def psi(theta, ccp, x):
        flows = np.column_stack([(x["size"] - 2) * unit * ccp[0, 1], x["size"] ** 2 * ccp[0, 0]])
        present = mn.math.solve(np.eye(3) - 0.5 * MOVES, flows)
        p = mn.math.logistic(theta["level"] + present @ [theta["slope"], theta["rival"] / 9])
        return np.stack([1 - p, p])[None]

    return mn.Problem(mn.Mapping(psi, states={"size": [1, 2, 3]}), parameters(unit, upper))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("build", [game, mapping])
@pytest.mark.parametrize("upper", [np.inf, 0.12])
def test_a_regressors_unit_rescales_its_coefficient_and_nothing_else(route, build, upper):
    sample = build(1).simulate(5000, seed=0)
    plain = fit(build(1, upper), sample, route)
    assert (plain.status, plain.on_bound) == ("converged", ("slope",) * (upper < 1))
    for unit in UNITS:
        result = fit(build(unit, upper), sample, route)
        assert (result.status, result.on_bound) == (plain.status, plain.on_bound)
        assert abs(result.iterations - plain.iterations) <= 1
        assert result.theta["slope"] * unit == pytest.approx(plain.theta["slope"], rel=1e-6)
        assert result.loglik == pytest.approx(plain.loglik, abs=1e-6)
        price, expected = (r.details["bound_multipliers"]["slope"] for r in (result, plain))
        assert price / unit == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("route", [route for route in ROUTES if "pyomo" in route])
@pytest.mark.parametrize("unit", UNITS)
def test_a_users_constraint_binds_in_any_unit(route, unit):
    def cap(m):
        m.cap = pyo.Constraint(expr=m.theta["slope"] ** 2 <= (0.4 / unit) ** 2)

    result = fit(game(unit), game(1).simulate(5000, seed=0), mn.method(route, customise=cap))
    assert result.status == "converged"
    assert result.theta["slope"] * unit == pytest.approx(0.4, rel=1e-7)


def fit(problem, sample, method):
    return mn.estimate(problem, sample, method, starts=1, se=None)

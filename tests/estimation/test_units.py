"""Rescaling a regressor rescales its coefficient, and changes nothing else."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mpec_npl as mn
from tests.estimators.mpec.test_units import game, mapping

UNITS = [1e-6, 1e8]
# The routes to the MPEC have a test of their own, which also covers the multipliers.
METHODS = [method for method in mn.METHODS if not method.startswith("mpec")]


@cache
def sample(build):
    return build(1).simulate(5000, seed=0)


@cache
def fit(build, unit, method, upper=np.inf):
    return mn.estimate(build(unit, upper), sample(build), method, starts=1)


def rescaled(values, unit):
    return values | {"slope": values["slope"] * unit}


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=2)
@given(build=st.sampled_from([game, mapping]), power=st.floats(-6, 8), upper=st.just(np.inf))
@example(build=game, power=8, upper=np.inf)
@example(build=game, power=-6, upper=0.12)
@example(build=mapping, power=8, upper=0.12)
def test_an_estimate(method, build, power, upper):
    unit = 10.0**power
    plain, result = fit(build, 1, method, upper), fit(build, unit, method, upper)
    assert plain.success or plain.status == "unsupported"
    for key in ("status", "on_bound", "unidentified", "warnings"):
        assert getattr(result, key) == getattr(plain, key)
    assert abs(result.iterations - plain.iterations) <= 1 + plain.iterations // 10
    assert rescaled(result.theta, unit) == pytest.approx(plain.theta, rel=1e-6, nan_ok=True)
    assert rescaled(result.se, unit) == pytest.approx(plain.se, rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("unit", UNITS)
def test_a_diagnosis(unit):
    for data in (None, sample(game)):
        draws = {} if data is None else {"draws": 3}
        plain, found = (mn.diagnose(game(u), data, **draws) for u in (1, unit))
        for key in ("rho_psi", "rho_npl", "rho_sample", "alpha", "probability_stable"):
            assert getattr(found, key) == pytest.approx(getattr(plain, key), rel=1e-5, nan_ok=True)
        assert (found.method, found.advice) == (plain.method, plain.advice)
        assert rescaled(found.sd["npl"], unit) == pytest.approx(plain.sd["npl"], rel=1e-5)


@pytest.mark.parametrize("unit", [1, *UNITS])
def test_a_verdict_allows_for_the_digits_that_were_typed(unit):
    problem, data, npl = game(unit), sample(game), fit(game, unit, "npl")

    def verify(digits, shift=0):
        theta = npl.theta | {"slope": npl.theta["slope"] + shift * npl.se["slope"]}
        typed = {name: float(f"{value:.{digits}g}") for name, value in theta.items()}
        return mn.verify(problem, data, typed, starts=1)

    assert verify(4).passed
    assert "too few decimals" in verify(1).verdict
    wrong = verify(8, shift=5)
    assert not wrong.checks["fixed_point"]
    at_own_theta = (data.counts * np.log(problem.equilibrium(wrong.theta, npl.ccp))).sum()
    assert wrong.loglik == pytest.approx(at_own_theta)


@pytest.mark.parametrize("unit", UNITS)
def test_a_counterfactual_a_test_and_a_profile(unit):
    def answers(unit):
        problem, data, result = game(unit), sample(game), fit(game, unit, "mle")
        found = mn.counterfactual(problem, {"slope": 0.1 / unit}, result, sample=data)
        share = found.outcomes["P(action1=1)"]
        wald = result.wald({"slope": 0.7 / unit, "rival": 1})
        ends = mn.profile(problem, data, "slope", starts=1).interval
        return [share["after"], *share["change_interval"], wald.statistic, *np.multiply(ends, unit)]

    assert answers(unit) == pytest.approx(answers(1), rel=1e-4)


@pytest.mark.parametrize("unit", UNITS)
def test_collinear_terms_are_found(unit):
    def features(i, x, a):
        return {"one": a[0] * x["z"] * unit, "other": a[0] * x["z"], "level": a[0]}

    model = mn.Game(players=1, states={"z": [1, 2, 3]}, features=features)
    values = {"one": 0.2 / unit, "other": 0.2, "level": -1.0}
    problem = mn.Problem(model, [mn.Parameter(*pair) for pair in values.items()])
    result = mn.estimate(problem, problem.simulate(2000, seed=0))
    assert (result.status, result.unidentified) == ("converged", ("one", "other"))
    assert result.se["level"] > 0


@pytest.mark.parametrize("unit", UNITS)
def test_the_digits_are_printed(unit):
    result = fit(game, unit, "mle")
    row = next(row for row in result.summary().to_text().splitlines() if row.startswith("slope"))
    printed = [float(cell) for cell in row.split()[1:3]]
    assert printed == pytest.approx([result.theta["slope"], result.se["slope"]], rel=1e-3)

"""What every method promises: bounds, fixed parameters, limits, starts and a checked status."""

import re
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpec_npl as mn
from mpec_npl.estimators.first_stage import FirstStage
from mpec_npl.estimators.registry import describe

METHODS = [m for m in mn.METHODS if m != "mpec-cyipopt" or find_spec("cyipopt")]
ITERATIVE = [m for m in METHODS if m not in ("pml", "two-stage-newton", "min-distance", "bbl")]


@pytest.fixture(scope="module")
def game():
    problem = mn.load("three_firm_entry", rn=2)
    return problem, problem.simulate(4000, seed=1)


@pytest.fixture(scope="module")
def restricted(game):
    problem, _ = game
    return problem.update("rn", upper=1.5), problem.fix(rn=1.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_binding_bound_is_flagged_and_acts_as_a_fixed_value(game, restricted, method):
    bounded, fixed = (mn.estimate(problem, game[1], method) for problem in restricted)
    assert bounded.success
    assert bounded.on_bound == ("rn",)
    assert bounded.theta["rn"] == pytest.approx(1.5, abs=1e-6)
    assert np.isnan(bounded.se["rn"])
    assert "on a bound" in str(bounded)
    assert (list(fixed.theta), fixed.fixed["rn"]) == (["rs"], 1.5)
    if bounded.target:
        assert bounded.theta["rs"] == pytest.approx(fixed.theta["rs"], abs=1e-6)
        assert bounded.se["rs"] == pytest.approx(fixed.se["rs"], rel=1e-4)


@pytest.mark.parametrize("method", ITERATIVE)
def test_limits_hold(game, method):
    stopped = mn.estimate(*game, mn.method(method, max_iterations=1), first_stage="logit")
    assert (stopped.status, stopped.iterations) == ("max_iterations", 1)
    late = mn.estimate(*game, mn.method(method, time_limit=1e-9), starts=3)
    assert (late.status, late.starts) == ("timeout", 1)


def test_multistart_lists_solutions_and_keeps_the_best():
    problem = mn.load("duopoly_entry", equilibrium=2)
    sample = problem.simulate(5000, seed=1)
    result, again = (mn.estimate(problem, sample, "newton-npl", starts=12) for _ in range(2))
    criteria = [solution["criterion"] for solution in result.solutions]
    assert len(criteria) > 1
    assert criteria == sorted(criteria, reverse=True)
    assert result.theta == result.solutions[0]["theta"] == again.theta
    assert result.pseudo_loglik == criteria[0]


@dataclass(frozen=True, kw_only=True)
class Damped(mn.Estimator):
    weight: float = 0.5
    honest: bool = True

    def solve(self, task):
        ccp = task.ccp
        for k in range(self.max_iterations):
            theta = task.best_theta(ccp)
            change = task.psi(theta, ccp) - ccp
            if np.abs(change).max() < self.tolerance or not self.honest:
                return mn.Fit(theta, ccp, "converged", k)
            ccp = ccp + self.weight * change
        return mn.Fit(theta, ccp, "max_iterations", self.max_iterations)


def test_a_users_estimator_is_scored_like_any_other(game):
    own, npl, liar = mn.compare(*game, [Damped(weight=0.7), "npl", Damped(honest=False)])
    assert (own.method, own.status) == ("Damped:weight=0.7", "converged")
    assert own.theta == pytest.approx(npl.theta, abs=1e-7)
    assert liar.status == "infeasible"


def test_every_method_gets_the_same_starts(game):
    seen = []

    class Recorder(mn.Estimator):
        def solve(self, task):
            seen.append(task.ccp.copy())
            task.ccp[:] = 0
            raise ZeroDivisionError("oops")

    results = mn.compare(*game, [Recorder(), Recorder()], starts=4, seed=3)
    assert np.array_equal(seen[:4], seen[4:])
    assert len({ccp.tobytes() for ccp in seen}) == 4
    assert results[0].status == "error"
    assert "oops" in results[0].message


def test_an_equilibrium_that_is_not_the_maximum_is_not_converged(game):
    problem, _ = game

    class Lazy(type(mn.method("mle"))):
        def solve(self, task):
            return mn.Fit(problem.vector(), problem.equilibrium(), "converged")

    result = mn.estimate(*game, Lazy())
    assert result.residual < 1e-10
    assert result.status == "diverged"


def test_a_method_that_would_not_fit_refuses(game):
    class Greedy(Damped):
        def memory(self, model):
            return 4e15

    result = mn.estimate(*game, Greedy())
    assert result.status == "unsupported"
    assert "4,000,000.0 GB" in result.message
    assert "spectral" in str(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nlp", "Unknown method 'nlp'"),
        ("npl:step=3", "Did you mean 'steps'"),
        ("npl:steps", "NAME=VALUE"),
        ("npl:steps=0", "between 1 and"),
        ("npl:steps=1.5", "whole number"),
        ("npl-lambda:alpha=0", "alpha must be"),
        ("rpm:delta=1", "delta must"),
        ("spectral:step=golden", "la-cruz"),
        ("mle:tolerance=nan", "must be a number"),
        ("nowhere.py:Mine", "Cannot read"),
    ],
)
def test_bad_methods_are_explained(text, message):
    with pytest.raises(mn.InputError, match=re.escape(message)):
        mn.method(text)


@given(q=st.integers(1, 99), alpha=st.floats(0.01, 2), exact=st.booleans())
def test_a_methods_description_rebuilds_it(q, alpha, exact):
    estimator = mn.method("q-npl", q=q, alpha=-alpha, exact=exact)
    assert mn.method(describe(estimator)) == estimator


@given(markets=st.integers(1, 60), kind=st.sampled_from(["smoothed", "frequency", "logit"]))
def test_first_stages_are_probabilities_however_sparse_the_data(game, markets, kind):
    problem, _ = game
    counts = problem.simulate(markets, seed=markets).counts
    ccp = FirstStage(problem.model, counts, kind).ccp
    assert ccp.min() > 0
    assert ccp.sum(axis=1) == pytest.approx(1)
    if kind == "frequency":
        assert ccp * counts.sum(axis=1, keepdims=True) == pytest.approx(counts, abs=1e-8)


def test_a_fit_that_blows_up_is_not_converged():
    problem = mn.load("duopoly_entry", equilibrium=2)
    result = mn.estimate(problem, problem.simulate(1000, seed=1), "q-npl")
    assert not result.success
    assert not result.unidentified


def test_more_starts_leave_a_two_step_estimate_as_it_is():
    problem = mn.load("duopoly_entry", equilibrium=2)
    sample = problem.simulate(300, seed=1)
    one, many = (mn.estimate(problem, sample, "pml", starts=starts) for starts in (1, 20))
    assert (many.theta, many.starts, many.warnings) == (one.theta, 1, one.warnings)


def test_naming_a_target_brings_its_check_and_its_variance(game):
    class Road(Damped):
        target = "npl"

    class Impostor(Damped):
        target = "mle"

    class Unprepared(Damped):
        def prepare(self, model):
            raise OSError("no licence")

    road, npl, impostor, unprepared = mn.compare(*game, [Road(), "npl", Impostor(), Unprepared()])
    assert road.se == pytest.approx(npl.se)
    assert (impostor.status, unprepared.status) == ("diverged", "error")

"""What is said of an estimated discount factor."""

import numpy as np
import pytest

import mpec_npl as mn


def switching(beta):
    """Two states, so two probabilities for two payoffs and β."""
    game = mn.Game(
        players=1,
        states={"lag": [0, 1]},
        beta=beta,
        features=lambda i, x, a: {"gain": a[0], "entry": -a[0] * (1 - x["lag"])},
        transition=lambda x, a: {"lag": a[0]},
    )
    return mn.Problem(game, [mn.Parameter("gain", -0.3), mn.Parameter("entry", 1)])


@pytest.mark.parametrize("method", ["mle", "npl", "mpec-casadi"])
@pytest.mark.parametrize("beta", [0, 0.9])
def test_a_likelihood_that_is_flat_in_beta_is_named_even_on_the_bound(beta, method):
    problem = switching(beta)
    sample = problem.simulate(3000, seed=1)
    result = mn.estimate(problem.free("beta"), sample, method)
    assert result.unidentified == ("gain", "beta")
    assert "at another discount factor" in str(result)
    assert result.se["entry"] == pytest.approx(mn.estimate(problem, sample).se["entry"], rel=1e-4)


def test_beta_has_no_effect_where_choices_do_not_move_the_state():
    game = mn.Game(
        players=1,
        states={"s": [0, 1]},
        beta=0.9,
        features=lambda i, x, a: {"slope": a[0] * x["s"]},
        exogenous={"s": [[0.8, 0.2], [0.3, 0.7]]},
    )
    problem = mn.Problem(game, [mn.Parameter("slope", 1)])
    result = mn.estimate(problem.free("beta"), problem.simulate(500, seed=1))
    assert result.unidentified == ("beta",)
    assert "no effect" in str(result)


@pytest.mark.parametrize(("name", "weak"), [("entry_exit", True), ("quality_ladder", False)])
def test_a_weakly_identified_beta_is_flagged(name, weak):
    problem = mn.load(name).free("beta")
    result = mn.estimate(problem, problem.simulate(3000, 3, seed=1), starts=1)
    assert not result.unidentified
    assert ("say little about beta" in str(result)) == weak


@pytest.mark.parametrize("method", ["mle", "npl", "mpec-casadi"])
def test_the_clubs_likelihood_peaks_at_a_beta_of_zero(clubs, method):
    problem, sample = clubs
    result = mn.estimate(problem.free("beta"), sample, method, starts=1)
    myopic = mn.estimate(problem.fix(beta=0), sample, method, starts=1)
    assert (result.status, result.on_bound, result.unidentified) == ("converged", ("beta",), ())
    assert result.theta == pytest.approx({**myopic.theta, "beta": 0}, abs=1e-4)
    assert result.loglik == pytest.approx(-1636.9859, abs=0.1 if method == "npl" else 1e-4)
    assert np.isnan(result.se["beta"])
    assert "on a bound" in str(result)


def test_beta_alone_may_end_on_its_bound():
    problem = switching(0)
    sample = problem.simulate(3000, seed=1)
    result = mn.estimate(problem.fix(gain=0.5, entry=1).free("beta"), sample)
    assert (result.on_bound, result.unidentified) == (("beta",), ())


@pytest.mark.parametrize("seed", range(1, 5))
def test_freeing_beta_never_ends_below_holding_it(seed):
    """This likelihood has a second maximum, with β at one and the wrong sign of alpha."""
    problem = mn.load("quality_ladder", beta=0.8)
    sample = problem.simulate(1500, 8, seed=seed)
    free = mn.estimate(problem.update("beta", fixed=False, start=0.99), sample)
    assert free.status == "converged"
    assert free.loglik >= mn.estimate(problem, sample).loglik

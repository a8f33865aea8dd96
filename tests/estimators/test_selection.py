"""Each block's likeliest equilibrium, against a scan of the static game's best responses."""

import numpy as np
import pytest
from scipy.special import expit

import mpec_npl as mn
from mpec_npl.estimators.selection import block_starts, select, several_equilibria
from mpec_npl.estimators.task import make_task


def enumerate_equilibria(sample, alpha, beta):
    """The sum of each market type's highest log-likelihood, and how many equilibria each has."""
    total, numbers, p = 0.0, [], np.linspace(0, 1, 20_001)
    for state, (xa, xb) in enumerate(zip(*sample.space.columns.values(), strict=True)):
        second = expit(xb * (alpha + (beta - alpha) * p))
        gap = expit(xa * (alpha + (beta - alpha) * second)) - p
        at = np.flatnonzero(np.diff(gap > 0))
        first = p[at] + p[1] * gap[at] / (gap[at] - gap[at + 1])
        active = np.array([first, expit(xb * (alpha + (beta - alpha) * first))])
        logs = np.log([1 - active, active])
        total += np.einsum("na,ane->e", sample.counts[..., state], logs).max()
        numbers.append(len(at))
    return total, np.array(numbers)


@pytest.fixture(scope="module", params=[2, 3], ids=["unstable", "stable"])
def case(request):
    problem = mn.load("static_entry", grid=4, equilibrium=request.param)
    sample = problem.simulate(16 * 40, seed=0)
    return problem, sample, make_task(problem, sample, problem.space.uniform())


def test_each_block_gets_its_likeliest_equilibrium(case):
    problem, sample, task = case
    loglik, numbers = enumerate_equilibria(sample, **problem.truth)
    selection = select(task, problem.vector(), task.ccp)
    assert selection.loglik == pytest.approx(loglik, abs=1e-3)
    names, (warning,) = several_equilibria(task, problem.vector(), selection.ccp)
    assert names == [problem.space.describe(state) for state in np.flatnonzero(numbers > 1)]
    assert "Each plays the likeliest" in warning
    other = mn.load("static_entry", grid=4, equilibrium=1).equilibrium()
    assert "would add" in several_equilibria(task, problem.vector(), other)[1][0]


def test_the_first_start_leads_to_the_highest_maximum(case):
    problem, sample, task = case
    result = mn.estimate(problem, sample, first_stage=block_starts(task)[0], starts=1)
    assert result.loglik == pytest.approx(enumerate_equilibria(sample, **result.theta)[0], abs=1e-3)
    for alpha in np.linspace(3, 7, 3):
        for beta in np.linspace(-14, -8, 3):
            assert enumerate_equilibria(sample, alpha, beta)[0] < result.loglik


@pytest.mark.parametrize("method", ["mle", "mpec-casadi"])
def test_the_default_finds_it_and_verify_fails_an_estimate_that_did_not(method):
    problem = mn.load("static_entry", grid=5, equilibrium=2)
    sample = problem.simulate(25 * 40, seed=0)
    result = mn.estimate(problem, sample, method)
    assert result.loglik == pytest.approx(enumerate_equilibria(sample, **result.theta)[0], abs=1e-3)
    assert result.loglik > enumerate_equilibria(sample, **problem.truth)[0]
    assert result.details["several_equilibria"]
    wrong = mn.estimate(problem, sample, "npl", starts=1)
    assert wrong.success
    assert not mn.verify(problem, sample, wrong.theta, starts=1).passed

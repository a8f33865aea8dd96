"""`starts="auto"`."""

import pytest

import mpec_npl as mn
from mpec_npl.estimation import estimate


@pytest.fixture(scope="module")
def duopoly():
    return mn.load("duopoly_entry", equilibrium=2)


@pytest.mark.parametrize("seed", [2, 9, 10])  # the first samples in which one start is not enough
def test_it_finds_the_maximum_that_one_start_misses(duopoly, seed):
    sample = duopoly.simulate(1000, seed=seed)
    one, auto = (mn.estimate(duopoly, sample, starts=n, se=None) for n in (1, "auto"))
    informed = mn.estimate(
        duopoly, sample, "mpec-casadi", first_stage=duopoly.equilibrium(), starts=4
    )
    assert one.loglik < auto.loglik - 1e-3
    assert informed.loglik < auto.loglik + 1e-6


def test_every_method_gets_the_same_starts_and_counts_them(duopoly):
    seen = {}

    def spy(label):
        class Spy(mn.Estimator):
            def solve(self, task):
                seen.setdefault(label, []).append(task.ccp.tobytes())
                return mn.Fit(task.best_theta(task.ccp), task.ccp, "completed", 1)

        return Spy()

    sample = duopoly.simulate(1000, seed=0)
    results = mn.compare(duopoly, sample, [spy("one"), "mle", spy("other"), "pml"])
    assert seen["one"] == seen["other"]
    assert len(set(seen["one"])) > 2
    assert [result.starts for result in results] == [len(seen["one"])] * 3 + [1]


def test_a_larger_game_is_searched_only_if_the_data_reject_its_fit(monkeypatch):
    problem = mn.load("three_firm_entry", rn=2)
    sample = problem.simulate(20_000, seed=1)
    assert mn.estimate(problem.fix(rn=0.0), sample).starts > 1
    monkeypatch.setattr(estimate, "search", None)
    assert mn.estimate(problem, sample).starts == 1


def test_a_poor_fit_is_noted_but_does_not_fail_an_estimate():
    problem = mn.load("three_firm_entry", rn=1)
    found = mn.verify(problem.fix(ec=0.5), problem.simulate(5000, seed=1), starts=1)
    assert found.passed
    assert any("may fit better" in note for note in found.notes)


@pytest.mark.parametrize("starts", ["many", 0, 2.5, None])
def test_other_starts_are_refused(duopoly, starts):
    with pytest.raises(mn.InputError, match="starts must be"):
        mn.estimate(duopoly, duopoly.simulate(100, seed=0), starts=starts)

import numpy as np
import pytest
from scipy.optimize import minimize

import mpec_npl as mn
from mpec_npl.estimators.iteration.npl_mapping import npl_jacobian, npl_step
from mpec_npl.estimators.rpm import Projection
from mpec_npl.estimators.task import make_task
from mpec_npl.estimators.two_stage_newton import NewtonOperator


@pytest.fixture(scope="module")
def unstable():
    problem = mn.load("three_firm_entry", rn=4)
    return problem, problem.simulate(8000, seed=1)


def vector(result):
    return np.array(list(result.theta.values()))


def differentiate(function, space, ccp, size=1e-6):
    """The Jacobian of a map of CCPs by central differences, in free coordinates."""
    shifts = space.expand(size * np.eye(space.dimension))
    return (
        np.array([space.pack(function(ccp + h) - function(ccp - h)) for h in shifts]).T / size / 2
    )


def jacobian_at_truth(problem):
    return problem.model.respond(problem.equilibrium()).jacobian(problem.vector())


def operator_at_truth(problem, operator):
    def apply(ccp):
        response = problem.model.respond(ccp)
        return operator.at(response, problem.vector()).value(ccp, response.ccp(problem.vector()))

    return differentiate(apply, problem.space, problem.equilibrium())


@pytest.mark.parametrize("delta", [0.3, 0.5, 0.9])
def test_rpm_operator_contracts_at_rate_delta(unstable, delta):
    problem, _ = unstable
    operator = Projection.of(problem.space, jacobian_at_truth(problem), delta)
    assert np.abs(np.linalg.eigvals(operator_at_truth(problem, operator))).max() <= delta
    if delta == 0.5:
        assert operator.describe() == {"subspace": 46}


def test_newton_operator_is_flat_at_a_fixed_point(unstable):
    problem, _ = unstable
    operator = NewtonOperator(problem.space, jacobian_at_truth(problem))
    assert np.abs(operator_at_truth(problem, operator)).max() < 1e-7


def test_jacobian_of_the_sample_npl_mapping(unstable):
    problem, sample = unstable
    task = make_task(problem, sample, problem.equilibrium())
    numeric = differentiate(
        lambda p: task.psi(task.best_theta(p), p), problem.space, task.ccp, 1e-5
    )
    exact = npl_jacobian(task, npl_step(task, task.ccp, None))
    assert exact.matrix() == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize("alpha", [0.5, -0.3])
def test_npl_steps_match_a_general_optimiser(unstable, alpha):
    problem, sample = unstable
    visits = sample.counts.sum(axis=1, keepdims=True)
    ccp = np.clip(sample.counts / visits, 1e-10, 1 - 1e-10)
    result = mn.estimate(problem, sample, f"npl-lambda:{alpha=},steps=3", first_stage="frequency")
    assert (result.status, result.iterations) == ("completed", 3)
    for theta in result.trace:

        def psi(values, ccp=ccp):
            return problem.psi(dict(zip(problem.names, values, strict=True)), ccp)

        best = minimize(
            lambda t: -np.vdot(sample.counts, np.log(psi(t))) / 8000, [0.0, 0.0], tol=1e-9
        )
        assert theta == pytest.approx(best.x, abs=1e-4)
        ccp = problem.space.normalise(psi(theta) ** alpha * ccp ** (1 - alpha))


def test_q_npl_approaches_the_mle(unstable):
    mle = vector(mn.estimate(*unstable, "mle"))
    fits = mn.compare(*unstable, [f"q-npl:q={q},alpha=0.825" for q in (1, 4, 16, 64)], se=None)
    gaps = [np.abs(vector(fit) - mle).max() for fit in fits]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 1e-6
    assert vector(fits[0]) == pytest.approx(vector(mn.estimate(*unstable, "spectral")), abs=1e-6)


@pytest.mark.parametrize(
    ("variant", "default"),
    [
        ("q-npl:alpha=0.825,exact=true", "q-npl:alpha=0.825"),
        ("rpm:exact=true", "rpm"),
        ("q-npl:operator=gamma,q=1", "rpm"),
        ("two-stage-newton:stages=50,exact=false", "mle"),
        *[
            (f"spectral:step={step},line_search={search}", "anderson")
            for step in ("barzilai-borwein", "la-cruz", "varadhan-roland")
            for search in ("true", "false")
        ],
    ],
)
def test_variants_share_a_limit(unstable, variant, default):
    one, other = mn.compare(*unstable, [variant, default], se=None)
    assert (one.status, other.status) == ("converged", "converged")
    assert vector(one) == pytest.approx(vector(other), abs=1e-6)


def test_cheap_subspace_updates_and_q_rpm_stay_near_the_rpm(unstable):
    rpm, *others = mn.compare(*unstable, ["rpm", "rpm:refresh=5", "q-npl:operator=gamma,q=2"])
    for other in others:
        assert other.status == "converged"
        assert other.theta["rn"] == pytest.approx(rpm.theta["rn"], abs=0.1 * rpm.se["rn"])


def test_rpm_keeps_probabilities_inside(unstable):
    problem, _ = unstable
    sample = problem.simulate(300, seed=1)
    result = mn.estimate(problem, sample, "rpm:xi=0.005,steps=4", first_stage="frequency")
    assert 0.00499 < result.ccp.min() < result.ccp.max() < 0.99501


def test_a_cycle_is_recognised_and_traced(unstable):
    result = mn.estimate(*unstable, "npl")
    assert result.status == "cycling"
    assert "every 2 steps" in result.message
    assert result.trace[-1] == pytest.approx(result.trace[-3], abs=1e-5)
    assert np.abs(result.trace[-1] - result.trace[-2]).max() > 0.01
    assert np.isnan(list(result.se.values())).all()


def test_one_step_closes_most_of_the_gap_to_the_mle(unstable):
    npl, one_step, mle = mn.compare(*unstable, ["spectral", "one-step-mle", "mle"])
    assert 0 <= mle.loglik - one_step.loglik < 0.01 * (mle.loglik - npl.loglik)


def test_a_large_rpm_that_holds_its_subspace_gives_the_estimate_of_the_paper_s_algorithm():
    problem = mn.load("five_firm_entry", firms=4, rn=2)
    held, exact = mn.compare(
        problem, problem.simulate(20_000, seed=1), ["rpm", "rpm:refresh=1,tolerance=1e-7"], starts=1
    )
    assert (held.status, exact.status) == ("converged", "converged")
    for name, se in exact.se.items():
        assert held.theta[name] == pytest.approx(exact.theta[name], abs=0.01 * se)
        assert held.se[name] == pytest.approx(se, rel=0.01)

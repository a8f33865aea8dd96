import numpy as np
import pytest
from scipy.optimize import minimize

import mpec_npl as mn

METHODS = ["pml", "npl", "spectral", "mle", "mpec-casadi"]


def check_flagged(result, names, words):
    assert set(result.unidentified) == set(names)
    assert all(np.isnan(result.se[name]) for name in names)
    assert words in " ".join(result.warnings)
    assert (
        "not identified"
        in result.summary().to_text().splitlines()[3 + list(result.theta).index(names[0])]
    )


@pytest.mark.parametrize("method", METHODS)
def test_collinear_terms_are_named(method):
    problem = mn.load("duopoly_entry")
    sample = problem.simulate(5000, seed=1)
    result = mn.estimate(problem.free("scrap"), sample, method)
    check_flagged(result, ["monopoly", "entry", "scrap"], "collinear")
    if result.success:
        reference = mn.estimate(problem, sample, method)
        assert result.theta["competition"] == pytest.approx(
            reference.theta["competition"], abs=1e-5
        )
        assert result.se["competition"] == pytest.approx(reference.se["competition"], rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_firm_that_is_never_active_is_named(method):
    problem = mn.load("entry_exit", firms=3)
    frame = problem.simulate(1000, 4, seed=1).to_frame().assign(active3=0, lagged3=0)
    result = mn.estimate(problem, problem.read(frame), method)
    check_flagged(result, ["fc3"], "active3 is never 1")
    assert not result.success or 0 < result.se["rs"] < 1
    bounded = mn.estimate(problem.update("fc3", upper=8), problem.read(frame), method)
    assert (bounded.on_bound, bounded.unidentified) == (("fc3",), ())


@pytest.mark.parametrize("method", METHODS)
def test_one_market_size_cannot_separate_its_effect_from_the_fixed_costs(method):
    problem = mn.load("entry_exit", firms=2, sizes=[2])
    result = mn.estimate(problem, problem.simulate(3000, seed=1), method)
    assert {"fc1", "fc2", "rs"} <= set(result.unidentified)
    with pytest.raises(mn.InputError, match="no standard error"):
        result.wald({"rs": 0})


def test_rare_choices_are_not_mistaken_for_separation(bus, clubs):
    for case in (bus, clubs):
        assert all(not result.unidentified for result in mn.compare(*case, METHODS))


def independent_logit(frame):
    """Entry by firms that never leave: the logit that remains once incumbents are set aside."""
    waiting = frame[frame["incumbent"] == 0]
    regressors, entered = np.column_stack([np.ones(len(waiting)), waiting["z"]]), waiting["action"]

    def loss(theta):
        index = regressors @ theta
        return np.logaddexp(0, index).sum() - entered @ index

    found = minimize(loss, np.zeros(2), tol=1e-10)
    p = 1 / (1 + np.exp(-regressors @ found.x))
    information = (regressors.T * p * (1 - p)) @ regressors
    return found.x, np.sqrt(np.linalg.inv(information).diagonal()), -found.fun


@pytest.mark.parametrize("method", [*METHODS, "newton-npl", "nfxp", "epl"])
def test_separation_along_a_combination_leaves_the_rest_identified(method):
    def features(i, x, a):
        return {"level": a[0], "slope": a[0] * x["z"], "entry": -a[0] * (1 - x["incumbent"])}

    game = mn.Game(players=1, states={"z": [0, 1, 2], "incumbent": [0, 1]}, features=features)
    problem = mn.Problem(game, [mn.Parameter(name, 0.5) for name in ("level", "slope", "entry")])
    frame = problem.simulate(600, seed=0).to_frame()
    frame.loc[frame["incumbent"] == 1, "action"] = 1
    result = mn.estimate(problem, problem.read(frame), method)
    theta, se, loglik = independent_logit(frame)
    check_flagged(result, ["level", "entry"], "no maximum")
    assert result.theta["slope"] == pytest.approx(theta[1], abs=1e-5)
    assert result.se["slope"] == pytest.approx(se[1], rel=1e-4)
    assert result.loglik == pytest.approx(loglik, abs=1e-4)


@pytest.mark.parametrize("method", [*METHODS[1:], "newton-npl", "broyden-npl", "nfxp"])
@pytest.mark.parametrize("markets", [20, 200])
def test_a_firm_that_is_always_active_gives_the_limit_or_no_standard_errors(method, markets):
    problem = mn.load("entry_exit", firms=2, transition=[[8, 2, 0], [2, 6, 2], [0, 2, 8]])
    frame = problem.simulate(markets, seed=1).to_frame().assign(active1=1, lagged1=1)
    sample = problem.read(frame)
    limit, result = mn.compare(problem, sample, ["npl", method], starts=1)
    assert "fc1" in limit.unidentified
    if result.success:
        assert result.loglik == pytest.approx(limit.loglik, abs=0.01)
        assert result.unidentified == limit.unidentified
    else:
        assert np.isnan(result.covariance).all()


def test_an_estimate_far_below_the_maximum_says_so(clubs):
    newton, mle = mn.compare(*clubs, ["two-stage-newton", "mle"])
    warned = any("further from the maximum" in warning for warning in newton.warnings)
    assert warned == (newton.loglik < mle.loglik - 5)

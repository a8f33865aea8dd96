"""Minimum distance and sequential GMM."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import least_squares

import mpec_npl as mn
from mpec_npl.diagnostics.efficiency import neighbourhood
from mpec_npl.estimators.gmm import GMMMapping

MLE = (0.0133, 0.0324)


def nine(i, x):
    return [1, np.log(x["size"]), x[f"lagged{i + 1}"]]


@pytest.fixture(scope="module")
def game():
    return mn.load("three_firm_entry", rn=4)


@pytest.fixture(scope="module")
def near(game):
    return neighbourhood(game, game.vector(), game.equilibrium())


@pytest.fixture(scope="module")
def sample(game):
    return game.simulate(8000, seed=1)


def estimate(problem, sample, method, **settings):
    return mn.estimate(problem, sample, method, **{"starts": 1, **settings})


def vector(result):
    return np.array(list(result.theta.values()))


def fit_to(near, method, counts):
    """The estimate from these counts, with their frequencies as the first stage."""
    ccp = near.model.space.normalise(counts)
    return method.solve(dataclasses.replace(near.task, counts=1e4 * counts, ccp=ccp))


# Standard deviations of (rs, rn) with 8,000 markets, from a separate implementation.
@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("min-distance", {"weights": "diagonal"}, (0.0184, 0.0765)),
        ("min-distance", {"weights": "diagonal", "steps": 2}, (0.0199, 0.0643)),
        ("min-distance", {"weights": "diagonal", "steps": 3}, (0.0164, 0.0587)),
        ("min-distance", {"weights": "diagonal", "steps": 4}, (0.0182, 0.0576)),
        ("min-distance", {"weights": "identity"}, (0.0340, 0.2275)),
        ("min-distance", {"weights": "identity", "steps": 2}, (0.0460, 0.0973)),
        *(("min-distance", {"steps": steps}, MLE) for steps in (1, 2, 3, 4)),
        ("gmm", {"instruments": nine}, (0.0139, 0.0345)),
        ("gmm", {"instruments": nine, "steps": 1}, (0.0227, 0.0987)),
    ],
)
def test_the_variance_is_the_checked_one_and_the_estimator_has_it(near, method, options, expected):
    method, counts = mn.method(method, **options), near.task.counts
    fit = fit_to(near, method, counts)
    assert fit.theta == pytest.approx(near.theta, abs=1e-7)
    influence = method.influence(near, fit)
    deviations = np.sqrt(near.moment(influence, influence).diagonal() / 8000)
    assert deviations == pytest.approx(expected, abs=5e-5)

    change = 1e-4 * counts * np.random.default_rng(0).standard_normal(counts.shape)
    up, down = (fit_to(near, method, counts + sign * change).theta for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx(influence @ change.ravel(), rel=2e-3)


def test_optimal_distance_is_the_published_formula(game, near):
    sample = game.simulate(400_000, seed=1)
    result = estimate(game, sample, "min-distance", first_stage="frequency")
    first = estimate(game, sample, "pml", first_stage="frequency")
    p, seen = first.ccp, np.tile(sample.counts[0].sum(axis=0), 3)
    assert seen.all()
    response = game.model.respond(p)
    fitted = response.ccp(vector(first))[:, 1].ravel()
    slope = np.eye(72) - response.jacobian(vector(first)).matrix()
    root = np.linalg.cholesky(slope @ np.diag(fitted * (1 - fitted) / seen) @ slope.T)

    def standardised(theta):
        return np.linalg.solve(root, (p - response.ccp(theta))[:, 1].ravel())

    found = least_squares(standardised, vector(first), xtol=1e-14, ftol=1e-14)
    assert vector(result) == pytest.approx(found.x, abs=1e-6)
    test = result.details["overidentification"]
    assert (test["statistic"], test["df"]) == (pytest.approx(2 * found.cost, rel=1e-5), 70)
    assert "Overidentifying restrictions: χ²(70)" in str(result)


def test_the_overidentification_test_has_its_size_and_has_power():
    game = mn.load("three_firm_entry", rn=1)

    def p_value(problem, seed):
        result = estimate(problem, game.simulate(8000, seed=seed), "min-distance", se=None)
        return result.details["overidentification"]["p_value"]

    p_values = np.array([p_value(game, seed) for seed in range(100)])
    assert (p_values < 0.05).mean() <= 0.11
    assert p_values.mean() == pytest.approx(0.5, abs=0.09)
    assert p_value(game.fix(ec=0.5), 0) < 1e-6


@pytest.mark.parametrize("method", ["min-distance", "min-distance:weights=identity", "gmm"])
def test_unseen_states_and_frequencies_of_zero_give_an_estimate(method):
    game = mn.load("three_firm_entry", rn=1)
    sample = game.simulate(100, seed=1)
    visits = sample.counts.sum(axis=1)
    assert (visits == 0).any()
    assert ((sample.counts[:, 1] == 0) & (visits > 0)).any()
    result = estimate(game, sample, method, first_stage="frequency")
    assert result.success
    if method == "min-distance":
        assert result.details["overidentification"]["df"] == (visits > 0).sum() - 2
        # Four observations a state are too few for optimal weights, and the result says so.
        assert "may be far off" in result.warnings[0]
    else:
        assert all(abs(result.theta[k] - v) < 3 * result.se[k] for k, v in game.truth.items())


def test_plain_gmm_is_unstable_and_every_scheme_finds_its_fixed_point(game, near, sample):
    mapping = GMMMapping(near.task, nine)
    radius = mapping.jacobian(near.task, mapping(near.task, near.ccp, None)).radius()
    assert radius == pytest.approx(1.1794, abs=5e-5)
    assert not estimate(game, sample, "gmm:scheme=plain,max_iterations=60").success
    spectral = estimate(game, sample, "gmm")
    for scheme in ("anderson", "broyden", "newton", "lambda", "lambda,alpha=0.8"):
        result = estimate(game, sample, f"gmm:scheme={scheme}", se=None)
        assert result.status == "converged"
        assert result.theta == pytest.approx(spectral.theta, abs=1e-7)


@pytest.mark.parametrize(("other", "steps"), [("pml", 1), ("spectral", None)])
def test_with_the_pseudo_score_for_instrument_gmm_is_pseudo_likelihood(game, sample, other, steps):
    known = estimate(game, sample, other)
    response = game.model.respond(known.ccp)
    psi = response.ccp(vector(known))
    scores = response.tangent(vector(known)).reshape(2, 3, -1) / psi.prod(axis=1)
    method = mn.method("gmm", instruments=lambda i, x: dict(enumerate(scores[:, i])), steps=steps)
    result = estimate(game, sample, method)
    assert result.theta == pytest.approx(known.theta, abs=1e-7)
    assert result.se == pytest.approx(known.se, rel=0.02 if steps else 1e-5)


def test_with_as_many_moments_as_parameters_it_is_full_gmm(game, sample):
    method = mn.method("gmm", instruments=lambda i, x: {"one": 1, "size": x["size"]})
    result = estimate(game, sample, method)
    ccp = game.equilibrium(result.theta, near=result.ccp)
    residuals = (sample.counts[:, 1] - sample.counts.sum(axis=1) * ccp[:, 1]).sum(axis=0)
    assert np.abs([residuals.sum(), residuals @ game.space.columns["size"]]).max() < 1e-4


def test_named_instruments_are_those_of_a_function_in_any_units(game, sample):
    def scaled(i, x):
        return [3, 1e8 * x["size"], 1e-8 * x[f"lagged{i + 1}"], 2 * x["size"]]

    named = estimate(game, sample, "gmm:instruments=size+lagged")
    written = estimate(game, sample, mn.method("gmm", instruments=scaled))
    assert written.method == "gmm:instruments=scaled"
    assert written.theta == pytest.approx(named.theta, abs=1e-7)
    assert written.se == pytest.approx(named.se, rel=1e-6)


def test_too_few_instruments_are_refused(game, sample):
    result = estimate(game, sample, mn.method("gmm", instruments=lambda i, x: {"one": 1}))
    assert result.status == "unsupported"
    assert "do not identify" in result.message


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("gmm", {"instruments": "sise"}, "Did you mean 'size'"),
        ("gmm", {"instruments": 3}, "must name state variables"),
        ("gmm", {"instruments": lambda i, x: x["size"]}, "a list or a dict"),
        ("gmm", {"instruments": lambda i, x: [np.log(x["lagged1"])]}, "finite number"),
        ("gmm", {"alpha": 0.5}, "scheme=lambda"),
        ("gmm", {"steps": 2, "scheme": "spectral"}, "plain ones"),
        ("min-distance", {"weights": "best"}, "optimal, diagonal, identity"),
        ("min-distance", {"steps": 0}, "between 1 and"),
    ],
)
def test_bad_options_are_named(game, sample, method, options, message):
    with pytest.raises(mn.InputError, match=message):
        estimate(game, sample, mn.method(method, **options))

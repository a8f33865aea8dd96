"""Markets that differ in permanent traits."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.estimators.first_stage import FirstStage

TRAIT = [0.0, 1.5]
TRUTH = {"base": -0.5, "rich": 0.6, "rival": 1.0, "entry": 1.0}


def game(**trait):
    """The trait enters payoffs, transitions and availability, as a covariate or as a state."""
    lags, as_state = ["lagged1", "lagged2"], "states" in trait

    def transition(x, a):
        boom = 0.3 + 0.2 * x["income"]
        moves = {"boom": [(1 - boom, 0), (boom, 1)], **dict(zip(lags, a, strict=True))}
        return moves | ({"income": x["income"]} if as_state else {})

    return mn.Game(
        players=2,
        states={**trait.get("states", {}), "boom": [0, 1], **{name: [0, 1] for name in lags}},
        covariates=trait.get("covariates", ()),
        beta=0.9,
        features=lambda i, x, a: {
            "base": a[i] * (1 - 2 * x["boom"]),
            "rich": a[i] * x["income"],
            "rival": -a[0] * a[1],
            "entry": -a[i] * (1 - x[lags[i]]),
        },
        transition=transition,
        available=lambda i, x, a: (a[i] == 0) | (x["income"] + x["boom"] + x[lags[i]] > 0),
    )


def mapping(**trait):
    def psi(theta, ccp, x):
        index = theta["base"] * (1 - 2 * x["boom"]) + theta["rich"] * x["income"] - theta["entry"]
        enter = mn.math.logistic(index - theta["rival"] * ccp[::-1, 1] * [[1], [3]])
        return np.stack([1 - enter, enter], axis=1)

    states = {**trait.get("states", {}), "boom": [0, 1]}
    return mn.Mapping(psi, players=2, states=states, covariates=trait.get("covariates", ()))


def problem(model=game, markets=None, **trait):
    return mn.Problem(
        model(**trait or {"covariates": ["income"]}),
        [mn.Parameter(*pair) for pair in TRUTH.items()],
        columns=mn.Columns(action="active", lagged="lagged" if model is game else None),
        covariates=markets,
    )


def lognormal(rng, markets):
    return {"income": rng.lognormal(0, 0.3, markets).clip(max=3)}


@pytest.fixture(scope="module", params=[game, mapping])
def both(request):
    """One table, read with the trait as a covariate and as a state."""
    table = problem(request.param, {"income": TRAIT}).simulate(1000, 3, seed=0).to_frame()
    problems = problem(request.param), problem(request.param, states={"income": TRAIT})
    return [(one, one.read(table)) for one in problems]


@pytest.mark.parametrize("method", ["pml", "spectral", "mle", "mpec-casadi"])
def test_a_covariate_with_two_values_is_the_same_as_a_state(both, method):
    covariate, state = (mn.estimate(*pair, method, starts=1) for pair in both)
    assert covariate.success
    assert covariate.theta == pytest.approx(state.theta, abs=1e-6)
    assert covariate.se == pytest.approx(state.se, abs=1e-6)
    assert covariate.loglik == pytest.approx(state.loglik, abs=1e-6)
    for name, value in TRUTH.items():
        assert abs(covariate.theta[name] - value) < 4 * covariate.se[name]


def test_a_state_that_never_moves_makes_blocks_too(both):
    for one, sample in both:
        assert "income" in one.given(sample).model.space.permanent


def test_each_kind_plays_the_equilibrium_of_its_own_game():
    incomes = [2.0, 0.0, 0.7, 2.0]
    together = problem(markets={"income": incomes}).equilibrium().reshape(2, 2, 3, -1)
    for kind, income in enumerate(np.unique(incomes)):
        alone = problem(markets={"income": [income]}).equilibrium()
        assert together[:, :, kind] == pytest.approx(alone, abs=1e-10)


def test_a_table_gives_each_market_its_row_and_a_function_draws_anew():
    table = pd.DataFrame({"income": [2.0, 0.0, 0.7, 2.0], "name": list("abcd")})
    drawn = problem().simulate(4, 2, seed=0, covariates=table)
    assert drawn.to_frame()["income"].tolist() == table["income"].repeat(2).tolist()
    assert len(drawn.space.kinds) == 3
    many = problem(markets=table).simulate(4000, seed=0).to_frame()["income"]
    assert (many == 2).mean() == pytest.approx(0.5, abs=0.03)
    first, again, other = (
        problem(markets=lognormal).simulate(20, seed=seed).to_frame() for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert first["income"].nunique() == 20
    assert not first["income"].isin(other["income"]).any()


@pytest.fixture(scope="module")
def continuous():
    model = problem(markets=lognormal)
    return model, model.simulate(150, 6, seed=3)


def test_a_continuous_covariate_in_any_unit(continuous):
    model, sample = continuous
    result = mn.estimate(model, sample, starts=1)
    for name, value in TRUTH.items():
        assert abs(result.theta[name] - value) < 4 * result.se[name]
    copy = pickle.loads(cloudpickle.dumps(model))
    assert mn.estimate(copy, copy.read(sample.to_frame()), starts=1).theta == result.theta

    entry = mn.load("entry_exit", firms=2, sizes=[1, 2], covariates="income,rent")
    table = entry.simulate(100, 5, seed=0).to_frame()
    plain, large = (
        mn.estimate(entry, entry.read(table.assign(rent=table["rent"] * unit)), "pml").theta
        for unit in (1, 1e8)
    )
    assert large | {"rent": large["rent"] * 1e8} == pytest.approx(plain, rel=1e-6)


def test_the_first_stage_pools_markets_that_are_seen_little(continuous):
    model, sample = continuous
    given = model.given(sample)
    smoothed, logit = (FirstStage(given.model, sample.counts, k).ccp for k in ("smoothed", "logit"))
    assert np.array_equal(smoothed, logit)
    assert np.abs(logit - given.equilibrium())[..., sample.state].mean() < 0.05


def test_a_bootstrap_draw_lacks_some_kinds_and_loses_nothing(continuous):
    result = mn.bootstrap(*continuous, "npl", draws=12, starts=1)
    assert result.details["bootstrap"]["failed"] == 0
    assert result.se == pytest.approx(mn.estimate(*continuous, "npl", starts=1).se, rel=0.6)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: problem().equilibrium(), "needs values of income"),
        (lambda: problem().simulate(5, seed=0), "needs values of income"),
        (lambda: problem(markets={"incme": [1]}), "no column 'income' .* incme"),
        (lambda: problem(markets={"income": [1, np.nan]}), "income is missing .* row 2"),
        (lambda: problem(markets={"income": ["a"]}), "must be a number"),
        (lambda: problem(markets=[1, 2]), "as a DataFrame or a dict"),
        (lambda: problem(markets=lambda rng, n: {"income": [1]}), "gave 1 values for 50"),
        (lambda: problem(markets={"income": [9]}), "non-negative"),
        (lambda: problem(covariates="income"), "list of names"),
        (lambda: problem(covariates=["boom"]), "named 'boom'"),
        (lambda: problem(markets={"income": [1]}, states={"income": TRAIT}), "has no covariates"),
        (lambda: mn.load("entry_exit", covariates="a", effects=[1, 2]), "one coefficient for each"),
    ],
)
def test_misuse(use, message):
    with pytest.raises(mn.InputError, match=message):
        use()

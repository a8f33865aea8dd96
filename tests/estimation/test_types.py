"""Unobserved types, as a user meets them."""

import json

import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.cli.app import main


def entry(**arguments):
    return mn.load("entry_exit", firms=2, sizes=[1, 2, 3], **arguments)


def assert_near_truth(problem, result):
    assert result.status == "converged"
    for name, value in problem.truth.items():
        assert abs(result.theta[name] - value) < 4 * result.se[name], name


@pytest.fixture(scope="module")
def panel():
    problem = entry(rn=1.2, types=2, shift2=1.5, share2=0.4)
    sample = problem.simulate(1000, 6, seed=1)
    return problem, sample, mn.estimate(problem, sample)


def test_ignoring_the_types_or_the_first_state_biases_the_effect_of_rivals(panel):
    problem, sample, result = panel
    assert_near_truth(problem, result)
    pooled = mn.estimate(entry(), sample)
    assert pooled.theta["rn"] < 1.2 - 5 * pooled.se["rn"]
    large = problem.simulate(30_000, 3, seed=1)
    careless = mn.estimate(entry(types=2, initial="none"), large, starts=1)
    assert max(abs(careless.theta[k] - v) / careless.se[k] for k, v in problem.truth.items()) > 4


def test_one_type_is_the_model_without_types(panel):
    plain, one = (mn.estimate(p, panel[1]) for p in (entry(), entry(types=1, initial="none")))
    assert (one.theta, one.loglik) == (plain.theta, plain.loglik)


def test_the_labels_do_not_depend_on_the_start(panel):
    problem, sample, result = panel
    swapped = problem.space.join(problem.space.split(result.ccp)[::-1])
    varying = entry().with_types(2, vary="ec")
    first = mn.estimate(varying, sample, starts=1, first_stage=result.ccp)
    second = mn.estimate(varying, sample, starts=1, first_stage=swapped)
    assert first.theta["ec"] < first.theta["ec2"]
    assert second.theta == pytest.approx(first.theta, abs=1e-5)


KINDS = {
    "three types": lambda: entry(types=3, shift2=1.5, shift3=3, share2=0.3, fc=[3, 3.2]),
    "normal": lambda: entry(types=7, normal=True, sigma=0.8),
    "shares in a covariate": lambda: entry(
        types=2, shift2=1.5, covariates="z", shares="z", share2_z=1
    ),
    "symmetric": lambda: entry(types=2, shift2=1.5, symmetric=True),
    "discount factor": lambda: mn.load(
        "quality_ladder", types=2, vary="cost", alpha=2, cost=1, cost2=3, beta=0.8, initial="none"
    ).free("beta"),
    "horizon": lambda: mn.load(
        "finite_buses", horizon=8, points=6, types=2, shift="theta0", shift2=2
    ),
    "moves": lambda: mn.load("quality_ladder", types=2, vary="cost", cost2=5, initial="logit"),
    "terminal action": lambda: mn.load("permanent_exit", types=2, shift="a0", a0=-1, shift2=0.7),
    "mapping": lambda: mn.load("stationary_distribution", types=2, shift="growth", shift2=2),
    "equilibria": lambda: mn.load("static_entry", types=2, equilibria=[1, 3], share2=0.3),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_takes_types(kind):
    problem = KINDS[kind]()
    markets = {"covariates": pd.DataFrame({"z": [-1, 0, 1]})} if "covariate" in kind else {}
    sample = problem.simulate(1500, 8, seed=1, **markets)
    result = mn.estimate(problem, sample, starts=1)
    assert_near_truth(problem, result)
    if kind != "horizon":  # whose program is large
        other = mn.estimate(problem, sample, "mpec-casadi", starts=1, se=None)
        assert other.theta == pytest.approx(result.theta, abs=1e-5)


def test_bic_chooses_the_number_of_types(panel):
    found = mn.market_types(entry(types=3), panel[1], starts=1)
    assert found.best == 2
    assert found.posteriors.filter(like="type").sum(axis=1).to_numpy() == pytest.approx(1)
    json.dumps(found.to_dict(), allow_nan=False)


def test_the_bootstrap_agrees_with_the_formula(panel):
    drawn = mn.bootstrap(*panel[:2], draws=30, starts=1)
    assert drawn.se == pytest.approx(panel[2].se, rel=0.45)


def test_diagnosis_verification_and_answers(panel, tmp_path):
    problem, sample, result = panel
    assert mn.diagnose(problem, sample, draws=2).success
    npl = mn.estimate(problem, sample, "spectral", starts=1)
    assert mn.verify(problem, sample, npl.theta, starts=1).passed
    assert not mn.verify(problem, sample, npl.theta | {"rn": 0.5}, starts=1).passed
    firms = [
        mn.counterfactual(model, {"ec": 0}).outcomes["active_firms"]["after"]
        for model in (problem, entry(rn=1.2), entry(rn=1.2, fc=[0.4, 0.3]))
    ]
    assert firms[0] == pytest.approx(0.6 * firms[1] + 0.4 * firms[2])
    result.save(tmp_path / "fit.json")
    assert mn.Result.load(tmp_path / "fit.json").details["types"] == result.details["types"]


@pytest.mark.parametrize(("periods", "data"), [(1, "cross-section"), (2, "panel of 2 periods")])
def test_a_short_panel_is_warned_of(panel, periods, data):
    result = mn.estimate(panel[0], panel[0].simulate(1000, periods, seed=1), starts=1)
    assert f"A {data} is too short" in str(result).replace("\n", " ")


def test_the_clubs_show_one_type_and_no_stationary_start(clubs):
    frame = clubs[1].to_frame()
    problem = mn.load("entry_exit", types=2, initial="none")
    result = mn.estimate(problem, problem.read(frame), starts=1)
    assert result.loglik == pytest.approx(-1639.8073, abs=1e-4)
    assert result.theta["shift2"] == pytest.approx(0, abs=1e-3)
    assert "have merged" in result.warnings[0]
    assert "rn = 0.13824" in result.warnings[0]
    problem = mn.load("entry_exit", types=2)
    result = mn.estimate(problem, problem.read(frame), starts=1)
    assert any("far from stationary" in warning for warning in result.warnings)


def test_the_command_writes_each_markets_probabilities(panel, tmp_path, capsys):
    data, out = tmp_path / "panel.csv", tmp_path / "types.csv"
    panel[1].to_frame().to_csv(data, index=False)
    command = [
        "types",
        "entry_exit",
        str(data),
        "--set",
        "types=2",
        "--starts",
        "1",
        "-o",
        str(out),
    ]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["best"] == 2
    assert list(pd.read_csv(out)) == ["market", "type1", "type2", "likeliest"]


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: entry(types=0), "between 1 and 100"),
        (lambda: entry(vary="rn"), "Add types=2"),
        (lambda: entry(types=2, vary="rm"), "Unknown parameter 'rm'"),
        (lambda: entry(types=2, initial="steady"), "stationary"),
        (lambda: entry(types=2, shares="income"), "covariate"),
        (lambda: entry(types=2, vary="rn", normal=True), "normal effect"),
        (lambda: entry(types=2).with_types(2), "has types already"),
        (lambda: mn.load("bus_engine", types=2), "would all be alike"),
        (lambda: mn.load("quality_ladder", types=2, vary="kappa"), "same law of motion"),
        (lambda: entry(types=3, share2=0.7, share3=0.7).simulate(5, seed=1), "more than one"),
    ],
)
def test_misuse(use, message):
    with pytest.raises(mn.InputError, match=message):
        use()


def test_a_type_that_never_exits_leaves_the_rest_identified():
    problem = mn.load("permanent_exit", types=2, shift="a0", shift2=3)
    result = mn.estimate(problem, problem.simulate(1500, 8, seed=1))
    assert (result.status, result.unidentified) == ("converged", ("shift2",))
    assert abs(result.theta["share2"] - 0.5) < 4 * result.se["share2"]


def test_first_states_that_the_default_leaves_out_get_a_warning_if_they_differ():
    def warned(problem, frame):
        result = mn.estimate(problem, problem.read(frame), starts=1, se=None)
        return any("first seen in different states" in warning for warning in result.warnings)

    buses = {"horizon": 8, "points": 6, "types": 2, "shift": "theta0", "shift2": 2}
    problem = mn.load("finite_buses", **buses)
    frame = problem.simulate(60, 8, seed=1).to_frame()
    assert not warned(problem, frame)
    assert warned(problem, frame.query("period > 4"))
    assert not warned(mn.load("finite_buses", **buses, initial="none"), frame.query("period > 4"))

    ladder = mn.load("quality_ladder", types=2, vary="cost", cost2=5)
    assert warned(ladder, ladder.simulate(200, 6, seed=1).to_frame())


@pytest.mark.parametrize(
    ("arguments", "message"), [({"tpyes": 2}, "mean 'types'"), ({"initial": "logit"}, "types=2")]
)
def test_a_slip_in_the_arguments_of_types_is_named(arguments, message):
    with pytest.raises(mn.InputError, match=message):
        mn.load("entry_exit", **arguments)

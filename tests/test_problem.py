import builtins
import datetime
import pickle

import cloudpickle
import numpy as np
import pytest

import mpec_npl as mn


def test_changes_make_a_new_problem():
    problem = mn.load("three_firm_entry", rn=2)
    before = problem.equilibrium()
    problem.simulate(10, seed=0)
    changed, loaded = problem.update("rn", value=4), mn.load("three_firm_entry", rn=4)
    assert np.array_equal(changed.equilibrium(), loaded.equilibrium())
    assert np.array_equal(changed.simulate(500, seed=0).counts, loaded.simulate(500, seed=0).counts)
    assert problem.free("ec").fix(rs=2).truth == {"rn": 2, "ec": 1}
    assert problem.truth == {"rs": 1, "rn": 2}
    problem.equilibrium()[:] = 0
    assert np.array_equal(problem.equilibrium(), before)


def test_fixing_a_parameter_at_its_estimate_keeps_the_others():
    problem = mn.load("duopoly_entry")
    sample = problem.simulate(2000, seed=0)
    theta = mn.estimate(problem, sample).theta
    fixed = mn.estimate(problem.fix(entry=theta.pop("entry")), sample)
    assert fixed.theta == pytest.approx(theta, abs=1e-6)


def test_estimators_never_see_the_truth():
    problem = mn.load("three_firm_entry")
    sample = problem.simulate(500, seed=0)
    unknown = problem.update("rs", value=None).update("rn", value=None)
    assert mn.estimate(unknown, sample).theta == mn.estimate(problem, sample).theta


def test_changes_carry_over_to_the_problem_that_data_complete():
    frame = mn.load("entry_exit", firms=4).simulate(500, 5, seed=0).to_frame()
    problem = mn.load("entry_exit").fix(ec=0.5).update("rn", upper=0.1)
    complete = problem.given(problem.read(frame))
    assert complete.names == ("fc1", "fc2", "fc3", "fc4", "rs", "rn")
    assert complete.parameters["ec"].value == 0.5
    assert complete.box.upper[-1] == 0.1


def test_simulated_samples_keep_the_true_transitions():
    problem = mn.load("bus_engine")
    sample = problem.simulate(5, 20, seed=0)
    assert problem.given(sample) is problem
    assert problem.given(problem.read(sample.to_frame())) is not problem


def test_an_equilibrium_at_other_parameters():
    problem, theta = mn.load("static_entry"), {"beta": -11.5}
    middle = problem.equilibrium(theta, near=problem.equilibria()[1])
    assert problem.psi(theta, middle) == pytest.approx(middle)
    assert middle == pytest.approx(problem.equilibria(theta)[1].ccp)


@pytest.mark.parametrize("name", ["entry_exit", "stationary_distribution"])
def test_a_used_problem_can_go_to_a_worker(name, monkeypatch):
    # Older pybind11 extensions leave such a capsule among the builtins.
    monkeypatch.setattr(builtins, "capsule", datetime.datetime_CAPI, raising=False)
    problem = mn.load(name)
    frame = problem.simulate(300, 3, seed=0).to_frame()
    theta = mn.estimate(problem, problem.read(frame), "pml").theta
    copy = pickle.loads(cloudpickle.dumps(problem))
    assert mn.estimate(copy, copy.read(frame), "pml").theta == theta


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda p: p.fix(rnn=1), "Unknown parameter 'rnn'. Did you mean 'rn'"),
        (lambda p: p.fix(rn="high"), "must be a number"),
        (lambda p: p.update("rn", truth=1), "Unknown property of a parameter"),
        (lambda p: p.equilibrium({"ec": 2}), "Unknown free parameter 'ec'"),
        (lambda p: p.equilibrium([1, 2]), "Give theta as a dict"),
        (lambda p: p.equilibria(starts=0), "starts must be between"),
        (lambda p: p.psi(None, np.ones(3)), "ccp must have shape"),
        (lambda p: p.given("data.csv"), "must be a Sample"),
        (lambda p: p.given(mn.load("static_entry").simulate(5, seed=0)), "other players"),
    ],
)
def test_misuse(use, message):
    with pytest.raises(mn.InputError, match=message):
        use(mn.load("three_firm_entry"))


def test_a_fixed_value_that_breaks_the_mapping_is_refused():
    problem = mn.load("irreversible_investment", points=3).fix(resale=-1)
    with pytest.raises(mn.InputError, match="NaN"):
        problem.equilibrium()


def test_loading_leaves_a_problem_that_the_file_shares_as_it_was(tmp_path):
    path = tmp_path / "shared.py"
    path.write_text("def formulation(problem=None):\n    return problem\n")
    problem = mn.load("duopoly_entry")
    assert mn.load(path, problem=problem).name == "shared"
    assert problem.name == "duopoly_entry"


@pytest.fixture(scope="module")
def panel():
    """An unbalanced panel whose sizes and transitions are not entry_exit's defaults."""
    truth = mn.load("entry_exit", firms=2, sizes=[1, 3], transition=[[1, 1], [1, 3]])
    frame = truth.simulate(200, 4, seed=0).to_frame()
    return frame[frame["period"] <= 2 + frame["market"] % 3]


def test_default_transitions_at_an_estimate_are_announced(panel, recwarn):
    problem = mn.load("entry_exit", firms=2)
    sample, theta = problem.read(panel), dict.fromkeys(problem.names, 0.5)
    problem.equilibrium({"rn": 2})
    problem.given(sample).equilibrium(theta)
    problem.simulate(like=sample, theta=theta, seed=0)
    mn.load("bus_engine", increments=[0.5, 0.5]).equilibrium({"rc": 5, "theta11": 2})
    assert not recwarn.list
    for use in (
        lambda: problem.equilibrium(theta),
        lambda: problem.simulate(5, seed=0, theta=theta),
    ):
        with pytest.warns(UserWarning, match="default transition, sizes"):
            use()


def test_a_sample_like_the_data_keeps_their_markets_and_their_transitions(panel):
    problem = mn.load("entry_exit", firms=2)
    sample = problem.read(panel)
    drawn = problem.simulate(like=sample, seed=0)
    assert np.array_equal(drawn.market, sample.market)
    first = np.diff(sample.market, prepend=-1) > 0
    assert np.array_equal(drawn.state[first], sample.state[first])
    assert not np.array_equal(drawn.state, sample.state)
    other = problem.update("rn", upper=9)
    assert np.array_equal(other.given(drawn).equilibrium(), problem.given(sample).equilibrium())


def test_sizes_are_used_or_refused(panel):
    agreeing = mn.load("entry_exit", sizes=[1, 3])
    assert agreeing.read(panel).space.states["size"].tolist() == [1, 3]
    with pytest.raises(
        mn.InputError, match=r"sizes is \[10, 30\], but the data's sizes are \[1, 3\]"
    ):
        mn.load("entry_exit", sizes=[10, 30]).read(panel)


def test_an_argument_that_the_data_overrule_is_reported(panel, tmp_path):
    path = tmp_path / "own.py"
    path.write_text(
        "import mpec_npl as mn\n"
        "def formulation(top=2):\n    return mn.load('entry_exit', firms=2, sizes=[1, top])\n"
        "def from_data(frame, arguments):\n    return {'top': frame['size'].max()}\n"
    )
    for arguments, count in [({}, 0), ({"top": 3}, 0), ({"top": 5}, 1)]:
        problem = mn.load(path, **arguments)
        cautions = problem.cautions(problem.read(panel), problem.vector())
        assert ["top that you gave was not used" in text for text in cautions] == [True] * count


def test_moves_that_the_model_rules_out_are_reported(panel):
    problem = mn.load("entry_exit", firms=2, sizes=[1, 3], transition=[[1, 0], [1, 1]])
    (caution,) = problem.cautions(problem.read(panel), problem.vector())
    rises = (panel.groupby("market")["size"].diff() > 0).to_numpy()
    assert f"rules out {rises.sum()} of the data's {len(panel) - 200} moves" in caution
    assert f"row {rises.argmax() + 1} " in caution


def test_a_rebuilt_problem_keeps_all_but_the_changed_arguments(panel):
    problem = mn.load("entry_exit", firms=2).fix(ec=0.5)
    given = problem.given(problem.read(panel))
    expected = mn.load("entry_exit", **given.origin.arguments | {"beta": 0.5}).fix(ec=0.5)
    assert np.array_equal(given.rebuilt(beta=0.5).equilibrium(), expected.equilibrium())

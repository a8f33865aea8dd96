import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

import mpec_npl as mn
from mpec_npl.cli.app import main

CUT = stats.chi2.ppf(0.95, 1) / 2


def logit(**bounds):
    """A static logit, whose profile can be computed without the package."""
    model = mn.Game(
        players=1,
        states={"z": [0, 1, 2]},
        features=lambda i, x, a: {"level": a[0], "slope": a[0] * x["z"]},
    )
    return mn.Problem(model, [mn.Parameter("level", -1.0), mn.Parameter("slope", 1.0, **bounds)])


@pytest.fixture(scope="module")
def sample():
    return logit().simulate(60, seed=0)


def loglik(sample, level, slope):
    index = level + slope * np.arange(3)
    return sample.counts[0, 1] @ index - sample.counts[0].sum(axis=0) @ np.logaddexp(0, index)


def by_hand(sample, slope):
    return -optimize.minimize_scalar(lambda level: -loglik(sample, level, slope)).fun


def test_the_curve_and_its_interval_are_those_of_a_logit(sample):
    found = mn.profile(logit(), sample, "slope")
    assert found.loglik == pytest.approx([by_hand(sample, value) for value in found.values])
    for end in found.interval:
        assert by_hand(sample, end) == pytest.approx(found.mle.loglik - CUT, abs=1e-4)
    assert found.values[0] < found.interval[0] < found.interval[1] < found.values[-1]
    assert not found.notes


def test_the_values_shown_do_not_change_the_interval(sample):
    found = mn.profile(logit(), sample, "slope", [1.1, 0.9])
    assert found.values == (0.9, 1.1)
    assert found.interval == pytest.approx(mn.profile(logit(), sample, "slope").interval, abs=1e-4)


def test_the_only_parameter(sample):
    found = mn.profile(logit().fix(level=-1), sample, "slope")
    for end in found.interval:
        assert loglik(sample, -1, end) == pytest.approx(found.mle.loglik - CUT, abs=1e-4)


def test_an_estimate_on_a_bound_has_an_interval(sample):
    found = mn.profile(logit().update("slope", value=2, lower=1.8), sample, "slope")
    assert found.interval[0] == 1.8
    assert by_hand(sample, found.interval[1]) == pytest.approx(by_hand(sample, 1.8) - CUT, abs=1e-4)
    assert "no lower end: it is the bound" in found.notes[0]


def test_a_likelihood_that_rises_for_ever_has_an_open_end():
    frame = logit().simulate(60, seed=0).to_frame()
    frame.loc[frame["z"] > 0, "action"] = 1
    data = logit().read(frame)
    found = mn.profile(logit(), data, "slope")
    assert by_hand(data, found.interval[0]) == pytest.approx(found.maximum - CUT, abs=1e-3)
    assert math.isnan(found.interval[1])
    assert "no upper end" in found.notes[0]


def test_a_held_parameter_of_a_game_is_set_free():
    problem = mn.load("three_firm_entry")
    data = problem.simulate(4000, seed=1)
    found = mn.profile(problem, data, "ec", method="nfxp")
    wald = mn.estimate(problem.free("ec"), data).intervals()["ec"]
    assert found.interval == pytest.approx(wald, abs=0.05 * (wald[1] - wald[0]))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["slop"], {}, "slope"),
        ([["slope"]], {}, "one parameter"),
        (["slope", [-1.0]], {}, "outside its bounds"),
        (["slope", "high"], {}, "list of numbers"),
        (["slope"], {"method": "npl"}, "does not maximise"),
        (["slope"], {"level": 95}, "level"),
    ],
)
def test_bad_input(sample, arguments, options, message):
    with pytest.raises(mn.InputError, match=message):
        mn.profile(logit(lower=0), sample, *arguments, **options)


def test_the_command_prints_and_draws_it(tmp_path, capsys):
    data, plot = tmp_path / "panel.csv", tmp_path / "profile.svg"
    mn.load("three_firm_entry").simulate(500, seed=1).to_frame().to_csv(data, index=False)
    command = ["profile", "three_firm_entry", str(data), "rn", "--values", "0.5,1.5"]
    assert main([*command, "--json", "--plot", str(plot)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["values"] == [0.5, 1.5]
    assert found["interval"][0] < found["mle"]["theta"]["rn"] < found["interval"][1]
    assert "95% interval" in plot.read_text()


def test_without_an_estimate_there_is_no_profile(sample):
    found = mn.profile(logit(), sample, "slope", method="mle:time_limit=1e-9")
    assert not found.success
    assert "time limit" in repr(found)

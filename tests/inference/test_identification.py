import numpy as np
import pytest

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

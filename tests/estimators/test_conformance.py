"""Every registered method on every formulation."""

import json
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.loading import formulations

FIXED_STEPS = {"pml", "two-stage-newton", "one-step-mle", "min-distance", "bbl"}
NOT_FOR_MAPPINGS = {"epl": "choice-specific values", "bbl": "present values"}
# The default design of this one is the paper's example of NPL's inconsistency.
ARGUMENTS = {
    "unstable_static_game": {"per_firm": True},
    "finite_buses": {"horizon": 5, "points": 6},
    "five_firm_entry": {"rn": 1},
    "burger_chains": {"stores": 3, "kinds": 10},
    "capital_investment": {"firms": 2, "levels": 6},
}
# The parameters of a law of motion, and those of later periods, need a panel.
PANELS = {"finite_buses": (40, 5), "quality_ladder": (4000, 5)}
# BBL takes the log-odds of the first stage at face value, and most buses' states show no renewal.
POOR_FIRST_STAGE = {("bbl", "bus_engine")}


@cache
def case(name):
    problem = mn.load(name, **ARGUMENTS.get(name, {}))
    sample = problem.simulate(*PANELS.get(name, [20_000]), seed=1)
    return problem.given(sample), sample, mn.estimate(problem, sample, "mle", starts=1)


@pytest.mark.parametrize("method", mn.METHODS)
@pytest.mark.parametrize("name", formulations())
def test_method_on_formulation(name, method):
    if method == "mpec-cyipopt" and not find_spec("cyipopt"):
        pytest.skip("cyipopt has no wheel for this Python")
    problem, sample, mle = case(name)
    counts = sample.counts.copy()
    result = mn.estimate(problem, sample, method, starts=1)

    json.dumps(result.to_dict(), allow_nan=False)
    assert np.array_equal(sample.counts, counts)
    assert (result.method, tuple(result.theta)) == (method, problem.names)
    if method in NOT_FOR_MAPPINGS and isinstance(problem.specification, mn.Mapping):
        assert result.status == "unsupported"
        assert NOT_FOR_MAPPINGS[method] in result.message
        return
    if method in FIXED_STEPS:
        assert result.status == "completed"
    else:
        assert result.status == "converged"
        assert np.abs(problem.psi(result.theta, result.ccp) - result.ccp).max() < 1e-7
        assert result.loglik == pytest.approx(result.pseudo_loglik, abs=1e-4)
    assert result.loglik <= mle.loglik + 1e-6
    if (method, name) in POOR_FIRST_STAGE:
        assert any("further from the maximum" in warning for warning in result.warnings)
        return
    for key, truth in problem.truth.items():
        assert abs(result.theta[key] - truth) < 4 * result.se[key]
        assert result.se[key] > 0.8 * mle.se[key]
    if result.target == "mle":
        assert result.theta == pytest.approx(mle.theta, abs=1e-5)

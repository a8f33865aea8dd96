"""Public data sets with a horizon or estimated transitions, against separate implementations."""

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn


@pytest.mark.parametrize("method", ["mle", "npl"])
def test_finite_buses(shared_data, method):
    problem = mn.load("finite_buses")
    columns = {"keep": "Y", "mileage": "Odo", "usage": "RouteUsage", "branded": "Branded"}
    sample = problem.read(shared_data / "finite_buses" / "busdata.csv", columns)
    result = mn.estimate(problem, sample, method)
    assert [*result.theta.values()] == pytest.approx([1.93782, -0.15097, 1.09334], abs=1e-4)
    assert result.loglik == pytest.approx(-8764.9950, abs=1e-4)


@pytest.mark.parametrize("method", ["mle", "npl", "nfxp", "mpec-casadi"])
def test_quality_ladder(shared_data, method):
    pytest.importorskip("rdata")
    problem = mn.load("quality_ladder")
    sample = problem.read(shared_data / "quality_ladder" / "df.rds", {"market": "i", "period": "t"})
    result = mn.estimate(problem, sample, method)
    assert [*result.theta.values()] == pytest.approx(
        [0.5273, 3.06515, 0.100013, 0.595537], abs=1e-4
    )
    assert result.loglik == pytest.approx(-74747.4332, abs=1e-4)


@pytest.mark.parametrize("method", ["mle", "mpec-casadi"])
@pytest.mark.parametrize(("groups", "loglik"), [([4], -3304.155), ([1, 2, 3, 4], -6055.250)])
def test_rusts_full_likelihood(shared_data, groups, loglik, method):
    table = pd.read_csv(shared_data / "bus_engines" / "buses_90_states.csv")
    problem = mn.load("bus_engine", joint=True)
    result = mn.estimate(problem, problem.read(table[table["group"].isin(groups)]), method)
    assert (result.status, result.loglik) == ("converged", pytest.approx(loglik, abs=1e-3))
    assert np.isfinite([*result.se.values()]).all()

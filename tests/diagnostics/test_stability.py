import dataclasses

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.diagnostics import stability
from mpec_npl.diagnostics.efficiency import neighbourhood
from mpec_npl.estimators.task import make_task


def test_the_sample_radius_is_that_of_the_differenced_npl_mapping():
    problem = mn.load("duopoly_entry")
    sample, space = problem.simulate(1000, seed=0), problem.space
    result = mn.estimate(problem, sample, "newton-npl")
    task = make_task(problem, sample, result.ccp)

    def mapping(change):
        ccp = result.ccp + space.expand(change)
        return space.pack(task.psi(task.best_theta(ccp), ccp))

    matrix = [(mapping(h) - mapping(-h)) / 2e-5 for h in 1e-5 * np.eye(space.dimension)]
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    assert stability.sample_radius(problem, sample, result) == pytest.approx(expected, abs=1e-5)
    lost = dataclasses.replace(result, theta=dict.fromkeys(result.theta, np.nan))
    assert np.isnan(stability.sample_radius(problem, sample, lost))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("five_firm_entry", {"firms": 4, "rn": 3}),
        ("three_firm_entry", {"rn": 4}),
        ("bus_engine", {}),
    ],
)
def test_the_large_model_path_gives_the_dense_answers(name, arguments, monkeypatch):
    problem = mn.load(name, **arguments)
    theta, ccp = problem.vector(), problem.equilibrium()
    near = neighbourhood(problem, theta, ccp)
    dense = stability.spectrum(near)
    monkeypatch.setattr(stability, "ALL_EIGENVALUES", 0)
    krylov = stability.spectrum(near)
    assert krylov[:5] == pytest.approx(dense[:5], abs=1e-5)
    assert len(krylov.psi) < len(dense.psi)

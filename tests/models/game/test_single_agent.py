import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.models.game import response
from mpec_npl.numerics import jacobian


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("spread", [0.1, 12])
@pytest.mark.parametrize("name", ["bus_engine", "finite_buses", "irreversible_investment"])
def test_the_solve_is_the_dense_one_near_and_far_from_a_best_response(
    name, spread, transposed, monkeypatch
):
    problem, random = mn.load(name), np.random.default_rng(0)
    space, theta = problem.space, problem.vector()
    ccp = problem.equilibrium() * np.exp(spread * random.uniform(size=space.shape))
    ccp, rows = space.normalise(ccp), random.standard_normal((2, space.dimension))
    plain = problem.model.respond(ccp).jacobian(theta)
    monkeypatch.setattr(response, "DIRECT_SOLVE", 0)
    monkeypatch.setattr(jacobian, "DIRECT_SOLVE", 0)
    monkeypatch.setattr(jacobian, "AFFORDABLE", 0)
    found = problem.model.respond(ccp).jacobian(theta).solve(rows, transposed)
    image = plain.apply_transposed(found) if transposed else plain.apply(found)
    assert found - image == pytest.approx(rows, abs=1e-8 * np.abs(found).max())

"""The search for equilibria, against published ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpec_npl as mn

# Pesendorfer and Schmidt-Dengler's equilibria: each firm's probabilities of being active, and ρ.
DUOPOLY = {
    1: ([[0.7326, 0.6135, 0.8002, 0.7515], [0.2757, 0.4204, 0.2228, 0.2938]], 0.823),
    2: ([[0.6153, 0.3123, 0.8309, 0.6060], [0.5281, 0.8398, 0.3031, 0.5776]], 1.467),
    3: ([[0.5756, 0.3045, 0.8423, 0.5948], [0.5756, 0.8423, 0.3045, 0.5948]], 1.493),
}
# Su's.
STATIC = [(0.0301, 0.7299), (0.6162, 0.2556), (0.7738, 0.1647)]


@pytest.mark.parametrize("seed", range(3))
def test_the_duopoly_has_five(seed):
    found = mn.load("duopoly_entry").equilibria(seed=seed)
    assert len(found) == 5
    for active, radius in DUOPOLY.values():
        for expected in (np.array(active), np.array(active)[::-1, [0, 2, 1, 3]]):
            (match,) = (e for e in found if np.abs(e.ccp[:, 1] - expected).max() < 1e-4)
            assert match.rho_psi == pytest.approx(radius, abs=1e-3)
            assert match.stable == (radius < 1)


def test_the_static_game_has_three():
    found = mn.load("static_entry").equilibria()
    assert_allclose([e.ccp[:, 1, 0] for e in found], STATIC, atol=1e-4)
    assert [e.stable for e in found] == [True, False, True]
    for equilibrium in found:
        p = equilibrium.ccp[:, 1, 0]
        slopes = 16 * np.array([0.52, 0.22]) * p * (1 - p)
        assert equilibrium.rho_psi == pytest.approx(np.sqrt(slopes.prod()))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_formulations_play_the_equilibrium_asked_for(number):
    duopoly = mn.load("duopoly_entry", equilibrium=number).equilibrium()
    assert_allclose(duopoly[:, 1], DUOPOLY[number][0], atol=1e-4)
    static = mn.load("static_entry", equilibrium=number).equilibrium()
    assert_allclose(static[:, 1, 0], STATIC[number - 1], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "rn", "radius"),
    [
        ("three_firm_entry", 1, 0.3365),
        ("three_firm_entry", 6, 1.4788),
        ("five_firm_entry", 2, 0.9237),
        ("five_firm_entry", 4, 1.6748),
    ],
)
def test_the_entry_games_radii(name, rn, radius):
    (found,) = mn.load(name, rn=rn).equilibria(starts=1)
    assert found.rho_psi == pytest.approx(radius, abs=2e-4)


def test_a_dynamic_program_has_one():
    (found,) = mn.load("bus_engine").equilibria(starts=10)
    assert found.rho_psi < 1e-6


def test_a_mapping_with_no_fixed_point_says_so():
    def psi(theta, ccp, x):
        p = mn.math.if_positive(ccp[:, 1] - theta["b"], 0.2, 0.8)
        return np.stack([1 - p, p], axis=1)

    problem = mn.Problem(mn.Mapping(psi), [mn.Parameter("b", 0.5)])
    assert problem.equilibria(starts=5) == []
    with pytest.raises(mn.InputError, match="No equilibrium"):
        problem.simulate(10, seed=0)

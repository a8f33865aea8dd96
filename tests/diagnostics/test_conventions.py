import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.diagnostics.conventions import ccp_hint, players_first, theta_by_name, theta_hint

NAMES, THETA = ["fc", "rs", "rn"], np.array([0.13, 1e-7, 0.137])


@pytest.mark.parametrize(
    "given", [THETA, THETA[:, None], [*THETA], pd.Series(THETA), pd.Series(THETA, NAMES)[::-1]]
)
def test_a_vector_is_in_the_printed_order(given):
    assert theta_by_name(NAMES, given) == dict(zip(NAMES, THETA, strict=True))


def test_a_vector_of_another_length_is_refused():
    with pytest.raises(mn.InputError, match="3 numbers in the order fc, rs, rn"):
        theta_by_name(NAMES, [1, 2])


@pytest.mark.parametrize(
    ("claimed", "hint"),
    [
        (THETA * [-1, 1, 1], "The sign of fc seems flipped"),
        (THETA[[1, 2, 0]], "in the order rs, rn, fc, not fc, rs, rn."),
        (THETA[[1, 2, 0]] * [1, -1, 1], "not fc, rs, rn. The sign of rn"),
    ],
)
def test_signs_and_order_are_pointed_out(claimed, hint):
    assert hint in theta_hint(NAMES, claimed, THETA, 1e-3 * THETA)


def test_an_estimate_that_is_just_wrong_gets_no_hint():
    assert theta_hint(NAMES, THETA * [-1, 2, 1], THETA, 1e-3 * THETA) == ""


@pytest.mark.parametrize("name", ["three_firm_entry", "five_firm_entry"])
def test_ccps_of_another_convention(name):
    problem = mn.load(name)
    space, ccp = problem.space, problem.equilibrium()
    for table in (ccp[:, 1].T, ccp.reshape(-1, space.size).T, ccp[:, 1], ccp):
        assert space.read_ccp(players_first(space, table), "ccp") == pytest.approx(ccp)
    by_columns = ccp.reshape(*ccp.shape[:2], *space.grid_shape).reshape(ccp.shape, order="F")
    assert "lagged2, lagged1, size, the last fastest" in ccp_hint(space, by_columns, ccp)
    assert "actions are in reverse" in ccp_hint(space, ccp[:, ::-1], ccp)
    assert "players are in the order 2, 3" in ccp_hint(space, np.roll(ccp, -1, axis=0), ccp)
    assert ccp_hint(space, ccp, ccp) == ccp_hint(space, space.uniform(), ccp) == ""

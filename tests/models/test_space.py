import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpec_npl.errors import InputError
from mpec_npl.models.game.axes import Axes
from mpec_npl.models.space import ChoiceSpace


@given(st.integers(1, 3), st.integers(2, 4), st.booleans(), st.integers(0, 1000))
def test_free_coordinates(players, actions, restricted, seed):
    rng, space = np.random.default_rng(seed), ChoiceSpace({"s": range(5)}, players, actions)
    if restricted:
        available = rng.random(space.shape) < 0.5
        available[:, -1] |= ~available.any(axis=1)
        available[..., 0] = True
        space.restrict(available)
    ccp = space.normalise(rng.uniform(0.1, 1, space.shape))
    assert space.dimension == space.available.sum() - players * 5
    assert_allclose(space.unpack(space.pack(ccp)), ccp, atol=1e-15)
    change, weights = rng.normal(size=space.dimension), rng.normal(size=space.shape)
    assert_allclose(np.vdot(space.expand(change), weights), change @ space.pull(weights))


def test_the_last_variable_moves_fastest():
    space = ChoiceSpace({"a": [1, 2], "b": [0.5, 1.5, 2.5]}, 1, 2)
    assert space.describe(4) == "a = 2, b = 1.5"


def test_narrow_grids_are_widened():
    space = ChoiceSpace({"a": np.array([100, 127], dtype=np.int8)}, np.int64(1), np.int64(2))
    assert (space.columns["a"] ** 2).tolist() == [10_000, 16_129]


def test_the_order_of_a_narrow_grid_does_not_wrap_around():
    assert ChoiceSpace({"a": np.int8([-100, 100])}, 1, 2).size == 2
    with pytest.raises(InputError, match="increasing order"):
        ChoiceSpace({"a": np.uint8([3, 1])}, 1, 2)


def test_spaces_with_other_actions_do_not_match():
    assert ChoiceSpace({}, 1, 2).matches(ChoiceSpace({}, 1, [0.0, 1.0]))
    assert not ChoiceSpace({}, 1, 2).matches(ChoiceSpace({}, 1, [1, 2]))


def test_too_many_state_variables_are_named_as_the_cause():
    with pytest.raises(InputError, match=r"state variables plus players .* 32, not 33"):
        Axes(ChoiceSpace({f"x{k}": [0] for k in range(32)}, 1, 2))

import numpy as np
import pytest
from scipy import stats

import mpec_npl as mn
from tests.models.games import RandomGame


def assert_drawn_from(counts, probabilities):
    """Pearson's test that each row of counts is multinomial."""
    expected = counts.sum(axis=-1, keepdims=True) * probabilities
    possible = expected > 0
    assert not counts[~possible].any()
    statistic = ((counts - expected)[possible] ** 2 / expected[possible]).sum()
    assert stats.chi2.sf(statistic, possible.sum() - possible.any(axis=-1).sum()) > 1e-4


def test_an_unstable_equilibrium_keeps_its_frequencies_and_its_distribution():
    problem = mn.load("duopoly_entry", equilibrium=2)
    ccp, sample = problem.equilibrium(), problem.simulate(20_000, 10, seed=0)
    assert_drawn_from(sample.counts.swapaxes(1, 2), ccp.swapaxes(1, 2))
    chain = np.einsum("as,bs->sab", *ccp).reshape(4, 4)
    for states in sample.state.reshape(-1, 10).T[[0, -1]]:
        assert_drawn_from(np.bincount(states), np.linalg.matrix_power(chain, 500)[0])
    frame = sample.to_frame()
    before = frame.groupby("market").shift().dropna()
    for i in "12":
        assert (frame.loc[before.index, f"lagged{i}"] == before[f"active{i}"]).all()


@pytest.mark.parametrize("law", ["rules", "sparse"])
def test_states_follow_the_law_of_motion(law):
    game = RandomGame(actions=3, restricted=True, law=law)
    problem = game.problem()
    sample = problem.simulate(50_000, 2, seed=0)
    assert_drawn_from(sample.counts.swapaxes(1, 2), problem.equilibrium().swapaxes(1, 2))
    moves, profile = np.zeros((6, 9, 6)), 3 * sample.action[0] + sample.action[1]
    np.add.at(moves, (sample.state[::2], profile[::2], sample.state[1::2]), 1)
    law = [[game.next_state(s, a) for a in game.profiles] for s in range(6)]
    assert_drawn_from(moves, np.array(law))


def test_any_equilibrium_of_the_search_can_be_simulated():
    problem = mn.load("static_entry")
    for equilibrium in problem.equilibria():
        sample = problem.simulate(10_000, seed=0, equilibrium=equilibrium)
        assert_drawn_from(sample.counts[..., 0], equilibrium.ccp[..., 0])


def test_the_seed_decides_the_sample():
    first, again, other = (
        mn.load("three_firm_entry").simulate(50, 3, seed=seed).to_frame()
        for seed in (1, np.random.SeedSequence(1), 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_the_table_holds_values_rather_than_indices():
    frame = mn.load("price_competition").simulate(200, seed=0).to_frame()
    assert list(frame) == ["market", "period", "quality1", "quality2", "price1", "price2"]
    assert set(frame["price1"]) == {4, 5, 6}
    assert set(frame["quality2"]) == {2, 2.5, 3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"markets": 0}, "markets must be between"),
        ({"markets": 1e3}, "markets must be a whole number"),
        ({"periods": -1}, "periods must be between"),
        ({"markets": 10**7, "periods": 10**3}, "markets × periods"),
        ({"seed": -1}, "seed must be between"),
        ({"seed": None}, "seed must be a whole number"),
        ({"equilibrium": 2}, "equilibrium must have shape"),
    ],
)
def test_bad_requests(changes, message):
    with pytest.raises(mn.InputError, match=message):
        mn.load("static_entry").simulate(**{"markets": 10, "seed": 0} | changes)

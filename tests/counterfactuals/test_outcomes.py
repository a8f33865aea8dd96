from itertools import product

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.counterfactuals.outcomes import stationary_outcomes


def outcomes_of(problem):
    return stationary_outcomes(problem, problem.vector(), problem.equilibrium())


def test_market_statistics_are_the_published_ones():
    # Aguirregabiria and Marcoux (2019), Table 1, "very stable". They simulate 50,000 markets, which
    # leaves a standard error of 0.0075 in the first figure, and less in the others.
    published = [2.7652, 1.6622, 0.7070, 0.6917, 0.6933, 0.4600, -0.1743]
    published += [0.4993, 0.5222, 0.5536, 0.5797, 0.6103]
    found = list(outcomes_of(mn.load("five_firm_entry", rn=1)).values())
    assert found[:12] == pytest.approx(published, abs=0.015)


def test_market_statistics_equal_a_sum_over_all_action_profiles():
    problem = mn.load("three_firm_entry", rn=4)
    ccp = problem.equilibrium()
    shares = problem.model.distribution(problem.vector(), ccp)
    lagged = np.transpose([problem.space.columns[f"lagged{i}"] for i in (1, 2, 3)])
    rows, weights = [], []
    for state, profile in product(range(24), product([0, 1], repeat=3)):
        now, before = np.array(profile), lagged[state]
        entries, exits = (now > before).sum(), (now < before).sum()
        rows.append(
            [now.sum(), before.sum(), entries, exits, entries + exits - abs(entries - exits)]
        )
        weights.append(shares[state] * ccp[range(3), now, state].prod())
    mean, c = np.average(rows, 0, weights), np.cov(np.transpose(rows), aweights=weights, ddof=0)
    correlation = c[2, 3] / np.sqrt(c[2, 2] * c[3, 3])
    expected = [mean[0], c[0, 0] ** 0.5, c[0, 1] / c[1, 1], *mean[2:], correlation]
    assert list(outcomes_of(problem).values())[:7] == pytest.approx(expected, abs=1e-12)


def test_other_models_get_choice_shares_and_mean_states():
    assert outcomes_of(mn.load("static_entry")) == pytest.approx(
        {"P(active1=1)": 0.0301, "P(active2=1)": 0.7299, "mean(xa)": 0.52, "mean(xb)": 0.22},
        abs=1e-4,
    )
    assert sum(outcomes_of(mn.load("stationary_distribution")).values()) == pytest.approx(1)


def test_exchangeable_firms_share_the_outcomes_of_the_full_game():
    full, pooled = (
        mn.counterfactual(
            mn.load("capital_investment", firms=2, levels=3, symmetric=symmetric), {"cost": 1.0}
        ).outcomes
        for symmetric in (False, True)
    )
    assert list(pooled) == ["P(invest=1)", "mean(capital)", "value"]
    for name, own in zip(pooled, ["P(invest1=1)", "mean(capital1)", "value1"], strict=True):
        assert pooled[name]["after"] == pytest.approx(full[own]["after"])

"""Many kinds of market, of which a few are near a fold."""

import numpy as np
import pytest

import mpec_npl as mn
from mpec_npl.estimators import restoration


def test_restored_blocks_lead_to_the_maximum_that_plain_steps_find(monkeypatch):
    problem = mn.load("burger_chains", stores=7, kinds=30)
    sample = problem.simulate(600, 5, seed=1)
    monkeypatch.setattr(restoration, "_MOST_RESTORATIONS", 0)
    plain = mn.estimate(problem, sample, starts=1, se=None)

    # Make three blocks look untrustworthy at the first two steps.
    restored, lengths = [], restoration.Chart.trusted_lengths
    respond = restoration.best_responses

    def distrustful(chart, change):
        found = lengths(chart, change)
        return np.where((np.arange(len(found)) < 3) & (len(restored) < 2), 0.01, found)

    monkeypatch.setattr(restoration, "_MOST_RESTORATIONS", 12)
    monkeypatch.setattr(restoration.Chart, "trusted_lengths", distrustful)
    monkeypatch.setattr(restoration, "best_responses", lambda *a: restored.append(1) or respond(*a))
    result = mn.estimate(problem, sample, starts=1, se=None)
    assert len(restored) >= 2
    assert result.status == plain.status == "converged"
    assert result.theta == pytest.approx(plain.theta, abs=1e-6)


def test_best_responses_move_only_the_blocks_that_are_named():
    problem = mn.load("burger_chains", kinds=60)
    model, theta = problem.model, problem.vector()
    ccp, flagged = model.space.uniform(), np.arange(60) % 40 == 1
    inside = flagged[model.space.blocks.label]
    found = model.psi_within(theta, ccp, flagged)
    assert np.allclose(found[..., inside], problem.psi(problem.truth, ccp)[..., inside])
    assert np.array_equal(found[..., ~inside], ccp[..., ~inside])

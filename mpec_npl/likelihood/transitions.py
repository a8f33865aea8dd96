"""The full likelihood, of the choices and of the moves whose probabilities depend on θ.

    ℓ = ℓ_choices(θ, ln P) + Σ_moves n · ln Pr(x′ | x, a; θ)

The moves are further observations, after those of the choices. Moves whose probabilities have no
parameters would add a constant, and are left out.
"""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.data.readers.periods import follows
from mpec_npl.data.sample import Sample
from mpec_npl.likelihood.base import Contributions, Likelihood, log
from mpec_npl.models.arrivals import Arrivals, Outcomes
from mpec_npl.models.interface import Model, Response
from mpec_npl.models.program import Program, Term
from mpec_npl.numerics.ascent import Expansion, Objective


def arrivals(sample: Sample) -> Arrivals:
    """How each row of a sample came to its state."""
    frame, usable = sample.panel.frame, sample.panel.usable
    whole = {str(name): frame[name].to_numpy() for name in frame}
    columns = {name: column[usable] for name, column in whole.items()}
    seen = follows(sample.market, columns["period"])
    before = np.where(seen, np.roll(sample.state, 1), -1)
    # A row that only gave the next its lagged actions still shows where a move began.
    begun = seen | ~np.roll(usable, 1)[usable]
    earlier = {
        name: np.where(begun, np.roll(whole[name], 1)[usable], np.nan)
        for name in sample.space.states
        if name in whole
    }
    return Arrivals(sample.state, before, np.roll(sample.action, 1, axis=1), columns, earlier)


def with_moves(choices: Likelihood, model: Model, sample: Sample) -> Likelihood:
    """The likelihood of a sample's choices, with that of its moves if they depend on θ."""
    if not model.explains_moves:
        return choices
    outcomes, rows = model.outcomes(arrivals(sample)), np.arange(len(sample.market))
    markets = sparse.csr_array((np.ones(len(rows)), (rows, sample.market)))
    return Transitions(choices, outcomes, outcomes.rows @ markets)


def with_expected_moves(choices: Likelihood, model: Model, theta: Array, ccp: Array) -> Likelihood:
    """The expected likelihood of one choice, with that of the move after it."""
    if not model.explains_moves:
        return choices
    players, actions, size = ccp.shape
    profiles = np.array(list(itertools.product(range(actions), repeat=players))).T
    state, action = np.arange(size).repeat(profiles.shape[1]), np.tile(profiles, size)
    shares = model.distribution(theta, ccp)[state]
    shares *= ccp[np.arange(players)[:, None], action, state].prod(axis=0)
    moves = sparse.coo_array(sparse.diags_array(shares) @ model.moves(state, action, theta))
    outcomes = model.outcomes(Arrivals(moves.col, state[moves.row], action[:, moves.row], {}, {}))
    return Transitions(choices, outcomes, sparse.csr_array(outcomes.rows @ moves.data[:, None]))


class Transitions(Likelihood):
    """`choices` and m distinct moves. `by_market`, sparse (m, markets), counts them."""

    def __init__(self, choices: Likelihood, outcomes: Outcomes, by_market: Any) -> None:
        self.counts, self.latent, self._choices = choices.counts, choices.latent, choices
        self._outcomes, self._by_market = outcomes, by_market
        self._observed = by_market.sum(axis=1)
        self._program: Program | None = None

    def _moves(self, theta: Array) -> "_Moves":
        return _Moves(self._outcomes, self._observed, theta)

    def at(self, theta: Array, log_ccp: Array) -> Contributions:
        return _Both(self._choices.at(theta, log_ccp), self._moves(theta))

    def expand(self, response: Response, theta: Array) -> Expansion:
        return self._added(self._choices.expand(response, theta), theta)

    def guesses(self) -> list[Array]:
        return self._choices.guesses()

    def guide(self, theta: Array, ccp: Array) -> Objective | None:
        guide = self._choices.guide(theta, ccp)
        return guide and (lambda theta: self._added(guide(theta), theta))

    def _added(self, choices: Expansion, theta: Array) -> Expansion:
        (value, gradient, curvature), moves = choices, self._moves(theta)
        return Expansion(
            value + moves.value,
            gradient + moves.scores @ moves.observed,
            curvature + moves.curvature,
        )

    def by_market(self, rows: Array) -> Array:
        choices, moves = np.split(rows, [rows.shape[1] - len(self._observed)], axis=1)
        totals: Array = self._choices.by_market(choices) + moves @ self._by_market
        return totals

    def holding(self, theta: Array, ccp: Array) -> Likelihood:
        held = self._choices.holding(theta, ccp)
        return self if held is self._choices else Transitions(held, self._outcomes, self._by_market)

    def program(self, model: Model) -> Program:
        import casadi

        if self._program is None:
            program, (chances, matrix, _) = self._choices.program(model), self._outcomes
            theta = casadi.SX.sym("theta", program.variables["theta"].size)
            probabilities = casadi.DM(sparse.csc_matrix(matrix)) @ chances.function(theta)
            value = casadi.dot(casadi.DM(self._observed), casadi.log(probabilities + 1e-300))
            function = casadi.Function("moves", [theta, casadi.SX.sym("none", 0)], [value])
            where = program.variables["theta"][None]
            term = Term(function, where, np.empty((1, 0)), np.zeros((1, 1), dtype=int))
            self._program = replace(program, loglik=[*program.loglik, term])
        return self._program

    @property
    def data(self) -> Array:
        return self._choices.data


class _Moves:
    """The moves' log-likelihood at one θ."""

    def __init__(self, outcomes: Outcomes, observed: Array, theta: Array) -> None:
        self._outcomes, self._theta, self.observed = outcomes, theta, observed
        probabilities = outcomes.matrix @ outcomes.chances.values(theta)
        self.value = float(observed @ log(probabilities))
        self._inverse = 1 / np.maximum(probabilities, 1e-100)

    @cached_property
    def scores(self) -> Array:
        """∂ ln Pr / ∂θ, (K, m)."""
        chances, matrix, _ = self._outcomes
        scores: Array = chances.slopes(self._theta) @ matrix.T * self._inverse
        return scores

    @cached_property
    def curvature(self) -> Array:
        """Minus the Hessian, (K, K)."""
        chances, matrix, _ = self._outcomes
        bend = chances.curvatures(self._theta) @ (self.observed * self._inverse @ matrix)
        curvature: Array = (self.scores * self.observed) @ self.scores.T - bend
        return curvature


class _Both(Contributions):
    def __init__(self, choices: Contributions, moves: _Moves) -> None:
        self._choices, self._moves, self._split = choices, moves, len(choices.observed)
        self.value = choices.value + moves.value
        self.observed = np.concatenate([choices.observed, moves.observed])

    @cached_property
    def expected(self) -> Array:
        return np.concatenate([self._choices.expected, self._moves.observed])

    def scores(self, d_theta: Array, d_log_ccp: Array) -> Array:
        return np.hstack([self._choices.scores(d_theta, d_log_ccp), d_theta @ self._moves.scores])

    def pull(self, weights: Array) -> tuple[Array, Array]:
        on_theta, on_log_ccp = self._choices.pull(weights[..., : self._split])
        return on_theta + weights[..., self._split :] @ self._moves.scores.T, on_log_ccp

    def curvature(self, d_theta: Array, d_log_ccp: Array) -> Array:
        own: Array = d_theta @ self._moves.curvature @ d_theta.T
        return own + self._choices.curvature(d_theta, d_log_ccp)

    def pull_held(self, weights: Array) -> Array | float:
        return self._choices.pull_held(weights[..., : self._split])

"""The likelihood of markets whose type is not seen (Aguirregabiria and Mira 2007, §3.5).

    c_mh = ln π_h + ln p*(x₁m | P_h) + Σ counts_m · ln P_h,      ℓ_m = ln Σ_h exp c_mh

An observation is a market's history. Its score is the mean of dc_mh under the posterior
w_mh = exp(c_mh − ℓ_m). The term in p* is there if first states are stationary, and NPL holds it at
the last P.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.likelihood.base import Contributions, Likelihood, log
from mpec_npl.likelihood.classification import classifications
from mpec_npl.likelihood.histories import Histories
from mpec_npl.likelihood.mixture_program import mixture_program
from mpec_npl.likelihood.stationary import Chain, Stationary, times
from mpec_npl.models.interface import Model, Response
from mpec_npl.models.program import Program
from mpec_npl.models.types.model import TypedModel
from mpec_npl.models.types.shares import covariance, softmax
from mpec_npl.numerics.ascent import Expansion, Objective

_LATENT = (
    "It needs a consistent first stage, and frequencies mix the unobserved types. Give each type's "
    "CCPs as the first stage, or iterate to convergence."
)


class Mixture(Likelihood):
    """`counts` divides the choices among the types by a first guess, which sets starts apart."""

    def __init__(self, model: TypedModel, histories: Histories) -> None:
        self.model, self.histories = model, histories
        self.traits = model.traits[:, histories.first]
        self.latent = _LATENT if model.space.types > 1 else None
        self.chain: Chain | None = None
        self.held: Stationary | None = None
        if model.initial == "stationary":
            self.chain = model.prepared("chain", lambda: Chain(model.base))
            if not (recurs := self.chain.recurrent[histories.first]).all():
                state = model.space.observed.describe(histories.first[recurs.argmin()])
                raise InputError(
                    f"A market begins at {state}, which never occurs in the long run. So first "
                    "states are not stationary: use initial=logit, or initial=none."
                )
        self.counts = next(self._guesses())
        self._program: list[Program] = []

    def by_type(self, table: Array) -> Array:
        """(..., N, A, S) to (H, ..., N·A·S₀)."""
        parts = self.model.space.split(table)
        return parts.reshape(*parts.shape[:-3], -1)

    def whole(self, parts: Array) -> Array:
        """The inverse of `by_type`."""
        space = self.model.space
        return space.join(parts.reshape(*parts.shape[:-1], *space.observed.shape))

    def divided(self, posteriors: Array) -> Array:
        """Each type's counts, (N, A, S), if the histories have these chances of it, (H, n)."""
        return self.whole(times(self.histories.transposed, posteriors * self.histories.weights))

    def _guesses(self) -> Iterator[Array]:
        contrast = self.model.prepared("contrast", self.model.contrast)
        return map(self.divided, classifications(self.histories, contrast, self.model.space.types))

    def guesses(self) -> list[Array]:
        return list(self._guesses())[1:] if self.latent else []

    def at(self, theta: Array, log_ccp: Array) -> "MixtureContributions":
        return MixtureContributions(self, theta, log_ccp)

    def holding(self, theta: Array, ccp: Array) -> "Mixture":
        if self.chain is None:
            return self
        pseudo = copy.copy(self)
        pseudo.held = Stationary(self.chain, self.by_type(log(ccp)))
        return pseudo

    def expand(self, response: Response, theta: Array) -> Expansion:
        tangent, psi = response.tangent(theta), response.ccp(theta)
        terms, identity = self.at(theta, log(psi)), np.eye(len(theta))
        choices = response.likelihood(theta, terms.weights)
        return Expansion(
            terms.value,
            choices.gradient + terms.prior.pull(terms.markets[:, None])[0],
            choices.curvature + terms.curvature(identity, self.model.space.scores(tangent, psi)),
        )

    def guide(self, theta: Array, ccp: Array) -> Objective:
        """EM's criterion: the likelihood had the types been seen, with the posteriors of P."""
        terms, response = self.at(theta, log(ccp)), self.model.respond(ccp)
        markets, counts = terms.markets, self.divided(terms.posteriors)

        def expansion(theta: Array) -> Expansion:
            choices, prior = (
                response.likelihood(theta, counts),
                self.model.prior(theta, self.traits),
            )
            return Expansion(
                choices.value + float(np.vdot(markets, prior.logs)) if prior.valid else -np.inf,
                choices.gradient + prior.pull(markets[:, None])[0],
                choices.curvature + prior.curvature(markets, np.eye(len(theta))),
            )

        return expansion

    def by_market(self, rows: Array) -> Array:
        return rows[:, self.histories.of_market]

    def program(self, model: Model) -> Program:
        if not self._program:
            self._program.append(mixture_program(self.model, self.histories, self.chain))
        return self._program[0]


class MixtureContributions(Contributions):
    """`posteriors` is w, (H, n), and `markets` the expected markets of each type and history."""

    def __init__(self, mixture: Mixture, theta: Array, log_ccp: Array) -> None:
        self._mixture, self._histories = mixture, mixture.histories
        logs = mixture.by_type(log_ccp)
        self.prior = mixture.model.prior(theta, mixture.traits)
        joint = self.prior.logs + times(self._histories.counts, logs)
        self._moving = None
        if mixture.chain and not mixture.held:
            self._moving = Stationary(mixture.chain, logs)
        if stationary := mixture.held or self._moving:
            joint += np.log(stationary.shares)[:, self._histories.first]
        self.posteriors, total = softmax(joint)
        self.observed = self._histories.weights
        self.markets = self.posteriors * self.observed
        self.value = float(self.observed @ total) if self.prior.valid else -np.inf

    def _changes(self, d_theta: Array, d_logs: Array) -> Array:
        """dc, (H, m, n)."""
        changes = self.prior.scores(d_theta) + times(self._histories.counts, d_logs)
        if self._moving:
            changes += self._moving.scores(d_logs)[..., self._histories.first]
        return changes

    def scores(self, d_theta: Array, d_log_ccp: Array) -> Array:
        changes = self._changes(d_theta, self._mixture.by_type(d_log_ccp))
        scores: Array = np.einsum("hn,hmn->mn", self.posteriors, changes)
        return scores

    def _by_first_state(self, weights: Array) -> Array:
        """(..., n) to (..., S₀)."""
        first, size = self._histories.first, self._mixture.model.space.observed.size
        rows = [np.bincount(first, row, size) for row in weights.reshape(-1, len(first))]
        return np.reshape(rows, (*weights.shape[:-1], size))

    def _divide(self, weights: Array) -> Array:
        return np.multiply(self.posteriors[:, None], weights.reshape(-1, len(self.observed)))

    def _table(self, parts: Array, weights: Array) -> Array:
        return self._mixture.whole(parts.reshape(len(parts), *weights.shape[:-1], -1))

    def pull(self, weights: Array) -> tuple[Array, Array]:
        divided = self._divide(weights)
        on_logs = times(self._histories.transposed, divided)
        if self._moving:
            on_logs += self._moving.pull(self._by_first_state(divided))
        on_theta = self.prior.pull(divided).reshape(*weights.shape[:-1], -1)
        return on_theta, self._table(on_logs, weights)

    @cached_property
    def weights(self) -> Array:
        return (
            self.pull(self.observed)[1] if self._moving else self._mixture.divided(self.posteriors)
        )

    def pull_held(self, weights: Array) -> Array | float:
        if (held := self._mixture.held) is None:
            return 0.0
        return self._table(held.pull(self._by_first_state(self._divide(weights))), weights)

    def curvature(self, d_theta: Array, d_log_ccp: Array) -> Array:
        d_logs = self._mixture.by_type(d_log_ccp)
        missing = covariance(self.posteriors, self._changes(d_theta, d_logs), self.observed)
        total: Array = self.prior.curvature(self.markets, d_theta) - missing
        if self._moving:
            total += self._moving.curvature(self._by_first_state(self.markets), d_logs)
        return total

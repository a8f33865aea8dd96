"""First-stage CCPs, and the further starts of a multistart."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import unknown
from mpec_npl.models.equilibrium import random_ccps
from mpec_npl.models.interface import Model
from mpec_npl.models.shocks import Choice, Logit
from mpec_npl.models.space import ChoiceSpace

KINDS = ("smoothed", "frequency", "logit")
DEFAULT = KINDS[0]

# "smoothed" gives the logit the weight of this many observations in each state.
_PRIOR_OBSERVATIONS = 10.0
# A weak ridge keeps the logit finite where the data separate.
_RIDGE = 0.02
# Beyond this many regressors, the logit leaves out products of different variables.
_MOST_REGRESSORS = 12


class FirstStage:
    """P̂ = weight · frequencies + (1 − weight) · prior, state by state.

    "frequency" has weight one, clipped to [1e-10, 1 − 1e-10], and counts an unseen state as one in
    which the first action is taken, as the papers do. "logit" has weight zero on a logit in the
    state variables, the covariates and their squares. "smoothed" mixes the two, and is consistent.
    A user's array is a prior with weight zero.
    """

    def __init__(self, model: Model, counts: Array, kind: Any) -> None:
        space = self._space = model.space
        visits = counts.sum(axis=1, keepdims=True)
        self._weight = np.zeros_like(visits)
        self._logit: _PooledLogit | None = None
        self.kind = kind if isinstance(kind, str) else "given"
        if not isinstance(kind, str):
            prior = space.read_ccp(kind, "The first stage")
        elif kind == "frequency":
            prior, self._weight = space.reference.astype(float), (visits > 0).astype(float)
        elif kind in KINDS:
            self._logit = _PooledLogit(space, state_basis(model), counts)
            prior = self._logit.choice.ccp
            if kind == "smoothed":
                self._weight = visits / (visits + _PRIOR_OBSERVATIONS) * _well_seen(space, visits)
        else:
            raise unknown("first stage", kind, KINDS)
        self._share = self._weight / np.where(visits > 0, visits, 1)
        self.ccp = space.clip(self._share * counts + (1 - self._weight) * prior)

    def influence(self, weights: Array, ccp: Array) -> Array:
        """Each observed choice's effect on weights′ P̂, at true CCPs: (K, L) to (K, N, A, S)."""
        table = np.zeros((len(weights), *self._space.shape))
        table[:, self._space.free] = weights
        effect = table * self._share
        if self._logit:
            effect[:, :, 1:] += self._logit.influence(table * (1 - self._weight))
        centred: Array = effect - (effect * ccp).sum(axis=2, keepdims=True)
        return centred

    def starts(self, seed: int) -> Iterator[Array]:
        """P̂, then by turns a perturbation of it and CCPs drawn without regard to the data."""
        yield self.ccp
        space, rng = self._space, np.random.default_rng(seed)
        anywhere = random_ccps(space, rng)
        while True:
            noise = rng.standard_normal(space.shape)
            yield space.normalise(space.clip(self.ccp, 1e-4) * np.exp(0.2 * noise))
            yield next(anywhere)


def _well_seen(space: ChoiceSpace, visits: Array) -> Array | bool:
    """Whether each state's kind of market has observations enough for frequencies of its own.

    With continuous covariates a larger sample has more kinds, and never more visits to a state.
    Noise in the frequencies would then stay, and bias a two-step estimate.
    """
    if len(space.kinds) == 1:
        return True
    by_kind = visits[0].reshape(len(space.kinds), -1)
    enough: Array = by_kind.mean(axis=1) >= _PRIOR_OBSERVATIONS
    return enough.repeat(by_kind.shape[1])


def state_basis(model: Model) -> Array:
    """The logit's regressors, (B, S): a quadratic in the state variables and the covariates."""
    basis: Array = model.prepared("first-stage basis", lambda: _basis(model.space))
    return basis


def _basis(space: ChoiceSpace) -> Array:
    """Linearly independent regressors of unit mean square, (B, S)."""
    varying = [(x - x.mean()) / x.std() for x in space.columns.values() if x.std() > 0]
    products = [x * y for x, y in combinations_with_replacement(varying, 2)]
    if len(varying) + len(products) > _MOST_REGRESSORS:
        products = [x * x for x in varying]
    _, sizes, rows = np.linalg.svd([np.ones(space.size), *varying, *products], full_matrices=False)
    basis: Array = rows[sizes > 1e-8 * sizes[0]] * np.sqrt(space.size)
    return basis


class _PooledLogit:
    """One multinomial logit in `basis` for each player, fitted to the states that were visited."""

    def __init__(self, space: ChoiceSpace, basis: Array, counts: Array) -> None:
        seen = counts.any(axis=(0, 1))
        self._basis, self._regressors, self._counts = basis, basis[:, seen], counts[..., seen]
        self._available = None if space.complete else space.available[..., seen]
        beta, self._fitted = self._fit()
        self.choice = Logit().choose(beta @ basis, None if space.complete else space.available)

    def _evaluate(self, beta: Array) -> tuple[Choice, float]:
        choice = Logit().choose(beta @ self._regressors, self._available)
        value = np.vdot(self._counts, choice.log_ccp) - _RIDGE / 2 * np.vdot(beta, beta)
        return choice, float(value)

    def _solve(self, choice: Choice, right: Array) -> Array:
        """The inverse of the information times `right`, (..., N, A − 1, B)."""
        slope = choice.slope * self._counts.sum(axis=1)[:, None, None]
        blocks = (slope[:, :, :, None] * self._regressors) @ self._regressors.T
        size = blocks.shape[1] * len(self._basis)
        information = blocks.swapaxes(2, 3).reshape(-1, size, size) + _RIDGE * np.eye(size)
        solved = np.linalg.solve(information, right.reshape(*right.shape[:-2], size, 1))
        return solved.reshape(right.shape)

    def _fit(self) -> tuple[Array, Choice]:
        """Newton's method with halved steps."""
        players, actions, _ = self._counts.shape
        beta = np.zeros((players, actions - 1, len(self._basis)))
        choice, value = self._evaluate(beta)
        for _ in range(100):
            gradient = choice.gradient(self._counts) @ self._regressors.T - _RIDGE * beta
            step = self._solve(choice, gradient)
            gain, before = np.vdot(gradient, step), value
            for _ in range(30):
                choice, value = self._evaluate(beta + step)
                if value >= before - 1e-12 * abs(before):
                    break
                step /= 2
            beta += step
            if gain < 1e-2:
                break
        return beta, choice

    def influence(self, weights: Array) -> Array:
        """Each choice's effect on Σ weights · P, uncentred: (K, N, A, S) to (K, N, A − 1, S)."""
        moved = np.einsum("knas,nabs->knbs", weights * self.choice.ccp, self.choice.score)
        effect: Array = self._solve(self._fitted, moved @ self._basis.T) @ self._basis
        return effect

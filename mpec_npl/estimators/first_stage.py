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
    state variables and their squares. "smoothed" mixes the two, and is consistent. A user's array
    is a prior with weight zero.
    """

    def __init__(self, model: Model, counts: Array, kind: Any) -> None:
        space = self._space = model.space
        self._visits = visits = counts.sum(axis=1, keepdims=True)
        self._weight = np.zeros_like(visits)
        self._logit: tuple[Array, Choice] | None = None
        self.kind = kind if isinstance(kind, str) else "given"
        if not isinstance(kind, str):
            prior = space.read_ccp(kind, "The first stage")
        elif kind == "frequency":
            prior, self._weight = space.reference.astype(float), np.minimum(visits, 1)
        elif kind in KINDS:
            basis = model.prepared("first-stage basis", lambda: _basis(space))
            self._logit = basis, _fit_logit(space, basis, counts)
            prior = self._logit[1].ccp
            if kind == "smoothed":
                self._weight = visits / (visits + _PRIOR_OBSERVATIONS)
        else:
            raise unknown("first stage", kind, KINDS)
        self._share = self._weight / np.maximum(visits, 1)
        self.ccp = space.clip(self._share * counts + (1 - self._weight) * prior)

    def influence(self, weights: Array, ccp: Array) -> Array:
        """Each observed choice's effect on weights′ P̂, at true CCPs: (K, L) to (K, N, A, S)."""
        table = np.zeros((len(weights), *self._space.shape))
        table[:, self._space.free] = weights
        effect = table * self._share
        if self._logit:
            basis, choice = self._logit
            moved = np.einsum(
                "knas,nabs->knbs", table * (1 - self._weight) * choice.ccp, choice.score
            )
            right = (moved @ basis.T).reshape(*moved.shape[:2], -1, 1)
            solved = np.linalg.solve(_information(basis, choice, self._visits), right)
            effect[:, :, 1:] += solved.reshape(*moved.shape[:3], -1) @ basis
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


def _basis(space: ChoiceSpace) -> Array:
    """Linearly independent regressors of unit mean square, (B, S)."""
    varying = [(x - x.mean()) / x.std() for x in space.columns.values() if x.std() > 0]
    products = [x * y for x, y in combinations_with_replacement(varying, 2)]
    if len(varying) + len(products) > _MOST_REGRESSORS:
        products = [x * x for x in varying]
    _, sizes, rows = np.linalg.svd([np.ones(space.size), *varying, *products], full_matrices=False)
    basis: Array = rows[sizes > 1e-8 * sizes[0]] * np.sqrt(space.size)
    return basis


def _information(basis: Array, choice: Choice, visits: Array) -> Array:
    blocks = ((choice.slope * visits[:, None])[:, :, :, None] * basis) @ basis.T
    players, others = blocks.shape[:2]
    size = others * len(basis)
    information: Array = blocks.swapaxes(2, 3).reshape(players, size, size) + _RIDGE * np.eye(size)
    return information


def _fit_logit(space: ChoiceSpace, basis: Array, counts: Array) -> Choice:
    """One multinomial logit for each player, by Newton's method with halved steps."""
    players, actions, _ = space.shape
    available = None if space.complete else space.available
    visits = counts.sum(axis=1, keepdims=True)

    def evaluate(beta: Array) -> tuple[Choice, float]:
        choice = Logit().choose(beta @ basis, available)
        return choice, float(np.vdot(counts, choice.log_ccp) - _RIDGE / 2 * np.vdot(beta, beta))

    beta = np.zeros((players, actions - 1, len(basis)))
    choice, value = evaluate(beta)
    for _ in range(100):
        gradient = choice.gradient(counts) @ basis.T - _RIDGE * beta
        step = np.linalg.solve(
            _information(basis, choice, visits), gradient.reshape(players, -1, 1)
        )
        step = step.reshape(beta.shape)
        gain, before = np.vdot(gradient, step), value
        for _ in range(30):
            choice, value = evaluate(beta + step)
            if value >= before - 1e-12 * abs(before):
                break
            step /= 2
        beta += step
        if gain < 1e-2:
            break
    return choice

"""Moments of the choices, ḡ(P) = Σ_obs h(x) (1{a} − P(a | x)) = C (p̂ − p), and their variance."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimators.first_stage import state_basis
from mpec_npl.estimators.moments import visits
from mpec_npl.estimators.task import Task
from mpec_npl.models.authored import as_array, call
from mpec_npl.models.interface import Model
from mpec_npl.numerics.linear import Product

#: Names of state variables, or a function h(i, x). None is the default set.
Choice: TypeAlias = Callable[[int, Any], Any] | Sequence[str] | None

# Raw frequencies of 0 and 1 would claim that a moment has no variance.
_FLOOR = 1e-4


def check_instruments(choice: object) -> None:
    """Refuse what is neither names nor a function."""
    named = isinstance(choice, str | list | tuple) and all(isinstance(n, str) for n in choice)
    if not (choice is None or callable(choice) or named):
        raise InputError(
            'instruments must name state variables, as in "size+lagged", or be a function '
            f"h(i, x), not this {type(choice).__name__}."
        )


class Instruments:
    """R moments: each instrument of each player, times each action but the first.

    Only the states that occur are held, so the size grows with the sample and not the model.
    """

    def __init__(self, task: Task, choice: Choice) -> None:
        self._space = space = task.model.space
        total = visits(task)
        seen, places = np.flatnonzero(total.any(axis=(0, 1))), np.full(space.shape, -1)
        places[space.free] = np.arange(space.dimension)
        self._visits = space.pack(np.broadcast_to(total, space.shape))
        numbers: dict[Hashable, int] = {}
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for player, key, values in _evaluate(task.model, choice):
            for action, place in enumerate(places[player][:, seen]):
                if (free := place >= 0).any():
                    row = np.full(free.sum(), numbers.setdefault((key, action), len(numbers)))
                    entries.append((values[seen[free]], row, place[free]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        #: H, sparse (R, L), so that C = H diag(visits).
        self._matrix = sparse.csr_array((data, (rows, columns)), (len(numbers), space.dimension))
        players, _, states = np.nonzero(space.free)
        ones, decision = np.ones(space.dimension), players * space.size + states
        #: Sums the free coordinates of each player and state, (L, N·S).
        self._totals = sparse.csr_array((ones, (np.arange(space.dimension), decision)))

    def variance(self, ccp: Array) -> Array:
        """S = CΣC′, the variance of ḡ if choices are made by P: (R, R)."""
        p = self._space.pack(self._space.clip(ccp, _FLOOR))
        means = (self._matrix * (np.sqrt(self._visits) * p)).tocsr() @ self._totals
        squares = (self._matrix * (self._visits * p)) @ self._matrix.T
        variance: Array = (squares - means @ means.T).toarray()
        return variance

    def weights(self, ccp: Array) -> Product:
        """C′S⁻¹C, as a product with rows. Moments that repeat others are left out."""
        variance = self.variance(ccp)
        sizes = np.sqrt(variance.diagonal())
        sizes[sizes == 0] = np.inf
        values, vectors = np.linalg.eigh(variance / np.outer(sizes, sizes))
        kept = values > 1e-11
        root = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]

        def weigh(rows: Array) -> Array:
            standardised = root.T @ (self._matrix @ (rows * self._visits).T)
            weighed: Array = (self._matrix.T @ (root @ standardised)).T * self._visits
            return weighed

        return weigh


def _evaluate(model: Model, choice: Choice) -> Iterator[tuple[int, Hashable, Array]]:
    """Each player's instruments, (S,). Those with the same key make one moment."""
    space = model.space
    for i in range(space.shape[0]):
        found: Any
        if callable(choice):
            found = call("instruments(i, x)", choice, i, space.named_columns())
        elif choice is None:
            found = list(state_basis(model))
        else:
            names = choice.split("+") if isinstance(choice, str) else choice
            found = [1, *(_variable(space.columns, name.strip(), i) for name in names)]
        if not isinstance(found, Mapping | list | tuple):
            raise InputError("instruments(i, x) must return a list or a dict, as [1, x['size']].")
        shared = isinstance(found, Mapping)
        for key, values in found.items() if isinstance(found, Mapping) else enumerate(found):
            column = as_array(values, f"The instrument {key}")
            if column.shape not in ((), (space.size,)) or not np.isfinite(column).all():
                raise InputError(
                    f"The instrument {key} of player {i + 1} must be a finite number, or one for "
                    "each state. Compute it from x."
                )
            yield i, key if shared else (i, key), np.broadcast_to(column, space.size)


def _variable(columns: Mapping[str, Array], name: str, player: int) -> Array:
    """A variable by its name, or the player's own by their stem: `lagged` for `lagged1`, …"""
    for known in (name, f"{name}{player + 1}"):
        if known in columns:
            return columns[known]
    raise unknown("state variable among the instruments", name, columns)

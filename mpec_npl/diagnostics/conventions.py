"""An estimate as other programs hold it, and the conventions in which they tend to differ."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.space import ChoiceSpace

# Another convention must explain each parameter to this share of its size, and CCPs this closely.
_RELATIVE, _CLOSE = 0.02, 5e-3


def theta_by_name(names: Sequence[str], theta: Any) -> Any:
    """θ by name, from a row or a column of numbers in the printed order. A dict stays as it is."""
    if theta is None or isinstance(theta, Mapping):
        return theta
    if hasattr(theta, "to_dict") and {*theta.keys()} & {*names}:  # a Series with names
        return theta.to_dict()
    try:
        vector = np.atleast_1d(np.squeeze(np.array(theta, dtype=float)))
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(names),):
        raise InputError(
            f"theta must give values by name, or {len(names)} numbers in the order "
            f"{', '.join(names)}."
        )
    return dict(zip(names, vector.tolist(), strict=True))


def players_first(space: ChoiceSpace, ccp: Any) -> Any:
    """CCPs as `ChoiceSpace.read_ccp` takes them, from a table with a row for each state.

    A row holds each player's probabilities, or with two actions that of the second. Anything else
    stays as it is.
    """
    players, actions, size = space.shape
    try:
        table = np.array(ccp, dtype=float)
    except (TypeError, ValueError):
        return ccp
    if actions == 2 and table.shape == (players, size):
        return table
    if actions == 2 and (
        table.shape == (size, players) or table.shape == (size * players,) == (size,)
    ):
        return table.T.reshape(players, size)
    return table.T.reshape(space.shape) if table.shape == (size, players * actions) else ccp


def theta_hint(names: Sequence[str], claimed: Array, found: Array, allowed: Array) -> str:
    """How other signs or another order would turn the claimed θ into the one found, if they do.

    `allowed` (K,) is how far each parameter may miss.
    """
    room = np.maximum(allowed, _RELATIVE * np.abs(found))[:, None]
    same, opposite = (np.abs(found[:, None] - sign * claimed) / room for sign in (1, -1))
    miss = np.minimum(same, opposite)
    if not np.isfinite(miss).all():
        return ""
    # Of the orders that fit, the one that moves the fewest parameters.
    cost = np.where(miss <= 1, 1 - np.eye(len(names)) + miss / len(names), 1e9)
    own, order = linear_sum_assignment(cost)
    if (miss[own, order] > 1).any():
        return ""
    hints = []
    if (order != own).any():
        theirs = ", ".join(names[k] for k in np.argsort(order))
        hints.append(f"Your numbers seem to be in the order {theirs}, not {', '.join(names)}.")
    if flipped := [name for name, k in zip(names, same[own, order], strict=True) if k > 1]:
        hints.append(
            f"The sign of {', '.join(flipped)} seems flipped: check whether your code enters a "
            "cost with the other sign."
        )
    return " ".join(hints)


def ccp_hint(space: ChoiceSpace, claimed: Array, found: Array) -> str:
    """The order of states, players or actions under which the claimed CCPs are those found."""
    if np.abs(claimed - found).max() <= _CLOSE:
        return ""
    for ordering, table in _state_orders(space, claimed):
        for reversal, ccp in ("", table), ("the actions are in reverse order", table[:, ::-1]):
            apart = np.array([np.abs(ccp - own).max(axis=(1, 2)) for own in found])
            own, order = linear_sum_assignment(apart)
            if apart[own, order].max() <= _CLOSE:
                players = ", ".join(str(i + 1) for i in np.argsort(order))
                moved = f"the players are in the order {players}" * bool((own != order).any())
                causes = " and ".join(filter(None, [ordering, moved, reversal]))
                return f"Your CCPs match if {causes}."
    return ""


def _state_orders(space: ChoiceSpace, ccp: Array) -> Iterator[tuple[str, Array]]:
    """The CCPs in the model's order of states, under each likely order of the user's."""
    yield "", ccp
    count = len(space.grid_shape)
    if count != len(space.axes):
        return
    names, axes = ["/".join(axis) for axis in space.axes], list(range(count))
    if count <= 4:
        orders = list(permutations(axes))
    else:  # the first few variables and the rest, in either order and each in either direction
        halves = [
            (axes[:k][::a], axes[k:][::b]) for k in range(3) for a in (1, -1) for b in (1, -1)
        ]
        orders = [tuple(both) for x, y in halves for both in (x + y, y + x)]
    for order in list(dict.fromkeys(orders))[1:]:
        theirs = ccp.reshape(*ccp.shape[:2], *(space.grid_shape[k] for k in order))
        ours = theirs.transpose(0, 1, *(2 + np.argsort(order))).reshape(ccp.shape)
        listed = ", ".join(names[k] for k in order)
        yield f"your states run over {listed}, the last fastest (ours: {', '.join(names)})", ours

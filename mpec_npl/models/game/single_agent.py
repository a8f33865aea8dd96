"""Solves with I − Ψ_P for a single agent, at the cost of one valuation.

With no rivals, Ψ_P = U (I − βF)⁻¹ W: W gives the flows of a change in P, and U the response to
values. By Woodbury's identity,

    (I − Ψ_P)⁻¹ = I + U (I − βF − W U)⁻¹ W,

and βF + W U is βF at the CCPs P + (∂P/∂u) · own. Where those leave the simplex, only a share of
`own` goes this way, and GMRES does the rest. Alone it needs a product for each state of a chain.
"""

from functools import cache

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.models.game.contrasts import differences, differences_transposed, times
from mpec_npl.models.game.dynamics import Beliefs, Dynamics
from mpec_npl.numerics.block_jacobian import by_blocks
from mpec_npl.numerics.jacobian import Jacobian, Splitting


def preconditioned(
    jacobian: Jacobian, dynamics: Dynamics, beliefs: Beliefs, slope: Array, own: Array
) -> Jacobian:
    """Ψ_P with that inverse, given the slope (1, A − 1, A − 1, S) and own (1, A − 1, S)."""

    @cache
    def shifted() -> tuple[Beliefs, Array]:
        shift = differences_transposed(times(slope, own[None])[0])
        share = (beliefs.ccp / np.maximum(-shift, beliefs.ccp)).min(axis=1, keepdims=True)
        moved = dynamics.beliefs(beliefs.ccp + share * shift)
        moved.prepare()
        return moved, share * own

    def product(under: Beliefs, gaps: Array, rows: Array, transposed: bool) -> Array:
        changes = rows.reshape(len(rows), *gaps.shape)
        if transposed:
            index = differences_transposed(times(slope, changes))
            image = under.anticipate_transposed(index)[:, :, None] * gaps
        else:
            image = times(slope, differences(under.anticipate((changes * gaps).sum(axis=2))))
        return np.reshape(image, rows.shape)

    splitting = Splitting(
        lambda rows, transposed: rows + product(*shifted(), rows, transposed),
        lambda rows, transposed: product(beliefs, own - shifted()[1], rows, transposed),
    )
    whole = Jacobian(jacobian.size, jacobian.apply, jacobian.apply_transposed, None, splitting)
    blocks = dynamics.space.blocks
    return by_blocks(whole, blocks.tiled(own.shape[1]))

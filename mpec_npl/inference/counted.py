"""How an estimate depends on transition probabilities p that were counted first.

An estimator recovers θ from the choices of any (θ, p), provided that it is told that p. So an error
in p̂ acts like the opposite change in the choices, whatever the method:

    θ̂ − θ ≈ Σ ψ − G (p̂ − p),      G = Σ ψ s_p′,

where ψ is an observation's influence and s_p = d ln P / dp its score along the equilibrium.
"""

from itertools import compress

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.estimators.influence import Neighbourhood
from mpec_npl.models.arrivals import Counted

# A probability within this many standard errors of its frequency is taken for that, rounded.
_ROUNDED = 0.25


def influence_of_moves(counted: Counted, influence: Array, near: Neighbourhood) -> Array:
    """The effect on θ̂ of the move that led to each row: ψ (K, n) to (K, rows)."""
    # The adjoint takes K solves in I − Ψ_P, however many probabilities there are.
    on_mapping = near.pull_to_mapping(near.weights * influence)
    slopes = np.array([on_mapping @ row for row in counted.tangent(near.theta, near.ccp)])
    return np.transpose(counted.influence @ -slopes)


def doubts(counted: Counted | None) -> tuple[str, ...]:
    """A warning if nothing was counted, or if the probabilities are not the frequencies."""
    if counted is None:
        return (
            "There are no counted transitions to allow for: no known probability of a move matters "
            "in this model, or no market is seen in two consecutive periods.",
        )
    gaps, variances = counted.influence.sum(axis=0), counted.influence.power(2).sum(axis=0)
    names = dict.fromkeys(compress(counted.variables, gaps**2 > _ROUNDED**2 * variances))
    text = (
        f"The transition probabilities of {', '.join(names)} are not this sample's frequencies. "
        "The standard errors treat them as estimated from as many moves as it has."
    )
    return (text,) * bool(names)

"""The directions in which NPL leaves its fixed point (Kasahara and Shimotsu 2012, Proposition 2).

The NPL mapping's Jacobian has r eigenvalues outside the unit circle. A deviation d = P − P̂ is the
sum of Z H₁ d, in the span Z of their eigenvectors, and of a stable rest. Each step makes the first
part longer, so NPL converges from nearby only on the plane H₁ d = 0.
"""

from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from mpec_npl.arrays import Array
from mpec_npl.models.space import ChoiceSpace
from mpec_npl.numerics.jacobian import Jacobian


def split_directions(jacobian: Jacobian) -> tuple[Array, Array]:
    """Z′ and H₁, both (r, L), from a real Schur form that has the r eigenvalues first."""
    form, vectors, r = schur(jacobian.matrix(), sort="ouc")
    basis, rest = vectors[:, :r].T, vectors[:, r:].T
    if not len(basis) or not len(rest):
        return basis, basis
    shear, scale, _ = dtrsyl(form[:r, :r], form[r:, r:], form[:r, r:], isgn=-1)
    return basis, basis + shear @ rest / scale


def directions(
    space: ChoiceSpace, jacobian: Jacobian, radius: float, deviation: Array | None
) -> dict[str, Any]:
    """The numbers of directions, Z and H₁ as (r, N, A, S), and how a first stage's d divides."""
    nothing = np.empty((0, space.dimension))
    basis, coordinates = split_directions(jacobian) if radius > 1 else (nothing, nothing)
    weights, share = np.zeros((len(basis), *space.shape)), np.nan
    weights[:, space.free] = coordinates
    if deviation is not None:
        d = space.pack(deviation)
        growing = coordinates @ d @ basis
        share = float(np.linalg.norm(growing) / sum(map(np.linalg.norm, (growing, d - growing))))
    return {
        "unstable": len(basis),
        "stable": space.dimension - len(basis),
        "basis": space.expand(basis),
        "coordinates": weights,
        "first_stage": share,
    }

"""A program as CasADi functions, with exact sparse derivatives assembled from its terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.models.program import Program, Term


@dataclass(frozen=True)
class Nlp:
    """min f(x; p) subject to bounds on g(x; p). The functions have the signatures of `nlpsol`."""

    problem: Any
    gradient: Any
    jacobian: Any
    hessian: Any

    @property
    def size(self) -> dict[str, int]:
        """Counts for the result's details. The Hessian's is of one triangle."""
        return {
            "variables": self.problem.numel_in(0),
            "constraints": self.problem.numel_out(1),
            "jacobian_nonzeros": self.jacobian.nnz_out(1),
            "hessian_nonzeros": self.hessian.nnz_out(0),
        }


def likelihood_nlp(program: Program) -> Nlp:
    """The program as a minimisation of −ℓ."""
    terms = [replace(term, outputs=np.zeros_like(term.outputs)) for term in program.loglik]
    terms += [replace(term, outputs=term.outputs + 1) for term in program.terms]
    matrix = sparse.vstack([sparse.csr_array((1, program.variables.size)), program.matrix])
    return assemble(terms, matrix, np.append(0, program.offset), program.data.size, sign=-1)


def assemble(terms: Sequence[Term], matrix: Any, offset: Array, data: int, sign: int = 1) -> Nlp:
    """The NLP whose rows are A x + b + Σ terms: first the objective, then the constraints.

    The objective is multiplied by `sign`. The NLP's parameters are the data and then the scales, as
    `Point.parameters` orders them.
    """
    rows, size = matrix.shape
    z, p = casadi.MX.sym("x", size), casadi.MX.sym("p", data + size + rows)
    observed, units, scales = casadi.vertsplit(p, [0, data, data + size, p.numel()])
    scales = casadi.vertcat(sign * scales[-1], scales[:-1, :])
    on_objective, on_constraints = casadi.MX.sym("sigma"), casadi.MX.sym("lambda", rows - 1)
    x, weights = units * z, scales * casadi.vertcat(on_objective, on_constraints)
    linear = sparse.coo_array(matrix)
    values = casadi.mtimes(_constant(linear), x) + offset
    first = [(linear.row, linear.col, casadi.DM(linear.data))]
    second = []
    for term in terms:
        count, positions = len(term.inputs), term.inputs
        inputs, constants = _gather(x, positions), casadi.DM(term.constants.T)
        if term.data is not None:
            constants = casadi.vertcat(constants, _gather(observed, term.data))
        jacobian, hessian = _derivatives(term.function)
        result = casadi.vec(term.function.map(count)(inputs, constants))
        values += _accumulate(term.outputs.ravel(), result, rows)
        function, row, column = jacobian
        result = casadi.vec(function.map(count)(inputs, constants))
        first.append((term.outputs[:, row].ravel(), positions[:, column].ravel(), result))
        function, row, column = hessian
        result = casadi.vec(function.map(count)(inputs, constants, _gather(weights, term.outputs)))
        ends = positions[:, row].ravel(), positions[:, column].ravel()
        second.append((np.minimum(*ends), np.maximum(*ends), result))
    values, by_unit = casadi.densify(scales * values), casadi.diag(units)
    derivative = casadi.diag(scales) @ _sparse(first, (rows, size)) @ by_unit
    curvature = by_unit @ _sparse(second, (size, size)) @ by_unit
    f, g = values[0], values[1:, :]
    return Nlp(
        casadi.Function("nlp", [z, p], [f, g], ["x", "p"], ["f", "g"]),
        casadi.Function("grad_f", [z, p], [f, casadi.densify(derivative[0, :].T)]),
        casadi.Function("jac_g", [z, p], [g, derivative[1:, :]]),
        casadi.Function("hess_lag", [z, p, on_objective, on_constraints], [curvature]),
    )


def _derivatives(function: Any) -> list[tuple[Any, list[int], list[int]]]:
    """Functions for the non-zeros of a term's Jacobian and Hessian triangle, and their places."""
    inputs, constants = function.sx_in()
    result = function(inputs, constants)
    weights = casadi.SX.sym("w", result.numel())
    jacobian = casadi.jacobian(result, inputs)
    hessian = casadi.triu(casadi.hessian(casadi.dot(weights, result), inputs)[0])
    return [
        (
            casadi.Function("d", [inputs, constants, *extra], [casadi.vec(matrix.nz[:])]),
            *matrix.sparsity().get_triplet(),
        )
        for matrix, extra in [(jacobian, []), (hessian, [weights])]
    ]


def _gather(vector: Any, positions: Array) -> Any:
    """One column for each row of positions."""
    return casadi.reshape(vector.nz[positions.ravel().tolist()], *positions.shape[::-1])


def _constant(matrix: Any) -> Any:
    columns = sparse.csc_array(matrix)
    columns.sum_duplicates()
    pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return casadi.DM(pattern, columns.data)


def _accumulate(positions: Array, values: Any, size: int) -> Any:
    """A vector with each value added at its position."""
    count = len(positions)
    pattern = casadi.Sparsity(size, count, list(range(count + 1)), positions.tolist())
    return casadi.densify(casadi.mtimes(casadi.DM(pattern, 1.0), values))


def _sparse(triplets: Sequence[tuple[Array, Array, Any]], shape: tuple[int, int]) -> Any:
    """The matrix that sums values at (row, column)."""
    keys = np.concatenate([column.astype(np.int64) * shape[0] + row for row, column, _ in triplets])
    distinct, positions = np.unique(keys, return_inverse=True)
    starts = np.searchsorted(distinct // shape[0], np.arange(shape[1] + 1))
    pattern = casadi.Sparsity(*shape, starts.tolist(), (distinct % shape[0]).tolist())
    values = casadi.vertcat(*(values for _, _, values in triplets))
    return casadi.MX(pattern, _accumulate(positions, values, len(distinct)))

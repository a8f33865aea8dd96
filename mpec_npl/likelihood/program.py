"""The likelihood of independent choices as the objective of a program."""

from dataclasses import replace

import numpy as np

from mpec_npl.models.interface import Model
from mpec_npl.models.program import Program, Term


def counts_program(model: Model) -> Program:
    """max Σ counts · ln P(x). The counts are its data, so it is written once for all samples."""
    program: Program = model.prepared("counts program", lambda: _write(model))
    return program


def _write(model: Model) -> Program:
    import casadi

    program = model.program
    ccp, data = program.ccp, program.data.copy()
    cells = data.add("counts", *model.space.shape).ravel()[ccp.outputs]
    x, flags = ccp.function.sx_in()
    counts = casadi.SX.sym("n", cells.shape[1])
    # The floor keeps an unavailable action's zero out of the logarithm.
    value = casadi.dot(counts, casadi.log(ccp.function(x, flags) + 1e-300))
    function = casadi.Function("loglik", [x, casadi.vertcat(flags, counts)], [value])
    term = Term(function, ccp.inputs, ccp.constants, np.zeros((len(cells), 1), dtype=int), cells)
    return replace(program, loglik=[term], data=data)

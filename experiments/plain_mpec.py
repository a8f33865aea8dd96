"""The textbook MPEC of `five_firm_entry`: the baseline that `mpec-casadi` is timed against.

The unknowns are θ, the probabilities of being active P in [0, 1], and the values V:

    V_i(x) = ln(exp v_i(0, x) + exp v_i(1, x)),    P_i(x) = 1 / (1 + exp(v_i(0, x) − v_i(1, x))).

IPOPT runs with its default options. It has the same start as `mpec-casadi`, and exact sparse
derivatives from the same assembler, so the two differ only in the program and the options.

    python experiments/plain_mpec.py SAMPLE.csv
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy import sparse

import mpec_npl as mn
from mpec_npl.arrays import Array
from mpec_npl.estimators.first_stage import DEFAULT, FirstStage
from mpec_npl.estimators.mpec.base import starting_point
from mpec_npl.estimators.mpec.nlp import Nlp, assemble
from mpec_npl.estimators.task import make_task
from mpec_npl.models.program import Term

SIZES = 5


def plain_mpec(problem: mn.Problem, beta: float = 0.95) -> Callable[[Any], tuple[Array, float]]:
    """Build the solver of a `five_firm_entry`, with any number of firms and this discount factor.

    It takes a sample, and gives θ and the seconds of the solve with its start.
    """
    firms, _, states = problem.space.shape
    nlp, parameters, cells = _nlp(firms, beta), firms + 3, firms * states
    settings = {
        "grad_f": nlp.gradient,
        "jac_g": nlp.jacobian,
        "hess_lag": nlp.hessian,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes"},
    }
    solver = casadi.nlpsol("plain", "ipopt", nlp.problem, settings)
    lower = np.repeat([-np.inf, 0, -np.inf], [parameters, cells, cells])
    upper = np.repeat([np.inf, 1, np.inf], [parameters, cells, cells])
    program = problem.model.program

    def solve(sample: Any) -> tuple[Array, float]:
        began = time.perf_counter()
        task = make_task(problem, sample, FirstStage(problem.model, sample.counts, DEFAULT).ccp)
        x = starting_point(task).x
        ccp, worth = program.probabilities(x, problem.space.shape), x[program.variables["worth"]]
        values = worth + beta / (1 - beta) * worth[:, :1]  # ours are relative to state 0's
        start = np.concatenate([x[:parameters], ccp[:, 1].ravel(), values.ravel()])
        unscaled = np.ones(len(start) + 2 * cells + 1)
        counts = np.append(sample.counts.swapaxes(0, 1), unscaled)
        answer = solver(x0=start, p=counts, lbx=lower, ubx=upper, lbg=0, ubg=0)
        seconds = time.perf_counter() - began
        if (status := solver.stats()["return_status"]) != "Solve_Succeeded":
            raise RuntimeError(f"The plain MPEC ended with {status} after {seconds:.1f} s.")
        return answer["x"].full().ravel()[:parameters], seconds

    return solve


def _nlp(firms: int, beta: float) -> Nlp:
    """x = (θ, P, V), and p = the counts of inactive and then active firms."""
    parameters, profiles = firms + 3, 2**firms
    cells = firms * SIZES * profiles
    ccp, values = parameters + np.arange(2 * cells).reshape(2, firms, SIZES, profiles)
    size, none = parameters + 2 * cells, np.empty((cells, 0))
    terms = [
        Term.of(
            lambda x, n: [-n[0] * np.log(1 - x[0]) - n[1] * np.log(x[0])],
            ccp.reshape(-1, 1),
            none,
            data=np.arange(2 * cells).reshape(2, cells).T,
        )
    ]
    steps = 0.2 * (np.eye(SIZES, k=1) + np.eye(SIZES, k=-1))
    moves = steps + np.diag(1 - steps.sum(axis=1))
    lagged = np.indices([2] * firms).reshape(firms, -1).T.astype(float)
    for g, chances in enumerate(moves):
        reached = np.flatnonzero(chances)
        shared = np.append(np.arange(parameters), values[:, reached])
        unknowns = np.vstack([ccp[:, g], values[:, g]]).T
        terms.append(
            Term.of(
                _best_responses(firms, g + 1, beta * chances[reached]),
                np.hstack([ccp[:, g].T, np.tile(shared, (profiles, 1))]),
                lagged,
                unknowns - parameters + 1,  # each unknown's own equation, after the objective
            )
        )
    own = sparse.eye_array(2 * cells, size, k=parameters)
    matrix = sparse.vstack([sparse.csr_array((1, size)), own])
    return assemble(terms, matrix, np.zeros(2 * cells + 1), 2 * cells)


def _best_responses(firms: int, size: int, discounts: Array) -> Callable[[Array, Array], list[Any]]:
    """Minus the right-hand sides of the equations for P and V, in one state."""
    actions = np.indices([2] * firms)

    def rule(unknowns: Array, lagged: Array) -> list[Any]:
        ccp, fc, (rs, rn, ec), values = np.split(unknowns, [firms, 2 * firms, 2 * firms + 3])
        probabilities, worths = [], []
        for i, later in enumerate(values.reshape(firms, len(discounts), -1)):
            rivals = np.log1p(actions.sum(axis=0) - actions[i])
            table = (discounts @ later).reshape(actions[i].shape) - actions[i] * rivals * rn
            table = np.moveaxis(table, i, 0)
            for j in reversed(range(firms)):
                if j != i:
                    table = table @ np.array([1 - ccp[j], ccp[j]])
            odds = np.exp(table[1] - table[0] + rs * size - fc[i] - ec * (1 - lagged[i]))
            probabilities.append(-odds / (1 + odds))
            worths.append(-table[0] - np.log(1 + odds))
        return probabilities + worths

    return rule


def main(path: str) -> None:
    """Fit a sample of five firms, and print the JSON that a study reads from a command."""
    problem = mn.load("five_firm_entry")
    theta, seconds = plain_mpec(problem)(problem.read(path))
    print(json.dumps({"theta": theta.tolist(), "seconds": seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])

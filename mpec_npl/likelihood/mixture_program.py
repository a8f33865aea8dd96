"""The likelihood of a mixture as the objective of a program.

The further unknowns are logarithms: of P, of the shares π, of the stationary distribution p*, and
of the joint probability c_mh of each history and type. c is linear in the others, so the objective
Σ_m ln Σ_h exp c_mh has a Hessian of H × H entries for each history.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mpec_npl.arrays import Array
from mpec_npl.likelihood.base import log
from mpec_npl.likelihood.histories import Histories
from mpec_npl.likelihood.stationary import Chain, Stationary
from mpec_npl.models import math
from mpec_npl.models.program import Program, Term
from mpec_npl.models.types.model import TypedModel
from mpec_npl.models.types.shares import SMALLEST_SHARE


def mixture_program(model: TypedModel, histories: Histories, chain: Chain | None) -> Program:
    """The model's constraints, with the likelihood of these histories."""
    program = model.prepared("program in logarithms", lambda: _standing(model, chain))
    traits, group = np.unique(model.traits[:, histories.first], axis=1, return_inverse=True)
    program = _with_shares(program, model, traits)
    own, types = program.variables, model.space.types
    entries, each = sparse.coo_array(histories.counts), np.arange(len(histories.first))
    sums = [
        (entries.row, own["log_ccp"].reshape(types, -1)[:, entries.col], entries.data),
        (each, own["log_share"][:, group.ravel()], 1.0),
    ]
    if chain:
        sums.append((each, _log_stationary(program, chain)[:, histories.first], 1.0))
    program = _with_sums(program, "log_joint", len(each), sums)
    joint, weights = program.variables["log_joint"].T, histories.weights[:, None]
    loglik = Term.of(lambda c, n: n * _log_sum(c), joint, weights)
    return replace(program, loglik=[loglik], unbounded=True)


def _log_sum(logs: Array) -> Any:
    """ln Σ exp, without overflow."""
    top = logs[0]
    for other in logs[1:]:
        top = math.if_positive(other - top, other, top)
    return top + math.log(math.exp(logs - top).sum())


def _with_sums(program: Program, name: str, count: int, sums: list[tuple[Any, ...]]) -> Program:
    """Add unknowns (H, count) that are linear in others: (entries, unknowns (H, ·), weights)."""
    variables, constraints = program.variables.copy(), program.constraints.copy()
    types = variables.axes["type_theta"][0]
    added, rows = variables.add(name, types, count), constraints.add(f"define_{name}", types, count)

    def start(x: Array) -> Array:
        values = np.zeros(added.shape)
        for entries, unknowns, weights in sums:
            values += [np.bincount(entries, own, count) for own in weights * x[unknowns]]
        return values

    linear = [(rows[:, entries], unknowns, -weights) for entries, unknowns, weights in sums]
    return program.extended(variables, constraints, start, [(rows, added, 1.0), *linear])


def _standing(model: TypedModel, chain: Chain | None) -> Program:
    """The part that is the same for every sample."""
    import casadi

    program, space, ccp = model.program, model.space, model.program.ccp
    variables, constraints = program.variables.copy(), program.constraints.copy()
    axes = variables.axes["type_theta"][0], *space.observed.shape
    logs, rows = variables.add("log_ccp", *axes), constraints.add("define_log_ccp", *axes)
    x, flags = ccp.function.sx_in()
    # The floor keeps an unavailable action's zero out of the logarithm.
    rule = casadi.Function("log_ccp", [x, flags], [-casadi.log(ccp.function(x, flags) + 1e-300)])
    term = Term(rule, ccp.inputs, ccp.constants, space.join(rows).ravel()[ccp.outputs])
    longer = program.extended(
        variables, constraints, lambda x: space.split(log(program.probabilities(x, space.shape))),
        [(rows, logs, 1.0)], terms=[term],
    )  # fmt: skip
    return _with_stationary(longer, chain) if chain else longer


def _log_stationary(program: Program, chain: Chain) -> Array:
    """The unknown of each type and state, (H, S₀). Only states that recur have one."""
    return program.variables["log_stationary"][:, chain.recurrent.cumsum() - 1]


def _with_stationary(program: Program, chain: Chain) -> Program:
    """p* = F′p*, with each equation divided by its p*. One in each block gives way to Σ p* = 1."""
    variables, constraints = program.variables.copy(), program.constraints.copy()
    types, recurrent = variables.axes["type_theta"][0], chain.recurrent
    unknowns = variables.add("log_stationary", types, int(recurrent.sum()))
    rows = constraints.add("stationary", types, int(recurrent.sum()))
    logs = variables["log_ccp"].reshape(len(types), -1)
    program = program.extended(
        variables, constraints, lambda x: np.log(Stationary(chain, x[logs]).shares[:, recurrent]),
        offsets=[(rows, -1.0)],
    )  # fmt: skip
    by_state, rows = _log_stationary(program, chain), rows[:, recurrent.cumsum() - 1]
    plays = np.flatnonzero(recurrent[chain.state])
    each, choices = np.arange(len(plays)), sparse.coo_array(chain.choices[plays])
    sums = [
        (each, by_state[:, chain.state[plays]], 1.0),
        (choices.row, logs[:, choices.col], choices.data),
    ]
    program = _with_sums(program, "log_play", len(plays), sums)

    references = chain.blocks.index[np.arange(chain.blocks.count), chain.reference]
    law = sparse.coo_array(chain.law[plays])
    kept = ~np.isin(law.col, references)
    play, state, chance = law.row[kept], law.col[kept], law.data[kept]
    arrivals = Term.of(
        lambda x, chance: chance * math.exp(x[0] - x[1]),
        np.stack([program.variables["log_play"][:, play], by_state[:, state]], -1).reshape(-1, 2),
        np.tile(chance, len(types))[:, None],
        rows[:, state].reshape(-1, 1),
    )
    total = Term.of(
        lambda x, _: math.exp(x),
        unknowns.reshape(-1, 1),
        np.empty((unknowns.size, 0)),
        rows[:, references[chain.blocks.label[recurrent]]].reshape(-1, 1),
    )
    return replace(program, terms=[*program.terms, total, *[arrivals] * bool(len(play))])


def _with_shares(program: Program, model: TypedModel, traits: Array) -> Program:
    """Add ln π (H, G), for G distinct columns of traits."""
    variables, constraints = program.variables.copy(), program.constraints.copy()
    axes, own = (variables.axes["type_theta"][0], traits.shape[1]), model.slopes.shape[1]
    logs, rows = variables.add("log_share", *axes), constraints.add("define_log_share", *axes)
    used = np.flatnonzero(model.loadings[:, own:].any(axis=(0, 1)))
    parameters = len(model.binding.free)

    def rule(theta: Array, z: Array) -> Array:
        table = model.offset[:, own:] + model.loadings[:, own:, used] @ theta
        shares = math.if_positive(table[:, 0] - SMALLEST_SHARE, table[:, 0], SMALLEST_SHARE)
        index = math.log(shares) + table[:, 1:] @ z
        return np.asarray(_log_sum(index) - index)

    def start(x: Array) -> Array:
        logs: Array = model.prior(x[:parameters], traits).logs
        return logs

    linear = [(rows, logs, 1.0)]
    if not len(used):
        offsets = [(rows, -start(np.zeros(parameters)))]
        return program.extended(variables, constraints, start, linear, offsets)
    term = Term.of(rule, np.tile(used, (traits.shape[1], 1)), traits.T, rows.T)
    return program.extended(variables, constraints, start, linear, terms=[term])

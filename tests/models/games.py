"""Random games, each with its mapping written out in loops, and checks of any model's calculus."""

import itertools
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import mpec_npl as mn

TRUTH = {"p": 0.5, "q": -0.8, "r": 0.7}


@dataclass
class RandomGame:
    """Payoffs and moves are tables on a random subset of the state variables and actions."""

    seed: int = 0
    players: int = 2
    actions: int = 2
    beta: float = 0.9
    probit: bool = False
    restricted: bool = False
    nonlinear: bool = False
    law: str = "rules"

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.states = list(itertools.product(range(3), range(2)))
        self.profiles = list(itertools.product(range(self.actions), repeat=self.players))
        self.regressors = [[self.table(own=i) for _ in TRUTH] for i in range(self.players)]
        self.climbs = self.table(own=0)
        self.walk = rng.dirichlet(np.ones(3), size=3)
        self.moves = rng.dirichlet(np.ones(6), size=(len(self.profiles), 6))
        self.allowed = np.ones((self.players, self.actions, 3, 2), dtype=bool)
        if self.restricted:
            self.allowed = rng.random(self.allowed.shape) < 0.6
            self.allowed[:, -1] |= ~self.allowed.any(axis=1)
            self.allowed[:, :, 0, 0] = True

    def table(self, own):
        used = self.rng.random(2 + self.players) < 0.6
        used[2 + own] = True
        values = self.rng.normal(size=(3, 2, *[self.actions] * self.players))

        def look_up(x, a):
            index = [x["u"], x["w"], *a]
            return values[tuple(k if use else 0 for k, use in zip(index, used, strict=True))]

        return look_up

    def features(self, i, x, a):
        return {name: z(x, a) for name, z in zip(TRUTH, self.regressors[i], strict=True)}

    def payoff(self, theta, i, x, a):
        z = self.features(i, x, a)
        if self.nonlinear:
            bent = mn.math.exp(theta["p"] * z["p"] / 2)
            return bent + theta["q"] * z["q"] + theta["r"] * (1 + theta["q"] ** 2) * z["r"]
        return sum(theta[name] * z[name] for name in z)

    def transition(self, x, a):
        up = 1 / (1 + np.exp(self.climbs(x, a)))
        return {"w": [(up, 1), (1 - up, 0)]}

    def problem(self):
        law = {
            "rules": {"transition": self.transition, "exogenous": {"u": self.walk}},
            "dense": {"transition": self.moves},
            "sparse": {"transition": [sparse.csr_matrix(m) for m in self.moves]},
        }[self.law]
        game = mn.Game(
            players=self.players,
            actions=self.actions,
            states={"u": range(3), "w": range(2)},
            beta=self.beta,
            available=lambda i, x, a: self.allowed[i, a[i], x["u"], x["w"]],
            shocks=mn.Probit(0.8) if self.probit else mn.Logit(),
            **({"payoff": self.payoff} if self.nonlinear else {"features": self.features}),
            **law,
        )
        return mn.Problem(game, [mn.Parameter(name, value) for name, value in TRUTH.items()])

    def next_state(self, s, a):
        if self.law != "rules":
            return self.moves[self.profiles.index(a), s]
        u, w = self.states[s]
        (up, _), (down, _) = self.transition({"u": u, "w": w}, a)["w"]
        return np.outer(self.walk[u], [down, up]).ravel()

    def chain(self, ccp):
        """The transition matrix of the state when everyone plays `ccp`."""
        matrix = np.zeros((6, 6))
        for s, a in itertools.product(range(6), self.profiles):
            matrix[s] += ccp[range(self.players), a, s].prod() * self.next_state(s, a)
        return matrix

    def psi(self, theta, ccp):
        return self.solve(theta, ccp)[1]

    def solve(self, theta, ccp):
        """The values of play by `ccp`, and the best responses to it."""
        values = []
        result, scale = np.zeros_like(ccp), np.sqrt(2 * 0.8)
        for i in range(self.players):
            flow, ahead = np.zeros((self.actions, 6)), np.zeros((self.actions, 6, 6))
            for (s, (u, w)), a in itertools.product(enumerate(self.states), self.profiles):
                chance = np.prod([ccp[j, a[j], s] for j in range(self.players) if j != i])
                flow[a[i], s] += chance * self.payoff(theta, i, {"u": u, "w": w}, a)
                ahead[a[i], s] += chance * self.next_state(s, a)
            if self.probit:
                shock = scale * stats.norm.pdf(stats.norm.ppf(ccp[i, 1]))
            else:
                shock = stats.entropy(ccp[i])
            reward = (ccp[i] * flow).sum(axis=0) + shock
            value = np.linalg.solve(np.eye(6) - self.beta * self.chain(ccp), reward)
            values.append(value)
            v = np.where(self.allowed[i].reshape(-1, 6), flow + self.beta * ahead @ value, -np.inf)
            weights = stats.norm.cdf((v - v[::-1]) / scale) if self.probit else np.exp(v - v.max())
            result[i] = weights / weights.sum(axis=0)
        return np.array(values), result


@st.composite
def random_games(draw):
    actions = draw(st.integers(2, 3))
    return RandomGame(
        seed=draw(st.integers(0, 10**6)),
        players=draw(st.integers(1, 3)),
        actions=actions,
        beta=draw(st.sampled_from([0.9, 0.0, 0.5, 0.99])),
        probit=actions == 2 and draw(st.booleans()),
        restricted=draw(st.booleans()),
        nonlinear=draw(st.booleans()),
        law=draw(st.sampled_from(["rules", "dense", "sparse"])),
    )


def random_ccp(space, rng):
    return space.normalise(rng.uniform(1, 3, space.shape))


def slopes(function, at, directions, step=1e-5):
    """Central differences, one row for each direction."""
    return np.array(
        [(function(at + step * d) - function(at - step * d)) / (2 * step) for d in directions]
    )


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-6 * (1 + np.abs(expected).max()))


def check_response(problem, rng):
    """Ψ_θ, Ψ_P with its transpose and solves, and the pseudo-likelihood's derivatives."""
    model, space, theta = problem.model, problem.space, problem.vector()
    ccp, axes = random_ccp(space, rng), np.eye(len(theta))
    response = model.respond(ccp)
    assert_close(response.tangent(theta), space.pack(slopes(response.ccp, theta, axes)))

    identity, jacobian = np.eye(space.dimension), response.jacobian(theta)
    rows = space.pack(slopes(lambda p: model.respond(p).ccp(theta), ccp, space.expand(identity)))
    assert_close(jacobian.apply(identity), rows)
    assert_close(jacobian.apply_transposed(identity), rows.T)
    assert_close(jacobian.solve(identity - jacobian.apply(identity)), identity)

    counts = rng.integers(0, 9, space.shape) * space.available.astype(float)
    value, gradient, curvature = response.likelihood(theta, counts)
    assert_close(value, counts[counts > 0] @ np.log(response.ccp(theta)[counts > 0]))
    assert_close(gradient, slopes(lambda t: response.likelihood(t, counts)[0], theta, axes))
    assert_close(-curvature, slopes(lambda t: response.likelihood(t, counts)[1], theta, axes))


def check_conditions(problem, rng):
    """G's derivatives, solves, multipliers and curvature, away from any equilibrium."""
    model, space, theta = problem.model, problem.space, problem.vector()
    unknowns = model.respond(random_ccp(space, rng)).unknowns(theta)
    unknowns = unknowns + 0.1 * rng.normal(size=unknowns.shape)
    point, k = model.conditions(theta, unknowns), len(theta)
    counts = rng.integers(0, 9, space.shape) * space.available.astype(float)
    here, axes = np.concatenate([theta, unknowns]), np.eye(k + len(unknowns))

    def at(z):
        return model.conditions(z[:k], z[k:])

    first = slopes(lambda z: at(z).residual, here, axes)
    assert_close(point.tangent(), first[:k])
    changes = rng.normal(size=(2, len(unknowns)))
    assert_close(point.solve(changes @ first[k:]), changes)
    scores = slopes(lambda z: np.where(space.available, at(z).log_ccp, 0), here, axes[k:])
    assert_close(point.scores(axes[k:, k:]) * space.available, scores)
    multipliers = point.multipliers(counts)
    assert_close(first[k:] @ multipliers, np.tensordot(scores, counts, 3))

    def lagrangian(z):
        return np.vdot(counts, at(z).log_ccp) - multipliers @ at(z).residual

    directions = rng.normal(size=(2, len(here))) / np.sqrt(len(here))
    second = slopes(lambda z: slopes(lagrangian, z, directions, 3e-4), here, directions, 3e-4)
    actual = point.curvature(counts, multipliers, directions[:, :k], directions[:, k:])
    assert_allclose(actual, -second, rtol=0, atol=1e-4 * (1 + np.abs(second).max()))

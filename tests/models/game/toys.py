"""A small game with every optional primitive, and its mapping written out in loops."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import mpec_npl as mn

TRUTH = {"gain": 0.6, "rival": 0.4, "cost": 0.8}
MOVES = {"wear": 0.3, "power": 1.2}
WEATHER = np.array([[0.7, 0.3], [0.4, 0.6]])


@dataclass(frozen=True)
class Toy:
    """Players add to a common stock. `trait` is absent, a covariate or the last state variable."""

    players: int = 2
    beta: float = 0.9
    trait: str = ""
    horizon: int | None = None
    closing: bool = False
    terminal: bool = False
    restricted: bool = False
    stocks: int = 3
    free_beta: bool = False
    free_moves: bool = False

    def features(self, i, x, a):
        level = 1 + x.get("trait", 0) - 0.2 * x.get("period", 0)
        return {
            "gain": level * x["stock"] / self.stocks * (i + 1) + a[i] * x["weather"],
            "rival": -a[i] * (sum(a) - a[i] + x["stock"] / self.stocks),
            "cost": -a[i],
        }

    def transition(self, x, a):
        return self.moves(MOVES, x, a)

    def moves(self, theta, x, a):
        falls = (
            theta["wear"] ** theta["power"] * (1 + a[0]) / 2
            + 0.1 * x.get("trait", 0)
            + 0.02 * x.get("period", 0)
        )
        kept, top = x["stock"] + sum(a), self.stocks - 1
        rules = {"stock": [(falls, np.clip(kept - 2, 0, top)), (1 - falls, np.minimum(kept, top))]}
        return rules | ({"trait": x["trait"]} if self.trait == "state" else {})

    def available(self, i, x, a):
        return (
            (a[i] == 0) | (x["stock"] != i + 1) | (x.get("trait", 1) == 0) | (not self.restricted)
        )

    def leaves(self, i, x, a):
        return (a[i] == 0) & (x["weather"] == i) & self.terminal

    def last_value(self, i, x):
        return (i + 1) * x["stock"] / x["period"] * self.closing

    def game(self, **changes):
        states = {"weather": [0, 1], "stock": range(self.stocks)}
        arguments = {
            "players": self.players,
            "states": states | ({"trait": [0, 1.5]} if self.trait == "state" else {}),
            "covariates": ["trait"] if self.trait == "covariate" else [],
            "beta": self.beta,
            "horizon": self.horizon,
            "features": self.features,
            "exogenous": {"weather": WEATHER},
            "transition": self.moves if self.free_moves else self.transition,
            "available": self.available,
            "terminal": self.leaves if self.terminal else None,
            "terminal_value": self.last_value if self.closing else None,
            "distribution": (lambda x: 1) if self.trait == "state" else None,
        }
        return mn.Game(**arguments | changes)

    def problem(self):
        markets = pd.DataFrame({"trait": [0, 1.5, 1.5]}) if self.trait == "covariate" else None
        parameters = [mn.Parameter(name, value) for name, value in TRUTH.items()]
        if self.free_moves:
            parameters += [
                mn.Parameter("wear", MOVES["wear"], lower=0.01, upper=0.7, start=0.5),
                mn.Parameter("power", MOVES["power"], lower=1, upper=3, start=1.5),
            ]
        problem = mn.Problem(self.game(), parameters, covariates=markets)
        return problem.free("beta") if self.free_beta else problem

    def outcomes(self, x, a):
        """Each next state, with its probability."""
        for (chance, stock), weather in itertools.product(self.transition(x, a)["stock"], (0, 1)):
            later = {"period": x["period"] + 1} if self.horizon else {}
            yield (
                chance * WEATHER[x["weather"], weather],
                x | later | {"stock": stock, "weather": weather},
            )

    def solve(self, space, ccp):
        """The players' values of play by `ccp`, their best responses, and the chain of states."""
        states = [{k: v[s] for k, v in space.columns.items()} for s in range(space.size)]
        flow, chain = np.zeros(space.shape), np.zeros((space.size, space.size))
        ahead = np.zeros((*space.shape, space.size))
        profiles = itertools.product((0, 1), repeat=self.players)
        for (s, x), a, i in itertools.product(enumerate(states), profiles, range(self.players)):
            rivals = np.prod([ccp[j, a[j], s] for j in range(self.players) if j != i])
            z = self.features(i, x, a)
            flow[i, a[i], s] += rivals * sum(TRUTH[name] * z[name] for name in z)
            for chance, later in self.outcomes(x, a):
                weight = rivals * chance * self.beta * (not self.leaves(i, x, a))
                if later in states:
                    ahead[i, a[i], s, states.index(later)] += weight
                    chain[s, states.index(later)] += (i == 0) * ccp[0, a[0], s] * rivals * chance
                else:
                    flow[i, a[i], s] += weight * self.last_value(i, later)
        reward = (ccp * flow).sum(axis=1) + stats.entropy(ccp, axis=1)
        system = np.eye(space.size) - (ccp[..., None] * ahead).sum(axis=1)
        values = np.linalg.solve(system, reward[..., None])[..., 0]
        weights = np.exp(flow + np.einsum("nast,nt->nas", ahead, values))
        return values, space.normalise(weights), chain

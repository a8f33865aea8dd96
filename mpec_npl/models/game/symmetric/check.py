"""Refusing a game whose functions tell its players apart.

Each representative case is dealt to some player, with the rivals in a random order, and must give
that player what it gives the first. The full grid is never visited, so in a large game a
difference that shows in only a few orders of a few cases can escape.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.errors import InputError
from mpec_npl.models.authored import Names, call
from mpec_npl.models.game.chances import takes_theta
from mpec_npl.models.game.symmetric.cases import Cases, Representatives
from mpec_npl.models.game.symmetric.space import not_symmetric
from mpec_npl.models.game.transitions import read_law
from mpec_npl.models.space import locate

# Each player gets at least so many cases, which in a small game are all, in every order.
_FEWEST = 4000


class _Deal:
    """Some cases as they are listed, and with place j of each given to player `players[j]`."""

    def __init__(
        self, cases: Representatives, chosen: Array, player: int, rng: np.random.Generator
    ) -> None:
        space, self.player = cases.space, player
        profile, first = np.divmod(chosen, len(space.actions))
        self.feasible = cases.possible[profile] & space.available[0, first, cases.state[profile]]
        common, own = space.split(cases.state[profile])
        action = np.vstack([first, cases.rival_actions[:, profile % len(cases.rivals)]])
        others = np.arange(1, space.players)[:, None].repeat(len(chosen), axis=1)
        #: The place whose state and action each player gets, (N, n).
        self.place = np.insert(rng.permuted(others, axis=0), player, 0, axis=0)
        self.listed = Cases(space, space.values(common, own), list(action))
        own, action = (np.take_along_axis(table, self.place, axis=0) for table in (own, action))
        self.dealt = Cases(space, space.values(common, own), list(action))

    def compare(self, what: str, listed: Any, dealt: Any) -> None:
        """Refuse unless the player's results are the first player's, but for rounding."""
        listed, dealt = (np.broadcast_to(x, self.listed.shape) for x in (listed, dealt))
        if (differs := _differ(listed, dealt)).any():
            at = differs.argmax()
            raise not_symmetric(
                f"{what} is {listed[at]:.10g} for player 1 at {self.listed.describe(differs)}, "
                f"but {dealt[at]:.10g} for player {self.player + 1} at "
                f"{self.dealt.describe(differs)}"
            )

    def results(self, signature: str, function: Any, *first: Any) -> Iterator[Any]:
        """What `function(*first, i, x, a)` gives the first player, and then this one."""
        for player, cases in [(0, self.listed), (self.player, self.dealt)]:
            yield call(signature, function, *first, player, cases.x, cases.a)


def _differ(first: Array, second: Array) -> Array:
    largest = np.abs(first).max(where=np.isfinite(first), initial=0)
    return ~np.isclose(first, second, rtol=1e-10, atol=1e-13 * largest, equal_nan=True)


def _deals(cases: Representatives) -> Iterator[_Deal]:
    rng, players, count = np.random.default_rng(0), cases.space.players, math.prod(cases.shape)
    order = np.resize(rng.permutation(count), max(count, _FEWEST * min(players, 8)))
    for player, chosen in enumerate(np.array_split(order, players)):
        yield _Deal(cases, np.sort(chosen), player, rng)


def check_arguments(arguments: Mapping[str, Any]) -> None:
    """Refuse the arguments of a Game that a symmetric one cannot have."""
    if arguments["transition"] is not None and not callable(arguments["transition"]):
        raise InputError(
            "Give a symmetric game's transition as a function: matrices would list every profile."
        )
    if arguments["outcomes"] or takes_theta(arguments["transition"]):
        raise InputError(
            "A symmetric game takes its transitions as known. Write them as transition(x, a), "
            "with no `outcomes`, or leave out symmetric."
        )
    if arguments["terminal_value"] is not None:
        raise InputError(
            "A symmetric game takes no terminal_value. Add its discounted expectation to the last "
            "period's payoff, or leave out symmetric."
        )


def check_primitives(cases: Representatives, arguments: Mapping[str, Any]) -> None:
    """Raise `InputError`, naming what differs, unless a Game's arguments treat players alike."""
    transition, exogenous = arguments["transition"], arguments["exogenous"] or {}
    for deal in _deals(cases):
        for name in ("available", "terminal"):
            if arguments[name] is not None:
                signature = f"{name}(i, x, a)"
                flags = deal.results(signature, arguments[name])
                deal.compare(signature, *(1.0 * deal.dealt.fit(z, signature, bool) for z in flags))
        if callable(weights := arguments["distribution"]):
            shares = (call("distribution(x)", weights, own.x) for own in (deal.listed, deal.dealt))
            deal.compare("distribution(x)", *shares)
        if arguments["features"] is not None:
            _compare_features(deal, arguments["features"])
        if transition is not None or exogenous:
            _compare_laws(deal, transition, exogenous)


def check_payoff(cases: Representatives, payoff: Any, values: Mapping[str, float]) -> None:
    """The same for a nonlinear payoff: at these values, and at others that no two share."""
    shifts = np.random.default_rng(0).uniform(0.01, 0.02, len(values))
    nearby = {k: v + s * (abs(v) or 1) for (k, v), s in zip(values.items(), shifts, strict=True)}
    for deal in _deals(cases):
        for theta in (values, nearby):
            named = Names("parameter", theta.items())
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in theta.items())
            payoffs = deal.results("payoff(theta, i, x, a)", payoff, named)
            deal.compare(f"with {shown}, the payoff", *payoffs)


def _compare_features(deal: _Deal, features: Any) -> None:
    listed, dealt = deal.results("features(i, x, a)", features)
    if not isinstance(dealt, Mapping):
        raise InputError("features(i, x, a) must return a dict: each parameter's regressor.")
    for name in {**listed, **dealt}:
        what = f"The feature {name}"
        regressors = (deal.dealt.fit(terms.get(name, 0), what) for terms in (listed, dealt))
        deal.compare(f"the feature {name}", *regressors)


def _compare_laws(deal: _Deal, transition: Any, exogenous: Mapping[str, Any]) -> None:
    space = deal.listed.space

    def signatures(cases: Cases) -> dict[str, Array]:
        """The mean of random numbers on each variable's grid, which tells lotteries apart."""
        lotteries, means = read_law(transition, exogenous, cases), {}
        assert isinstance(lotteries, Mapping)
        for name, grid in cases.moving.items():
            numbers, means[name] = np.random.default_rng(0).random(len(grid)), np.zeros(cases.shape)
            for chance, value in lotteries[name]:
                index, on_grid = locate(value, grid)
                means[name] += chance * on_grid * numbers[index]
        return means

    def compare(expected: Array, name: str, counterparts: list[str], place: Array) -> None:
        if (differs := _differ(expected, dealt[name]) & deal.feasible).any():
            raise not_symmetric(
                f"{counterparts[place[differs.argmax()]]} moves from "
                f"{deal.listed.describe(differs)} otherwise than {name} does from "
                f"{deal.dealt.describe(differs)}"
            )

    listed, dealt = signatures(deal.listed), signatures(deal.dealt)
    for name in (name for name in space.common if name in listed):
        compare(listed[name], name, [name], np.zeros_like(deal.place[0]))
    for names in zip(*space.own, strict=True):
        expected = np.take_along_axis(np.array([listed[name] for name in names]), deal.place, 0)
        for name, own, place in zip(names, expected, deal.place, strict=True):
            compare(own, name, list(names), place)

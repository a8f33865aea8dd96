"""The games of the study `families`, by name."""

import mpec_npl as mn

GAMES = {
    "three firms, stable": ("three_firm_entry", {"rn": 2}),
    "three firms, unstable": ("three_firm_entry", {"rn": 4}),
    "five firms": ("five_firm_entry", {"rn": 2}),
    "duopoly, stable": ("duopoly_entry", {"equilibrium": 1}),
    "duopoly, unstable": ("duopoly_entry", {"equilibrium": 2}),
}


def formulation(game: str = "five firms") -> mn.Problem:
    if game not in GAMES:
        raise mn.InputError(f"game must be one of: {'; '.join(GAMES)}.")
    name, arguments = GAMES[game]
    return mn.load(name, **arguments)

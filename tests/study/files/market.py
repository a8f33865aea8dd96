"""A user's own formulation: two firms, with the entry cost from a file if one is named."""

from pathlib import Path

import mpec_npl as mn


def formulation(rivalry=1.0, cost=None):
    def features(i, x, a):
        return {"profit": a[i], "rivalry": -a[i] * a[1 - i], "entry": -a[i] * (1 - x[lagged[i]])}

    lagged = ["lagged1", "lagged2"]
    game = mn.Game(
        players=2,
        states={name: [0, 1] for name in lagged},
        beta=0.9,
        features=features,
        transition=lambda x, a: dict(zip(lagged, a, strict=True)),
    )
    entry = float(Path(cost).read_text()) if cost else 2.0
    values = {"profit": 0.5, "rivalry": rivalry, "entry": entry}
    return mn.Problem(
        game,
        [mn.Parameter(name, value) for name, value in values.items()],
        columns=mn.Columns(action="active", lagged="lagged"),
    )

"""Estimate models whose choice probabilities solve P = Ψ(θ, P), by MPEC, NPL and their relatives.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpec_npl.version import __version__

_HOMES = {
    "data.layout": ["Columns"],
    "data.sample": ["Sample"],
    "data.transitions": ["count_transitions", "read_transition"],
    "errors": ["InputError"],
    "loading": ["load"],
    "models": ["math"],
    "models.game.primitives": ["Game"],
    "models.mapping": ["Mapping"],
    "models.parameters": ["Parameter"],
    "models.shocks": ["Logit", "Probit"],
    "problem": ["Problem"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mpec_npl.{module}"), name)
    raise AttributeError(f"module 'mpec_npl' has no attribute {name!r}")

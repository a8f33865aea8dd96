"""Estimate models whose choice probabilities solve P = Ψ(θ, P), by MPEC, NPL and their relatives.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mpec_npl.version import __version__

if TYPE_CHECKING:
    from mpec_npl.counterfactuals.counterfactual import counterfactual
    from mpec_npl.counterfactuals.forecast import forecast
    from mpec_npl.data.layout import Columns
    from mpec_npl.data.readers.transitions import count_transitions, read_transition
    from mpec_npl.data.sample import Sample
    from mpec_npl.diagnostics.diagnosis import diagnose
    from mpec_npl.diagnostics.fit import goodness_of_fit
    from mpec_npl.diagnostics.types import market_types
    from mpec_npl.diagnostics.verification import verify
    from mpec_npl.errors import InputError
    from mpec_npl.estimation.bootstrap import bootstrap
    from mpec_npl.estimation.comparison import Comparison
    from mpec_npl.estimation.estimate import compare, estimate
    from mpec_npl.estimation.profile import profile
    from mpec_npl.estimation.result import Result
    from mpec_npl.estimators.base import Estimator, Fit, Status
    from mpec_npl.estimators.mpec.pyomo_route import pyomo_model
    from mpec_npl.estimators.registry import METHODS, method
    from mpec_npl.estimators.task import Task
    from mpec_npl.loading import load
    from mpec_npl.models import math
    from mpec_npl.models.game.primitives import Game
    from mpec_npl.models.grids import rouwenhorst
    from mpec_npl.models.mapping.specification import Mapping
    from mpec_npl.models.parameters import Parameter
    from mpec_npl.models.shocks import Logit, Probit
    from mpec_npl.problem import Problem
    from mpec_npl.report.answers import plot_fit, plot_forecast
    from mpec_npl.report.paper import table
    from mpec_npl.report.profile import plot_profile
    from mpec_npl.report.stability import plot_diagnosis
    from mpec_npl.report.study import Report
    from mpec_npl.study.design.specification import Study
    from mpec_npl.study.execution.bench import bench
    from mpec_npl.study.execution.runner import run

__all__ = [
    "METHODS",
    "Columns",
    "Comparison",
    "Estimator",
    "Fit",
    "Game",
    "InputError",
    "Logit",
    "Mapping",
    "Parameter",
    "Probit",
    "Problem",
    "Report",
    "Result",
    "Sample",
    "Status",
    "Study",
    "Task",
    "__version__",
    "bench",
    "bootstrap",
    "compare",
    "count_transitions",
    "counterfactual",
    "diagnose",
    "estimate",
    "forecast",
    "goodness_of_fit",
    "load",
    "market_types",
    "math",
    "method",
    "plot_diagnosis",
    "plot_fit",
    "plot_forecast",
    "plot_profile",
    "profile",
    "pyomo_model",
    "read_transition",
    "rouwenhorst",
    "run",
    "table",
    "verify",
]

_HOMES = {
    "counterfactuals.counterfactual": ["counterfactual"],
    "counterfactuals.forecast": ["forecast"],
    "data.layout": ["Columns"],
    "data.readers.transitions": ["count_transitions", "read_transition"],
    "data.sample": ["Sample"],
    "diagnostics.diagnosis": ["diagnose"],
    "diagnostics.fit": ["goodness_of_fit"],
    "diagnostics.types": ["market_types"],
    "diagnostics.verification": ["verify"],
    "errors": ["InputError"],
    "estimation.bootstrap": ["bootstrap"],
    "estimation.comparison": ["Comparison"],
    "estimation.estimate": ["compare", "estimate"],
    "estimation.profile": ["profile"],
    "estimation.result": ["Result"],
    "estimators.base": ["Estimator", "Fit", "Status"],
    "estimators.mpec.pyomo_route": ["pyomo_model"],
    "estimators.registry": ["METHODS", "method"],
    "estimators.task": ["Task"],
    "loading": ["load"],
    "models.game.primitives": ["Game"],
    "models.grids": ["rouwenhorst"],
    "models.mapping.specification": ["Mapping"],
    "models.parameters": ["Parameter"],
    "models.shocks": ["Logit", "Probit"],
    "problem": ["Problem"],
    "report.answers": ["plot_fit", "plot_forecast"],
    "report.paper": ["table"],
    "report.profile": ["plot_profile"],
    "report.stability": ["plot_diagnosis"],
    "report.study": ["Report"],
    "study.design.specification": ["Study"],
    "study.execution.bench": ["bench"],
    "study.execution.runner": ["run"],
}

if not TYPE_CHECKING:  # a type checker would take any name for granted

    def __getattr__(name: str) -> object:
        if name == "math":
            return import_module("mpec_npl.models.math")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"mpec_npl.{module}"), name)
        raise AttributeError(f"module 'mpec_npl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

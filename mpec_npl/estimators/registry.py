"""Estimators by name."""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from mpec_npl.assignments import read_assignments
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimators.base import Estimator
from mpec_npl.scripts import Script, blame

# Where each class lives, so that only the libraries of the chosen method are imported.
_CLASSES = {
    "pml": "pml.PML",
    "npl": "npl.NPL",
    "npl-lambda": "npl_lambda.NPLLambda",
    "rpm": "rpm.RPM",
    "q-npl": "q_npl.QNPL",
    "spectral": "spectral.Spectral",
    "anderson": "accelerated_npl.Anderson",
    "newton-npl": "accelerated_npl.NewtonNPL",
    "broyden-npl": "accelerated_npl.BroydenNPL",
    "two-stage-newton": "two_stage_newton.TwoStageNewton",
    "one-step-mle": "one_step_mle.OneStepMLE",
    "min-distance": "min_distance.MinDistance",
    "gmm": "gmm.GMM",
    "bbl": "bbl.BBL",
    "epl": "epl.EPL",
    "nfxp": "nfxp.NFXP",
    "afxp": "afxp.AFXP",
    "mle": "mle.MLE",
    "mpec-casadi": "mpec.casadi_route.MPECCasadi",
    "mpec-pyomo": "mpec.pyomo_route.MPECPyomo",
    "mpec-cyipopt": "mpec.cyipopt_route.MPECCyipopt",
}
METHODS = tuple(_CLASSES)
DEFAULT = "mle"

_SPECIFICATION = re.compile(r"(?P<name>.+?\.py:\w+|[^:]*)(?::(?P<options>.*))?", re.DOTALL)


def find_class(name: str, folder: Path = Path()) -> type[Estimator]:
    """The class of a method's name, or of `FILE.py:CLASS` with the file relative to `folder`."""
    if name in _CLASSES:
        module, _, attribute = _CLASSES[name].rpartition(".")
        shipped: type[Estimator] = getattr(import_module(f"{__package__}.{module}"), attribute)
        return shipped
    path, _, attribute = name.rpartition(":")
    if not path.endswith(".py"):
        if "," in name:
            raise InputError(f"Name one method at a time, as in -m npl -m mle, not {name!r}.")
        raise unknown("method", name, [*METHODS, "or FILE.py:CLASS"])
    found = Script.run(folder / path).names.get(attribute)
    if not (isinstance(found, type) and issubclass(found, Estimator)) or inspect.isabstract(found):
        raise InputError(f"{path} must define {attribute} as an Estimator with a solve method.")
    return found


def method(specification: str | Estimator, /, **options: Any) -> Estimator:
    """An estimator with its options, to pass wherever a method's name is taken.

    Args:
        specification: A name, which may carry options as in "q-npl:q=8", a class of your own as
            "FILE.py:CLASS", or an `Estimator` to copy.
        options: Further options, which override those.

    Returns:
        The `Estimator`. An unknown name or option raises `InputError`.

    Example:
        >>> import mpec_npl as mn
        >>> mn.method("q-npl", q=8) == mn.method("q-npl:q=8")
        True
    """
    return resolve(specification, options)


def resolve(
    specification: str | Estimator, options: Mapping[str, Any], folder: Path = Path()
) -> Estimator:
    """`method`, for a user's class whose file is relative to `folder`.

    A dotted option, such as `ipopt.tol`, is one entry of an option that is a table.
    """
    if isinstance(specification, Estimator):
        kind, given = type(specification), changed_options(specification)
    elif isinstance(specification, str) and (parts := _SPECIFICATION.fullmatch(specification)):
        kind = find_class(parts["name"].strip(), folder)
        given = read_assignments(
            re.split(r",(?=[^,=]*=)", parts["options"] or ""), "A method's option"
        )
    else:
        raise InputError(f"A method is a name or an Estimator object, not {specification!r}.")
    known = [field.name for field in dataclasses.fields(kind)]
    arguments: dict[str, Any] = {}
    for key, value in [*given.items(), *options.items()]:
        option, _, entry = key.partition(".")
        option = option.replace("-", "_")
        if option not in known:
            raise unknown(f"option of {name_of(kind)}", option, known)
        table = arguments.get(option)
        arguments[option] = (
            {**(table if isinstance(table, dict) else {}), entry: value} if entry else value
        )
    with blame(getattr(kind.solve, "__code__").co_filename):  # noqa: B009 - mypy sees no code
        return kind(**arguments)


def name_of(kind: type[Estimator]) -> str:
    """A method's name. A user's class that sets none goes by the class's own."""
    return vars(kind).get("name") or kind.__name__


def changed_options(estimator: Estimator) -> dict[str, Any]:
    """The options that differ from their defaults."""
    changed = {}
    for field in dataclasses.fields(estimator):
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        value = getattr(estimator, field.name)
        if repr(value) != repr(default):
            changed[field.name] = value
    return changed


def describe(estimator: Estimator) -> str:
    """A method as the command line writes it: `q-npl:q=8`."""
    pairs: list[tuple[str, Any]] = []
    for option, value in changed_options(estimator).items():
        entries = value.items() if isinstance(value, Mapping) else [("", value)]
        pairs += [(f"{option}.{key}".rstrip("."), entry) for key, entry in entries]
    options = ",".join(f"{key}={_written(value)}" for key, value in pairs)
    return f"{name_of(type(estimator))}:{options}".rstrip(":")


def _written(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.__name__ if inspect.isfunction(value) else f"{value}"

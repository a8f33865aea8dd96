"""An estimator in another language: a program that gets a sample's file and prints JSON."""

import dataclasses
import json
import math
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpec_npl.arrays import Array
from mpec_npl.data.export import write_sample
from mpec_npl.data.sample import Sample
from mpec_npl.errors import InputError, unknown
from mpec_npl.estimation.estimate import estimate
from mpec_npl.estimation.result import Result
from mpec_npl.estimators.base import Estimator, Fit, Status, Target
from mpec_npl.estimators.task import Task
from mpec_npl.models.equilibrium import solve_equilibrium
from mpec_npl.models.interface import Model
from mpec_npl.numerics.resources import ending_with_parent
from mpec_npl.problem import Problem
from mpec_npl.study.design.cells import spell
from mpec_npl.study.design.fingerprints import content, digest, named_file

#: Figures that the program may report of itself, in place of those measured from outside.
FIGURES = ("seconds", "setup_seconds", "scoring_seconds", "peak_gb")
_SAMPLE = "{sample}"


class CommandError(Exception):
    """The program failed, or printed no answer."""


@dataclass(frozen=True, kw_only=True)
class Command(Estimator):
    """Runs a program, and hands its answer to the scorer that judges every other method.

    Args:
        arguments: The program and its arguments. No shell ever sees them.
        folder: Where it runs.
        seeks: "mle" or "npl". A claim to have converged is then checked against that estimator.
        answer: What it printed, once it has run.
    """

    name = "command"

    arguments: tuple[str, ...] = ()
    folder: Path = Path()
    seeks: Literal["mle", "npl"] | None = None
    answer: Fit | None = field(default=None, repr=False)

    @property
    def target(self) -> Target:
        return self.seeks

    @property
    def needs_first_stage(self) -> bool:
        return True  # further starts would only score the same answer again

    def at(self, values: Mapping[str, Any]) -> "Command":
        """The command with a cell's value in place of each `{NAME}`."""

        def value(found: re.Match[str]) -> str:
            return spell(values[found[1]]) if found[1] in values else found[0]

        filled = tuple(re.sub(r"\{(\w+)\}", value, argument) for argument in self.arguments)
        return dataclasses.replace(self, arguments=filled)

    def fingerprint(self) -> str:
        """Its arguments, the files that they name, and its options."""
        # A file may be named inside an argument, or without its suffix, as Matlab's functions are.
        words = {word for text in self.arguments for word in (text, *re.findall(r"[\w./-]+", text))}
        names = sorted(word + suffix for word in words for suffix in ("", ".m", ".do"))
        files = [named_file(Path(name), self.folder) for name in names]
        return digest(
            content([file for file in files if file]), self.arguments, self.seeks, self.tolerance
        )

    def estimate(
        self, problem: Problem, sample: Sample, **settings: Any
    ) -> tuple[Result, dict[str, float]]:
        """The scored answer, and its `FIGURES`. `problem` is already given the sample."""
        printed, seconds = self._run(sample)
        try:
            fit, se, covariance = _read(printed, problem)
            figures = {"seconds": seconds, "scoring_seconds": 0.0, "peak_gb": math.nan}
            figures |= {key: float(printed[key]) for key in FIGURES if key in printed}
        except (ValueError, TypeError, KeyError) as error:
            raise CommandError(f"Its JSON does not fit {problem.name}: {error}") from None
        result = estimate(problem, sample, dataclasses.replace(self, answer=fit), **settings)
        if se is not None:
            result = dataclasses.replace(
                result, se=dict(zip(problem.names, se.tolist(), strict=True)), covariance=covariance
            )
        return result, figures

    def prepare(self, model: Model) -> None:
        program = self.arguments[0]
        if not shutil.which(program if Path(program).name == program else self.folder / program):
            raise InputError(
                f"Cannot find the program {program}. Install it where the workers run, or give its "
                "path, as in ./fit."
            )

    def solve(self, task: Task) -> Fit:
        assert self.answer
        fit = self.answer
        if fit.ccp.size:
            return fit
        # Without CCPs of its own, a claim of convergence is to an equilibrium near the data's.
        claims = fit.status == Status.CONVERGED and np.isfinite(fit.theta).all()
        point = solve_equilibrium(task.model, fit.theta, task.ccp) if claims else None
        return dataclasses.replace(fit, ccp=point.ccp if point else task.ccp)

    def _run(self, sample: Sample) -> tuple[dict[str, Any], float]:
        named = any(_SAMPLE in argument for argument in self.arguments)
        with tempfile.TemporaryDirectory(prefix="mpec-npl-") as temporary:
            path = Path(temporary, "sample.csv")
            write_sample(sample, path)
            arguments = [*self.arguments, *[_SAMPLE] * (not named)]
            began = time.perf_counter()
            try:
                done = subprocess.run(
                    [argument.replace(_SAMPLE, str(path)) for argument in arguments],
                    cwd=self.folder, stdin=subprocess.DEVNULL, capture_output=True, check=False,
                    preexec_fn=ending_with_parent(),
                )  # fmt: skip
            except OSError as error:
                raise InputError(f"Cannot run {arguments[0]}: {error.strerror}.") from error
            seconds = time.perf_counter() - began
        complaint = " ".join((done.stderr or done.stdout).decode(errors="replace").split())[-300:]
        if done.returncode < 0:
            raise ChildProcessError(f"The command was ended by signal {-done.returncode}.")
        if done.returncode:
            raise CommandError(f"It exited with status {done.returncode}: {complaint}")
        # Matlab, Stata and R print a banner first, and may print a prompt after.
        text = done.stdout.decode("utf-8-sig", errors="replace")
        for start in reversed([found.start() for found in re.finditer(r"\{", text)]):
            try:
                printed = json.JSONDecoder().raw_decode(text, start)[0]
            except (ValueError, RecursionError):
                continue
            if "theta" in printed:
                return printed, seconds
        raise CommandError(f'It printed no JSON object with the key "theta": {complaint}')


def check_command(arguments: Any) -> None:
    """Refuse what is not a program with its arguments."""
    if not (isinstance(arguments, list | tuple) and arguments) or not all(
        isinstance(argument, str | Path) and "\0" not in str(argument) for argument in arguments
    ):
        raise InputError(
            'command must be a list of texts, as in command = ["Rscript", "fit.R"]. No shell '
            "splits it into words."
        )


def make_command(arguments: Any, options: Mapping[str, Any], folder: Path) -> Command:
    """The estimator of a checked command."""
    known = ("target", "tolerance")
    for key in options.keys() - known:
        raise unknown("option of a command", key, known)
    if (target := options.get("target")) not in (None, "mle", "npl"):
        raise unknown("target", target, ("mle", "npl"))
    rest = {key: value for key, value in options.items() if key != "target"}
    words = tuple(map(str, arguments))
    return Command(arguments=words, folder=folder.absolute(), seeks=target, **rest)


def _read(printed: Mapping[str, Any], problem: Problem) -> tuple[Fit, Array | None, Array]:
    """The fit, and the program's own standard errors and covariance, if it gave them."""
    names = problem.names

    def vector(key: str) -> Array:
        given = printed[key]
        by_name = isinstance(given, Mapping) and given.keys() == {*names}
        if isinstance(given, Mapping) and not by_name:
            raise ValueError(f"{key} must have the keys {', '.join(names)}, and no others.")
        values = np.array([given[k] for k in names] if by_name else given, dtype=float).ravel()
        if len(values) != len(names):
            raise ValueError(f"{key} must list {', '.join(names)}, in that order.")
        return values

    ccp = problem.space.read_ccp(printed["ccp"], "ccp") if "ccp" in printed else np.empty(0)
    status = Status(printed.get("status", Status.COMPLETED))
    steps, message = int(printed.get("iterations", 0)), str(printed.get("message", ""))
    se, covariance = None, np.full((len(names), len(names)), np.nan)
    if "covariance" in printed:
        covariance = np.array(printed["covariance"], dtype=float).reshape(covariance.shape)
        se = np.sqrt(np.abs(covariance.diagonal()))
    elif "se" in printed:
        se = vector("se")
    return Fit(vector("theta"), ccp, status, steps, message), se, covariance

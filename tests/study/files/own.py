"""A user's own estimator, which misbehaves on request."""

import ctypes
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import mpec_npl as mn


@dataclass(frozen=True, kw_only=True)
class TwoStep(mn.Estimator):
    fault: str = ""
    pause: float = 0.0
    notes: str = ""  # a folder, in which each process that fits leaves its id

    def prepare(self, model):
        if self.fault == "set-up":
            raise mn.InputError("Install the solver.")

    def solve(self, task):
        if self.notes:
            Path(self.notes, str(os.getpid())).touch()
        if self.fault == "hang":
            ctypes.PyDLL(None).sleep(1000)  # C code that holds the interpreter
        if self.fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "raise":
            raise ZeroDivisionError("on purpose")
        if self.fault == "refuse":
            raise mn.InputError("Not this sample.")
        if self.fault == "exit":
            sys.exit(3)
        time.sleep(self.pause)
        theta = task.best_theta(task.ccp)
        details = {
            "threads": os.environ.get("OPENBLAS_NUM_THREADS"),
            "multipliers": [1.0],
            "long": list(range(1000)),
        }
        return mn.Fit(theta, task.ccp, "completed", 150, trace=[theta] * 150, details=details)

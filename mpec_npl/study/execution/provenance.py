"""The machine and the software that a study's fits come from."""

import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from mpec_npl.study.design.fingerprints import library_digest
from mpec_npl.version import __version__

_PACKAGES = (
    "numpy", "scipy", "pandas", "casadi", "pyomo", "cyipopt", "cyipopt-wheels", "loky",
    "numba", "distributed",
)  # fmt: skip


def environment() -> dict[str, Any]:
    """`versions` and `machine`. Neither names a host, a user or a path: reports get shared."""
    import psutil

    versions = {"mpec-npl": __version__, "source": library_digest()[:12]}
    versions["python"] = platform.python_version()
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    machine = {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
    }
    return {"versions": versions, "machine": machine}


def _processor() -> str:
    with suppress(OSError):
        if name := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return name[1].strip()
    return platform.processor() or platform.machine()

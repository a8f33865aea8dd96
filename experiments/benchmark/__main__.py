"""python -m experiments.benchmark [PART ...] [--peer COMMAND]

Each part writes its own file of results. The figures and the tables of docs/performance.md are
then rewritten from all the files that exist.
"""

import argparse
import os
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
USUAL = ("targets", "ten", "firms", "states", "markets")
PARTS = (*USUAL, "twelve", "report")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default the first five"
    )
    parser.add_argument("--peer", metavar="COMMAND", help="a program that times the peers")
    parser.add_argument(
        "--data", type=Path, default=ROOT.parent / "shared" / "data", help="the real data's folder"
    )
    parser.add_argument("--root", type=Path, default=ROOT, help="write below this folder instead")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(PARTS)}")

    # Set before NumPy loads, and inherited by the workers and the peers.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from experiments.benchmark import records, report, scaling, targets

    folder = arguments.root / "experiments" / "results" / "benchmark"
    for part in (part for part in arguments.parts or USUAL if part != "report"):
        began, machine = time.perf_counter(), records.machine()
        if part == "targets":
            rows = list(targets.measure(arguments.peer, arguments.data))
        else:
            rows = list(getattr(scaling, part)())
        records.write(folder, part, machine, time.perf_counter() - began, rows)
    report.write(records.read(folder), arguments.root / "docs")


if __name__ == "__main__":
    main()

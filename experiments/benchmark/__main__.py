"""python -m experiments.benchmark [PART ...] [--baseline FOLDER] [--peer COMMAND]

Each part is one call of `mn.bench`, and writes its own file of results. The tables of
docs/performance.md are then rewritten from all the files that exist.
"""

import argparse
import os
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def main() -> None:
    # Set before NumPy loads, for what this process times itself.
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OPENBLAS", "OMP", "MKL", "NUMBA")})
    from experiments.benchmark import page, records
    from experiments.benchmark.measure import Setting, measure
    from experiments.benchmark.parts import PARTS

    usual = [name for name, part in PARTS.items() if not part.long]
    longer = [name for name in PARTS if name not in usual]
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    add = parser.add_argument
    choices = f"by default {', '.join(usual)}; on request {', '.join(longer)}; report times nothing"
    add("parts", nargs="*", metavar="PART", help=choices)
    add("--baseline", type=Path, metavar="FOLDER", help="a checkout of release 9d53734")
    add("--peer", metavar="COMMAND", help="a program that times the peers")
    add("--data", type=Path, default=ROOT.parent / "shared" / "data", help="the real data's folder")
    add("--root", type=Path, default=ROOT, help="write below this folder instead")
    given = parser.parse_args()
    if unknown := {*given.parts} - {*PARTS, "report"}:
        parser.error(f"no part is called {min(unknown)}; choose from {', '.join(PARTS)}, report")
    if given.baseline and not (given.baseline / "mpec_npl").is_dir():
        parser.error(f"{given.baseline} has no folder mpec_npl")

    results, docs = given.root / "experiments" / "results" / "benchmark", given.root / "docs"
    with tempfile.TemporaryDirectory() as scratch:
        setting = Setting(Path(scratch), docs / "figures", given.data, given.baseline, given.peer)
        for name in given.parts or usual:
            if name != "report" and (found := measure(name, PARTS[name], setting)):
                records.write(results / f"{name}.json", found)
    page.write(records.read(results), docs / "performance.md")


if __name__ == "__main__":
    main()

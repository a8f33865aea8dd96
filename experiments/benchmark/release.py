"""Fit a sample with another checkout of mpec-npl, and print the JSON that a study reads.

python release.py FOLDER FORMULATION ARGUMENTS METHOD SE SAMPLE
"""

import json
import sys
import time
from pathlib import Path


def main(folder: str, formulation: str, arguments: str, method: str, se: str, path: str) -> None:
    sys.path.insert(0, folder)
    import mpec_npl as mn

    if not Path(mn.__file__).is_relative_to(folder):
        raise SystemExit(f"mpec_npl was imported from {mn.__file__}, not from {folder}.")
    load, estimate = mn.load, mn.estimate  # names are imported on first use, which is not timed
    began = time.perf_counter()
    problem = load(formulation, **json.loads(arguments))
    sample = problem.read(path)
    problem = problem.given(sample)
    problem.model  # noqa: B018
    setups = [time.perf_counter() - began]
    for _ in range(3):  # a quick fit is warmed up, as `bench` does
        began = time.perf_counter()
        result = estimate(problem, sample, method, starts=1, se=None if se == "none" else se)
        seconds = time.perf_counter() - began
        setups.append(result.setup_seconds)
        if result.seconds > 0.5:
            break
    figures = {
        "seconds": result.seconds,
        "setup_seconds": sum(setups[:2]),
        "scoring_seconds": seconds - result.seconds - result.setup_seconds,
    }
    answer = {"theta": result.theta, "status": result.status, "iterations": result.iterations}
    print(json.dumps(answer | figures))


if __name__ == "__main__":
    main(*sys.argv[1:])

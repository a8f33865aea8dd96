"""How often the default `mle` misses the highest maximum in the duopoly's unstable equilibria.

    python experiments/highest_maximum.py [--equilibrium 2 3] [--seeds 0 150]

The highest maximum of a sample is the best that any of three fits reaches: one start, the default
search, and many starts under another seed. Every sample counts.
"""

import argparse
import time

import numpy as np

import mpec_npl as mn

OBSERVATIONS, MANY, TIE = 1000, 50, 1e-4


def measure(equilibrium: int, seed: int) -> tuple[bool, bool, float]:
    """Whether one start missed, whether the default missed, and the default's CPU seconds."""
    problem = mn.load("duopoly_entry", equilibrium=equilibrium)
    sample = problem.simulate(OBSERVATIONS, seed=seed)
    one = mn.estimate(problem, sample, starts=1, se=None)
    began = time.process_time()
    default = mn.estimate(problem, sample)
    seconds = time.process_time() - began
    many = mn.estimate(problem, sample, starts=MANY, seed=1, se=None)
    reached = np.array([fit.loglik if fit.success else -np.inf for fit in (one, default, many)])
    missed = reached < reached.max() - TIE
    return missed[0], missed[1], seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--equilibrium", type=int, nargs="+", default=[2, 3], choices=[1, 2, 3])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 150], metavar=("FIRST", "STOP"))
    arguments = parser.parse_args()
    seeds = np.arange(*arguments.seeds)
    for equilibrium in arguments.equilibrium:
        one, default, seconds = np.transpose([measure(equilibrium, int(seed)) for seed in seeds])
        print(f"Equilibrium {equilibrium}, {len(seeds)} samples: median {np.median(seconds):.2f} s")
        for label, missed in (("one start", one), ("the default", default)):
            print(f"  {label} missed {missed.mean():.1%}: {seeds[missed > 0].tolist()}", flush=True)


if __name__ == "__main__":
    main()

"""How often `verify` fails plain NPL on the duopoly: it should on equilibrium 2, and not on 1.

    python experiments/verify_rates.py [--equilibrium 1] [--seeds 0 200]

Every sample counts. Each is classed by whether plain NPL converged, before `verify` sees its θ,
which is rounded to four decimals as a user would type it.
"""

import argparse
from collections import Counter

import mpec_npl as mn
from mpec_npl.diagnostics.verification import verify

OBSERVATIONS = 1000


def measure(equilibrium: int, seeds: range) -> Counter[str]:
    """Counts of samples, of verdicts, and of the checks that did not hold."""
    problem = mn.load("duopoly_entry", equilibrium=equilibrium)
    counts: Counter[str] = Counter()
    for seed in seeds:
        sample = problem.simulate(OBSERVATIONS, seed=seed)
        npl = mn.estimate(problem, sample, "npl", starts=1, se=None)
        found = verify(problem, sample, {name: round(v, 4) for name, v in npl.theta.items()})
        group = "converged" if npl.success else "unconverged"
        counts[group] += 1
        counts[f"{group}, failed"] += not found.passed
        for check, holds in found.checks.items():
            counts[f"{group}, failed: {check}"] += not holds
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--equilibrium", type=int, nargs="+", default=[1, 2], choices=[1, 2, 3])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 200], metavar=("FIRST", "STOP"))
    arguments = parser.parse_args()
    for equilibrium in arguments.equilibrium:
        print(f"Equilibrium {equilibrium}")
        for label, count in sorted(measure(equilibrium, range(*arguments.seeds)).items()):
            print(f"  {label:34}{count:5}")


if __name__ == "__main__":
    main()

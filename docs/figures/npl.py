"""Draw npl.svg, the picture of how NPL fails. Run it as python docs/figures/npl.py."""

from pathlib import Path

import numpy as np

import mpec_npl as mn
from mpec_npl.report import canvas

BLUE, RED = "#0072B2", "#D55E00"
STEPS = 40

# A title; a sketch's slope at the fixed point; a game, and the parameter that measures rivalry.
CASES = [
    ("Stable: it converges", -0.75, ("three_firm_entry", {"rn": 2}), "rn"),
    ("Slope below −1: it cycles", -1.6, ("five_firm_entry", {"rn": 4}), "rn"),
    ("Slope above 1: it is wrong", 1.8, ("duopoly_entry", {"equilibrium": 2}), "competition"),
]


def sketch(panel, slope):
    def mapping(p):
        return 0.5 + 0.4 * np.tanh(slope * (p - 0.5) / 0.4)

    grid, path = np.linspace(0, 1, 60), [0.85 if abs(slope) < 1 else 0.54]
    for _ in range(12):
        path.append(mapping(path[-1]))
    corners = np.repeat(path, 2)
    panel.plot([0, 1], [0, 1], color=canvas.GREY, lw=0.8)
    panel.plot(grid, mapping(grid), color=canvas.INK)
    panel.plot(corners[:-1], corners[1:], color=RED, lw=0.9)
    panel.plot(path[0], path[0], "o", color=RED, markersize=3)
    panel.plot(0.5, 0.5, "o", color=BLUE, markersize=5)
    panel.set(xlabel="P", ylabel="φ(P)", xticks=[0, 1], yticks=[0, 1], xlim=(0, 1), ylim=(0, 1))


def iterates(panel, problem, name):
    sample = problem.simulate(8000, seed=0)
    trace = np.array(mn.estimate(problem, sample, "npl", starts=1).trace)[:STEPS]
    best = mn.estimate(problem, sample, "newton-npl", starts=20)
    steps = np.arange(1, len(trace) + 1)
    panel.axhline(best.theta[name], color=BLUE, label="the consistent NPL estimate")
    own = trace[:, problem.names.index(name)]
    panel.plot(steps, own, ".-", color=RED, lw=0.9, markersize=3, label="NPL's iterates")
    panel.set(xlabel="iteration", ylabel=name)


with canvas.styled():
    games = [
        f"{name}, " + "{} = {}".format(*next(iter(how.items()))) for _, _, (name, how), _ in CASES
    ]
    figure, axes = canvas.panels([*(case[0] for case in CASES), *games], 2.1)
    for k, (_, slope, (formulation, arguments), name) in enumerate(CASES):
        sketch(axes[k], slope)
        iterates(axes[3 + k], mn.load(formulation, **arguments), name)
    figure.legend(*axes[3].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(Path(__file__).with_suffix(".svg"), metadata={"Date": None})

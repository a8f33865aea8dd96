"""A program against the public interface of release 9d53734. It must never need an edit.

It works in the current folder, and prints one JSON object: `figures`, which every release must
reproduce, and `keys`, the JSON keys that every release must keep.
"""

import contextlib
import io
import json
from dataclasses import dataclass
from importlib.metadata import entry_points

import numpy as np

import mpec_npl as mn

figures, keys = {}, {}


@dataclass(frozen=True, kw_only=True)
class Damped(mn.Estimator):
    name = "damped"
    weight: float = 0.5

    @property
    def target(self):
        return "npl"

    def solve(self, task):
        assert task.counts.shape == task.ccp.shape
        assert (task.box.lower <= task.theta).all()
        assert (task.theta <= task.box.upper).all()
        ccp = task.ccp
        for iteration in range(1, self.max_iterations + 1):
            theta = task.best_theta(ccp)
            change = task.psi(theta, ccp) - ccp
            if np.abs(change).max() < self.tolerance:
                return mn.Fit(theta, ccp, mn.Status.CONVERGED, iteration, details={"mine": 1})
            ccp = ccp + self.weight * change
        return mn.Fit(theta, ccp, "max_iterations", iteration)


def command(line):
    (script,) = entry_points(group="console_scripts", name="mpec-npl")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert script.load()([*line.split(), "--json"]) == 0, line
    return json.loads(printed.getvalue())


# A shipped game, by every method that needs no extra.
problem = mn.load("three_firm_entry", rn=1)
sample = problem.simulate(markets=400, periods=3, seed=1)
figures["counts"] = sample.counts.ravel().tolist()
assert (sample.markets, sample.observations) == (400, 1200)
names = """pml npl npl-lambda rpm q-npl spectral anderson newton-npl broyden-npl two-stage-newton
one-step-mle epl nfxp mle mpec-casadi mpec-pyomo""".split()  # noqa: SIM905
assert {*names, "mpec-cyipopt"} <= set(mn.METHODS)
results = mn.compare(problem, sample, [*names, mn.method("q-npl", q=2), Damped()], starts=1)
for result in results:
    assert result.success
    figures[result.method] = [*result.theta.values(), *result.se.values(), result.loglik]
mle = results["mle"]
keys["result"] = sorted(mle.to_dict())
keys["mpec details"] = sorted(results["mpec-casadi"].details)
keys["multipliers"] = sorted(results["mpec-casadi"].details["multipliers"])
assert "alpha" in results["npl-lambda"].details
assert "changes" in results["npl"].details
for form in ("text", "html", "markdown", "latex", "frame"):
    assert len(getattr(results.summary(), f"to_{form}")())
for kind in ("outer", "cluster"):
    found = mn.estimate(problem, sample, "npl", first_stage="logit", starts=2, seed=3, se=kind)
    figures[kind] = list(found.se.values())
figures["bootstrap"] = list(mn.bootstrap(problem, sample, "pml", draws=5).se.values())
restricted = mn.estimate(problem.fix(rn=1.0), sample)
figures["tests"] = [mle.wald({"rn": 1}).p_value, mle.likelihood_ratio(restricted).statistic]
figures["interval"] = list(mle.intervals(0.9)["rn"])
mle.save("result.json")
assert mn.Result.load("result.json").theta == mle.theta

diagnosis = mn.diagnose(problem, sample, grid={"rn": [1, 2]}, draws=0)
figures["diagnose"] = [diagnosis.rho_psi, diagnosis.rho_sample, *diagnosis.grid["rho_npl"]]
keys["diagnose"] = sorted(diagnosis.to_dict())
mn.plot_diagnosis(diagnosis, "diagnosis.svg")
verdict = mn.verify(problem, sample, results["npl"].theta, results["npl"].ccp, starts=2)
assert verdict.passed
keys["verify"], keys["checks"] = sorted(verdict.to_dict()), sorted(verdict.checks)
changed = mn.counterfactual(problem, {"rn": 0.0}, mle, sample=sample)
firms = changed.outcomes["active_firms"]
figures["counterfactual"] = [firms["before"], firms["after"], *firms["change_interval"]]
keys["counterfactual"], keys["outcomes"] = sorted(changed.to_dict()), sorted(changed.outcomes)
keys["pyomo"] = sorted(part.name for part in mn.pyomo_model(problem, sample).component_objects())

# Models of one's own.
game = mn.Game(
    players=2,
    states={"demand": [1, 2], "lagged1": [0, 1], "lagged2": [0, 1]},
    beta=0.8,
    features=lambda i, x, a: {"profit": a[i] * x["demand"], "rival": -a[i] * a[1 - i]},
    exogenous={"demand": [[0.7, 0.3], [0.4, 0.6]]},
    transition=lambda x, a: {"lagged1": a[0], "lagged2": a[1]},
    shocks=mn.Probit(variance=0.5),
)
parameters = [mn.Parameter("profit", 0.4, lower=-5, upper=5), mn.Parameter("rival", 0.8, start=1)]
own = mn.Problem(game, parameters, columns=mn.Columns(action="active", lagged="lagged"))
panel = own.simulate(200, 5, seed=2).to_frame()
figures["own game"] = list(mn.estimate(own, own.read(panel)).theta.values())
figures["equilibrium"] = own.equilibrium({"rival": 1.0}).ravel().tolist()
assert np.allclose(own.psi(None, own.equilibria(starts=3)[0].ccp), own.equilibrium())
figures["transitions"] = mn.count_transitions(panel, "demand")[1].ravel().tolist()


def psi(theta, ccp, x):
    enter = mn.math.logistic(theta["level"] * x["z"] - theta["crowding"] * ccp[::-1, 1])
    return np.stack([1 - enter, enter], axis=1)


mapping = mn.Mapping(psi, players=2, states={"z": [-1, 0, 1]})
own = mn.Problem(mapping, [mn.Parameter("level", 1), mn.Parameter("crowding", 1)])
own = own.update("crowding", lower=0, fixed=True).free("crowding")
figures["own mapping"] = list(mn.estimate(own, own.simulate(500, seed=3)).theta.values())
try:
    own.fix(levle=1.0)
except mn.InputError as error:
    refused = isinstance(error, ValueError)
assert refused

# A study, and the command line.
study = mn.Study(formulation="duopoly_entry", markets=300, methods=["pml", "mle"], replications=2)
mn.run(study, "study", workers=1)
report = mn.Report("study")
assert report.findings()
assert report.tables()
assert report.write().exists()
keys["report"] = sorted(report.to_dict())
keys["list"] = sorted(command("list"))
keys["simulate"] = sorted(
    command("simulate entry_exit --markets 200 --periods 4 --seed 1 -o p.csv")
)
(found,) = command(
    "estimate entry_exit p.csv -m spectral --set beta=0.9 --fix ec=1 --bound rn=0,inf "
    "--column size=size --drop-missing --first-stage logit --starts 2 --seed 1 --se cluster"
)
figures["command"] = [*found["theta"].values(), *found["se"].values()]
assert command("verify entry_exit p.csv --starts 2")["passed"]
assert command("diagnose three_firm_entry --grid rn=1,2 --markets 100")["method"] in mn.METHODS
assert command("counterfactual entry_exit p.csv --change rn=0 -m npl")["path"] == "arrived"
keys["report command"] = sorted(command("report study"))

print(json.dumps({"figures": figures, "keys": keys}))

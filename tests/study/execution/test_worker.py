import json

from mpec_npl.study.design.plan import make_plan
from mpec_npl.study.design.specification import Study
from mpec_npl.study.execution import worker


def test_the_cache_is_bounded_serves_a_cycle_and_changes_no_result(files, monkeypatch):
    study = Study(
        formulation="market.py", grid={"rivalry": [0, 0.5, 1, 1.5]}, markets=[200, 400],
        methods=["mle"], folder=files,
    )  # fmt: skip
    plan, unpack, built = make_plan(study), worker.unpack, []
    method = plan.series[0].way
    monkeypatch.setattr(worker, "available_memory", lambda: 10**12)
    monkeypatch.setattr(worker, "unpack", lambda packed: built.append(packed) or unpack(packed))

    def fit_all(capacity):
        monkeypatch.setattr(worker, "_MOST_PROBLEMS", capacity)
        built.clear()
        bench = worker.Worker(plan.pickles)
        rows = [bench.fit(design, r, method) for r in (1, 2) for design in plan.designs]
        return [(json.loads(result)["theta"], trace) for result, trace, _ in rows], len(built) - 2

    (roomy, once), (tight, again) = fit_all(4), fit_all(3)
    assert tight == roomy
    assert (once, again) == (4, 6)  # sizes share a problem, and two of the four stay cached

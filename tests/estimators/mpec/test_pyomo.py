"""The Pyomo model in the user's hands."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import Solution, SolverResults, TerminationCondition

import mpec_npl as mn
from mpec_npl.estimators.mpec.pyomo_reader import read_model


@pytest.fixture(scope="module")
def game():
    problem = mn.load("three_firm_entry", rn=2)
    return problem, problem.simulate(2000, seed=1)


def solve_nl(path):
    """Read a .nl file with CasADi's own reader, which shares nothing with ours, and solve it."""
    nl = casadi.NlpBuilder()
    nl.import_nl(str(path))
    problem = {"x": casadi.vcat(nl.x), "f": nl.f, "g": casadi.vcat(nl.g)}
    options = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("nl", "ipopt", problem, options)
    return solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)


def test_the_model_has_named_parts_and_starts_at_the_two_step_estimate(game):
    problem, sample = game
    m = mn.pyomo_model(problem.update("rn", upper=9), sample)
    two_step = mn.estimate(problem, sample, "pml")
    assert m.theta.extract_values() == pytest.approx(two_step.theta, abs=1e-7)
    assert m.theta["rn"].bounds == (None, 9)
    assert list(m.best_response) == [(i, 1, x) for i in range(3) for x in range(24)]
    assert m.counts[2, 1, 5].value == sample.counts[2, 1, 5]
    ccp = np.reshape([pyo.value(p) for p in m.ccp.values()], problem.space.shape)
    before = pyo.value(m.loglik)
    assert before == pytest.approx(np.vdot(sample.counts, np.log(ccp)))
    m.counts[0, 0, 0] = m.counts[0, 0, 0].value + 1
    assert pyo.value(m.loglik) - before == pytest.approx(np.log(ccp[0, 0, 0]))
    assert pyo.value(mn.pyomo_model(problem, sample).loglik) == pytest.approx(before)


@pytest.mark.parametrize("name", ["three_firm_entry", "duopoly_entry", "stationary_distribution"])
def test_an_nl_file_holds_the_same_problem(name, tmp_path):
    problem = mn.load(name)
    sample = problem.simulate(1000, seed=0)
    mn.pyomo_model(problem, sample).write(str(tmp_path / "mpec.nl"))
    loglik = -float(solve_nl(tmp_path / "mpec.nl")["f"])
    assert loglik == pytest.approx(mn.estimate(problem, sample).loglik, abs=1e-6)


def test_an_added_constraint_is_a_fixed_parameter_with_no_standard_errors(game):
    problem, sample = game

    def restrict(m):
        m.root = pyo.Var(initialize=1.0, bounds=(0, None))
        m.square = pyo.Constraint(expr=m.root**2 == m.theta["rn"])
        m.cap = pyo.Constraint(expr=pyo.inequality(0, m.root**2, 1.5))

    result = mn.estimate(problem, sample, mn.method("mpec-pyomo", customise=restrict))
    fixed, up, down = (mn.estimate(problem.fix(rn=1.5 + h), sample) for h in (0, 1e-4, -1e-4))
    assert result.status == "converged"
    assert result.theta == pytest.approx({**fixed.theta, "rn": 1.5}, abs=1e-6)
    assert result.loglik == pytest.approx(fixed.loglik, abs=1e-5)
    assert np.isnan(list(result.se.values())).all()
    slope = (up.loglik - down.loglik) / 2e-4
    assert result.details["multipliers"]["cap"] == pytest.approx([slope], rel=1e-4)
    assert mn.estimate(problem, sample, "mpec-pyomo").theta["rn"] > 1.6


def test_a_fixed_variable_and_a_maximised_objective_are_read(game):
    problem, sample = game

    def change(m):
        m.theta["rs"].fix(0.9)
        m.objective.deactivate()
        m.best = pyo.Objective(expr=m.loglik, sense=pyo.maximize)

    result = mn.estimate(problem, sample, mn.method("mpec-pyomo", customise=change))
    expected = mn.estimate(problem.fix(rs=0.9), sample).theta
    assert result.theta == pytest.approx({"rs": 0.9, **expected}, abs=1e-6)


def test_an_impossible_constraint_is_a_failure(game):
    def impossible(m):
        m.never = pyo.Constraint(expr=m.theta["rn"] ** 2 == -1)

    assert not mn.estimate(*game, mn.method("mpec-pyomo", customise=impossible)).status.success


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.bellman[0, 0].deactivate(), "lost part of bellman"),
        (lambda m: m.del_component("bellman"), "lost part of bellman"),
        (lambda m: m.objective.deactivate(), "one active objective"),
        (lambda m: m.add_component("z", pyo.Var(within=pyo.Binary)), "z is discrete"),
        (lambda m: m.objective.set_value(pyo.floor(m.theta["rn"])), "uses floor"),
        ("restrict", "must be a Python function"),
    ],
)
def test_a_change_that_cannot_be_solved_is_refused(game, change, words):
    with pytest.raises(mn.InputError, match=words):
        mn.estimate(*game, mn.method("mpec-pyomo", customise=change))


def test_the_reader_evaluates_as_pyomo_does():
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(range(3)), pyo.Param(mutable=True, initialize=2.5)
    x, y, z = variables = list(m.x.values())
    m.shared = pyo.Expression(expr=x * y + m.k)
    bodies = [
        3 * x - y / 4 + m.k * z + 7,
        m.shared**2 / m.shared - pyo.log10(z),
        pyo.Expr_if(IF=x <= y, THEN=pyo.sin(x), ELSE=abs(y - z)) + x * x,
        -(2**x) + y**z * pyo.sqrt(m.k) - 2 * pyo.atan(x + 2 * y),
    ]
    m.rows = pyo.Constraint(range(4), rule=lambda _, k: bodies[k] == 0)
    m.objective = pyo.Objective(expr=m.shared)
    nlp = read_model(m.objective, list(m.rows.values()), variables, [])
    for point in np.random.default_rng(0).uniform(0.1, 2, (20, 3)):
        m.x.set_values(dict(enumerate(point)))
        assert float(nlp.gradient(point, 1)[0]) == pytest.approx(pyo.value(m.shared))
        expected = [pyo.value(body) for body in bodies]
        assert nlp.jacobian(point, 1)[0].full().ravel() == pytest.approx(expected)


@pytest.fixture
def plugin(tmp_path):
    """A Pyomo solver that goes through a .nl file, as solvers' executables do."""

    class Plugin:
        condition, idle = TerminationCondition.optimal, False

        def available(self, exception_flag=True):
            return True

        def solve(self, m, load_solutions, timelimit=None):
            Plugin.timelimit = timelimit
            results = SolverResults()
            results.solver.termination_condition = self.condition
            if not self.idle:
                path, key = m.write(str(tmp_path / "plugin.nl"))
                answer, solution = solve_nl(path), Solution()
                for k, value in enumerate(answer["x"].full().ravel()):
                    solution.variable[f"v{k}"] = {"Value": value}
                for k, value in enumerate(answer["lam_g"].full().ravel()):
                    solution.constraint[f"c{k}"] = {"Dual": -value}
                solution._cuid, results._smap_id = False, key
                results.solution.insert(solution)
            return results

    pyo.SolverFactory.register("plugin")(Plugin)
    yield Plugin
    pyo.SolverFactory.unregister("plugin")


def test_a_named_solver_gives_the_same_answer(game, plugin):
    result = mn.estimate(*game, "mpec-pyomo:solver=plugin,time_limit=500")
    expected = mn.estimate(*game, "mpec-casadi")
    assert (result.status, result.details["solver_status"]) == ("converged", "optimal")
    assert result.theta == pytest.approx(expected.theta, abs=1e-6)
    assert 400 < plugin.timelimit <= 500
    for block, values in expected.details["multipliers"].items():
        np.testing.assert_allclose(result.details["multipliers"][block], values, atol=1e-4)


@pytest.mark.parametrize(
    ("condition", "status"),
    [("optimal", "infeasible"), ("maxTimeLimit", "timeout"), ("solverFailure", "error")],
)
def test_a_named_solvers_word_is_not_taken(game, plugin, condition, status):
    plugin.condition, plugin.idle = TerminationCondition[condition], True
    assert mn.estimate(*game, "mpec-pyomo:solver=plugin").status == status


def test_an_absent_solver_is_refused_in_silence(plugin, capfd):
    with pytest.raises(mn.InputError, match="no working solver 'no_such_solver'"):
        mn.method("mpec-pyomo:solver=no_such_solver")
    with pytest.raises(mn.InputError, match="takes no IPOPT options"):
        mn.method("mpec-pyomo:solver=plugin,ipopt.tol=1e-6")
    assert capfd.readouterr() == ("", "")

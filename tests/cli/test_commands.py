import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mpec_npl as mn
from mpec_npl.cli.app import main

KEYS = {
    "method",
    "status",
    "theta",
    "se",
    "loglik",
    "pseudo_loglik",
    "residual",
    "iterations",
    "seconds",
}


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command line in an empty folder: its status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def call(line, *words):
        return main([*line.split(), *map(str, words)]), *capfd.readouterr()

    return call


@pytest.fixture
def data(cli):
    assert cli("simulate three_firm_entry --set rn=4 --markets 2000 --seed 1 -o data.csv")[0] == 0
    return pd.read_csv("data.csv")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_wholesale_clubs(cli, shared_data):
    folder = shared_data / "wholesale_clubs"
    line = "estimate entry_exit --column period=year --column size=pop"
    line += " --column lagged=lactive --set beta=0.95"
    table, transition = folder / "clubstore_county.csv", f"transition={folder / 'ptrans.txt'}"
    status, out, _ = cli(
        f"{line} -m npl -m npl-lambda -m spectral -m mpec-casadi", table, "--set", transition
    )
    assert status == 0
    assert out.startswith("Read 19,320 observations of 3 players in 1,610 markets")
    assert (out.count("8.86158"), out.count("8.85550"), out.count("-1639.1302")) == (3, 1, 2)
    (result,) = strict(cli(f"{line} --json", table)[1])
    counted = [0.12868, 0.12208, 0.18964, 0.10432, 0.13824, 8.85873, -1639.8073]
    assert [*result["theta"].values(), result["loglik"]] == pytest.approx(counted, abs=1e-4)


def test_a_failed_method_still_prints_and_exits_with_one(cli, data):
    status, out, err = cli(
        "estimate three_firm_entry data.csv -m npl -m mpec-casadi --json --save saved"
    )
    npl, mpec = strict(out)
    assert status == 1
    assert "Read 2,000 observations" in err
    assert set(npl) >= KEYS
    assert (npl["se"]["rn"], mpec["status"]) == (None, "converged")
    problem = mn.load("three_firm_entry", rn=4)
    assert mpec["theta"] == pytest.approx(
        mn.estimate(problem, problem.simulate(2000, seed=1)).theta
    )
    assert mn.Result.load("saved/mpec-casadi.json").theta == mpec["theta"]


def test_json_stays_alone_when_a_users_file_prints(cli, data, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os\nimport mpec_npl as mn\nprint('hello')\n"
        "class Mine(mn.Estimator):\n"
        "    def solve(self, task):\n"
        "        print('solving')\n"
        "        return mn.Fit(task.best_theta(task.ccp), task.ccp, 'completed', 1)\n"
    )
    line = "estimate three_firm_entry data.csv -m mine.py:Mine -m pml"
    line += " -m mpec-cyipopt:ipopt.print_level=5 --json"
    pytest.importorskip("cyipopt")
    done = subprocess.run(
        [sys.executable, "-m", "mpec_npl", *line.split()], capture_output=True, text=True
    )
    mine, pml, _ = strict(done.stdout)
    assert mine["theta"] == pytest.approx(pml["theta"])
    assert "solving" in done.stderr
    assert "Number of Iterations" in done.stderr


def test_parameters_of_firms_that_only_the_data_reveal(cli):
    cli("simulate entry_exit --set firms=4 --markets 300 --periods 6 -o four.csv")
    status, out, _ = cli("estimate entry_exit four.csv --fix fc4=1.6 --bound rn=3,inf --json")
    (result,) = strict(out)
    assert (status, result["fixed"], result["on_bound"]) == (0, {"fc4": 1.6}, ["rn"])


@pytest.mark.parametrize("suffix", ["tsv", "dta", "xlsx", "parquet"])
def test_samples_are_written_in_every_format(cli, suffix):
    assert cli(f"simulate bus_engine --markets 5 --periods 30 --seed 2 -o buses.{suffix}")[0] == 0
    problem = mn.load("bus_engine")
    assert np.array_equal(
        problem.read(f"buses.{suffix}").counts, problem.simulate(5, 30, seed=2).counts
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate three_firm_entry no_size.csv", "--column size="),
        ("estimate three_firm_entry bad_action.csv", "active2"),
        ("estimate three_firm_entry absent.csv", "absent.csv"),
        ("estimate three_firm_entry data.csv --set beta=1", "beta"),
        ("estimate entry_exit data.csv --set transition=zeros.txt", "zero"),
        ("estimate three_firm_entry data.csv -m npl -m nlp", "Unknown method 'nlp'"),
        ("estimate three_firm_entry data.csv -m npl,mle", "one method at a time"),
        ("estimate data.csv three_firm_entry", "formulation first"),
        ("estimate three_firm_entry data.csv -m q-npl:p=4", "Unknown option"),
        ("estimate three_firm_entry data.csv --set rn", "NAME=VALUE"),
        ("estimate three_firm_entry data.csv --fix rn=high", "must be a number"),
        ("estimate three_firm_entry data.csv --bound rn=0", "both ends"),
        ("estimate three_firm_entry data.csv --first-stage kernel", "frequency"),
        ("estimate three_firm_entry data.csv --first-stage zeros.txt", "24 rows"),
        ("estimate three_firm_entry data.csv --draws 10", "--se bootstrap"),
        ("estimate three_firms data.csv", "three_firm_entry"),
        ("simulate entry_exit --set firms=40 --markets 10 -o x.csv", "13"),
        ("simulate entry_exit --markets 0 -o x.csv", "markets"),
        ("diagnose three_firm_entry --plot x.bmp", ".png"),
        ("diagnose three_firm_entry --column size=pop", "DATA"),
        ("verify three_firm_entry data.csv --theta rn=4", "rs"),
        ("counterfactual three_firm_entry --change rm=0", "Unknown parameter"),
        ("run nothing", "demo"),
        ("report .", "holds no study"),
        ("list nothing", "Unknown"),
    ],
)
def test_bad_input_gets_one_message_and_status_two(cli, data, line, message):
    data.drop(columns="size").to_csv("no_size.csv", index=False)
    data.assign(active2=data["active2"] * 2).to_csv("bad_action.csv", index=False)
    np.savetxt("zeros.txt", [[1, 1, 0], [0, 0, 0], [0, 1, 1]])
    status, _, err = cli(line)
    assert status == 2
    assert err.startswith("Error: ")
    assert err.count("\n") == 1
    assert message in err


def test_diagnose_gives_the_published_radii(cli, tmp_path):
    status, out, _ = cli(
        "diagnose three_firm_entry --set rn=4 --grid rn=2,6 --plot circle.png --json"
    )
    found = strict(out)
    radii = [found[key] for key in ("alpha", "rho_psi", "rho_lambda", "rho_npl", "rho_npl_lambda")]
    assert status == 0
    assert radii == pytest.approx([0.8250, 1.1839, 0.8017, 1.1799, 0.8046], abs=2e-4)
    assert (tmp_path / "circle.png").read_bytes().startswith(b"\x89PNG")


def test_verify_takes_a_typed_estimate_with_its_ccps_in_any_order(cli, data):
    problem = mn.load("three_firm_entry")
    npl = mn.estimate(problem, problem.read("data.csv"), "spectral")
    table = pd.DataFrame(problem.space.columns | {f"p{i}": p for i, p in enumerate(npl.ccp[:, 1])})
    table = table[["p0", "lagged3", "lagged2", "lagged1", "size", "p1", "p2"]]
    table.sample(frac=1, random_state=0).to_csv("ccp.csv", index=False, float_format="%.4f")
    line = f"verify three_firm_entry data.csv --starts 2 --json --theta rs={npl.theta['rs']:.4f}"
    status, out, _ = cli(f"{line} --theta rn={npl.theta['rn']:.4f} --ccp ccp.csv")
    assert (status, strict(out)["passed"]) == (0, True)
    status, out, _ = cli(f"{line} --theta rn={npl.theta['rn'] + 0.05:.4f}")
    assert (status, strict(out)["checks"]["fixed_point"]) == (1, False)


def test_counterfactual_with_and_without_data(cli, data):
    true = strict(cli("counterfactual three_firm_entry --set rn=4 --change rn=3 --json")[1])
    estimated = strict(cli("counterfactual three_firm_entry data.csv --change rn=3 --json")[1])
    low, high = estimated["outcomes"]["active_firms"]["change_interval"]
    assert 0 < low < true["outcomes"]["active_firms"]["change"] < high


def test_a_study_ends_by_naming_its_report_and_gives_its_samples_again(cli, tmp_path):
    (tmp_path / "small.toml").write_text(
        'version = 1\nformulation = "duopoly_entry"\nmarkets = [500, 900]\n'
        'methods = ["npl:max_iterations=2", "mle"]\n'
    )
    status, out, _ = cli("run small.toml --replications 3 --workers 1")
    assert status == 0
    assert (tmp_path / out.split()[-1]).name == "report.html"
    assert "<html" in (tmp_path / out.split()[-1]).read_text()
    assert cli("sample small.toml --cell markets=900 --replication 2 -o again.csv")[0] == 0
    (result,) = strict(cli("estimate duopoly_entry again.csv --json")[1])
    fits = pd.read_csv("results/small/fits.csv").query("method == 'mle' and replication == 2")
    assert fits["loglik"].iloc[-1] == pytest.approx(result["loglik"])


def test_list_and_version(cli):
    assert tuple(strict(cli("list --json")[1])["methods"]) == mn.METHODS
    assert "q=4" in cli("list q-npl")[1]
    assert cli("--version")[:2] == (0, f"mpec-npl {mn.__version__}\n")


def test_help_imports_no_numerical_library():
    script = "import sys; from mpec_npl.cli.app import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "scipy", "casadi"} & set(loaded)


def test_setting_a_parameter_says_that_it_is_still_estimated(cli, data):
    line = "estimate three_firm_entry data.csv -m pml --set rn=0"
    assert "use --fix rn=0" in cli(line)[1]
    assert "still estimated" not in cli(f"{line} --fix rn=0")[1]


def test_csv_keeps_the_status_and_warnings_on_standard_error(tmp_path, capsys):
    path = tmp_path / "entry.csv"
    mn.load("three_firm_entry").simulate(500, seed=1).to_frame().to_csv(path, index=False)
    flags = ["--bound", "rn=0,1", "--format", "csv"]
    assert main(["estimate", "three_firm_entry", str(path), *flags]) == 0
    printed = capsys.readouterr()
    assert len(printed.out.strip().splitlines()) == 3
    assert "converged" in printed.err
    assert "may be far too small" in printed.err

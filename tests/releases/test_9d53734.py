"""What release 9d53734 wrote still opens, and a program written against it still runs."""

import json
import runpy
import shutil
from pathlib import Path

import pytest

import mpec_npl as mn

RELEASE = Path(__file__).with_name("9d53734")


def stored(name):
    return json.loads((RELEASE / name).read_text(encoding="utf-8"))


def assert_holds(new, old, where="top"):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for k, (mine, theirs) in enumerate(zip(new, old, strict=True)):
            assert_holds(mine, theirs, f"{where}[{k}]")
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), where


def test_its_program_prints_the_same(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASE / "program.py"), run_name="__main__")
    new, old = json.loads(capsys.readouterr().out.splitlines()[-1]), stored("printed.json")
    for name, figures in old["figures"].items():
        assert new["figures"][name] == pytest.approx(figures, rel=1e-5, abs=1e-7), name
    for name, keys in old["keys"].items():
        assert set(keys) <= set(new["keys"][name]), name


def test_its_saved_result_opens_whole(tmp_path):
    mn.Result.load(RELEASE / "result.json").save(tmp_path / "again.json")
    old = stored("result.json")
    del old["version"]
    assert_holds(json.loads((tmp_path / "again.json").read_text(encoding="utf-8")), old)


def test_its_store_gives_the_same_summary(tmp_path):
    report = mn.Report(shutil.copytree(RELEASE / "store", tmp_path / "store"))
    old = stored("summary.json")
    assert_holds(report.to_dict(), {key: old[key] for key in old.keys() & report.to_dict().keys()})
    assert set(stored("printed.json")["keys"]["report"]) <= report.to_dict().keys()
    assert report.write().exists()


def test_its_study_file_extends_its_store(tmp_path):
    folder = shutil.copytree(RELEASE / "store", tmp_path / "store")
    shutil.copy(RELEASE / "study.toml", tmp_path)
    text = (RELEASE / "study.toml").read_text().replace("replications = 3", "replications = 4")
    (tmp_path / "study.toml").write_text(text)
    mn.run(mn.Study.load(tmp_path / "study.toml"), folder, workers=1)
    mn.Report(folder).write()
    assert len((folder / "fits.csv").read_text().splitlines()) == 1 + 4 * 4 * 4

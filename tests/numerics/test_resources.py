import sys

import psutil
import pytest

from mpec_npl.numerics import resources


def test_work_is_counted_only_inside_a_solve():
    with resources.tally() as work:
        resources.count_work("evaluations")
        with resources.counting():
            resources.count_work("factorisations", 3)
    assert work == {"factorisations": 3}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_free_memory_respects_ulimit(limit, used):
    process, kind = psutil.Process(), getattr(psutil, limit)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), used) + 300_000_000, before[1]))
    try:
        free = resources.available_memory()
    finally:
        process.rlimit(kind, before)
    assert free == pytest.approx(300_000_000, rel=0.1)


@pytest.mark.parametrize(
    "files",
    [
        {  # version 2, with the limit on a group above the process's own
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/memory.max": "1000\n",
            "sys/fs/cgroup/job/memory.current": "700\n",
            "sys/fs/cgroup/job/memory.stat": "anon 600\ninactive_file 100\n",
        },
        {  # version 1 in a container, which sees its own group as the root
            "proc/self/cgroup": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "700\n",
            "sys/fs/cgroup/memory/memory.stat": "inactive_file 5\ntotal_inactive_file 100\n",
        },
    ],
)
def test_free_memory_respects_cgroups(files, tmp_path, monkeypatch):
    assert list(resources.cgroup_room(tmp_path)) == []
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    room = list(resources.cgroup_room(tmp_path))
    monkeypatch.setattr(resources, "cgroup_room", lambda root: room)
    assert resources.available_memory() == 400

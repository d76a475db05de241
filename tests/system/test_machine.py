"""Limits, as they are read from a mock of the control groups' files."""

import pytest

from popsim.system import machine

JOB = "slurm/uid_1000/job_7"
STEP = f"{JOB}/step_batch/task_0"
NO_LIMIT = 9223372036854771712
LAYOUTS = {
    "version 1 under SLURM": (
        f"5:memory:/{STEP}\n4:cpu,cpuacct:/limited/task\n1:name=systemd:/slurmd.service\n0::/other",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            f"memory/{JOB}/memory.limit_in_bytes": 2**27,
            f"memory/{STEP}/memory.limit_in_bytes": NO_LIMIT,
            "cpu,cpuacct/limited/cpu.cfs_quota_us": 300_000,
            "cpu,cpuacct/limited/cpu.cfs_period_us": 100_000,
            "cpu,cpuacct/limited/task/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/limited/task/cpu.cfs_period_us": 50_000,
        },
    ),
    "version 1 in a container": (
        "5:memory:/docker/a:b\n4:cpu,cpuacct:/docker/a:b",
        {
            "memory/memory.limit_in_bytes": 2**27,
            "cpu/cpu.cfs_quota_us": 300_000,
            "cpu/cpu.cfs_period_us": 100_000,
        },
    ),
    "version 2": (
        f"0::/{STEP}",
        {
            f"{JOB}/memory.max": 2**27,
            f"{STEP}/memory.max": "max",
            f"{JOB}/cpu.max": "300000 100000",
            f"{STEP}/cpu.max": "max 100000",
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_limit_of_a_group_above_the_process_counts(layout, tmp_path, monkeypatch):
    own, files = LAYOUTS[layout]
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    assert machine.memory.__wrapped__() == 2**27
    assert machine._cpu_quotas.__wrapped__() == [3]

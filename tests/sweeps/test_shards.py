import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from popsim.sweeps.shards import Shard

not_on_windows = pytest.mark.skipif(sys.platform == "win32", reason="SLURM is not for Windows")
SCAN = ["logistic.yaml", "--vary", "r=2:3:5"]
RECORD = "record={fields: true, every: 7, probes: [0]}"


@given(st.integers(1, 50), st.integers(0, 10**7))
def test_shards_share_out_every_run_once_and_evenly(count, more):
    spans = [Shard(index, count).runs(count + more) for index in range(count)]
    assert [span.start for span in spans] + [count + more] == [0] + [span.stop for span in spans]
    assert max(map(len, spans)) - min(map(len, spans)) <= 1


@pytest.mark.parametrize(
    "words",
    [
        ["slow.yaml", "--set", "steps=8", "--set", "record.fields=true", "--vary", "h_x=0.1,0.3"],
        ["wave.yaml", "--vary", "r=2,3", "--vary", "mu=0.1,0.2 + t/1e3", "--set", RECORD],
        ["logistic.yaml", "--vary", "r=0.5:4.3:9", "--set", "metrics=[equilibria]"],
        ["logistic.yaml", "--vary", "steps=4,50,500", "--vary", "initial.N=0.1,0.2"],
        ["logistic.yaml", "--points", "points.csv"],
    ],
)
def test_merged_shards_are_the_whole_sweep_bit_for_bit(command, contents, words):
    Path("points.csv").write_text("r\n" + "\n".join(str(2 + n / 400) for n in range(700)))
    whole = command("sweep", *words, "-o", "whole.h5")
    for index in range(3):
        command("sweep", *words, "--shard", f"{index}/3")
    shards = sorted(Path().glob("*.shard-?-of-3.h5"), reverse=True)
    merged = command("merge", *shards, "-o", "merged.h5")
    assert merged.exit_code == whole.exit_code
    assert merged.stdout == whole.stdout.replace("whole.h5", "merged.h5")
    assert contents("merged.h5") == contents("whole.h5")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--shard", "/3"], "task variable"),
        (["--shard", ""], "task variable"),
        (["--shard", "3/3"], "count from 0"),
        (["--shard", "1"], "I/N"),
        (["--shard", "0/6"], "6 shards for 5 runs"),
        (["--shard", "0/2", "--set", "seed=random"], "each shard would draw its own"),
    ],
)
def test_a_shard_that_could_not_be_merged_is_refused(refusal, words, cause):
    assert cause in refusal("sweep", *SCAN, *words)


def test_merge_names_all_that_is_wrong_with_the_set(command, refusal):
    scan = ["logistic.yaml", "--vary", "r=2:4.4:8"]
    for index in (0, 1, 7):
        command("sweep", *scan, "--shard", f"{index}/8", "-o", f"{index}.h5", "--fail-fast")
    command("sweep", *scan, "--shard", "2/8", "--set", "steps=9", "-o", "other.h5")
    command("sweep", *scan, "--shard", "3/4", "-o", "wider.h5")
    shutil.copy("1.h5", "copy.h5")
    given = ["other.h5", "0.h5", "1.h5", "copy.h5", "wider.h5"]
    assert refusal("merge", *given, "-o", "all.h5").splitlines()[1:] == [
        "  other.h5 is not of the same sweep as 0.h5: steps was 300 and is now 9.",
        "  Shard 1/8 is given twice: 1.h5 and copy.h5.",
        "  wider.h5 is not of the same sweep as 0.h5: it is one of 4 shards, not of 8.",
        "  Shard 7/8 is unfinished, in 7.h5.partial. Let its job end, or go on with --resume.",
        "  Missing, of 8 shards counted from 0: 2-6.",
    ]


def test_merge_takes_only_shards_and_never_writes_over_one(command, refusal):
    command("sweep", *SCAN, "-o", "whole.h5")
    command("sweep", *SCAN, "--shard", "0/1", "-o", "0.h5")
    Path("cut.h5").write_bytes(Path("0.h5").read_bytes()[:5000])
    assert "not a shard" in refusal("merge", "whole.h5", "-o", "all.h5")
    assert "cut short" in refusal("merge", "cut.h5", "-o", "all.h5")
    assert "one of the shards" in refusal("merge", "0.h5", "-o", "0.h5", "--force")


@pytest.fixture
def sbatch_calls(tmp_path, monkeypatch):
    """An sbatch that only notes its arguments."""
    fake = tmp_path / "bin" / "sbatch"
    fake.parent.mkdir()
    fake.write_text(f"#!/bin/sh\nprintf '%s\\n' \"$@\" >> '{tmp_path}/calls'\necho '41;site'\n")
    fake.chmod(0o755)
    monkeypatch.setenv("PATH", f"{fake.parent}{os.pathsep}{os.environ['PATH']}")
    return lambda: (tmp_path / "calls").read_text().splitlines()


@not_on_windows
def test_the_job_script_runs_a_frozen_sweep_and_keeps_text_as_text(command, contents, sbatch_calls):
    odd = 'it\'s "$(touch ran)" `touch ran`; é *'
    Path(odd).mkdir()
    piped = "r\n" + "\n".join(str(2 + n / 400) for n in range(600))
    words = ["logistic.yaml", "--points", "-", "--set", "seed=random", "-o", f"{odd}/{odd}.h5"]
    words += ["--set", "cluster={memory: 2GB, queue: short}", "--shards", "2"]
    script = command("submit", *words, "--", f"--comment={odd}", input=piped).stdout
    for line in ("--array=0-1", "--requeue", "--mem=2048M", "--partition=short"):
        assert f"\n#SBATCH {line}\n" in script
    Path("logistic.yaml").write_text("changed while the jobs wait")
    for task in "01":
        variables = os.environ | {"SLURM_ARRAY_TASK_ID": task, "SLURM_ARRAY_JOB_ID": "41"}
        subprocess.run(["bash", "-c", script], env=variables, check=True, capture_output=True)
    *options, wrapped = sbatch_calls()
    assert {"--dependency=afterany:41", f"--comment={odd}"} <= set(options)
    subprocess.run(["sh", "-c", wrapped.removeprefix("--wrap=")], check=True, capture_output=True)
    assert not list(Path().rglob("ran"))
    command("sweep", f"{odd}/{odd}.h5", "-o", "whole.h5")
    assert contents(f"{odd}/{odd}.h5") == contents("whole.h5")


@not_on_windows
def test_sbatch_submits_the_array_and_then_its_merge(command, sbatch_calls):
    done = command("submit", *SCAN, "--shards", "2", "--sbatch")
    assert "Submitted the job array 41, and job 41 to merge it." in done.stderr
    assert sbatch_calls()[1].endswith("/job.sh")
    assert "--dependency=afterany:41" in sbatch_calls()


@pytest.mark.parametrize(
    "words", [["--", "--comment=a\ntouch ran"], ["--", "ls"], ["-o", "a\nb.h5"], ["-o", "%j.h5"]]
)
def test_what_a_job_script_cannot_hold_is_refused(refusal, words):
    assert refusal("submit", *SCAN, "--shards", "2", *words)


@not_on_windows
def test_the_merge_goes_to_the_cluster_that_took_the_array(command, sbatch_calls):
    done = command("submit", *SCAN, "--shards", "2", "--sbatch", "--", "--clusters=other,site")
    assert "on the cluster site" in done.stderr
    assert [word for word in sbatch_calls() if word.startswith("--cluster")] == ["--clusters=site"]


@not_on_windows
def test_an_array_whose_merge_is_refused_is_named(command, sbatch_calls):
    refusing = 'case "$2" in --dependency*) echo "too many jobs" >&2; exit 1;; esac'
    Path("bin/sbatch").write_text(f"#!/bin/sh\n{refusing}\necho 'A notice'\necho '41;site'\n")
    done = command("submit", *SCAN, "--shards", "2", "--sbatch")
    assert done.exit_code == 1
    for part in ("too many jobs", "array 41 is queued", "scancel --clusters=site 41", " merge --"):
        assert part in done.stderr


@not_on_windows
def test_memory_is_asked_for_in_one_way(command, refusal):
    words = ["submit", *SCAN, "--shards", "2", "--set", "cluster={memory: 2GB}", "--"]
    assert "cannot go with --mem." in refusal(*words, "--mem=1G", "--mem-per-cpu=1G")
    script = command(*words, "--mem-per-cpu=1G").stdout
    assert (script.count("--mem-per-cpu=1G"), script.count("--mem=")) == (2, 0)

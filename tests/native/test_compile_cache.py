import json
import os
import subprocess
import sys

import pytest

import popsim
from popsim.native import loader
from popsim.system import cache

SPEC = "{model: {state: [N], next: {N: 3 * N}}, initial: {N: 1}, steps: 2}"


def run_jobs(folder, count, **environment):
    (folder / "a.yaml").write_text(SPEC)
    jobs = [
        subprocess.Popen(
            [sys.executable, "-m", "popsim", "run", "a.yaml", "--force", "-o", f"{index}.h5"],
            env=os.environ | environment,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for index in range(count)
    ]
    outputs = [job.communicate() for job in jobs]
    assert [json.loads(out)["metrics"]["final_total_N"] for out, _ in outputs] == [9] * count
    return "".join(errors for _, errors in outputs)


@pytest.mark.slow
def test_a_cache_survives_a_stampede_and_damage(tmp_path):
    place = {"POPSIM_CACHE_DIR": str(tmp_path / "cache")}
    assert "Compiling" in run_jobs(tmp_path, 8, **place)
    assert run_jobs(tmp_path, 1, **place) == ""
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-99] + bytes(99))
    assert run_jobs(tmp_path, 1, **place).count("Compiling") == 1
    assert run_jobs(tmp_path, 1, **place) == ""


@pytest.mark.parametrize("mode", [0o777, 0o775, 0o730], ids=oct)
def test_an_unusable_or_shared_folder_is_passed_over(tmp_path, monkeypatch, mode):
    (tmp_path / "home").write_text("not a folder")
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared").chmod(mode)
    monkeypatch.setenv("POPSIM_CACHE_DIR", str(tmp_path / "shared"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    chosen = cache.folder.__wrapped__()
    assert chosen == tmp_path / f"popsim-{os.getuid()}"
    assert chosen.stat().st_mode & 0o777 == 0o700


def test_a_generous_umask_leaves_the_cache_usable_and_private(tmp_path, monkeypatch):
    monkeypatch.setenv("POPSIM_CACHE_DIR", str(tmp_path / "new/cache"))
    monkeypatch.setattr(cache, "folder", cache.folder.__wrapped__)
    umask = os.umask(0o002)
    try:
        cache.write("entry", b"code")
    finally:
        os.umask(umask)
    assert cache.read("entry") == b"code"
    (tmp_path / "new/cache/entry").chmod(0o664)
    assert cache.read("entry") is None


def test_an_entry_is_named_by_what_its_routine_imports_at_second_hand():
    routine, lanes = map(
        loader.source_of, ["popsim.engine.flows.integrator.routines", "popsim.space.routines.lanes"]
    )
    assert "routines.lanes" not in routine
    assert lanes in loader._imported(routine)


def test_every_processor_flushes_subnormal_numbers_and_only_while_it_steps():
    halving = {"model": {"state": ["N"], "next": {"N": "N / 2"}}, "initial": {"N": 2.0**-1020}}
    totals = [popsim.run(halving, set={"steps": n}).metrics["final_total_N"] for n in (2, 3)]
    assert totals == [sys.float_info.min, 0]
    assert totals[0] / 2 > 0


THREADS = """
import popsim
from concurrent.futures import ThreadPoolExecutor
specs = [{"model": "ide_allee", "params": {"r": 2 + index / 50}} for index in range(24)]
with ThreadPoolExecutor(8) as pool:
    together = list(pool.map(popsim.run, specs))
assert together == list(map(popsim.run, specs))
"""


def test_threads_may_load_and_run_the_same_model_at_once():
    assert subprocess.run([sys.executable, "-c", THREADS]).returncode == 0

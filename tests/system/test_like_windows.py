"""Without the names that only POSIX has, and unable to rename or delete a file that is open."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import popsim

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="open files are found in /proc")


def python(environment, *words):
    return subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)


def test_the_names_are_gone_and_an_open_file_stays(like_windows, tmp_path):
    assert "AttributeError" in python(like_windows, "-c", "import os; os.pread").stderr
    script = "import os, sys; file = open(sys.argv[1], 'w'); os.unlink(file.name)"
    assert "PermissionError" in python(like_windows, "-c", script, tmp_path / "a").stderr


def test_shards_are_merged_and_drawn_over_earlier_files(command, like_windows):
    for shard in "01":
        command("sweep", FIXTURES / "sweep.h5", "--shard", f"{shard}/2", "-o", f"{shard}.h5")
    shutil.copy(FIXTURES / "line.h5", "all.h5")
    for words in ("merge 0.h5 1.h5 -o all.h5 --force", "plot all.h5", "plot all.h5 --log"):
        done = python(like_windows, "-m", "popsim", *words.split())
        assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["0.h5", "1.h5", "all.h5", "all.png"]


def test_a_result_that_cannot_replace_an_open_one_is_kept_beside_it(command, like_windows):
    script = """
import popsim
popsim.run({"model": "cml_allee", "steps": 3}, "a.h5")
with popsim.open_result("a.h5"):
    popsim.run({"model": "cml_allee", "steps": 7}, "a.h5", force=True)
"""
    message = python(like_windows, "-c", script).stderr.splitlines()[-1]
    [kept] = Path().glob("a.*.h5")
    assert message.endswith(f"has it open, close it there). The result is in {kept}.")
    with popsim.open_result("a.h5") as earlier, popsim.open_result(kept) as later:
        assert (earlier.step[-1], later.step[-1]) == (3, 7)


@pytest.mark.parametrize(
    ("words", "unfinished"),
    [
        (["run", FIXTURES / "line.h5"], None),
        (["sweep", FIXTURES / "sweep.h5", "--jobs", 2], None),
        (["fit", FIXTURES / "fit.h5"], None),
        (["run", FIXTURES / "checkpoint.yaml", "--resume"], "checkpoint"),
        (["sweep", FIXTURES / "journal.yaml", "--resume"], "journal"),
    ],
)
def test_a_command_prints_the_same_and_leaves_only_its_result(
    command, like_windows, words, unfinished
):
    def prepared():
        if unfinished:
            shutil.copytree(FIXTURES / f"{unfinished}.h5.partial", "out.h5.partial")
        return [*map(str, words), "-o", "out.h5"]

    done = python(like_windows, "-m", "popsim", *prepared())
    assert "open file" not in done.stderr
    assert [path.name for path in Path().iterdir()] == ["out.h5"]
    Path("out.h5").unlink()
    usual = command(*prepared())
    assert (done.returncode, done.stdout) == (usual.exit_code, usual.stdout), done.stderr
    assert usual.stdout

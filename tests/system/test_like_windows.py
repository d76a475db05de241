"""Without the names that only POSIX has, and unable to rename or delete a file that is open."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="open files are found in /proc")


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
def test_a_command_prints_the_same_and_leaves_only_its_result(command, words, unfinished):
    def prepared():
        if unfinished:
            shutil.copytree(FIXTURES / f"{unfinished}.h5.partial", "out.h5.partial")
        return [*map(str, words), "-o", "out.h5"]

    script = Path(__file__).with_name("like_windows.py")
    done = subprocess.run([sys.executable, script, *prepared()], capture_output=True, text=True)
    assert "open file" not in done.stderr
    assert [path.name for path in Path().iterdir()] == ["out.h5"]
    Path("out.h5").unlink()
    usual = command(*prepared())
    assert (done.returncode, done.stdout) == (usual.exit_code, usual.stdout), done.stderr
    assert usual.stdout

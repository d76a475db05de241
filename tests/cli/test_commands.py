import csv
import io
import json
import os
import pty
import subprocess
import sys

import pytest

import popsim
from popsim.cli import main
from popsim.models.library import builtin_names

POPSIM = [sys.executable, "-m", "popsim"]


def test_a_pipe_gets_one_strict_json_object_and_nothing_else(command):
    result = command("run", "-", "-o", "a.h5", "--set", "sigma=0", input="model: ide_allee")
    row = json.loads(result.stdout, parse_constant=pytest.fail)
    assert list(row) == ["model", "status", "params", "metrics", "warnings", "output"]
    assert row["params"] == {"r": 2, "mu": 0.3, "sigma": 0, "p": 0.05}
    assert row["metrics"]["wave_speed"] is None
    assert row["warnings"][0]["message"] in result.stderr


def test_a_terminal_gets_a_summary(tmp_path):
    ours, theirs = pty.openpty()
    spec = os.path.join(os.path.dirname(__file__), "../../configs/ide_allee.yaml")
    subprocess.run([*POPSIM, "run", spec], stdout=theirs, cwd=tmp_path, check=True)
    lines = [" ".join(line.split()) for line in os.read(ours, 10_000).decode().splitlines()]
    assert "wave_speed 0.545" in lines
    assert any("fold at 1.204167" in line for line in lines)
    assert (tmp_path / "ide_allee.h5").exists()


def test_divergence_exits_1_and_names_the_step_and_the_variable(command):
    result = command("run", "-", input="{model: ide_allee, params: {r: 4, sigma: 0.5}}")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["status"] == "diverged"
    assert "N diverged at step 25" in result.stderr


def test_run_says_that_it_leaves_a_sweep_alone(command):
    result = command("run", "-", input="{model: cml_allee, sweep: {r: [2, 3]}}")
    assert json.loads(result.stdout)["params"]["r"] == 1.1
    assert "base point" in result.stderr


def test_a_models_name_stays_text(command):
    spec = '{model: {name: "=cmd()\\e[2J/..", state: [N], next: {N: N}}, initial: {N: 1}}'
    [row] = csv.DictReader(io.StringIO(command("run", "-", "--format", "csv", input=spec).stdout))
    assert row["model"].startswith("'=cmd()")
    [name] = os.listdir()
    assert "\x1b" not in command("show", name, "--format", "table").stdout


def test_models_lists_all_seven(command):
    assert [line.split()[0] for line in command("models").stdout.splitlines()] == builtin_names()
    assert len(builtin_names()) == 7
    assert "Did you mean ode_allee?" in command("models", "ode_alle").stderr


def test_completion_knows_commands_and_models(command):
    assert "_POPSIM_COMPLETE" in command("completion", "bash").stdout
    asking = {
        "_POPSIM_COMPLETE": "bash_complete",
        "COMP_WORDS": "popsim init cml_p",
        "COMP_CWORD": "2",
    }
    answer = subprocess.run(POPSIM, env=os.environ | asking, capture_output=True, text=True)
    assert answer.stdout.strip() == "plain,cml_predator_prey"


def imported_by(*words, cwd):
    command = [sys.executable, "-X", "importtime", *POPSIM[1:], *words]
    report = subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in report.splitlines()}


def test_help_imports_no_numerical_library_and_a_warm_run_no_compiler(tmp_path):
    assert not imported_by("--help", cwd=tmp_path) & {"numpy", "scipy", "numba", "h5py", "llvmlite"}
    (tmp_path / "a.yaml").write_text("model: ide_allee")
    popsim.run(tmp_path / "a.yaml")
    modules = imported_by("run", "a.yaml", cwd=tmp_path)
    assert "numpy" in modules
    assert not modules & {"numba", "scipy", "matplotlib", "xarray"}


def test_public_interface_is_what_was_released():
    released = {"InputError", "PopsimError", "Result", "Sweep"}
    released |= {"load", "run", "sweep", "open_result"}
    assert released <= set(popsim.__all__)
    assert all(callable(getattr(popsim, name)) for name in released)


def test_the_summary_has_the_answers_first_and_nothing_that_does_not_apply(command):
    lines = command("run", "-", "--format", "table", input="model: ide_allee").stdout.splitlines()
    shown = dict(line.split(maxsplit=1) for line in lines[3:-1] if line)
    assert next(iter(shown.items())) == ("wave_speed", "0.545")
    assert shown["regime"] == "unsettled: the front is still spreading"
    assert "period" not in shown


def test_check_refuses_a_kernel_that_a_run_could_not_sum(command):
    spec = "{model: ide_seed_bank, dispersal: {seeds: {kernel: tophat, radius: 4e6}}}"
    done = command("check", "-", input=spec)
    assert (done.exit_code, "dispersal.seeds has a kernel that wraps" in done.stderr) == (2, True)


def test_help_has_every_command_in_a_group_and_cuts_no_line(command):
    listed = command("--help").stdout.partition("Write a spec:")[2]
    assert "..." not in listed
    assert all(f"\n  {name} " in listed for name in main.commands)

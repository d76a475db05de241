"""Another platform gives this one's results. POPSIM_OTHER_PYTHON is the Python to start there."""

import os
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

import popsim

pytestmark = pytest.mark.elsewhere
SCRIPT = Path(__file__).with_name("write_results.py")
CASES = runpy.run_path(SCRIPT)["CASES"]
# Shares of the largest value in a dataset. Where steps adapt, the last bit can change one, and two
# runs then agree only to the error that docs/methods/solver.md gives. A search ends at about 1e-8.
ROUND_OFF, SOLVER, TRANSPORT, SEARCH = 1e-9, 1e-8, 1e-5, 1e-7
SEARCHED = ("branch_", "bifurcation_", "sensitivity_")


@pytest.fixture(scope="session")
def theirs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("theirs")
    command = [Path(os.environ["POPSIM_OTHER_PYTHON"]).absolute(), SCRIPT]
    done = subprocess.run(command, cwd=folder, input=b"", capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return folder


@pytest.mark.parametrize("name", CASES)
def test_results_agree(name, theirs, tmp_path):
    CASES[name](tmp_path / "ours.h5")
    with (
        popsim.open_result(tmp_path / "ours.h5") as here,
        popsim.open_result(theirs / f"{name}.h5") as there,
    ):
        assert "llvmlite" in there.libraries, "it ran without machine code"
        assert list(there.variables) == list(here.variables)
        for key in here.variables:
            ours, others = here[key].values, there[key].values
            if key.startswith("branch_state"):  # a cycle may begin at any of its points
                ours, others = np.sort(ours), np.sort(others)
            if ours.dtype.kind == "f":
                np.testing.assert_allclose(others, ours, 0, tolerance(here, key), err_msg=key)
            else:
                np.testing.assert_array_equal(others, ours, key)


def tolerance(result, key):
    key = key.removesuffix("_error")  # which is a difference of two such values
    if key == "lyapunov":  # over so many steps, chaos makes it another sample
        return 4 * float(result.lyapunov_error)
    model = yaml.safe_load(result.spec)["model"]
    share = SOLVER if "rate" in model else ROUND_OFF
    share = TRANSPORT if re.search(r"diffuse\(|advect\(", str(model)) else share
    values = result[key].values
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return max(share, SEARCH * key.startswith(SEARCHED)) * largest

"""Another platform gives this one's results. POPSIM_OTHER_PYTHON is the Python to start there."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import popsim

from . import write_results

pytestmark = pytest.mark.elsewhere
# Of the largest value in each dataset. Where nothing adapts, only the last bits may differ.
ROUND_OFF = 1e-9


@pytest.fixture(scope="session")
def theirs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("theirs")
    command = [Path(os.environ["POPSIM_OTHER_PYTHON"]).absolute(), write_results.__file__]
    done = subprocess.run(command, cwd=folder, input=b"", capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return folder


@pytest.mark.parametrize("name", write_results.CASES)
def test_results_agree(name, theirs, tmp_path):
    write_results.CASES[name](tmp_path / "ours.h5")
    with (
        popsim.open_result(tmp_path / "ours.h5") as here,
        popsim.open_result(theirs / f"{name}.h5") as there,
    ):
        assert "llvmlite" in there.libraries, "it ran without machine code"
        assert list(there.variables) == list(here.variables)
        for key, ours in here.variables.items():
            if ours.dtype.kind == "f":
                scale = np.abs(ours.values[np.isfinite(ours.values)]).max(initial=0)
                np.testing.assert_allclose(there[key], ours, 0, ROUND_OFF * scale, err_msg=key)
            else:
                np.testing.assert_array_equal(there[key], ours, key)

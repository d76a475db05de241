"""Every value in the popsim column of docs/validation.md is what its spec gives."""

import os
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from popsim.cli.options import load_spec
from popsim.runs.driver import drive
from popsim.runs.run_file import RunOptions, run_to_file
from popsim.store.reader import opened

ROOT = Path(__file__).parents[2]
PAPERS = ROOT / "configs" / "papers"
ROWS = [
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in (ROOT / "docs" / "validation.md").read_text(encoding="utf-8").splitlines()
    if line.startswith("|") and "](../configs/papers/" in line
]
VALUE = re.compile(r"`(\w+)(?:\[(\d+)\])?` ([-+.\w]*\w)")
MOST_UPDATES = 1e9


def experiment_of(cell):
    path = re.search(r"\]\((.*?)\)", cell)[1]
    return load_spec(str(ROOT / "docs" / path), re.findall(r"`(.*?)`", cell))


def reader(experiment, path):
    """A function that gives a metric, a bifurcation of some type, or an item of a dataset."""
    if (count := experiment.settings.replicates) > 1:
        runs = [drive(replace(experiment, replicates=np.array([k]))) for k in range(count)]
        return lambda name, _: np.mean([run.value(name) for run in runs])
    [row] = run_to_file(experiment, path, RunOptions()).rows()
    found = {"status": row["status"], **row["metrics"]}

    def read(name, index):
        typed = [b["value"] for b in found.get("bifurcations", ()) if b["type"] == name]
        if typed or name in found:
            return typed[int(index or 0)] if typed else found[name]
        with opened(path) as file:
            return file.read(name, int(index)).ravel()[0]

    return read


@pytest.mark.parametrize("row", ROWS, ids=lambda row: re.sub(r"\(.*?\)|[][`]", "", row[3]))
def test_the_table_has_the_values_that_the_spec_gives(row, tmp_path):
    experiment = experiment_of(row[3])
    updates = experiment.grid.cells * experiment.steps * experiment.settings.replicates
    if updates > MOST_UPDATES and not os.environ.get("POPSIM_ALL_CLAIMS"):
        pytest.skip("slow: set POPSIM_ALL_CLAIMS=1")
    read = reader(experiment, tmp_path / "result.h5")
    assert VALUE.search(row[2])
    assert not VALUE.sub("", row[2]).strip(", "), "the cell holds something that is not checked"
    for name, index, written in VALUE.findall(row[2]):
        value = read(name, index)
        if written[0].isalpha():
            assert str(value).lower().replace("none", "null") == written, name
        else:
            last_digit = 10.0 ** Decimal(written).as_tuple().exponent
            assert value == pytest.approx(float(written), abs=last_digit / 2, rel=0), name


def test_every_source_has_rows():
    sources = {re.search(r"papers/(\w+)/", row[3])[1] for row in ROWS}
    assert sources == {script.parent.name for script in PAPERS.glob("*/figures.sh")}


def test_every_spec_is_valid_and_named_by_its_script():
    for path in PAPERS.glob("*/*.yaml"):
        load_spec(str(path))
        script = (path.parent / "figures.sh").read_text(encoding="utf-8")
        assert re.search(rf"\b{path.stem.removesuffix('_mean_field')}\b", script), path

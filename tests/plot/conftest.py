import contextlib
import functools
import shlex

import pytest
from click.testing import CliRunner

from popsim.cli import main
from popsim.plot import choosing, images
from popsim.plot.request import Request
from popsim.plot.results import open_results
from popsim.spec.zoo import zoo_spec

RASTER = """ncols 6
nrows 4
xllcorner 500000
yllcorner 7200000
cellsize 100
NODATA_value -9999
1 1 1 1 0 0
1 1 1 1 1 1
1 1 1 1 1 1
1 1 1 1 1 1
"""
RUNS = {
    "wave": "model: ide_allee\nspace: {extent: [-40, 40]}\nsteps: 20\nrecord: {arrival_time: true}",
    "blown": "model: ide_allee\nparams: {r: 4, sigma: 0.5}\nspace: {extent: [-40, 40]}",
    "bare": "model: cml_allee\nsteps: 5\nrecord: {fields: false}",
    "still": "model: ide_allee\nspace: {extent: [-5, 5]}\ninitial: {N: 0}\nsteps: 0",
    "bank": "model: ide_seed_bank\nsteps: 30\nrecord: {every: 7}",
    "lattice": """
        model: cml_predator_prey
        space: {shape: [9, 14]}
        initial: {N: {shape: point, at: [2, 10]}}
        steps: 12
        record: {probes: [[2, 10]]}
    """,
    "raster": """
        model: cml_allee
        space: {mask: {file: habitat.asc}}
        initial: {N: {shape: point, at: [3, 0]}}
        steps: 4
        record: {arrival_time: true}
    """,
    "automaton": "model: ca_competition\nspace: {shape: [12, 20]}\nsteps: 10",
    "mean_field": "model: mean_field_competition\nparams: {d_x: 0.1, i_y: 0.2}\nsteps: 10",
    "flow": """
        model: ode_allee
        dt: 0.5
        events: [{at: 10, add: {N: -5}}]
        metrics: {bifurcations: {vary: a, range: [1, 150]}}
    """,
    "flask": """
        model: {state: [cells, sugar], next: {cells: 2 * cells, sugar: sugar / 2}}
        initial: {cells: 1.0e+6, sugar: 0.001}
        steps: 3
    """,
    "ramp": "model: ode_allee\nparams: {a: 20 + t}",
    "flips": """
        model: ide_seed_bank
        space: none
        params: {B: 0}
        metrics: {bifurcations: {vary: A, range: [2, 13], max_period: 2}}
    """,
    "ricker": "model: cml_allee\nspace: none\nparams: {r: 3}\ninitial: {N: 0.3}\nsteps: 50000",
}
SWEEPS = {
    "chain": zoo_spec("food_chain").replace("{from: 2, to: 3.2, num: 300}", "[2, 2.2, 2.3]"),
    "orbit": """
        model: ide_seed_bank
        space: none
        params: {B: 0}
        sweep: {A: {from: 2, to: 13, num: 23}}
    """,
    "grid": """
        model: ide_seed_bank
        space: none
        sweep: {B: [0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0], A: {from: 0.5, to: 10.5, num: 11}}
    """,
    "speeds": """
        model: ide_allee
        space: {extent: [-60, 60]}
        steps: 40
        sweep: {r: [2, 4], sigma: [1, 0.5, 3]}
    """,
    "replicates": """
        model: ca_competition
        space: {shape: [10, 10]}
        steps: 10
        replicates: 12
        sweep: {i_y: [0, 0.2, 0.4]}
    """,
    "folds": """
        model: ide_allee
        space: none
        steps: 0
        metrics: {bifurcations: {vary: sigma, range: [0.01, 2], slices: 2, max_period: 1}}
        sweep: {r: [1, 1.2, 1.4, 1.6, 2]}
    """,
    "points": """
        model: ode_allee
        sweep: {points: [{a: 10, K: 50}, {a: 10, K: 80}, {a: 40, K: 90}], steps: [5, 8]}
    """,
    "models": """
        model: mean_field_competition
        steps: 10
        sweep: {model: [mean_field_competition, ca_competition], i_y: [0, 0.5]}
    """,
}


def pytest_generate_tests(metafunc):
    if "any_result" in metafunc.fixturenames:
        metafunc.parametrize("any_result", [*RUNS, *SWEEPS])


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """The path of one of the results above, which is made when it is first asked for."""
    folder = tmp_path_factory.mktemp("results")
    (folder / "habitat.asc").write_text(RASTER)

    @functools.cache
    def make(name):
        spec, output = folder / f"{name}.yaml", folder / f"{name}.h5"
        spec.write_text((RUNS | SWEEPS)[name].replace("\n        ", "\n"))
        command = "run" if name in RUNS else "sweep"
        done = CliRunner().invoke(main, [command, str(spec), "-o", str(output), "--jobs", "1"])
        assert output.exists(), done.output
        return output

    return make


@pytest.fixture
def sheet(result):
    """The figure of some results, by their names."""
    with contextlib.ExitStack() as stack:

        def draw(*names, at=(), **request):
            results = stack.enter_context(open_results([result(name) for name in names]))
            chosen = choosing.at_points(results, at)
            return stack.enter_context(images.drawn(chosen, Request(**request)))

        yield draw


@pytest.fixture
def plot(result, tmp_path, monkeypatch):
    """Runs `popsim plot` in an empty folder. `@wave` stands for that result's path."""
    monkeypatch.chdir(tmp_path)

    def invoke(line):
        words = [str(result(w[1:])) if w.startswith("@") else w for w in shlex.split(line)]
        return CliRunner().invoke(main, ["plot", *words], catch_exceptions=False)

    return invoke

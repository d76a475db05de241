import csv
import io
import math
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import popsim
from popsim.sweeps.designs.plan import plan_sweep
from popsim.sweeps.designs.request import parse_vary

NOISY = {
    "model": {"name": "noisy", "state": ["N"], "params": {"r": 1}, "next": {"N": "poisson(r*N)"}},
    "initial": {"N": 1},
    "steps": 40,
}
KERNELS = [{"kernel": "gaussian", "sd": 1}, {"kernel": "laplace", "scale": 1}]
PULSE = {"events": [{"at": 3, "multiply": {"N": 0.5}}]}


@pytest.mark.parametrize(
    ("spec", "changes", "vary"),
    [
        ("logistic.yaml", {}, {"r": [2, 3.3, 3.9, 4.2], "initial.N": [0.1, 0.7]}),
        ("logistic.yaml", PULSE, {"events.0.multiply.N": [0.1, 1], "events.0.at": [2, 250]}),
        ("logistic.yaml", {}, {"r": [3.7, "3 + t / 400"], "steps": [0, 20, 300]}),
        ("logistic.yaml", {"define": {"a": 1}, "r": "exp(a)"}, {"a": [0.5, 1.3]}),
        ("logistic.yaml", {"metrics": ["equilibria", "lyapunov"]}, {"r": [0.5, 3.9]}),
        (NOISY, {}, {"r": [0.9, 1.2], "seed": [1, 2**62 + 1]}),
        ("wave.yaml", {}, {"sigma": [0.2, 0.9], "space.dx": [0.1, 0.2]}),
        ("wave.yaml", {"space.extent": "auto"}, {"dispersal.seeds": KERNELS}),
        ("wave.yaml", {"define": {"L": 5}, "space.extent": ["-L", "L"]}, {"L": [4, 8]}),
        ({"model": "ca_competition", "steps": 9}, {}, {"space.shape": [[4, 6], [9, 5]]}),
        ({"model": "ode_allee", "steps": 9}, {}, {"initial.N": [0.1, 0.9]}),
        ({"model": "ide_allee", "steps": 9}, {}, {"model": ["cml_predator_prey", "ide_allee"]}),
    ],
)
def test_each_point_is_its_single_run_bit_for_bit(spec, changes, vary):
    swept = popsim.sweep(spec, "sweep.h5", vary=vary, set=changes, jobs=1)
    assert len(swept) == math.prod(map(len, vary.values()))
    for index, point in zip(np.ndindex(swept.status.shape), swept, strict=True):
        alone = popsim.run(spec, "run.h5", set=changes | point.point, force=True)
        assert (point.model, point.status) == (alone.model, alone.status)
        assert (point.params, point.warnings) == (alone.params, alone.warnings)
        assert point.metrics == dict.fromkeys(point.metrics) | alone.metrics
        with popsim.open_result("run.h5") as run:
            for name in swept.series.keys() & set(run) if alone.status == "ok" else ():
                tail, series = swept.series[name][index], run[name].values[-100:]
                assert tail[-len(series) :].tobytes() == series.tobytes()
                assert np.isnan(tail[: -len(series)]).all()


def test_starts_of_a_map_without_space_are_members_of_one_batch():
    plan = plan_sweep(popsim.load("logistic.yaml"), [parse_vary("initial.N=0:1:50")])
    assert plan.work.batched
    assert not plan.task(0, 50).variants.any()


def test_tails_are_those_of_a_plain_loop():
    swept = popsim.sweep("logistic.yaml", vary={"r": np.linspace(2.5, 3.5, 3000)})
    r, orbit = np.linspace(2.5, 3.5, 3000), [np.full(3000, 0.3)]
    for _ in range(300):
        orbit.append(r * orbit[-1] * (1 - orbit[-1]))
    assert swept.axes["step"].tolist() == list(range(201, 301))
    np.testing.assert_allclose(swept.series["total_N"], np.transpose(orbit[201:]), rtol=1e-10)
    assert swept[-1].point == {"params.r": 3.5}


def test_a_member_that_diverges_ends_where_it_would_alone(rows):
    words = ["--set", "steps=30", "--set", "record={fields: true, every: 4}", "--force"]
    found = rows("sweep", "logistic.yaml", "--vary", "r=3,4.2", *words, status=1)
    assert [row["status"] for row in found] == ["ok", "diverged"]
    rows("sweep", "logistic.yaml", "--vary", "r=4.2", "-o", "alone.h5", *words, status=1)
    with popsim.open_result("logistic.h5") as both, popsim.open_result("alone.h5") as alone:
        assert both.status == "diverged"
        for name in ("total_N", "N"):
            assert both[name].values[1].tobytes() == alone[name].values[0].tobytes()
        assert np.isfinite(both.total_N.values[1]).tolist() == [True] * 14 + [False] * 17


def test_fields_and_probes_are_those_of_the_single_run():
    record = {"fields": True, "every": 4, "probes": [[1, 2]], "tail": 3, "arrival_time": True}
    spec = {"model": "cml_allee", "steps": 10, "space": {"shape": [5, 7]}, "record": record}
    popsim.sweep(spec, "sweep.h5", vary={"r": [4, 6]})
    popsim.run(spec, "run.h5", set={"r": 6})
    with popsim.open_result("sweep.h5") as sweep, popsim.open_result("run.h5") as run:
        assert sweep.N.dims == ("r", "time", "y", "x")
        point, run = sweep.sel(r=6, drop=True), run.isel(step=slice(-3, None))
        for name in ("N", "probe_N", "arrival_time"):
            xarray.testing.assert_identical(point[name], run[name])


@pytest.mark.parametrize("vary", ["space.dx=0.1,0.2", "steps=3,4"])
def test_fields_that_would_not_fit_one_array_are_refused(refusal, vary):
    message = refusal("sweep", "wave.yaml", "--vary", vary, "--set", "record.fields=true")
    assert "record.fields needs" in message


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize(
    ("words", "dims", "coordinates"),
    [
        ([], (), {}),
        (["--set", "replicates=2"], ("replicate",), {"replicate": [0, 1]}),
        (
            ["--vary", "r=2,3", "--vary", "space.boundary=periodic,reflecting"],
            ("r", "boundary"),
            {"r": [2, 3], "boundary": ["periodic", "reflecting"]},
        ),
        (
            ["--vary", "space.extent=[-5, 5],[-9, 9]", "--set", "record.probes=[0]"],
            ("extent",),
            {"extent": ["[-5, 5]", "[-9, 9]"]},
        ),
        (
            ["--points", "-", "--set", "metrics=[equilibria]"],
            ("point",),
            {"r": [2, 3], "dx": [0.1, 0.2]},
        ),
        (
            ["--vary", "r=2,3", "--set", "replicates=2", "--shard", "1/2"],
            ("point",),
            {"point": [2, 3], "r": [3, 3], "replicate": [0, 1]},
        ),
    ],
)
def test_xarray_opens_every_kind_of_sweep(rows, engine, words, dims, coordinates):
    printed = rows("sweep", "wave.yaml", "-o", "a.h5", *words, input="r,space.dx\n2,0.1\n3,0.2")
    assert rows("show", "a.h5") == printed
    with xarray.open_dataset("a.h5", engine=engine) as result:
        result.load()
    assert result.point_status.dims == result.wave_speed.dims == dims
    assert result.total_N.dims == (*dims, "step")
    assert {name: result.coords[name].values.tolist() for name in coordinates} == coordinates
    totals = [row["metrics"]["final_total_N"] for row in printed]
    assert result.final_total_N.values.ravel().tolist() == totals
    assert result.total_N.sel(step=20).values.ravel().tolist() == totals


def test_the_share_that_persists_is_that_of_a_branching_process():
    popsim.sweep(NOISY, "a.h5", vary={"r": [0.5, 1.3]}, set={"replicates": 1500})
    extinct = 0
    for _ in range(40):
        extinct = math.exp(1.3 * (extinct - 1))
    with popsim.open_result("a.h5") as result:
        share, error = result.replicate_share_persists.values, result.replicate_se_persists.values
        assert share[0] == error[0] == 0
        assert error[1] == pytest.approx(math.sqrt(extinct * (1 - extinct) / 1500), rel=0.05)
        assert abs(share[1] - (1 - extinct)) < 3 * error[1]
        for name in ("final_total_N", "extinction_step_N"):
            values, count = result[name], result[name].count("replicate")
            spread = values.std("replicate", ddof=1) / np.sqrt(count)
            np.testing.assert_allclose(result[f"replicate_mean_{name}"], values.mean("replicate"))
            np.testing.assert_allclose(result[f"replicate_se_{name}"], spread)
            np.testing.assert_array_equal(result[f"replicate_count_{name}"], count)


def test_replicates_are_summed_up_in_the_table(command):
    words = ["--vary", "r=0.5,2", "--set", "replicates=3", "--format", "table"]
    printed = command("sweep", "logistic.yaml", *words).stdout
    assert "logistic: 2 points x 3 replicates; 6 ok" in printed
    assert "0.5 ± 0 " in printed
    assert "0% (0 of 3)" in printed
    assert printed.count("r 0.5 to 2: extinct -> fixed point") == 1
    assert command("show", "logistic.h5", "--format", "table").stdout == printed


def test_transitions_bracket_the_logistic_maps_doublings_on_every_line():
    vary = {"initial.N": [0.2, 0.6], "r": [3.55, 2.8, 2.9, 3.1, 3.4, 3.5, 3.9]}
    popsim.sweep("logistic.yaml", "a.h5", vary=vary, set={"steps": 4000})
    with popsim.open_result("a.h5") as result:
        assert result.transition_key.values.tolist() == ["params.r"] * 8
        assert result.transition_low.values.tolist() == [2.9, 3.4, 3.5, 3.55] * 2
        assert result.transition_high.values.tolist() == [3.1, 3.5, 3.55, 3.9] * 2
        assert result.transition_period_low.values.tolist() == [1, 2, 4, 8] * 2
        assert result.transition_regime_high.values[3] == "chaotic"
        assert result.transition_run_low.values.tolist() == [2, 4, 5, 0, 9, 11, 12, 7]


def test_a_sweep_finds_the_seed_banks_three_cycle(command):
    Path("bank.yaml").write_text("model: ide_seed_bank\nspace: none\nhistory: {U: 0}\nsteps: 4000")
    printed = command("sweep", "bank.yaml", "--vary", "B=0.9:1:11", "--format", "table").stdout
    assert "B 0.95 to 0.96: fixed point -> cycle of period 3" in printed


def test_csv_loads_in_pandas_with_the_numbers_of_the_json(command, rows):
    Path("bare.yaml").write_text("model: ide_allee\nsteps: 5")
    words = ["sweep", "bare.yaml", "--vary", "model=cml_allee,ide_allee", "--vary", "r=2,3"]
    printed = command(*words, "--format", "csv").stdout
    frame = pandas.read_csv(io.StringIO(printed))
    assert frame.persists.dtype == bool
    for (_, line), row in zip(frame.iterrows(), rows(*words), strict=True):
        wanted = {"model": row["model"], **row["params"], **row["metrics"]}
        known = {name: value for name, value in wanted.items() if value is not None}
        loaded = line[list(wanted)].dropna()
        assert list(loaded.index) == list(known)
        for name, value in known.items():
            # The parser of pandas 2 is off by an ulp or two.
            assert loaded[name] == value or math.isclose(loaded[name], value, rel_tol=1e-14)


def test_no_cell_of_the_csv_is_a_formula(command):
    words = [
        "--vary",
        "r=-(0 - 2) + 0 * t,+2 + 0 * t",
        "--vary",
        "define.a=-1e-9",
        "--format",
        "csv",
    ]
    printed = command("sweep", "logistic.yaml", "--set", "define.a=1", *words).stdout
    lines = list(csv.DictReader(io.StringIO(printed)))
    assert [line["r"] for line in lines] == ["'-(0 - 2) + 0 * t", "'+2 + 0 * t"]
    assert lines[0]["define.a"] == "-1e-09"


@pytest.mark.parametrize("width", [40, 80])
def test_on_a_terminal_the_answer_comes_first_and_no_row_wraps(command, monkeypatch, width):
    monkeypatch.setattr("popsim.cli.sweep_printing.chosen_style", lambda style: "table")
    monkeypatch.setenv("COLUMNS", str(width))
    Path("a.yaml").write_text("model: ide_allee")
    _, _, *table, note, _, _ = command("sweep", "a.yaml", "--vary", "r=2,2.1").stdout.splitlines()
    assert table[0].split()[:3] == ["r", "wave_speed", "persists"]
    assert width - 16 < max(map(len, table)) <= width
    assert "more metrics" in note

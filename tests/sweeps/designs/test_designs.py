import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import popsim
from popsim.errors import InputError
from popsim.metrics.sweeps.table import coordinate_names
from popsim.sweeps.designs.request import parse_vary
from popsim.sweeps.designs.values import Range, to_column


def append(name, text):
    Path(name).write_text(Path(name).read_text() + text)


def points(rows):
    return [tuple(row["point"].values()) for row in rows]


def test_the_last_key_changes_fastest_and_replicates_faster_still(rows):
    append("logistic.yaml", "sweep: {r: [2, 3], initial.N: [0.1, 0.2]}\nreplicates: 2\n")
    found = rows("sweep", "logistic.yaml")
    assert list(found[0]["point"]) == ["params.r", "initial.N"]
    assert points(found[::2]) == [(2, 0.1), (2, 0.2), (3, 0.1), (3, 0.2)]
    assert [row["replicate"] for row in found] == [0, 1] * 4


def test_vary_replaces_a_swept_key_in_its_place(rows):
    append("logistic.yaml", "sweep: {params: {r: [2, 3]}, steps: [5, 6]}\n")
    assert points(rows("sweep", "logistic.yaml", "--vary", "R=1")) == [(1, 5), (1, 6)]


def test_a_spec_without_swept_keys_is_a_sweep_of_one_point(rows):
    (row,) = rows("sweep", "logistic.yaml")
    assert (row["point"], row["params"]) == ({}, {"r": 3})


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("r=2,3,4", [2, 3, 4]),
        ("r = 2, 2.5", [2, 2.5]),
        ("r=[2, 3]", [2, 3]),
        ("r=.5,1e-3", [0.5, 0.001]),
        ("r=2,5;3,5;1", [2.5, 3.5, 1]),
        ("r=2;3", [2, 3]),
        ("r=0.6:1.2:7", [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2]),
        ("r=0,5:1,5:3", [0.5, 1, 1.5]),
        ("r=3:1:3", [3, 2, 1]),
        ("r=0.001:1:4:log", [0.001, 0.01, 0.1, 1]),
        ("r={from: 1, to: 2, num: 2}", [1, 2]),
        ("r=2,\N{NO-BREAK SPACE}3", [2, 3]),
        ("initial.n=1e\N{MINUS SIGN}2,0.5", [0.01, 0.5]),
        ("steps=100,200", [100, 200]),
        ("r=2,2+t/1000", [2, "2+t/1000"]),
    ],
)
def test_vary_reads_values_as_people_write_them(rows, written, values):
    found = rows("sweep", "logistic.yaml", "--set", "steps=2", "--vary", written)
    assert [value for (value,) in points(found)] == values


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("r", "KEY=VALUES"),
        ("r=", "no values"),
        ("r=1,000", "ambiguous"),
        ("r=1,500", "ambiguous"),
        ("r=0,5,0,7", "ambiguous"),
        ("r=0,5, 0,7", "ambiguous"),
        ("r=0,05", "ambiguous"),
        ("r=1,2:5:3", "ambiguous"),
        ("r=1,2,3;4", "commas and semicolons"),
        ("r=2 3 4", "space"),
        ("r=1:10", "FROM:TO:NUM"),
        ("r=0:1:0.1", "not a step"),
        ("r=0:0.1:1", "NUM counts"),
        ("r=0:1:5:log", "above 0"),
        ("r=1:one:5", "one"),
        ("r=2,3,2.0", "twice"),
        ("r=1,.inf", "finite"),
        ("r=1,-1", "at least 0"),
        ("stepz=1,2", "Did you mean steps?"),
        ("replicates=1,2", "cannot be swept"),
        ("steps=1:2:3", "whole number"),
        ("space.dxx=1,2", "Did you mean dx?"),
        ("r=0:1:1e9", "limit of 10,000,000"),
    ],
)
def test_doubtful_values_are_refused_with_their_cause(refusal, written, cause):
    message = refusal("sweep", "logistic.yaml", "--vary", written)
    assert message.startswith(f"--vary {written}: ")
    assert cause in message


@given(st.text("r=0123456789.,:; -e[]{}'log", max_size=16))
def test_any_vary_is_read_or_refused(text):
    try:
        assert isinstance(parse_vary(f"r={text}").value, list | dict)
    except InputError as error:
        where = error.where
        assert where == f"--vary r={text}"


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.integers(2, 200))
def test_a_range_is_numpys_to_round_off_and_has_its_ends_exactly(low, width, num):
    high = low + width
    values = Range.model_validate({"from": low, "to": high, "num": num}).values()
    assert (values[0], values[-1]) == (low, high)
    assert np.abs(values - np.linspace(low, high, num)).max() <= 1e-15 * max(abs(low), abs(high))


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("sweep:\n  sigam: [1, 2]", "wave.yaml:5: sigam is not a parameter or a key. Did you"),
        ("sweep:\n  r: 2,3", "wave.yaml:5: sweep.r must be a list"),
        ("sweep:\n  r: {from: 1, to: 2}", "wave.yaml:5: sweep.r.num is missing"),
        ("sweep:\n  r: [1]\n  params.r: [2]", "wave.yaml:6: sweep.params.r sweeps params.r a"),
        ("sweep:\n  points: [{r: 1}, {mu: 2}]", "wave.yaml:5: sweep.points.1 must have the keys"),
        ("cluster:\n  queue: a; rm x", "wave.yaml:5: cluster.queue must be a name"),
        ("cluster:\n  prologue: ls", "wave.yaml:5: cluster.prologue is not a known key"),
    ],
)
def test_even_a_single_run_checks_the_form_of_the_sweep(refusal, section, message):
    append("wave.yaml", section)
    assert refusal("run", "wave.yaml").startswith(message)


def test_every_one_of_many_points_is_checked_before_any_is_run(refusal):
    append("logistic.yaml", "sweep:\n  r: [2, -1e-5, 3]\n  initial.N: 0:1:50000\n")
    for word in ("sweep", "check"):
        assert refusal(word, "logistic.yaml") == (
            "logistic.yaml:9: params.r must be at least 0, not -1e-05. "
            "This is at the point r = -1e-05, initial.N = 0.\n"
        )


def test_a_bad_row_of_a_point_list_is_named_by_its_line(refusal):
    message = refusal("sweep", "wave.yaml", "--points", "-", input="r,mu\n2,0.3\n\n2,-3\n2,0.4\n")
    assert message.startswith("<stdin>:4: params.mu must be")


def test_a_key_cannot_be_swept_inside_another(refusal):
    words = ["--vary", "initial.N=0.1,0.2", "--vary", "initial.N.value=1,2"]
    assert "already swept" in refusal("sweep", "wave.yaml", *words)


def test_too_large_a_sweep_is_refused_by_its_longest_key(refusal):
    message = refusal("sweep", "wave.yaml", "--vary", "r=1:2:1000", "--vary", "mu=0:1:1e6")
    assert "mu makes 1,000,000,000 runs" in message
    assert "replicates makes" in refusal("sweep", "wave.yaml", "--set", "replicates=1e12")


@pytest.mark.parametrize("vary", ["r=1:2:1e6", "steps=1:1e6:1e6"])
def test_a_sweep_too_large_for_the_disk_is_refused(refusal, monkeypatch, vary):
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=10**6))
    message = refusal("sweep", "logistic.yaml", "--vary", vary, "--set", "record.tail=1e6")
    assert "1.0 MB free" in message
    assert "record.tail" in message


def test_point_lists_agree_in_every_form(rows):
    wanted = [(2.5, 10), (3.25, 20)]
    Path("in").mkdir()
    Path("in/p.csv").write_bytes("My points\r\nR;Steps\r\n2,5;10\r\n3,25;20\r\n".encode("utf-16"))
    Path("in/spec.yaml").write_text(Path("logistic.yaml").read_text() + "sweep: {points: p.csv}")
    assert points(rows("sweep", "in/spec.yaml")) == wanted
    piped = rows("sweep", "logistic.yaml", "--points", "-", input="r,steps\n2.5,10\n3.25,20\n")
    assert points(piped) == wanted
    columns = {"r": [2.5, 3.25], "steps": [10, 20]}
    for form in (columns, pandas.DataFrame(columns), pandas.DataFrame(columns).to_dict("records")):
        assert points(map(vars, popsim.sweep("logistic.yaml", points=form))) == wanted


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_a_sample_has_one_point_in_each_stratum_of_each_key(method):
    ranges = {"r": {"from": 1, "to": 3}, "initial.N": {"from": 1e-4, "to": 1, "log": True}}
    changes = {"sweep": {"sample": {"method": method, "num": 32, "ranges": ranges}}}
    found, other = (popsim.sweep("logistic.yaml", set=changes | {"seed": s}) for s in (0, 1))
    assert found.dims == ("point",)
    assert sorted((found.axes["r"] - 1) / 2 * 32 // 1) == list(range(32))
    assert sorted((np.log10(found.axes["initial_N"]) + 4) / 4 * 32 // 1) == list(range(32))
    assert not np.isin(found.axes["r"], other.axes["r"]).any()


def test_axes_take_as_much_of_their_key_as_keeps_them_apart():
    keys = ["params.r", "dispersal.a.scale", "dispersal.b.scale", "initial.N", "space.shape.0"]
    names = coordinate_names([*keys, "steps", "params.steps", "params.time"], {"N", "time"})
    assert list(names.values()) == [
        *("r", "a_scale", "b_scale", "initial_N", "shape_0"),
        *("steps", "params_steps", "params_time"),
    ]


LONG_LIST = "r,initial.N\n" + "".join(f"{2 + n / 600},{n / 1000}\n" for n in range(600))
SAMPLE = "sweep={sample: {num: 4, ranges: {r: {from: 2, to: 3}}}}"


@pytest.mark.parametrize(
    ("words", "piped"),
    [
        (["logistic.yaml", "--vary", "r=2:3:4", "--set", "steps=7"], None),
        (["logistic.yaml", "--points", "-"], "r\n2\n3.5\n"),
        (["logistic.yaml", "--points", "-", "--vary", "steps=3,4"], LONG_LIST),
        (["logistic.yaml", "--set", SAMPLE, "--set", "seed=random"], None),
        (["wave.yaml", "--vary", "space=none,{dx: 0.2}"], None),
        (["bare.yaml", "--vary", "model=cml_allee,ide_allee,own.yaml", "--vary", "r=2,3"], None),
    ],
)
def test_a_result_file_repeats_its_sweep_with_nothing_else_at_hand(rows, contents, words, piped):
    Path("bare.yaml").write_text("model: ide_allee\nsteps: 6\nmetrics: {wave_speed: false}\n")
    Path("own.yaml").write_text(
        "state: [N]\nparams: {r: 3}\nnext: {N: r * N * (1 - N)}\ndefaults: {initial: {N: 0.2}}"
    )
    rows("sweep", *words, "-o", "first.h5", input=piped)
    for spec in Path().glob("*.yaml"):
        spec.unlink()
    rows("sweep", "first.h5", "-o", "second.h5")
    assert contents("second.h5") == contents("first.h5")


def test_maps_among_the_values_are_relative_to_the_spec(rows):
    Path("in").mkdir()
    for name, value in (("a", 0.5), ("b", 0.75)):
        np.save(f"in/{name}.npy", np.full((3, 4), value))
    sweep = {"initial.N": [{"file": "a.npy"}, {"file": "b.npy"}]}
    spec = {"model": "cml_allee", "steps": 0, "space": {"shape": [3, 4]}, "sweep": sweep}
    Path("in/maps.json").write_text(json.dumps(spec))
    assert [row["metrics"]["final_total_N"] for row in rows("sweep", "in/maps.json")] == [6, 9]
    np.save("in/b.npy", np.ones((3, 4)))
    with pytest.raises(InputError, match=r"b\.npy have changed"):
        popsim.sweep("in/maps.json", "maps.h5")


def test_check_counts_the_points_and_prints_a_spec_that_runs_them(command, rows):
    Path("points.csv").write_text(LONG_LIST)
    words = ["--points", "points.csv", "--vary", "steps=3,4", "--set", "replicates=2"]
    printed = command("check", "logistic.yaml", *words).stdout
    assert "# sweep: 1,200 points x 2 replicates, about" in printed
    assert len(rows("sweep", "-", input=printed)) == 2400


def test_setting_a_swept_key_is_pointed_out(command):
    done = command("sweep", "logistic.yaml", "--vary", "r=2,3", "--set", "r=1")
    assert "--set r=1 has no effect" in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        ["--vary", "r=750,5;1.000;1.500"],
        ["--vary", "r=500;1.000;1.500"],
        ["--vary", "r=1.500:2000,5:3"],
        ["--vary", "r='750,5', 1.500"],
        ["--set", "sweep.r=['750,5', '1.500']"],
        ["--set", "sweep.r='1.500:2000,5:3'"],
        ["--set", "sweep.r={from: '750,5', to: 1.500, num: 3}"],
        ["--set", "sweep.points=[{r: '750,5'}, {r: 1.500}]"],
        ["--set", "sweep=r:\n- 750,5\n- 1.500"],
    ],
)
def test_a_point_that_may_group_thousands_is_refused_in_any_list(refusal, words):
    assert "could mark decimals or thousands" in refusal("check", "logistic.yaml", *words)


@pytest.mark.parametrize("written", ["0.5;1.500", "0.5,1.500", "0,5;1.5000", "0.500;1.5"])
def test_a_point_that_is_surely_decimal_is_read(written):
    assert to_column(parse_vary(f"r={written}").value).tolist() == [0.5, 1.5]

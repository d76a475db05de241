import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popsim
from popsim.formats.yaml.writer import dump
from popsim.models.library import builtin_names

IDE, CML, CA = (f"model: {name}\n" for name in ("ide_allee", "cml_allee", "ca_competition"))
OWN = "initial: {N: 1}\nmodel:\n  state: [N]\n"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (IDE + "params:\n  r: 2\n  sigam: 1", 4, "params.sigam is not a parameter of ide_allee. Did you mean sigma?"),
        (IDE + "step: 5", 2, "Did you mean steps?"),
        (IDE + "dx: 0.5", 2, "It belongs under `space`: check its indent"),
        (IDE + "next: {N: N}", 2, "It belongs under `model`"),
        (IDE + "initial:\n  N: 1\n  steps: 5", 4, "It belongs at the top of a spec"),
        (OWN + "  next: {N: N}\n  floor: 0", 5, "It belongs at the top of a spec"),
        (IDE + "Duration: 20", 2, "A run's length is `steps`"),
        (IDE + "define: {A: [1, 2]}", 2, "go under the model's `params`"),
        (OWN + "  next: {N: N}\n  let: {A: [[0, 1], [1, 0]]}", 5, "go under the model's `params`"),
        ("model: ide_alee", 1, "Did you mean ide_allee?"),
        ("model: gone.yaml", 1, "there is no such file"),
        (IDE + "params: {mu: 1.5}", 2, "params.mu must be from 0 to 1, not 1.5"),
        (IDE + "params: {r: true}", 2, "must be a finite number, not true"),
        (IDE + "params: {r: .nan}", 2, "must be a finite number"),
        (IDE + "params: {r: 1 / 0}", 2, "not inf"),
        (IDE + "params:\n  r: 1,000", 3, "could be 1 or 1000"),
        (IDE + "params: {r: 1, R: 2}", 2, "gives r a second time"),
        (IDE + "params: {r: sigma, sigma: r}", 2, "depends on itself"),
        (IDE + "params: {r: N}", 2, "cannot depend on the state"),
        (IDE + "params: {r: y}", 2, "no such axis"),
        (IDE + "params: {mu: t / 50}", 2, "not 1.02 (at t = 51)"),
        (IDE + "params: {r: -x}", 2, "(at x = 0.05)"),
        (IDE + "params: {p: abs(x) / 1000}", None, "cannot depend on position"),
        (IDE + "define: {r: 1}", 2, "already the name"),
        (IDE + "steps: 2.5", 2, "whole number"),
        (IDE + "steps: 10.000", 2, "10000"),
        (IDE + "steps: 1e30", 2, "at most"),
        (IDE + "dt: 0.1", 2, "only in continuous time"),
        (IDE + "seed: -1", 2, "at least 0"),
        (IDE + "space: {boundary: reflect}", 2, "Did you mean reflecting?"),
        (IDE + "space: {extent: [5, 1]}", 2, "from low to high"),
        (IDE + "space: {dx: 0}", 2, "above 0"),
        (IDE + "space: {dx: 1e-11}", 2, "of memory"),
        (IDE + "space: {extent: [[0, 1], [0, 0.55]]}", 2, "divides both sides"),
        (IDE + "space: {shape: [5, 5], dx: 1}", 2, "Keep one"),
        (IDE + "dispersal: {seeds: {scale: 1}}", 2, "must name its kernel"),
        (IDE + "dispersal: {seeds: {kernel: gaussian, scale: 1}}", 2, "scale is not a known key"),
        (IDE + "dispersal: {seeds: {kernel: gaussian}}", 2, "sd is missing"),
        (IDE + "dispersal: {seeds: {kernel: laplace, scale: -1}}", 2, "above 0"),
        (IDE + "dispersal: {seeds: {kernel: neighbours, fraction: 1}}", 2, "only on a lattice"),
        (IDE + "dispersal: {seeds: {kernel: mixture, parts: [{weight: 0.9, kernel: tophat, radius: 1}]}}", 2, "add up to 1, not 0.9"),
        (IDE + "initial: {N: -1}", 2, "from 0 to 1"),
        (IDE + "initial: {N: {shape: blob}}", 2, "shape cannot be blob"),
        (IDE + "initial: {N: {shape: block, width: 1, center: 500}}", 2, "outside"),
        (IDE + "history: {N: 0}", 2, "no lag"),
        (IDE + "events:\n- {at: 3}", 3, "exactly one of"),
        (IDE + "events:\n- {at: 3, add: {M: 1}}", 3, "not a variable of ide_allee"),
        (IDE + "metrics: {speed: {}}", 2, "not a known key"),
        (IDE + "metrics: [clustering]", 2, "only to automata"),
        (IDE + "space: none\nmetrics: [wave_speed]", 3, "needs a grid"),
        (CML + "space: {shape: [1e6, 1e6]}", 2, "of memory"),
        (CML + "initial: {N: {shape: point, at: [55, 0]}}", 2, "[0, 0] to [54, 54]"),
        (CML + "record: {probes: [[3, -1]]}", 2, "not on the grid"),
        (CA + "initial: {native: 0.8}", 2, "add up to at most 1, not 1.1"),
        (CA + "space: none", 2, "must be a lattice"),
        ("model: cml_predator_prey\nparams: {sequential: 0.5}", 2, "must be 0 or 1"),
        (OWN + "  next:\n    N: N * q", 5, "model.next.N uses q"),
        (OWN + "  next: {N: N}\n  rate: {N: N}", 2, "exactly one of"),
        (OWN + "  next:\n    N: disperse(N, k)", 5, "kernel"),
        (OWN + "  next:\n    N: lag(N, 5000)", 5, "from 0 to 1000"),
        (OWN + "  next:\n    N: diffuse(N, 1)", 5, "under `rate`"),
        (OWN + "  rate:\n    N: advect(N)", 5, "advect(density, vx, vy)"),
        *(
            (f"{OWN}  rate:\n    N: {rate}\n{more}", line, words)
            for rate, more, line, words in [
                ("lag(N, -1)", "", 5, "delay that is above 0, not -1"),
                ("lag(N, t)", "", 5, "delay that changes"),
                ("lag(N, N)", "", 5, "delay that changes"),
                ("lag(N, 1)", "history: {N: 't * normal(0, 1)'}", 6, "random and change with t"),
                ("diffuse(N, x)", "space: {extent: [-1, 1], dx: 1}", 5, "D that is at least 0"),
                ("advect(N, 1, 1)", "space: {extent: [0, 9], dx: 1}", 5, "this space is a line"),
            ]
        ),
        (OWN + "  rate:\n    N: normal(0, 1)", 5, "cannot be random"),
        (OWN + "  next:\n    N: shared(poisson(N))\nspace: {shape: [3]}", None, "shared draw"),
        ("model: {state: [N, P], next: {N: N}}", 1, "no equation for P"),
        ("model: {state: [N], next: {N: N}}", None, "no start for N"),
        ("model: {state: [time], next: {time: 1}}\ninitial: {time: 1}", 1, "Rename it"),
        ("state: [N]\nnext: {N: N}", None, "This is a model, not a spec"),
        ("", None, "model: ide_allee"),
    ],
)  # fmt: skip
def test_bad_input_is_located_and_nothing_is_written(command, tmp_path, text, line, words):
    (tmp_path / "wave.yaml").write_text(text)
    result = command("run", "wave.yaml")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith(f"wave.yaml:{line}: " if line else "wave.yaml: ")
    assert words in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["wave.yaml"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("sigam=1", "Did you mean sigma?"),
        ("r=-1", "params.r must be at least 0"),
        ("r", "KEY=VALUE"),
        ("r=1,000", "ambiguous"),
        ("space.dy=1", "not a known key"),
        ("steps.x=1", "Set it whole"),
        ("space.extent.2=1", "no item 2"),
    ],
)
def test_a_bad_override_is_blamed(command, change, words):
    result = command("check", "-", "--set", change, input=IDE)
    assert result.exit_code == 2
    assert result.stderr.startswith(f"--set {change}: ")
    assert words in result.stderr


def test_a_name_that_nothing_uses_is_warned_of(command):
    spec = IDE + "define: {harshness: 1}\nparams: {sigma: harshness}"
    result = command("check", "-", "--set", "define.harshnes=2", input=spec)
    assert "has no effect. Did you mean harshness?" in result.stderr


def test_a_fault_in_a_model_file_names_that_file(command, tmp_path):
    (tmp_path / "mine.yaml").write_text("state: [N]\nnext:\n  N: 2 N\n")
    message = command("check", "-", input="model: mine.yaml").stderr
    assert message.startswith("mine.yaml:3: next.N ")
    assert message.endswith("    2 N\n      ^\n")


def test_a_name_that_matches_two_parameters_is_refused(command):
    spec = "model: {state: [N], params: {kx: 1, Kx: 2}, next: {N: kx}}\ninitial: {N: 1}\nparams: {KX: 3}"
    assert "<stdin>:3: params.KX is ambiguous" in command("check", "-", input=spec).stderr


WORDS = [
    *(
        [
            "none",
            "auto",
            "random",
            "block",
            "point",
            "gaussian",
            "neighbours",
            "mixture",
            "periodic",
            "N",
            "r",
            "t",
            "x",
            "native",
        ]
    ),
    *(
        [
            "kernel",
            "shape",
            "file",
            "value",
            "width",
            "center",
            "at",
            "extent",
            "dx",
            "cells",
            "mask",
            "level",
            "vary",
            "range",
            "parts",
        ]
    ),
    *(
        [
            "weight",
            "sd",
            "add",
            "set",
            "where",
            "probes",
            "every",
            "variable",
            "low",
            "high",
            "shift",
            "threshold",
            "wave_speed",
        ]
    ),
]
JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 70)
    | st.floats()
    | st.sampled_from(WORDS)
    | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3)
    ),
    max_leaves=5,
)


def places(data, path=()):
    items = (
        data.items()
        if isinstance(data, dict)
        else enumerate(data)
        if isinstance(data, list)
        else ()
    )
    for key, value in items:
        yield (*path, key)
        yield from places(value, (*path, key))


@settings(max_examples=400)
@given(st.sampled_from(builtin_names()), st.data())
def test_any_spec_validates_or_gives_a_located_error(tmp_path_factory, model, data):
    spec = popsim.load({"model": model}).resolved()
    extra = [(key,) for key in ("events", "define", "history", "dt", "sweep")]
    *parents, last = data.draw(st.sampled_from([*places(spec), *extra]))
    section = spec
    for key in parents:
        section = section[key]
    section[last] = data.draw(JUNK)
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(dump(spec), "utf-8")
    where = str(path)
    try:
        popsim.load(path)
    except popsim.InputError as error:
        where = error.where
    assert where.startswith(str(path))

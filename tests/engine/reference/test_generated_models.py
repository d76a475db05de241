"""The compiled step against the NumPy reference, on generated models with draws and dispersal.

The models are smooth and bounded, so that round-off stays round-off. For a longer search, set
POPSIM_EXAMPLES to the number of models.
"""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import popsim
from popsim.engine.compiled.step import CompiledStep
from popsim.engine.log import log_columns
from popsim.engine.loop import make_stepper
from popsim.engine.reference.step import ReferenceStep

STEPS = 6
MASK = {"file": "mask.npy"}
PLANE = {"extent": [[-2, 2], [0, 3]], "dx": 0.5}
SPACES = [
    {"extent": [-6, 6], "dx": 0.25},
    {"shape": [9]},
    {"shape": [5, 1]},
    {"shape": [6, 8]},
    {"shape": [6, 8], "neighbourhood": "moore"},
    {"shape": [6, 8], "mask": MASK},
    {"shape": [6, 8], "neighbourhood": "moore", "mask": MASK | {"edge": "reflecting"}},
    PLANE,
    PLANE | {"mask": MASK},
]
KERNELS = [
    {"kernel": "laplace", "scale": "fixed"},
    {"kernel": "gaussian", "sd": 1},
    {"kernel": "gaussian", "sd": 1, "shift": 0.5},
    {"kernel": "cauchy", "scale": 1},
    {"kernel": "tophat", "radius": 1.2},
]
NEIGHBOURS = [{"kernel": "neighbours", "fraction": f} for f in (0.5, "timed", "placed")]
# Each takes numbers of 0 or more, and gives one.
ARITHMETIC = ["({} + {})", "({} * {})", "{} / (1 + {})", "exp(-{})", "max({}, {})", "log(1 + {})"]
DRAWS = [
    "poisson(1 + {})",
    "binomial(poisson(4 + {}), fixed)",
    "binomial(3, 1 / (2 + {}))",
    "lognormal(-{}, fixed)",
    "normal({}, 1)^2",
    "shared(poisson(2 + timed))",
    "shared(lognormal(0, 1))",
]
generated = settings(
    max_examples=int(os.environ.get("POPSIM_EXAMPLES", 15)), suppress_health_check=list(HealthCheck)
)


@pytest.fixture(autouse=True)
def mask(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("popsim.engine.flows.stepper.PATIENCE", np.inf)
    np.save("mask.npy", np.arange(48).reshape(6, 8) % 5 > 0)


def spaces():
    edges = st.sampled_from(["absorbing", "reflecting", "periodic"])
    return st.builds(lambda space, edge: space | {"boundary": edge}, st.sampled_from(SPACES), edges)


@st.composite
def density_models(draw):
    def one_of(choices):
        return draw(st.sampled_from(choices))

    form, space = one_of(["next"] * 4 + ["rate"]), draw(st.just("none") | spaces() | spaces())
    space = draw(spaces()) if space == "none" and draw(st.booleans()) else space
    operands = ["N", "P", "N", "P", "0.5", "fixed", "timed", "placed"]
    operands += ["lag(N, 2)", "lag(P, 1)"]
    spreading = ["disperse({}, k)", "disperse({}, j)"]
    drawing = DRAWS if form == "next" else ARITHMETIC

    def expression(*layers):
        if not layers:
            return one_of(operands)
        return one_of(layers[0]).format(expression(*layers[1:]), expression())

    def equation():
        layers = draw(st.permutations([ARITHMETIC, spreading, drawing, ARITHMETIC + spreading]))
        return f"5 * saturation({expression(*layers)}, 2)"

    def transport(variable):
        moves = ["diffuse({0}, {1} / 50)", "advect({0}, {1} / 20)", "0 * {0}"]
        return f" - {variable} + " + one_of(moves).format(variable, one_of(operands))

    kernels = KERNELS + 2 * NEIGHBOURS * (space == "none" or "shape" in space)
    model = {
        "state": ["N", "P"],
        "params": {"fixed": 0.5, "timed": "1 / (2 + t)", "placed": 0.25},
        "dispersal": {name: one_of(kernels) for name in "kj"},
        form: {v: equation() + (transport(v) if form == "rate" else "") for v in "NP"},
    }
    if space == "none":
        return {"model": model, "initial": {"N": 1, "P": 0.25}}
    return {
        "model": model,
        "params": {"placed": "1 / (2 + x^2)"},
        "space": space,
        "initial": {"N": {"shape": "random", "high": 2}, "P": {"shape": "block", "width": 1}},
        "metrics": {"wave_speed": {"level": "60%"}},
        "seed": draw(st.integers(0, 99)),
    }


@st.composite
def automata(draw):
    space = draw(spaces().filter(lambda space: min(space.get("shape", [0])) > 1))
    space |= {"boundary": "periodic"} if space["boundary"] == "reflecting" else {}
    space |= {"mask": MASK} if "mask" in space else {}
    chances = st.sampled_from([0.5, 0.1, 1, "timed", "placed", "shared(binomial(1, 0.5)) / 2"])
    moves = [("bare", "neighbour"), ("N", "P"), ("P", "bare"), ("N", "neighbour"), ("bare", "N")]
    chosen = draw(st.lists(st.sampled_from(moves), min_size=2, max_size=4))
    model = {
        "state": ["bare", "N", "P"],
        "params": {"timed": "1 / (2 + t)", "placed": "1 / (2 + x^2)"},
        "rules": [{"from": a, "to": b, "chance": draw(chances)} for a, b in chosen],
    }
    seed = draw(st.integers(0, 99))
    return {"model": model, "space": space, "initial": {"N": 0.3, "P": 0.3}, "seed": seed}


def stepped(spec, members=1):
    """The stepper, and all that it logged and holds: its generators' states among that."""
    experiment = popsim.load(spec | ({"dt": 0.05} if "rate" in spec["model"] else {}))
    if experiment.batchable:
        fixed = {"fixed": np.linspace(0.2, 0.8, members)}
        experiment = experiment.with_numbers(fixed, np.arange(members))
    stepper = make_stepper(experiment)
    log = np.zeros((STEPS, log_columns(experiment), experiment.members))
    if experiment.model.form == "flow":  # whose steps may differ, within its tolerance
        assert stepper.advance(0, log[:1]) == 1
        return stepper, {"log": log, "state": stepper.shown}
    assert stepper.advance(0, log) == STEPS
    return stepper, {"log": log, **stepper.snapshot()}


@generated
@given(spec=density_models())
def test_generated_models_take_the_same_steps_and_draws(on_reference, spec):
    compiled, found = stepped(spec, members=5)
    with on_reference():
        reference, expected = stepped(spec, members=5)
    if "rate" in spec["model"]:
        assert compiled.solution.rates.routine
        assert not reference.solution.rates.routine
    else:
        assert (type(compiled.step), type(reference.step)) == (CompiledStep, ReferenceStep)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if values.dtype.kind != "f":
            np.testing.assert_array_equal(found[key], values, key)
        else:
            np.testing.assert_allclose(found[key], values, 1e-8, err_msg=key)


@generated
@given(spec=automata())
def test_generated_automata_take_the_same_updates(on_reference, spec):
    _, found = stepped(spec)
    with on_reference():
        _, expected = stepped(spec)
    for each in (found, expected):
        each["sites"] = each["sites"][1:-1, 1:-1]  # without the ghost cells
    np.testing.assert_equal(found, expected)

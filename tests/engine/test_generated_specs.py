"""Whatever `popsim check` accepts, runs: every construct, with every operand, in every space.

A run may diverge, and a spec may be refused. Nothing else may go wrong. For a longer search, set
POPSIM_EXAMPLES to the number of specs.
"""

import json
import os
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from popsim.equations.calls import ARITHMETIC
from popsim.equations.functions import FUNCTIONS, SIGNS

SPACES = {
    "none": "none",
    "line": {"extent": [-3, 3], "dx": 0.25},
    "plane": {"extent": [[-2, 2], [0, 3]], "dx": 0.5},
    "row": {"shape": [9]},
    "lattice": {"shape": [6, 8], "neighbourhood": "moore"},
    "masked lattice": {"shape": [6, 8], "mask": {"file": "mask.npy"}},
    "masked plane": {"extent": [[-2, 2], [0, 3]], "dx": 0.5, "mask": {"file": "mask.npy"}},
}
ODD_SPACES = [{"shape": [1]}, {"shape": [1, 5]}, {"shape": [5, 1]}, {"extent": "auto", "dx": 0.5}]
NEIGHBOURS = [{"kernel": "neighbours", "fraction": share} for share in (0.5, "fixed", "timed")]
KERNELS = [
    {"kernel": "laplace", "scale": "fixed"},
    {"kernel": "gaussian", "sd": 1, "shift": 0.5},
    {"kernel": "cauchy", "scale": 1},
    {"kernel": "tophat", "radius": 1},
]
# Each kind of operand, all of them from 0 to 1 so that most constructs can take them.
PARAMS = {
    "fixed": 0.5,
    "derived": "fixed / 2",
    "timed": "1 / (1 + t)",
    "placed": 0.25,
    "lucky": 0.25,
}
OPERANDS = ["0", "1", "0.5", *PARAMS, "t", "N", "P", "named"]
STEPWISE = ["poisson({})", "binomial({}, {})", "normal({}, {})", "lognormal({}, {})"]
CONSTRUCTS = [
    *(f"{name}({', '.join(['{}'] * len(ARITHMETIC[name]))})" for name in FUNCTIONS),
    *(f"({{}} {sign} {{}})" for sign, operation in SIGNS.items() if "{1}" in operation.code),
    *("(-{})", "(not {})", "mod({}, {})", "saturation({}, {})"),
]
METRICS = {
    "wave_speed": {"level": "10%"},
    "linear_speed": {},
    "lyapunov": {"steps": 100},
    "equilibria": {},
    "convergence": {},
    "bifurcations": {"vary": "fixed", "range": [0.2, 0.8], "slices": 2},
    "threshold": {"vary": "fixed", "range": [0.2, 0.8], "tol": 0.2, "replicates": 6},
}


@pytest.fixture
def accepted(command):
    """Whether `check` accepts a spec, which must then run, be written, and read back the same."""
    np.save("mask.npy", np.arange(48).reshape(6, 8) % 5 > 0)

    def try_spec(spec):
        with warnings.catch_warnings(action="error"):
            checked = command("check", "-", input=json.dumps(spec))
            assert checked.exit_code in (0, 2)
            if checked.exit_code:
                return False
            done = command("run", "-", "-o", "a.h5", "--force", input=json.dumps(spec))
            assert done.stdout, done.stderr
            assert done.exit_code == (json.loads(done.stdout)["status"] == "diverged")
            assert command("show", "a.h5").stdout == done.stdout
            assert command("show", "a.h5", "--format", "table").exit_code == 0
        return json.loads(done.stdout)

    return try_spec


def parameters(space, form):
    varied = {"placed": "1 / (1 + x^2)"} if space != "none" else {}
    return varied | ({"lucky": "1 / (1 + poisson(2))"} if form != "rate" else {})


@pytest.mark.parametrize("space", SPACES)
def test_each_draw_and_dispersal_takes_each_kind_of_operand(accepted, space):
    """These need a whole field, and so are where a plain number or `t` could be left without."""
    operands = ["2", "whole", "t", "N", "lag(N, 1)", "N + 1", "ceil(placed)", "ceil(lucky)"]
    constructs = ["poisson({0})", "binomial({0}, fixed)", "disperse({0}, near)"]
    terms = [construct.format(operand) for construct in constructs for operand in operands]
    terms += [f"binomial(4, {share})" for share in (0.5, "timed", "placed")]
    terms += ["shared(poisson(whole))", "shared(binomial(t, fixed))", "disperse(whole, far)"]
    lattice = "shape" in SPACES[space]
    model = {
        "state": ["N", "sum"],
        "params": PARAMS | {"whole": 3},
        "dispersal": {"near": NEIGHBOURS[0] if lattice else KERNELS[0], "far": KERNELS[3]},
        "next": {"N": "N", "sum": " + ".join(terms)},
    }
    edges = {} if space == "none" else {"boundary": "reflecting"}
    found = accepted(
        {
            "model": model,
            "params": parameters(space, "next"),
            "space": SPACES[space] | edges if edges else "none",
            "initial": {"N": 2, "sum": 0},
            "steps": 400,
            "events": [{"at": 399, "set": {"sum": 0}}],
        }
    )
    # At t = 399 the operands are 2, 3, 399, 2, 2, 3, 1 and 1, and dispersal keeps every total.
    mean, variance = 413 * 2.5 + 3 + 199.5 + 3 + 2, 413 * 1.25 + 3 + 100 + 3
    assert found["metrics"]["final_mean_sum"] == pytest.approx(mean, abs=4 + 4 * variance**0.5)


def expressions(operands, constructs):
    def applied(inner):
        parts = st.tuples(st.sampled_from(constructs), inner, inner, inner)
        return parts.map(lambda chosen: chosen[0].format(*chosen[1:]))

    return st.recursive(st.sampled_from(operands), applied, max_leaves=6)


@st.composite
def specs(draw):
    def one_of(choices):
        return draw(st.sampled_from(choices))

    form = one_of(["next", "next", "next", "rate", "rules"])
    space = one_of([*SPACES.values(), *ODD_SPACES])
    if space != "none":
        space = space | {"boundary": one_of(["absorbing", "reflecting", "periodic"])}
    places = [] if space == "none" else ["x"]
    draws = [*STEPWISE, "shared(normal(0, {}))", "shared(poisson(fixed))"]
    of_the_spec = expressions([*OPERANDS[:-1], *places], CONSTRUCTS + 4 * draws)
    model = {"state": ["N", "P"], "params": PARAMS, "let": {"named": one_of(OPERANDS[:-3])}}
    if form == "rules":
        chances = st.sampled_from([0.5, *PARAMS, "named", "shared(binomial(1, fixed))"])
        rules = [("bare", "neighbour"), ("N", "P"), ("P", "bare")]
        model["state"] = ["bare", "N", "P"]
        model["rules"] = [{"from": a, "to": b, "chance": draw(chances)} for a, b in rules]
        model["let"] = {"named": one_of(["0", "fixed", "timed"])}
    else:
        near = NEIGHBOURS if space == "none" or "shape" in space else []
        model["dispersal"] = {name: one_of(KERNELS + 2 * near) for name in ("k", "j")}
        constructs = CONSTRUCTS + 8 * ["disperse({}, k)", "disperse({}, j)"]
        constructs += 3 * draws * (form == "next") * draw(st.booleans())
        operands = [*OPERANDS, *places] if draw(st.booleans()) else ["0.5", "fixed"]
        operands += 3 * ["N", "P"] + ["lag(N, 2)"]
        model[form] = {variable: draw(expressions(operands, constructs)) for variable in "NP"}
        if form == "rate":  # a rate with steps or poles in it can keep an integrator busy for long
            moves = [
                "disperse({}, k)",
                "{}",
                "diffuse({}, 0.1)",
                "diffuse(N, abs({}))",
                "advect(P, {})",
            ]
            model[form] = {v: f"{one_of(moves).format(one_of(operands))} - {v}" for v in "NP"}
    starts = [0, 0.25, "lucky", "poisson(fixed)", "placed", {"shape": "point", "value": 0.5}]
    starts += [{"shape": "block", "width": 1, "value": 0.5}, {"shape": "random", "high": 0.5}]
    action = st.sampled_from(["add", "multiply", "set"])
    events = st.builds(
        lambda at, action, amount, where: {"at": at, action: {"N": amount}, "where": where},
        *(st.integers(0, 9), action, of_the_spec, of_the_spec),
    )
    asked = draw(st.lists(st.sampled_from(list(METRICS)), max_size=3, unique=True))
    return {
        "model": model,
        "params": parameters(space, form),
        "space": space,
        "initial": {variable: one_of(starts) for variable in "NP"},
        "steps": one_of([8, 8, 0, 1, 30]),
        "events": draw(st.lists(events, max_size=1)),
        "floor": one_of([0, 0, 0, 0.01]) * (form != "rules"),
        "record": {"arrival_time": space != "none" and draw(st.booleans())},
        "metrics": {n: METRICS[n] for n in asked if n != "wave_speed" or space != "none"},
    }


@settings(
    max_examples=int(os.environ.get("POPSIM_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
@given(spec=specs())
def test_whatever_check_accepts_runs(accepted, spec):
    accepted(spec)

"""Coverage-guided fuzzing of the spec and expression readers: `make fuzz`.

Any input must give an experiment that reads back the same, or an InputError that names its place.
`make fuzz ONLY=expressions` starts from those alone.
"""

import contextlib
import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["popsim"]):
    from popsim.equations.evaluate import evaluate
    from popsim.equations.operator import Scope
    from popsim.equations.parse import parse
    from popsim.errors import InputError
    from popsim.formats.text import decode
    from popsim.formats.yaml.document import parse_document
    from popsim.formats.yaml.writer import dump
    from popsim.loading import load_source
    from popsim.models.library import ZOO, builtin_names
    from popsim.spec.source import Source
    from popsim.system import machine

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
VALUES = {"N": 0.5, "r": 2.0, "sigma": 0.0, "t": 3.0}
# Around an expression, so that it may use every operator and is checked as an equation is.
EQUATION = """
model:
  classes: {{stage: [seed, adult]}}
  state: {{N: {{over: stage}}, P: plain}}
  params: {{r: 2, T: {{over: [stage, stage], default: [[0.1, 0], [0.5, 0.9]]}}}}
  dispersal: {{k: {{kernel: laplace, scale: 1}}}}
  {}: {{N: {}, P: P}}
space: {{extent: [[0, 3], [0, 2]], dx: 1}}
initial: {{N: 1, P: 1}}
"""
EXPRESSIONS = [
    "where(t >= 2 and not N < 1e-3, r * N^2 / max(1, sigma), -exp(saturation(N, σ)))",
    "T @ N + disperse((stage == seed) * N[adult], k) * exp(-sum(N)) + lag(N, 2)",
    "(from(r) * normal_density(stage, from(stage), 1) / sum(T)) @ N * logistic(hypot(x, y))",
    "transition(T, move(poisson(N), k)) + shared(gamma(2, 1)) * negative_binomial(P, uniform(1,r))",
    "diffuse(N, r * P) + advect(N, x, -1) - lag(P, 0.5) * normal_cdf(N[0], 0, mod(t, 2))",
]


def load(text):
    return load_source(Source(parse_document(text, "fuzz.yaml"), str(ZOO)))


def try_input(data):
    with contextlib.suppress(InputError):
        evaluate(parse(data.decode(errors="replace"), Scope(VALUES)), VALUES)
    if b":" not in data:  # which makes it no spec
        for section in ("next", "rate"):
            try_spec(EQUATION.format(section, json.dumps(data.decode(errors="replace"))).encode())
    try_spec(data)


def try_spec(data):
    try:
        resolved = load(decode(data, "fuzz.yaml")).resolved()
    except InputError as error:
        if not error.where:
            raise
        return
    assert load(dump(resolved)).resolved() == resolved


def main():
    machine.memory = lambda: 100_000_000  # large grids are valid, but slow
    warnings.simplefilter("error", RuntimeWarning)
    seeds = [path.read_text("utf-8") for path in (*CONFIGS.rglob("*.yaml"), *ZOO.glob("*.yaml"))]
    seeds += [dump(load(f"model: {name}").resolved()) for name in builtin_names()]
    seeds = EXPRESSIONS + seeds * (os.environ.get("ONLY") != "expressions")
    with tempfile.TemporaryDirectory() as corpus:
        for index, text in enumerate(seeds):
            lines = [line for line in text.splitlines() if not line.startswith("#")]
            Path(corpus, str(index)).write_text("\n".join(lines), "utf-8")
        atheris.Setup([*sys.argv, "-timeout=10", corpus], try_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()

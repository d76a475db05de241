"""All the data in these tests are simulated."""

from pathlib import Path

import numpy as np
import pytest

import popsim
from popsim.fitting.likelihood import Likelihood
from popsim.fitting.predictions import Predictor, Threads
from popsim.formats.yaml.document import parse_document
from popsim.from_python import mapping_source, overrides_of
from popsim.loading import load_fit

GOMPERTZ = """
model: {name: gompertz, state: [N], params: {a: 1, b: 0.5}, next: {N: exp(a + b * log(N))}}
initial: {N: 5}
define: {sigma: 0.3}
fit:
  data: counts.csv
  observe: {N: "lognormal(log(N), sigma)"}
  estimate: {a: [-5, 5], b: [-1, 2], sigma: [0.01, 3]}
"""


def parsed(spec):
    return parse_document(spec, "spec.yaml").data if isinstance(spec, str) else spec


@pytest.fixture(scope="session")
def gompertz():
    return GOMPERTZ


@pytest.fixture(scope="session")
def counts():
    """Gompertz growth with noise in the process, and with noise in the counting."""

    def simulate(process=0.0, counting=0.0, length=40, seed=0):
        generator, logs = np.random.default_rng(seed), [np.log(5)]
        for _ in range(length - 1):
            logs.append(1.2 + 0.75 * logs[-1] + process * generator.normal())
        noise = counting * generator.normal(size=length)
        return {"t": np.arange(length), "N": np.exp(logs + noise)}

    return simulate


@pytest.fixture(scope="session")
def fit():
    """Fits the text of a spec. The keywords are keys under `fit`, and `set` any others."""

    def call(spec, data, set=(), output=None, jobs=1, **keys):
        changes = {**dict(set), **{f"fit.{key}": value for key, value in keys.items()}}
        return popsim.fit(parsed(spec), output, data=data, set=changes, jobs=jobs)

    return call


@pytest.fixture(scope="session")
def likelihood():
    """As `fit`, but gives what the search would ask, and does not search."""

    def call(spec, data, changes=(), **keys):
        source = mapping_source(parsed(spec))
        changes = {**dict(changes), **{f"fit.{k}": v for k, v in {"data": data, **keys}.items()}}
        return Likelihood(Predictor(load_fit(source, overrides_of(source, changes)), Threads()))

    return call


@pytest.fixture(scope="session")
def fitted(likelihood):
    """The fitted value of each observation, for each row of `values` or else at the spec's own."""

    def call(spec, data, values=None, changes=(), **keys):
        found = likelihood(spec, data, changes, **keys)
        given = found.problem.unknowns.guess[None] if values is None else np.array(values, float)
        pairs = zip(found.problem.observed, found.arguments(given), strict=True)
        centres = np.hstack([each.measurement.distribution.centre(*own) for each, own in pairs])
        return centres[0] if values is None else centres

    return call


@pytest.fixture
def files(command, gompertz, counts):
    """spec.yaml and counts.csv, in the folder in which `command` runs."""
    Path("spec.yaml").write_text(gompertz)
    rows = zip(*counts(counting=0.1).values(), strict=True)
    Path("counts.csv").write_text("t,N\n" + "".join(f"{t},{n:.5f}\n" for t, n in rows))

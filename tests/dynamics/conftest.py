import json

import pytest

from popsim.dynamics.continuation.diagram import bifurcations


@pytest.fixture(scope="session")
def declared():
    """The text of a spec that declares its model in place."""

    def write(equations, params, form="next", state=None, kernels=None, **spec):
        model = {"state": state or list(equations), "params": params, form: equations}
        model["dispersal"] = kernels or {}
        return json.dumps({"model": model, "initial": dict.fromkeys(equations, 0.5), **spec})

    return write


@pytest.fixture(scope="session")
def asking(experiment):
    """An experiment that asks for bifurcations, from a built-in's keys or a `declared` spec."""

    def build(spec, vary, low, high, folder="", **options):
        spec = json.loads(spec) if isinstance(spec, str) else spec
        metrics = {"bifurcations": {"vary": vary, "range": [low, high], **options}}
        return experiment(json.dumps({**spec, "metrics": metrics}), folder)

    return build


@pytest.fixture(scope="session")
def diagram(asking):
    def measure(*arguments, **options):
        measured = bifurcations(asking(*arguments, **options))
        json.dumps(measured.values, allow_nan=False)
        return measured

    return measure


@pytest.fixture(scope="session")
def points(diagram):
    """(type, period, value) of each bifurcation, from an analysis that has nothing to warn of."""

    def measure(*arguments, **options):
        measured = diagram(*arguments, **options)
        assert measured.notices == ()
        return [(b["type"], b["period"], b["value"]) for b in measured.values["bifurcations"]]

    return measure

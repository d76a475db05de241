"""Points on a small grid share one step, and each gives exactly what it gives alone."""

import numpy as np
import pytest

import popsim
from popsim.engine.turns import TurnStepper
from popsim.formats.yaml.document import parse_document
from popsim.sweeps import work

SPECS = {
    "a seed bank, through cycles and chaos": """
        model: ide_seed_bank
        space: {extent: [0, 2]}
        steps: 300
        sweep: {A: [0.5, 5, 9, 15, 40], B: [0, 0.1, 0.9]}
        """,
    "kernels that differ, and patterns": """
        model: {state: [N], params: {r: 1, b: 1}, dispersal: {k: {kernel: gaussian, sd: b}},
          next: {N: "disperse(N * exp(r * (1 - N)), k)"}}
        space: {extent: [0, 6], dx: 0.25}
        initial: {N: "r * (x < 2)"}
        steps: 260
        sweep: {r: [0.01, 1, 2.2, 2.9, 800], b: [0.3, 1.5]}
        """,
    "divergence, false zeros and events": """
        model: {state: [N], params: {r: 1, cull: 1}, next: {N: "r * disperse(N, k) * (1 - N)"},
          dispersal: {k: {kernel: neighbours, fraction: 0}}}
        space: {shape: [3, 4], boundary: periodic}
        initial: {N: 0.5}
        events: [{at: 30, multiply: {N: cull}, where: "x < 2"}]
        sweep: {r: [0.5, 2, 4, 4.5, 9], cull: [0, 1, 3]}
        """,
    "replicates with draws": """
        model: {state: [N], params: {r: 1}, dispersal: {k: {kernel: laplace, scale: 1}},
          next: {N: "poisson(disperse(r * N / (1 + N / 9), k) * shared(lognormal(0, 0.3)))"}}
        space: {shape: [12]}
        initial: {N: "poisson(2)"}
        replicates: 4
        sweep: {r: [0.9, 1.2, 2]}
        """,
}


@pytest.mark.parametrize("text", SPECS.values(), ids=SPECS)
def test_a_batch_on_a_grid_gives_what_its_runs_give_alone(monkeypatch, text):
    spec, batches, advance = parse_document(text, "").data, set(), TurnStepper.advance
    monkeypatch.setattr(TurnStepper, "advance", lambda *given: batches.add(1) or advance(*given))
    together = popsim.sweep(spec, jobs=1)
    assert batches
    batches.clear()
    monkeypatch.setattr(work, "MOST_UPDATES", 0)
    alone = popsim.sweep(spec, jobs=1)
    assert not batches
    np.testing.assert_equal([vars(run) for run in together], [vars(run) for run in alone])
    np.testing.assert_equal(dict(together.series), dict(alone.series))

"""Individuals that are lost, or made, by rounding what has dispersed.

Dispersal spreads a few individuals thinly over many cells, and each cell's fraction rounds to 0.
"""

import math

import numpy as np

from popsim.engine.densities import DensityStepper
from popsim.engine.loop import Observer, Stepper
from popsim.engine.lowering import on_grid
from popsim.engine.reference.operators import Applier
from popsim.equations.evaluate import evaluate_all
from popsim.equations.tree import Node, delayed_in, spatial_in, uses_any, walk
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment

NOTABLE = 0.01  # of the total, in one step
SPACING = 1.5  # each step that is checked is this much later than the last


class RoundingLoss(Observer):
    """Works a step out again now and then, to compare the totals before and after rounding."""

    @staticmethod
    def applies(experiment: Experiment) -> bool:
        return bool(experiment.grid.shape and _roundings(experiment))

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, nodes = experiment, _roundings(experiment)
        self.roots, self.values = on_grid(experiment, [*nodes, *(n.operands[0] for n in nodes)])
        self.applier = Applier(experiment, accelerated=True)
        self.worst = np.zeros(2)  # the relative change in the total, and its step

    def memory(self) -> dict[str, np.ndarray]:
        return {"worst": self.worst}

    def next_look(self, step: int) -> float:
        spaced = 1
        while spaced <= step:
            spaced = math.ceil(SPACING * spaced)
        return min(spaced, self.experiment.next_event(step))

    def look(self, step: int, stepper: Stepper) -> None:
        assert isinstance(stepper, DensityStepper)
        experiment = self.experiment
        if step == experiment.steps:
            return
        inside = True if experiment.habitat is None else experiment.habitat
        own = [np.random.default_rng(step)]  # the run's generators must not move on
        self.applier.streams = lambda node: own
        past = {node.key: stepper.history.field(*node.reading) for node in delayed_in(self.roots)}
        values = {**self.values, **stepper.frame(), **past, "t": step}
        found = evaluate_all(self.roots, values, self.applier)
        totals = [np.sum(f * np.ones(experiment.shape), where=inside) for f in found]
        for after, before in zip(totals, totals[len(totals) // 2 :], strict=False):
            # Less than one individual cannot be kept by any rounding.
            if before >= 1 and abs(after / before - 1) > abs(self.worst[0]):
                self.worst[:] = after / before - 1, step + 1

    def report(self, run: Run) -> None:
        change, step = self.worst
        if abs(change) > NOTABLE:
            message = (
                f"Rounding after dispersal {'loses' if change < 0 else 'adds'} {abs(change):.0%} "
                f"of the total at step {step:.0f}, since many cells get a fraction of an "
                "individual. Write poisson(disperse(...)), which gives whole numbers with the "
                "right mean."
            )
            run.warn("rounding_loss", message)


def _roundings(experiment: Experiment) -> list[Node]:
    """The nodes that round what has dispersed, in this step or the one before."""
    model = experiment.model
    if model.form != "map":
        return []
    dispersed = {v for v, equation in model.equations.items() if spatial_in([equation])}

    def rounds_dispersed(node: Node) -> bool:
        # The floor of a quotient counts pairs or packs, or is part of `mod`.
        if node.kind not in ("round", "floor", "ceil") or (
            node.kind != "round" and node.operands[0].kind == "/" and not spatial_in([node])
        ):
            return False
        return bool(spatial_in([node])) or uses_any(node, dispersed)

    found = filter(rounds_dispersed, walk(model.equations.values()))
    return [experiment.quantities.expand(node) for node in found]

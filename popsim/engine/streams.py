"""Random numbers. A stream depends only on the seed, the replicate and what it is used for."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable

import numpy as np

from popsim.equations.tree import Node
from popsim.operators.draws import Draw, draws_in
from popsim.operators.stream import Stream
from popsim.spec.experiment import Experiment

# For a draw, its generator in each member of the batch.
Streams = Callable[[Node], Iterable["np.random.Generator"]]  # quoted: that is slow to import


def generators(experiment: Experiment, purpose: str) -> Stream:
    return Stream(
        int(experiment.settings.seed), experiment.replicates, zlib.crc32(purpose.encode())
    )


def step_streams(experiment: Experiment, nodes: list[Node]) -> dict[Node, Stream]:
    """For the draws among these operators, which go on from one step to the next."""
    draws = {node: node.label for node in nodes if isinstance(node.label, Draw)}
    return {node: generators(experiment, f"{d.place} {d.shared}") for node, d in draws.items()}


def streams_for(experiment: Experiment, purpose: str) -> Streams:
    """For draws that are made once. A random parameter has one value in every variable's start."""
    first_user: dict[Draw, str] = {}
    for variable, start in experiment.settings.initial.items():
        if isinstance(start, str) and purpose.startswith("initial "):
            for draw in draws_in([experiment.quantities.expand(experiment.tree(start))]):
                if draw.place.startswith(("params.", "define.")):
                    first_user.setdefault(draw, f"initial {variable}")
    return lambda node: generators(
        experiment, f"{first_user.get(node.label, purpose)} {node.label.place}"
    )

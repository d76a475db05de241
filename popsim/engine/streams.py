"""Random numbers. A stream depends only on the seed, the replicate and what it is used for."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence

import numpy as np

from popsim.equations.tree import Node
from popsim.operators.draws import Draw, draws_in
from popsim.spec.experiment import Experiment

WORD = 2**64
# For a draw, its generator in each member of the batch.
Streams = Callable[[Node], Sequence["np.random.Generator"]]  # quoted: that is slow to import


def generators(experiment: Experiment, purpose: str) -> list[np.random.Generator]:
    """One for each member of the batch."""
    seed, key = int(experiment.settings.seed), zlib.crc32(purpose.encode())
    return [
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate, key)))
        for replicate in experiment.replicates.tolist()
    ]


def step_streams(
    experiment: Experiment, nodes: list[Node]
) -> dict[Node, list[np.random.Generator]]:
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


def states_of(stream: Sequence[np.random.Generator]) -> np.ndarray:
    """For each member, the two words of its PCG64's state, and any half word that is left over."""
    states = (generator.bit_generator.state for generator in stream)
    rows = [(*divmod(s["state"]["state"], WORD), s["has_uint32"], s["uinteger"]) for s in states]
    return np.array(rows, np.uint64)


def set_states(stream: Sequence[np.random.Generator], saved: np.ndarray) -> None:
    for generator, (high, low, *spare) in zip(stream, saved.tolist(), strict=True):
        state = dict(generator.bit_generator.state)
        state["state"]["state"] = high * WORD + low
        state["has_uint32"], state["uinteger"] = spare or (0, 0)  # which 0.1.0 did not save
        generator.bit_generator.state = state

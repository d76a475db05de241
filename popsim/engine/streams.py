"""Random numbers. A stream depends only on the seed, the replicate and what it is used for."""

from __future__ import annotations

import ctypes
import functools
import zlib
from typing import Any

import numpy as np

from popsim.equations.evaluate import Special, drawing
from popsim.equations.tree import Draw, Node, labels
from popsim.spec.experiment import Experiment

DISTRIBUTIONS = ("standard_normal", "poisson", "binomial")
WORD = 2**64


def stream(experiment: Experiment, purpose: str, member: int = 0) -> np.random.Generator:
    key = (int(experiment.replicates[member]), zlib.crc32(purpose.encode()))
    return np.random.default_rng(
        np.random.SeedSequence(int(experiment.settings.seed), spawn_key=key)
    )


def field_draws(experiment: Experiment, purpose: str) -> Special:
    """Draws for `evaluate`. Each draw in a spec has its own stream, and so has each member."""

    def draw(node: Node, operands: list[Any]) -> Any:
        label = f"{purpose} {node.label.place}"
        if experiment.grid.shape:
            return drawing(stream(experiment, label), experiment.shape)(node, operands)
        operands = [np.broadcast_to(operand, experiment.shape) for operand in operands]
        return np.array(
            [
                drawing(stream(experiment, label, member), ())(node, [o[member] for o in operands])
                for member in range(experiment.members)
            ]
        )

    return draw


def start_draws(experiment: Experiment, purpose: str) -> Special:
    """Like `field_draws`, but a random parameter has one value in every variable's start."""
    first_user: dict[Draw, str] = {}
    for variable, start in experiment.settings.initial.items():
        if isinstance(start, str) and purpose.startswith("initial "):
            for draw in labels([experiment.quantities.expand(experiment.tree(start))], "draw"):
                if draw.place.startswith(("params.", "define.")):
                    first_user.setdefault(draw, f"initial {variable}")

    def draw_once(node: Node, operands: list[Any]) -> Any:
        return field_draws(experiment, first_user.get(node.label, purpose))(node, operands)

    return draw_once


class CompiledDraw:
    """The context of the `draw` chore, which calls the C functions behind NumPy's generators."""

    def __init__(self, experiment: Experiment, draw: Draw, second_slot_address: int) -> None:
        members = not experiment.grid.shape
        self.generators = [
            stream(experiment, f"{draw.place} {draw.shared}", member).bit_generator
            for member in range(experiment.members)
        ]
        self._addresses = np.array([_address_of(generator) for generator in self.generators])
        self._binomial_scratch = np.zeros(64)
        function = getattr(_distributions(), f"random_{draw.distribution}")
        self.context = np.array(
            [
                DISTRIBUTIONS.index(draw.distribution),
                ctypes.cast(function, ctypes.c_void_p).value,
                np.prod(experiment.shape),
                draw.shared and not members,
                self._addresses.ctypes.data,
                members,
                self._binomial_scratch.ctypes.data,
                second_slot_address,
            ]
        )

    def snapshot(self) -> np.ndarray:
        states = [generator.state["state"]["state"] for generator in self.generators]
        return np.array([divmod(state, WORD) for state in states], np.uint64)

    def restore(self, saved: np.ndarray) -> None:
        for generator, (high, low) in zip(self.generators, saved.tolist(), strict=True):
            state = generator.state
            state["state"]["state"] = high * WORD + low
            generator.state = state


def _address_of(generator: np.random.BitGenerator) -> int:
    return generator.ctypes.bit_generator.value


@functools.cache
def _distributions() -> ctypes.CDLL:
    """The library that NumPy's manual opens for this purpose, under "Extending"."""
    from numpy.random import _generator

    return ctypes.CDLL(_generator.__file__)

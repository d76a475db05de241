"""From a model's equations to the trees that are compiled for one experiment.

Parameters that change during a run are written out, the floor and the habitat are applied, and
each `disperse` becomes what it means on this grid.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from popsim.engine.compiled.generate import Layout, generate
from popsim.engine.compiled.stages import StepPlan, plan
from popsim.equations import tree
from popsim.equations.differentiate import tangents
from popsim.equations.tree import ONE, Node, apply, name
from popsim.models.model import Model
from popsim.space.grid import Grid
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import SPACE

# Names that no spec can write, since they hold a space.
FLOOR, HABITAT, BLOCKED = "the floor", "the habitat", "blocked neighbours"


def tangent_name(variable: str) -> str:
    return f"tangent of {variable}"


def returned_name(kernel: str) -> str:
    """The share of what leaves each cell that would land outside the habitat, and so stays."""
    return f"returned {kernel}"


@dataclass(frozen=True)
class Shape:
    """All that decides an experiment's code. Experiments that differ only in numbers share it."""

    model: Model
    changing: tuple[tuple[str, Node], ...]
    fields: frozenset[str]
    fractions: tuple[tuple[str, Node, bool], ...]  # `neighbours` kernels: is the fraction uniform?
    dimensions: int
    neighbours: int
    boundary: str
    masked: bool
    habitat_reflects: bool
    floored: bool
    with_tangent: bool

    @property
    def counts_blocked(self) -> bool:
        """Whether a field says how many neighbours each site lacks, since mirroring cannot."""
        return self.habitat_reflects or (self.boundary == "reflecting" and self.neighbours == 8)


def neighbour_count(grid: Grid) -> int:
    return 2 if len(grid.shape) < 2 else 8 if grid.neighbourhood == "moore" else 4


def shape_of(experiment: Experiment, with_tangent: bool) -> Shape:
    grid, quantities, settings = experiment.grid, experiment.quantities, experiment.settings
    fractions = []
    for kernel, written in experiment.fractions.items():
        fraction = name(fraction_name(kernel)) if written.kind == "number" else written
        fractions.append((kernel, fraction, SPACE not in quantities.variation(fraction)))
    values = quantities.values
    return Shape(
        model=experiment.model,
        changing=tuple(quantities.changing.items()),
        fields=frozenset(k for k in values if not grid.shape or np.ndim(values[k])),
        fractions=tuple(fractions),
        dimensions=len(grid.shape),
        neighbours=neighbour_count(grid) if fractions else 0,
        boundary=grid.boundary if fractions else "absorbing",
        masked=experiment.habitat is not None,
        habitat_reflects=experiment.habitat_reflects,
        floored=settings.floor > 0 and experiment.model.form == "map",
        with_tangent=with_tangent,
    )


def fraction_name(kernel: str) -> str:
    return f"fraction of {kernel}"


@functools.lru_cache(maxsize=64)
def compile_shape(shape: Shape) -> tuple[StepPlan, Layout, str]:
    """The plan of one step, and its source code."""
    model, changing = shape.model, dict(shape.changing)
    delays = model.delays
    equations = {v: tree.substitute(equation, changing) for v, equation in model.equations.items()}
    if shape.floored:
        # Not `new < floor`: a negative density is a fault to report, not one to hide.
        equations = {
            v: apply("where", apply("<", apply("abs", new), name(FLOOR)), 0, new)
            for v, new in equations.items()
        }
    outputs = list(equations.values())
    if shape.with_tangent:
        outputs += tangents(outputs, _tangent_seeds(delays))
        delays |= {tangent_name(variable): delay for variable, delay in delays.items()}
    elif model.form == "map":
        outputs += [tree.substitute(check, equations) for check in model.checks.values()]
    outputs = tree.rewrite(outputs, lambda node: _dispersed(node, shape, changing))

    mirrored = shape.boundary == "reflecting" and not shape.counts_blocked
    layout = Layout(
        members=not shape.dimensions,
        rows=shape.neighbours > 2,
        diagonals=shape.neighbours == 8,
        boundary=shape.boundary if mirrored or shape.boundary == "periodic" else "absorbing",
        habitat=name(HABITAT) if shape.masked else None,
    )
    fields = {*shape.fields, HABITAT, BLOCKED, *map(returned_name, model.declaration.dispersal)}
    staged = plan(tuple(_in_habitat(output, shape) for output in outputs), delays, fields)
    return staged, layout, generate(staged, layout)


def _tangent_seeds(delays: Mapping[str, int]) -> dict[Node, Node]:
    seeds = {name(variable): name(tangent_name(variable)) for variable in delays}
    for variable, delay in delays.items():
        for k in range(1, delay + 1):
            seeds[Node("lag", (), (variable, k))] = Node("lag", (), (tangent_name(variable), k))
    return seeds


def _in_habitat(node: Node, shape: Shape) -> Node:
    return apply("where", name(HABITAT), node, 0) if shape.masked else node


def _dispersed(node: Node, shape: Shape, changing: Mapping[str, Node]) -> Node:
    if node.kind != "disperse":
        return node
    if not shape.dimensions:
        return node.operands[0]
    density = _in_habitat(node.operands[0], shape)
    for kernel, fraction, uniform in shape.fractions:
        if kernel == node.label:
            return _to_neighbours(density, tree.substitute(fraction, changing), uniform, shape)
    spread = Node("disperse", (density,), node.label)
    return spread + name(returned_name(node.label)) * density if shape.habitat_reflects else spread


def _to_neighbours(density: Node, fraction: Node, uniform: bool, shape: Shape) -> Node:
    """What stays, and what arrives. Where the fraction varies, it is the source's that counts."""
    share = fraction / shape.neighbours
    leaving = density if uniform else _in_habitat(share * density, shape)
    arriving = Node("neighbours", (leaving,))
    if shape.counts_blocked:
        arriving += name(BLOCKED) * leaving
    return (ONE - fraction) * density + (share * arriving if uniform else arriving)

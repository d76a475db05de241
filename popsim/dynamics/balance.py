"""Starts for a search for equilibria, moved to where each variable's gains match its losses.

Gains and losses are mostly products of densities, so in logarithms their ratio is nearly linear.
Newton's method on that crosses many decades in a few steps, where on the rates it loses its way.
"""

from functools import lru_cache

import numpy as np

from popsim.dynamics.newton import Stopping, newton
from popsim.dynamics.system import LocalSystem
from popsim.equations.differentiate import tangents
from popsim.equations.tree import ONE, ZERO, Node, apply, name, walk

STOPPING = Stopping(iterations=12, tolerance=0, noise=0, patience=12)
LONGEST_STEP = 5.0  # in the logarithm of a density
DAMPING = 1e-6  # Levenberg's: it keeps a step finite where the slopes are singular


def balanced(
    system: LocalSystem, states: np.ndarray, free: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Only the densities that are `free` move, and not variables that may be negative."""
    n = len(system.variables)
    moving = free & ~system.signed
    roots = _log_ratios(system.equations, system.variables, system.leaves, system.is_map)

    def improve(states: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = system.evaluate(roots, system.held(states), values[rows])
        ratios, slopes = table[:, :n], table[:, n:].reshape(-1, n, n) * states[:, :, None]
        usable = moving[rows] & np.isfinite(ratios)
        slopes = np.where(moving[rows, :, None] & usable[:, None] & np.isfinite(slopes), slopes, 0)
        normal = slopes @ slopes.mT
        normal += DAMPING * (1 + normal.max(axis=(1, 2), keepdims=True)) * np.eye(n)
        step = np.linalg.solve(normal, slopes @ np.where(usable, ratios, 0)[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        return states * np.exp(-step / np.maximum(length / LONGEST_STEP, 1)[:, None]), length

    return newton(states, improve, STOPPING)[0]


@lru_cache(maxsize=32)
def _log_ratios(
    equations: tuple[Node, ...], variables: tuple[str, ...], leaves: tuple[Node, ...], is_map: bool
) -> tuple[Node, ...]:
    """ln(gain / loss) for each equation; then, variable by variable, the slopes of those."""
    changes = [e - name(v) if is_map else e for e, v in zip(equations, variables, strict=True)]
    ratios = [apply("log", gain / loss) for gain, loss in _gains_and_losses(changes)]
    slopes = []
    for variable in variables:
        own = (leaf for leaf in leaves if leaf.reading[0] == variable)
        slopes += tangents(ratios, dict.fromkeys(own, ONE))
    return (*ratios, *slopes)


def _gains_and_losses(roots: list[Node]) -> list[tuple[Node, Node]]:
    """Each root as one part less another, both at least 0, by multiplying out its sums."""

    def by_sign(node: Node) -> tuple[Node, Node]:
        return apply("max", node, ZERO), apply("max", -node, ZERO)

    parts: dict[Node, tuple[Node, Node]] = {}
    for node in walk(roots):
        if node.kind == "negative":
            parts[node] = parts[node.operands[0]][::-1]
        elif node.kind in ("+", "-"):
            (a, b), (c, d) = (parts[operand] for operand in node.operands)
            parts[node] = (a + c, b + d) if node.kind == "+" else (a + d, b + c)
        elif node.kind in ("*", "/"):
            (a, b), right = parts[node.operands[0]], node.operands[1]
            c, d = parts[right] if node.kind == "*" else by_sign(ONE / right)
            parts[node] = a * c + b * d, a * d + b * c
        else:
            parts[node] = by_sign(node)
    return [parts[root] for root in roots]

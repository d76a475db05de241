"""Newton's method for many starts at once: the one iteration that every search here goes through.

A caller works out the step, in its own variables and with its own linear solver. This decides when
each start has converged, and when it is hopeless.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popsim.system.signals import check_cancelled

# (points, their rows among the guesses) -> (better points, each step's length or NaN to give up)
Improve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Stopping:
    """Near a root the steps shrink fast. One that does not is round-off, or has lost its way."""

    iterations: int
    tolerance: float  # a step this short ends the iteration
    noise: float  # one this short counts as converged, even though it has not shrunk
    contraction: float = 0.8  # a step has shrunk if it is below this share of the last
    longest: float = 1.6  # and below this length
    patience: int = 0  # for so many iterations, steps need not shrink


def newton(guesses: np.ndarray, improve: Improve, stop: Stopping) -> tuple[np.ndarray, np.ndarray]:
    """The last point from each guess, and whether it has converged."""
    points, last = guesses.copy(), np.full(len(guesses), np.inf)
    active, converged = np.arange(len(guesses)), np.zeros(len(guesses), bool)
    for iteration in range(stop.iterations):
        if not len(active):
            break
        check_cancelled()
        points[active], length = improve(points[active], active)
        shrunk = length < np.minimum(stop.contraction * last[active], stop.longest)
        converged[active] = np.where(shrunk, length <= stop.tolerance, length < stop.noise)
        hopeful = shrunk | ((iteration < stop.patience) & (length > stop.noise))
        last[active] = length
        active = active[hopeful & (length > stop.tolerance)]
    return points, converged

"""Starts for a search for equilibria among many classes.

Random starts would be hopeless there. But the equations themselves soon bring a population that is
held at any one size to about the right structure, which leaves only its size to be found.
"""

import itertools

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.magnitudes import TINY
from popsim.dynamics.system import LocalSystem
from popsim.models.model import Model

MOST_COMPONENTS = 500  # Newton's method takes a dense matrix of them for every start
MOST_VARIABLES = 4  # with more, each is tried alone, all together, and all but each
SIZES = 16  # that are tried for each set of variables
ROUNDS = 50


def check_size(model: Model) -> None:
    if (count := sum(model.sizes.values())) > MOST_COMPONENTS:
        raise NotAnalysableError(
            "too_many_classes",
            f"Equilibria are sought among at most {MOST_COMPONENTS} classes, and there are "
            f"{count:,}. Use fewer, or use `growth_rate` or `threshold`.",
        )


def structured_starts(
    system: LocalSystem, values: np.ndarray, magnitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With the index of each one's value. `magnitudes` are the logs of the model's numbers."""
    owners, count = components.owners(system.whole), len(system.whole.variables)
    faces = np.vstack([np.eye(count), 1 - np.eye(count), np.ones(count)])
    if count <= MOST_VARIABLES:
        faces = np.array(list(itertools.product((0, 1), repeat=count)))[1:]
    along = np.linspace(magnitudes.min() - 4, magnitudes.max() + 3, SIZES)[:, None]
    exponents = along + np.random.default_rng(0).uniform(-1, 1, (len(faces), SIZES, count))
    means = np.vstack([np.zeros(count), (10**exponents * faces[:, None]).reshape(-1, count)])
    means, slot = np.tile(means, (len(values), 1)), np.arange(len(values)).repeat(len(means))
    averaging = (owners[:, None] == np.arange(count)) / np.bincount(owners)

    states = means[:, owners]
    for index in range(2 * ROUNDS):
        change = system.change(states, values[slot])
        # Whole steps empty the classes that nothing reaches. Shorter ones damp any cycle.
        losses = np.where(states > 0, -change / (states + TINY), 0).max(axis=1, keepdims=True)
        pace = (
            1
            if system.is_map and index < ROUNDS
            else 0.5 / np.maximum(losses, system.is_map or TINY)
        )
        moved = np.abs(states + np.minimum(pace, 1e100) * change)
        moved *= (means / (moved @ averaging + TINY))[:, owners]
        states = np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, states)
    return np.where(system.signed, system.typical, states), slot

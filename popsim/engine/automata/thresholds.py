"""An automaton's rules, folded into one table of outcomes for each neighbourhood."""

import functools
import itertools
from typing import Any

import numpy as np

from popsim.models.model import Model
from popsim.space.quadrature import gauss_legendre

CERTAIN = 2**62
MOST_ENTRIES = 1_000_000
# Four Gauss-Legendre points on [0, 1] integrate a polynomial of degree 7 exactly.
MOMENTS, MOMENT_WEIGHTS = gauss_legendre(4)


def counted_states(model: Model) -> list[int]:
    """The states whose number among a site's neighbours matters."""
    return sorted({state for rule in model.rules if rule.by_neighbours for state in rule.chances})


def fits_in_table(model: Model, neighbours: int) -> bool:
    return (
        len(model.variables) ** 2 * (neighbours + 1) ** len(counted_states(model)) <= MOST_ENTRIES
    )


@functools.lru_cache(maxsize=16)
def threshold_table(
    model: Model, neighbours: int, chances: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The table and the weights of `by_table`. `chances` has each rule's, in order."""
    states, counted = len(model.variables), counted_states(model)
    counts = np.array(list(itertools.product(range(neighbours + 1), repeat=len(counted))), int)
    outcome = np.zeros((states, len(counts), states))
    undecided = np.ones((states, len(counts)))
    supply = iter(chances)
    for rule in model.rules:
        chance = {state: next(supply) for state in rule.chances}
        wins: dict[int, Any] = chance
        if rule.by_neighbours:
            wins = _first_success(chance, {s: counts[:, counted.index(s)] for s in chance})
        for state, share in wins.items():
            outcome[rule.source, :, state] += undecided[rule.source] * share
        undecided[rule.source] *= np.maximum(1 - sum(wins.values()), 0)
    for state in range(states):
        outcome[state, :, state] += undecided[state]
    # Dividing by the total keeps an impossible last state impossible, whatever the round-off.
    cumulative = outcome.cumsum(axis=2)
    table = (cumulative[..., :-1] / cumulative[..., -1:] * CERTAIN).astype(np.int64)

    weights = np.zeros(2 * states + 1, np.int64)
    weights[counted] = (neighbours + 1) ** np.arange(len(counted))[::-1]
    weights[states + 1 :] = np.arange(states) * len(counts)
    return table.ravel(), weights * (states - 1)


def _first_success(chance: dict[int, float], count: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """The chance that each state is the first to succeed, when neighbours try in random order.

    Give each neighbour a uniform moment u. One in state s wins if it succeeds and no other does
    before it, which has the chance h_s times the integral over u of the product of (1 - h u).
    """
    spared = {state: 1 - h * MOMENTS for state, h in chance.items()}
    everyone = np.prod([spared[state] ** count[state][:, None] for state in chance], axis=0)
    return {s: count[s] * h * ((everyone / spared[s]) @ MOMENT_WEIGHTS) for s, h in chance.items()}

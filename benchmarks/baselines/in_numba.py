"""The automaton's rules, word for word, in a plain Numba loop."""

import numba
import numpy as np

STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


@numba.njit
def automaton(
    start: np.ndarray, steps: int, h: tuple[float, ...], d: tuple[float, ...]
) -> np.ndarray:
    sites, side, order = start.copy(), len(start), np.arange(4)
    for _ in range(steps * side * side):
        row, column = np.random.randint(side), np.random.randint(side)
        state = sites[row, column]
        if state:
            if np.random.random() < d[state]:
                sites[row, column] = 0
            continue
        np.random.shuffle(order)
        for k in order:
            neighbour = sites[(row + STEPS[k, 0]) % side, (column + STEPS[k, 1]) % side]
            if neighbour and np.random.random() < h[neighbour]:
                sites[row, column] = neighbour
                break
    return sites

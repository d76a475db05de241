import numpy as np
import pytest
from scipy import stats

PLANT = """
model:
  classes: {stage: [seed, rosette, adult]}
  state: {N: {over: stage}}
  params:
    T: {over: [stage, stage], default: [[0.2, 0, 0], [0.1, 0.5, 0], [0, 0.3, 0.8]]}
    F: {over: [stage, stage], default: [[0, 0, 20], [0, 0, 0], [0, 0, 0]]}
  dispersal: {seeds: {kernel: laplace, scale: 1}}
  next: {N: "T @ N + disperse(F @ N, seeds) * exp(-sum(N))"}
space: none
initial: {N: {adult: {shape: block, width: 2}}}
steps: 20
"""


@pytest.fixture(scope="session")
def plant():
    """The spec of a plant with three stages, and its two matrices."""
    fertility = np.zeros((3, 3))
    fertility[0, 2] = 20
    return PLANT, np.array([[0.2, 0, 0], [0.1, 0.5, 0], [0, 0.3, 0.8]]), fertility


@pytest.fixture(scope="session")
def laplace():
    """The matrix that disperses a row of densities on a line, by a kernel of scale 1."""

    def matrix(x):
        gaps, dx = -np.abs(x[:, None] - x), x[1] - x[0]
        return stats.laplace.cdf(gaps + dx / 2) - stats.laplace.cdf(gaps - dx / 2)

    return matrix

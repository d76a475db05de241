"""A density that is like the draws so far, from which walkers can propose a leap to anywhere.

It is a mixture of Student t densities, fitted by expectation-maximisation. One part covers the
whole, in case the others have missed something. Those follow a bend, a tail or a second maximum.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

FREEDOM = 7  # of each t, whose tails should be heavier than the posterior's
WHOLE = 0.12  # the weight of the part that covers the whole
MOST_PARTS, MOST_FITTED, ROUNDS = 8, 4000, 12
POINTS_A_NUMBER = 6  # different points, for each number that describes a part


@dataclass(frozen=True)
class Proposal:
    weights: np.ndarray
    centres: np.ndarray  # (part, unknown)
    axes: np.ndarray  # for each part, the Cholesky factor of its shape
    inverses: np.ndarray

    def __call__(
        self, old: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        """As emcee asks: new points, and the log of Hastings's ratio."""
        parts = random.choice(len(self.weights), len(old), p=self.weights)
        steps = student_steps(random, old.shape, FREEDOM)
        new = self.centres[parts] + np.einsum("wij,wj->wi", self.axes[parts], steps)
        before, after = np.logaddexp.reduce(self.log_parts(np.vstack([old, new]))).reshape(2, -1)
        return new, before - after

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """(part, point): the log of each part's weight times its density, up to one constant."""
        squares = (((points - self.centres[:, None]) @ self.inverses.mT) ** 2).sum(axis=-1)
        heights = np.log(self.weights) + np.log(np.diagonal(self.inverses, 0, 1, 2)).sum(axis=1)
        return heights[:, None] + student_log_density(squares, points.shape[1], FREEDOM)


def student_steps(
    random: np.random.Generator | np.random.RandomState, shape: tuple[int, ...], freedom: int
) -> np.ndarray:
    """(point, unknown), from the standard multivariate t."""
    normal = random.standard_normal(shape)
    return normal / np.sqrt(random.chisquare(freedom, (len(normal), 1)) / freedom)


def student_log_density(squares: np.ndarray, unknowns: int, freedom: int) -> np.ndarray:
    """Up to a constant, at steps with these squared lengths."""
    return -(freedom + unknowns) / 2 * np.log1p(squares / freedom)


def proposal_like(points: np.ndarray, random: np.random.RandomState) -> Proposal:
    points = np.unique(
        points[random.choice(len(points), min(len(points), MOST_FITTED), False)], axis=0
    )
    count, size = points.shape
    whole = _fitted(points, np.ones((1, count)))
    parts = min(count // (POINTS_A_NUMBER * math.comb(size + 2, 2)), MOST_PARTS)
    if parts < 2:
        return whole
    seeds = points[random.choice(count, parts, False)]
    distances = (((points - seeds[:, None]) @ whole.inverses.mT) ** 2).sum(axis=-1)
    shares = special.softmax(-distances, axis=0)
    for _ in range(ROUNDS):
        shares = special.softmax(_fitted(points, shares).log_parts(points), axis=0)
    own = _fitted(points, shares)
    return Proposal(
        np.append(WHOLE, (1 - WHOLE) * own.weights),
        np.concatenate([whole.centres, own.centres]),
        np.concatenate([whole.axes, own.axes]),
        np.concatenate([whole.inverses, own.inverses]),
    )


def _fitted(points: np.ndarray, shares: np.ndarray) -> Proposal:
    """`shares` are (part, point). A part with few points borrows from the shape of the others."""
    shares, borrowed = shares + 1e-12, points.shape[1] + 2
    totals = shares.sum(axis=1)
    centres = shares @ points / totals[:, None]
    apart = points - centres[:, None]
    scatters = (apart * shares[..., None]).mT @ apart
    usual = scatters.sum(axis=0) / len(points) + np.diag(1e-12 * points.var(axis=0) + 1e-24)
    axes = np.linalg.cholesky((scatters + borrowed * usual) / (totals + borrowed)[:, None, None])
    return Proposal(totals / totals.sum(), centres, axes, np.linalg.inv(axes))

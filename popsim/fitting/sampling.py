"""Draws from a posterior, by emcee's ensemble of walkers, for as long as they need to mix.

Some moves are differential evolution, which follows any shape. The others propose from a density
that was fitted to the draws so far, and cross the whole posterior at once wherever that fits. It is
fitted anew only between rounds, which grow longer.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import emcee
import numpy as np
from arviz_stats.base import array_stats

from popsim.fitting.climbing import Peak, covariance
from popsim.fitting.likelihood import Surface
from popsim.fitting.proposals import Proposal, proposal_like

WALKERS, WALKERS_ALONE = 64, 16  # at least. The second where candidates cannot share a batch
FIRST_ROUND, GROWTH = 50, 0.4  # iterations; and each later round's, as a share of all before it
WARM_UP = 0.25  # the share of the iterations that is left out
# The share of moves that come from the fitted density: at first, and while walkers move this often.
EVEN, MOSTLY, OFTEN = 0.5, 0.85, 0.2
OVERDISPERSED = 1.3  # the walkers' first spread, in standard errors
REDRAWS, SHRINKING = 40, 0.7  # of a walker that starts too low; and of its spread, each time
LOST = 20  # log-posterior below the others, plus twice the unknowns, at which a walker is moved


@dataclass(frozen=True)
class Goal:
    r_hat: float  # at most
    ess: float  # at least, in the bulk
    iterations: int  # at most


@dataclass(frozen=True)
class Chains:
    points: np.ndarray  # (walker, iteration, unknown), after the warm-up
    heights: np.ndarray
    r_hat: np.ndarray
    ess: np.ndarray
    iterations: int
    goal: Goal

    @property
    def unmixed(self) -> list[int]:
        is_mixed = (self.r_hat < self.goal.r_hat) & (self.ess >= self.goal.ess)
        return np.flatnonzero(~is_mixed).tolist()


def sample_posterior(
    surface: Surface, peaks: Sequence[Peak], goal: Goal, tell: Callable[[str], object]
) -> Chains:
    """The walkers start around each of the peaks."""
    experiment, count = surface.problem.experiment, len(surface.widths)
    walkers = max(WALKERS if experiment.batchable else WALKERS_ALONE, 4 * count)
    points, heights = _first_points(surface, peaks, walkers, surface.problem.generator("walkers"))
    random = np.random.RandomState(surface.problem.generator("moves").integers(2**32))
    state = emcee.State(points, heights, random_state=random.get_state())
    chain, heights = np.empty((walkers, 0, count)), np.empty((walkers, 0))
    fitted_to, length, share = points, FIRST_ROUND, EVEN
    while True:
        sampler = emcee.EnsembleSampler(
            walkers,
            count,
            surface.heights,
            moves=_moves(proposal_like(fitted_to, random), share),
            vectorize=True,
        )
        length = min(length, goal.iterations - chain.shape[1])
        state = sampler.run_mcmc(state, length, skip_initial_state_check=True)
        chain = np.concatenate([chain, sampler.get_chain().swapaxes(0, 1)], axis=1)
        heights = np.concatenate([heights, sampler.get_log_prob().T], axis=1)
        done = chain.shape[1]
        kept = np.s_[:, max(int(WARM_UP * done), min(FIRST_ROUND, done // 2)) :]
        found = Chains(chain[kept], heights[kept], *_diagnostics(chain[kept]), done, goal)
        tell(f"{done:,} iterations: R-hat {found.r_hat.max():.3f}, ESS {found.ess.min():,.0f}")
        if done >= goal.iterations or (done > FIRST_ROUND and not found.unmixed):
            return found
        share = MOSTLY if sampler.acceptance_fraction.mean() > OFTEN else EVEN
        is_lost = state.log_prob < np.median(state.log_prob) - LOST - 2 * count
        if done == FIRST_ROUND and is_lost.any():
            others = random.choice(np.flatnonzero(~is_lost), is_lost.sum())
            state.coords[is_lost] = state.coords[others]
            state.log_prob[is_lost] = state.log_prob[others]
        fitted_to = found.points[~is_lost].reshape(-1, count)
        length = max(int(GROWTH * done), FIRST_ROUND)


def _first_points(
    surface: Surface, peaks: Sequence[Peak], walkers: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """From the normal approximation at a peak; nearer to it, wherever that is far too wide."""
    own = np.arange(walkers) % len(peaks)
    centres = np.array([peak.point for peak in peaks])[own]
    tops = np.array([peak.height for peak in peaks])[own]
    axes = np.array(
        [
            np.linalg.cholesky(covariance(peak.terrain.information, surface.widths / 4))
            for peak in peaks
        ]
    )[own]
    points, heights, wanted = centres.copy(), tops.copy(), np.arange(walkers)
    for attempt in range(REDRAWS):
        moves = np.einsum(
            "wij,wj->wi", axes[wanted], generator.standard_normal(centres[wanted].shape)
        )
        tried = np.abs(centres[wanted] + OVERDISPERSED * SHRINKING**attempt * moves)
        tried = surface.widths - np.abs(surface.widths - tried)
        is_near = (found := surface.heights(tried)) > tops[wanted] - LOST - 2 * len(surface.widths)
        points[wanted[is_near]], heights[wanted[is_near]] = tried[is_near], found[is_near]
        if not len(wanted := wanted[~is_near]):
            break
    return points, heights


def _moves(proposal: Proposal, share: float) -> list[tuple[emcee.moves.Move, float]]:
    """A step of the whole difference between two walkers leads from one maximum to another."""
    steps = emcee.moves.DEMove(sigma=0.4), emcee.moves.DEMove(gamma0=1.0)
    return [
        (emcee.moves.MHMove(proposal), share),
        *zip(steps, (1 - share) * np.array([0.9, 0.1]), strict=True),
    ]


def _diagnostics(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank-normalised split R-hat and the bulk ESS, with each walker as a chain."""
    with warnings.catch_warnings(action="ignore"):
        r_hat, ess = (measure(points, 0, 1) for measure in (array_stats.rhat, array_stats.ess))
    return np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess)

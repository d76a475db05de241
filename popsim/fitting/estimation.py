"""The two methods: maximum likelihood with profile intervals, and the posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from popsim.errors import log
from popsim.fitting.climbing import Peak, climb
from popsim.fitting.curvature import Curvature, curvature_at
from popsim.fitting.distributions import CENTRAL_95
from popsim.fitting.likelihood import Surface
from popsim.fitting.profiles import HigherPeak, Side, profile
from popsim.fitting.proposals import student_log_density, student_steps
from popsim.fitting.search import Maxima

if TYPE_CHECKING:
    from popsim.fitting.sampling import Chains

Tell = Callable[[str], object]
RIVALLING = 3.3  # log-likelihood below the best, within which a maximum is a rival: the 99% cutoff
VALLEY = 0.01  # the least fall between two maxima
MOST_RESTARTS = 10
DRAWS = 10_000  # that a result keeps for forecasts
CHECKED_DRAWS = 48
LEAST_INSIDE = 0.9  # the share of the normal approximation that must lie within the ranges
LARGEST_MISFIT = 0.5  # the sd of the normal approximation's error in log-likelihood
PROPOSED, LEAST_EFFECTIVE, FREEDOM = 600, 200, 4  # of importance sampling
# R-hat, ESS and iterations: of a posterior, and of the draws that go with a maximum likelihood.
POSTERIOR_GOAL, FORECAST_GOAL = (1.01, 1000, 10_000), (1.1, 500, 2000)


@dataclass(frozen=True)
class Estimates:
    columns: dict[str, np.ndarray]  # value, se, low and high, and for a posterior r_hat and ess
    values: np.ndarray  # of the best fit
    peak: Peak  # of the likelihood
    curvature: Curvature  # there
    maxima: Maxima
    rivals: list[Peak]
    draws: np.ndarray  # points, in random order
    profiles: Sequence[tuple[Side, Side]] = ()
    chains: Chains | None = None


def maximum_likelihood(surface: Surface, maxima: Maxima, tell: Tell) -> Estimates:
    unknowns = surface.problem.unknowns
    for attempt in range(MOST_RESTARTS + 1):
        curvature = curvature_at(surface, best := maxima.best)
        rivals, profiles = _rivals(surface, maxima, curvature), []
        try:
            for index, key in enumerate(unknowns.keys):
                tell(f"profile of {key.written}")
                profiles.append(
                    profile(surface, index, [best, *rivals], curvature, attempt < MOST_RESTARTS)
                )
            break
        except HigherPeak as higher:
            maxima.peaks.append(climb(surface, higher.point))
    point = _onto_bounds(surface, best, curvature)
    ends = unknowns.values(np.array([[side.end for side in sides] for sides in profiles]).T)
    errors = curvature.errors * unknowns.stretch(point)
    errors[curvature.on_bound | curvature.undetermined | (not best.is_settled)] = np.nan
    columns = {"value": unknowns.values(point), "se": errors, "low": ends[0], "high": ends[1]}
    tell("draws for forecasts")
    found = Estimates(
        columns, columns["value"], best, curvature, maxima, rivals, np.empty(0), profiles
    )
    is_regular = not rivals and np.isfinite(errors).all()
    if is_regular and (draws := _normal_draws(surface, best, curvature)) is not None:
        return replace(found, draws=draws)
    flat = replace(surface, with_priors=True)
    is_dear = bool(surface.problem.experiment.grid.shape)
    if is_regular and is_dear and (draws := _resampled_draws(flat, best, curvature)) is not None:
        return replace(found, draws=draws)
    peaks = [climb(flat, peak.point, tolerance=0.01) for peak in (best, *rivals)]
    return _with_chains(found, flat, peaks, FORECAST_GOAL, tell)


def posterior(weighted: Surface, maxima: Maxima, tell: Tell) -> Estimates:
    """The greatest likelihood is sought too: for the AIC, and to see what the data can tell."""
    unknowns, surface = weighted.problem.unknowns, replace(weighted, with_priors=False)
    rivals = _rivals(weighted, maxima, curvature_at(weighted, maxima.best))
    modes = [maxima.best, *rivals]
    peak = max((climb(surface, mode.point) for mode in modes), key=lambda peak: peak.height)
    found = Estimates(
        {}, np.empty(0), peak, curvature_at(surface, peak), maxima, rivals, np.empty(0)
    )
    found = _with_chains(found, weighted, modes, POSTERIOR_GOAL, tell)
    chains = found.chains
    assert chains is not None
    points, heights = chains.points.reshape(-1, len(unknowns)), chains.heights.ravel()
    values = unknowns.values(points)
    low, high = np.quantile(values, CENTRAL_95, axis=0)
    columns = {
        "value": values.mean(axis=0),
        "se": values.std(axis=0, ddof=1),
        "low": low,
        "high": high,
    }
    best = columns["value"]
    if not weighted.heights(unknowns.points(best)[None])[0] > np.quantile(heights, 0.01):
        log.info("The posterior means together fit poorly, so the best fit is its likeliest draw.")
        best = values[np.argmax(heights)]
    return replace(found, columns=columns | {"r_hat": chains.r_hat, "ess": chains.ess}, values=best)


def _onto_bounds(surface: Surface, peak: Peak, curvature: Curvature) -> np.ndarray:
    """A climb only comes ever closer to a bound."""
    nearest = np.where(2 * peak.point > surface.widths, surface.widths, 0)
    point = np.where(curvature.on_bound, nearest, peak.point)
    return point if surface.heights(point[None])[0] > peak.height - 1e-9 else peak.point


def _rivals(surface: Surface, maxima: Maxima, curvature: Curvature) -> list[Peak]:
    """Maxima that are nearly as high, lie elsewhere, and have a valley in between."""
    known, shares = [maxima.best], np.linspace(0.1, 0.9, 5)[:, None]

    def is_apart(peak: Peak, other: Peak) -> bool:
        is_far = np.abs(peak.point - other.point) > curvature.errors / 2
        if not (is_far & ~curvature.undetermined).any():
            return False
        between = surface.heights(peak.point + shares * (other.point - peak.point))
        return between.min() < peak.height - VALLEY

    for peak in sorted(maxima.peaks, key=lambda peak: -peak.height):
        is_high = peak.height > known[0].height - RIVALLING
        if is_high and peak.is_settled and all(is_apart(peak, other) for other in known):
            known.append(peak)
    return known[1:]


def _normal_draws(surface: Surface, peak: Peak, curvature: Curvature) -> np.ndarray | None:
    """From the normal approximation, if the likelihood of the first few bears it out."""
    generator = surface.problem.generator("draws")
    steps = generator.standard_normal((2 * DRAWS, len(peak.point)))
    steps[1::2] = -steps[::2]  # so that any few of them are centred
    points = peak.point + steps @ np.linalg.cholesky(curvature.covariance).T
    if (inside := surface.problem.unknowns.contains(points)).mean() < LEAST_INSIDE:
        return None
    points, steps = points[inside][:DRAWS], steps[inside][:CHECKED_DRAWS]
    misfit = surface.heights(points[:CHECKED_DRAWS]) + (steps**2).sum(axis=1) / 2
    return points if np.isfinite(misfit).all() and misfit.std() < LARGEST_MISFIT else None


def _resampled_draws(surface: Surface, peak: Peak, curvature: Curvature) -> np.ndarray | None:
    """By importance from Student's t, if enough of them carry weight. It costs less than chains."""
    generator, count = surface.problem.generator("resampling"), len(peak.point)
    steps = student_steps(generator, (PROPOSED, count), FREEDOM)
    points = peak.point + steps @ np.linalg.cholesky(curvature.covariance).T
    proposal = student_log_density((steps**2).sum(axis=1), count, FREEDOM)
    weights = special.softmax(surface.heights(points) - proposal)
    if not 1 / (weights @ weights) > LEAST_EFFECTIVE:
        return None
    return generator.choice(points, DRAWS, p=weights)


def _with_chains(
    found: Estimates,
    surface: Surface,
    peaks: Sequence[Peak],
    aim: tuple[float, int, int],
    tell: Tell,
) -> Estimates:
    from popsim.fitting.sampling import Goal, sample_posterior  # whose libraries are slow to import

    r_hat, ess, iterations = aim
    goal = Goal(r_hat, ess, surface.problem.experiment.fit.iterations or iterations)
    chains = sample_posterior(surface, peaks, goal, tell)
    generator = surface.problem.generator("draws")
    draws = generator.permutation(chains.points.reshape(-1, len(surface.widths)))
    draws = np.resize(draws, (DRAWS, draws.shape[1]))  # a short chain's are repeated
    return replace(found, draws=draws, chains=chains)

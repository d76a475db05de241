"""The maxima of a surface, from several starts.

The first two start from the spec's values. Each of the others starts from the best of a Latin
hypercube of its own. Three climbs in four fit the early data first and then more and more of them:
over a short time an oscillation has one maximum, where over a long one it has many.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popsim.fitting.climbing import Peak, climb, covariance
from popsim.fitting.curvature import along_line, idle_at
from popsim.fitting.impossible import impossible
from popsim.fitting.likelihood import Surface
from popsim.fitting.unknowns import Unknowns

ROUND = 8  # starts, after which it is judged whether more are needed
MOST_STARTS, MOST_STARTS_ALONE = 40, 16  # the second where candidates cannot share a batch
SCREENED, SCREENED_ALONE = 64, 12  # points for each start
AGREEING = 3  # climbs that must end on the highest maximum
SAME_HEIGHT = 0.01
FEWEST_TIMES, LENGTHENING, MOST_HORIZONS = 3, 1.7, 6
MOST_SCANS, ZOOMS = 5, 4
MOST_RESCALINGS = 3
ROUGH_STEPS, ROUGH_TOLERANCE = 24, 0.1


@dataclass
class Maxima:
    peaks: list[Peak]  # where each climb has ended, if it found anything possible
    starts: list[np.ndarray]

    @property
    def best(self) -> Peak:
        return max(self.peaks, key=lambda peak: peak.height)

    @property
    def agreeing(self) -> int:
        return sum(peak.height > self.best.height - SAME_HEIGHT for peak in self.peaks)


class _TooCoarse(Exception):
    def __init__(self, finer: Unknowns) -> None:
        self.finer = finer


def search(surface: Surface, tell: Callable[[str], object]) -> tuple[Surface, Maxima]:
    """It begins again on a finer scale if the values turn out far smaller than the spec's."""
    for _ in range(MOST_RESCALINGS):
        try:
            return surface, _from_starts(surface, tell, may_rescale=True)
        except _TooCoarse as coarse:
            problem = replace(surface.problem, unknowns=coarse.finer)
            surface = replace(surface, likelihood=surface.likelihood.of(problem))
    return surface, _from_starts(surface, tell, may_rescale=False)


def _from_starts(surface: Surface, tell: Callable[[str], object], may_rescale: bool) -> Maxima:
    experiment, unknowns = surface.problem.experiment, surface.problem.unknowns
    given, found = experiment.fit.starts, Maxima([], [])
    early, guess = _horizons(surface), unknowns.points(unknowns.guess)
    for number in range(given or (MOST_STARTS if experiment.batchable else MOST_STARTS_ALONE)):
        if not given and number % ROUND == 0 and found.peaks and found.agreeing >= AGREEING:
            break
        tell(f"start {number + 1}")
        horizons = early * (number % 4 > 0)
        first = surface.until(min(horizons, default=math.inf))
        is_own = number < 1 + bool(early) and np.isfinite(first.heights(guess[None])[0])
        found.starts.append(point := guess if is_own else _screened(first, number))
        for horizon in horizons:
            point = climb(
                surface.until(horizon), point, tolerance=ROUGH_TOLERANCE, steps=ROUGH_STEPS
            ).point
        if np.isfinite((peak := climb(surface, point)).height):
            found.peaks.append(peak)
            errors = np.sqrt(np.diag(covariance(peak.terrain.information, surface.widths)))
            if may_rescale and peak is found.best and (finer := unknowns.finer(peak.point, errors)):
                raise _TooCoarse(finer)
    if not found.peaks:
        raise impossible(surface.likelihood, np.array([guess, *found.starts]))
    if (peak := _across_jumps(surface, found.best)) is not found.best:
        found.peaks.append(peak)
    return found


def _horizons(surface: Surface) -> list[float]:
    """The first is the earliest that holds more values than there are unknowns."""
    times, problem = np.sort(surface.likelihood.times), surface.problem
    if problem.one_step or len(times) <= len(problem.unknowns):
        return []
    distinct = np.unique(times)
    first = max(distinct.searchsorted(times[len(problem.unknowns)]) + 1, FEWEST_TIMES)
    stages = math.ceil(math.log(max(len(distinct) / first, 1), LENGTHENING))
    counts = np.geomspace(first, len(distinct), min(stages, MOST_HORIZONS) + 1)[:-1]
    return distinct[np.unique(np.rint(counts).astype(int)) - 1].tolist()


def _screened(surface: Surface, number: int) -> np.ndarray:
    """Half of the points are spread evenly over the values, and half over the coordinates."""
    experiment, unknowns = surface.problem.experiment, surface.problem.unknowns
    generator = surface.problem.generator(f"start {number}")
    count = SCREENED if experiment.batchable else SCREENED_ALONE
    strata = generator.permuted(np.tile(np.arange(count), (len(unknowns), 1)), axis=1).T
    shares = (strata + generator.random(strata.shape)) / count
    (low, high), (first, last) = unknowns.likely, unknowns.points(unknowns.likely)
    points = first + shares * (last - first)
    points[::2] = unknowns.points(low + shares[::2] * (high - low))
    return points[np.argmax(surface.heights(points))]


def _across_jumps(surface: Surface, peak: Peak) -> Peak:
    """Slopes say nothing of a threshold in the model. Such coordinates are tried on finer and finer
    lines around the best, for as long as that gains."""
    for _ in range(MOST_SCANS):
        point, height = peak.point, peak.height
        for index in np.flatnonzero(idle_at(surface, peak) | (not peak.is_settled)).tolist():
            low, high = 0, surface.widths[index]
            for _ in range(ZOOMS):
                heights = surface.heights(points := along_line(point, index, low, high))
                if heights.max() > height:  # the middle of a level stretch
                    best = np.flatnonzero(heights == heights.max())
                    point, height = points[best[len(best) // 2]], heights.max()
                reach = 2 * (high - low) / len(points)
                low, high = point[index] - reach, point[index] + reach
        if height < peak.height + SAME_HEIGHT:
            break
        peak = climb(surface, point)
    return peak

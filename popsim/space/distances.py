"""Kernels that are densities of the distance travelled, as field studies often fit them.

The direction is drawn evenly: left or right on a line, and any angle in the plane.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popsim.space.kernels import Radial, log_ball
from popsim.space.quadrature import integrate

NARROW = 0.3  # a `log_spread` below which the kernel is a ring that an integral could step over


class OfDistances(Radial):
    """The density of places may be infinite at 0. So it is flat within the innermost of `cuts`."""

    @abstractmethod
    def log_pdf(self, r: np.ndarray) -> np.ndarray:
        """The logarithm of the density of distances."""

    @abstractmethod
    def typical(self) -> float:
        """A distance near the median."""

    @abstractmethod
    def log_spread(self) -> float:
        """Roughly the standard deviation of the distance's logarithm."""

    @abstractmethod
    def share_within(self, tiny: float) -> float:
        """The distribution function, at a distance far below the typical one."""

    @np.errstate(all="ignore")
    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        core = float(self.cuts()[0])
        beyond = self.log_pdf(r) - np.log(2 if dimensions == 1 else 2 * np.pi * r)
        within = np.log(self.share_within(core)) - log_ball(core, dimensions)
        return np.where(r > core, beyond, within)

    def width(self) -> float:
        return self.typical() * min(self.log_spread(), 1)

    def knots(self) -> tuple[float, ...]:
        if (spread := self.log_spread()) >= NARROW:
            return ()
        return tuple(self.typical() * math.exp(spread * z) for z in range(-8, 9))

    def smooth_beyond(self) -> float:
        return max(self.knots(), default=0)


@dataclass(frozen=True)
class Weibull(OfDistances):
    """The share that goes further than r is exp(-(r / scale)^shape)."""

    scale: float
    shape: float

    def log_pdf(self, r: np.ndarray) -> np.ndarray:
        return np.log(self.shape / r) + self.shape * np.log(r / self.scale) - self._power(r)

    def typical(self) -> float:
        return self.scale

    def log_spread(self) -> float:
        return math.pi / math.sqrt(6) / self.shape

    def share_within(self, tiny: float) -> float:
        return -math.expm1(-float(self._power(np.array(tiny))))

    def moment_limit(self) -> float:
        return 0.0 if self.shape < 1 else 1 / self.scale if self.shape == 1 else math.inf

    def simplest(self) -> Radial:
        return GammaDistances(1.0, self.scale) if self.shape == 1 else self

    def _power(self, r: np.ndarray) -> np.ndarray:
        return (r / self.scale) ** self.shape


@dataclass(frozen=True)
class GammaDistances(OfDistances):
    """The mean distance is shape times scale. At shape 1 distances are exponential."""

    shape: float
    scale: float

    def log_pdf(self, r: np.ndarray) -> np.ndarray:
        z = r / self.scale
        return self.shape * np.log(z) - z - np.log(r) - math.lgamma(self.shape)

    def typical(self) -> float:
        return self.shape * self.scale

    def log_spread(self) -> float:
        return 1 / math.sqrt(self.shape)

    def share_within(self, tiny: float) -> float:
        return math.exp(self.shape * math.log(tiny / self.scale) - math.lgamma(self.shape + 1))

    def moment_limit(self) -> float:
        return 1 / self.scale

    def _finite_moment(self, s: float, dimensions: int) -> float:
        return _over_directions(lambda gap: gap**-self.shape, s * self.scale, dimensions)


@dataclass(frozen=True)
class Lognormal(OfDistances):
    """The natural logarithm of the distance is normal, as in R's dlnorm."""

    signed = ("meanlog",)
    meanlog: float
    sdlog: float

    def log_pdf(self, r: np.ndarray) -> np.ndarray:
        z = (np.log(r) - self.meanlog) / self.sdlog
        return -(z**2) / 2 - np.log(math.sqrt(2 * math.pi) * self.sdlog * r)

    def typical(self) -> float:
        return math.exp(self.meanlog)

    def log_spread(self) -> float:
        return self.sdlog

    def share_within(self, tiny: float) -> float:
        return math.erfc((self.meanlog - math.log(tiny)) / self.sdlog / math.sqrt(2)) / 2

    def moment_limit(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Wald(OfDistances):
    """The inverse Gaussian, which Katul and others derived for seeds in turbulent wind."""

    mean: float
    shape: float

    def log_pdf(self, r: np.ndarray) -> np.ndarray:
        spread = math.log(self.shape / (2 * math.pi)) / 2 - 1.5 * np.log(r)
        return spread - self.shape * (r / self.mean - 1) ** 2 / (2 * r)

    def typical(self) -> float:
        return min(self.mean, self.shape)

    def log_spread(self) -> float:
        return math.sqrt(self.mean / self.shape)

    def share_within(self, tiny: float) -> float:
        return 0.0

    def moment_limit(self) -> float:
        return self.shape / (2 * self.mean * self.mean)

    def _finite_moment(self, s: float, dimensions: int) -> float:
        def of_distance(gap: np.ndarray) -> np.ndarray:
            return np.exp(self.shape / self.mean * (1 - np.sqrt(gap)))

        return _over_directions(of_distance, s / self.moment_limit(), dimensions)


def _over_directions(
    of_distance: Callable[[np.ndarray], np.ndarray], share: float, dimensions: int
) -> float:
    """The mean of exp(s x), where s is this `share` of its limit.

    `of_distance` is the distance's moment generating function, of the gap 1 - s / limit.
    """
    if dimensions == 1:
        return float(of_distance(np.array([1 - share, 1 + share])).mean())

    def at_angle(angle: np.ndarray, _: np.ndarray) -> np.ndarray:
        return of_distance(1 - share + 2 * share * np.sin(angle / 2) ** 2)

    return integrate(at_angle, np.zeros(1), np.full(1, np.pi), 2.0 ** np.arange(-30, 1))[0] / np.pi

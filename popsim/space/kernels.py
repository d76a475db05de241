"""Dispersal kernels: the probability density of where a propagule lands, relative to its parent.

A new kernel is one subclass of `Radial` and its line in `spec.kernels.KERNELS`.
Lengths are in space units.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from popsim.errors import InputError
from popsim.space.quadrature import integrate


class Radial(ABC):
    """A kernel that depends on distance alone. It integrates to 1 on the line and in the plane."""

    signed: ClassVar[tuple[str, ...]] = ()  # those of its numbers that need not be above 0

    @abstractmethod
    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        """The logarithm of the density at distances from 0 to `reach()`."""

    @abstractmethod
    def width(self) -> float:
        """The finest length that a grid has to resolve, comparable to Laplace's scale."""

    @abstractmethod
    def moment_limit(self) -> float:
        """The bound on |s| for a finite `moment`: 0 for fat tails, infinity for thin ones."""

    def reach(self) -> float:
        """The distance beyond which nothing lands."""
        return math.inf

    def knots(self) -> tuple[float, ...]:
        """Distances at which the density bends sharply. With none, it has to fall smoothly."""
        return ()

    def smooth_beyond(self) -> float:
        """A distance from which on it is sure to fall smoothly."""
        return math.inf if self.knots() else 0

    def simplest(self) -> Radial:
        """The same kernel, as the class with the fastest method."""
        return self

    def cuts(self) -> np.ndarray:
        """Where to divide an integral over distance, so that no cusp or narrow peak is missed."""
        with np.errstate(over="ignore"):
            return np.sort(np.append(self.width() * 2.0 ** np.arange(-40, 100), self.knots()))

    def moment(self, s: float, dimensions: int) -> float:
        """The mean of exp(s x) over landing places; infinity where that diverges or overflows."""
        if s == 0:
            return 1.0
        if abs(s) >= self.moment_limit():
            return math.inf
        if (simplest := self.simplest()) is not self:
            return simplest.moment(s, dimensions)
        with np.errstate(all="ignore"):
            value = self._finite_moment(abs(s), dimensions)
        return float(value) if np.isfinite(value) else math.inf

    def _finite_moment(self, s: float, dimensions: int) -> float:
        def integrand(r: np.ndarray, _: np.ndarray) -> np.ndarray:
            downwind = np.exp(self.log_density(r, dimensions) + s * r)
            if dimensions == 1:
                return downwind * (1 + np.exp(-2 * s * r))
            from scipy.special import i0e

            return downwind * 2 * np.pi * r * i0e(s * r)

        cuts = self.cuts()
        return integrate(integrand, np.zeros(1), np.array([min(self.reach(), cuts[-1])]), cuts)[0]


@dataclass(frozen=True)
class Gaussian(Radial):
    """exp(-r^2 / (2 sd^2)). In the plane, `sd` is that of each axis."""

    sd: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        return -((r / self.sd) ** 2) / 2 - dimensions * math.log(math.sqrt(2 * math.pi) * self.sd)

    def width(self) -> float:
        return self.sd

    def moment_limit(self) -> float:
        return math.inf

    def _finite_moment(self, s: float, dimensions: int) -> float:
        return np.exp(np.square(s * self.sd) / 2)


@dataclass(frozen=True)
class Laplace(Radial):
    """exp(-r / scale)."""

    scale: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        return -r / self.scale - log_ball(self.scale, dimensions) - math.log(dimensions)

    def width(self) -> float:
        return self.scale

    def moment_limit(self) -> float:
        return 1 / self.scale

    def _finite_moment(self, s: float, dimensions: int) -> float:
        return np.power((1 - s * self.scale) * (1 + s * self.scale), -(dimensions + 1) / 2)


@dataclass(frozen=True)
class ExpPower(Radial):
    """exp(-(r / scale)^shape): fat-tailed below shape 1, Laplace at 1, Gaussian at 2."""

    scale: float
    shape: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        total = log_ball(self.scale, dimensions) + math.lgamma(1 + dimensions / self.shape)
        return -((r / self.scale) ** self.shape) - total

    def width(self) -> float:
        """The scale, or the standard deviation on the line if that is less."""
        log_variance = math.lgamma(3 / self.shape) - math.lgamma(1 / self.shape)
        return self.scale * math.exp(min(log_variance, 0) / 2)

    def moment_limit(self) -> float:
        return 0.0 if self.shape < 1 else 1 / self.scale if self.shape == 1 else math.inf

    def knots(self) -> tuple[float, ...]:
        # High shapes have a shoulder, which tends to a tophat's rim.
        return (self.scale,) if self.shape > 4 else ()

    def simplest(self) -> Radial:
        if self.shape == 1:
            return Laplace(self.scale)
        return Gaussian(self.scale / math.sqrt(2)) if self.shape == 2 else self


@dataclass(frozen=True)
class StudentT(Radial):
    """(1 + (r / scale)^2 / df)^(-(df + d) / 2), in d dimensions."""

    scale: float
    df: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        peak = -dimensions * math.log(math.sqrt(2 * math.pi) * self.scale)
        if dimensions == 1:
            a = self.df / 2
            # ln(Gamma(a + 1/2) / (Gamma(a) sqrt(a))), by its series where lgamma would cancel.
            if a > 200:
                peak += (1 / (24 * a * a) - 1) / (8 * a)
            else:
                peak += math.lgamma(a + 0.5) - math.lgamma(a) - math.log(a) / 2
        return peak - (self.df + dimensions) / 2 * np.log1p((r / self.scale) ** 2 / self.df)

    def width(self) -> float:
        return self.scale * math.sqrt(min(self.df, 1))

    def moment_limit(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Cauchy(Radial):
    """Student's t with one degree of freedom."""

    scale: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        return StudentT(self.scale, 1.0).log_density(r, dimensions)

    def width(self) -> float:
        return self.scale

    def moment_limit(self) -> float:
        return 0.0


@dataclass(frozen=True)
class TwoDt(Radial):
    """p / (pi u (1 + r^2 / u)^(p + 1)) in the plane: Student's t, as Clark and others write it."""

    u: float
    p: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        return self.simplest().log_density(r, dimensions)

    def width(self) -> float:
        return self.simplest().width()

    def moment_limit(self) -> float:
        return 0.0

    def simplest(self) -> Radial:
        return StudentT(math.sqrt(self.u / (2 * self.p)), 2 * self.p)


@dataclass(frozen=True)
class Tophat(Radial):
    """Uniform out to `radius`: an interval on the line, a disc in the plane."""

    radius: float

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        return np.full_like(r, -log_ball(self.radius, dimensions))

    def width(self) -> float:
        return self.radius / math.sqrt(3)

    def moment_limit(self) -> float:
        return math.inf

    def reach(self) -> float:
        return self.radius

    def knots(self) -> tuple[float, ...]:
        return (self.radius,)


@dataclass(frozen=True)
class Tabulated(Radial):
    """Measured densities, in any unit: linear between distances, flat before them, zero after."""

    distances: tuple[float, ...]
    densities: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.distances) != len(self.densities):
            raise InputError(
                f"has {len(self.distances)} distances but {len(self.densities)} densities. "
                "Give one density for each distance."
            )
        if len(self.distances) < 2:
            raise InputError("needs at least two rows, each a distance and a density.")
        for name, column in (("distance", self.distances), ("density", self.densities)):
            for row, value in enumerate(column, start=1):
                if not 0 <= value < math.inf:
                    raise InputError(
                        f"has the {name} {value:g} in row {row}. Give a finite number, 0 or more."
                    )
        for row in range(1, len(self.distances)):
            if self.distances[row] <= self.distances[row - 1]:
                raise InputError(
                    f"has the distance {self.distances[row]:g} in row {row + 1}, after "
                    f"{self.distances[row - 1]:g}. Sort the rows, and give each distance once."
                )
        if not any(self.densities):
            raise InputError("has no density above 0, so nothing would land. Check the columns.")

    def log_density(self, r: np.ndarray, dimensions: int) -> np.ndarray:
        total = 2 * self._integral(0) if dimensions == 1 else 2 * np.pi * self._integral(1)
        with np.errstate(divide="ignore"):
            return np.log(self._profile(r) / total)

    def width(self) -> float:
        """The length that would hold it all at the peak density, or the sd if that is less."""
        return min(self._integral(0), math.sqrt(self._integral(2) / self._integral(0)))

    def moment_limit(self) -> float:
        return math.inf

    def reach(self) -> float:
        last = int(np.flatnonzero(self.densities)[-1])
        return self.distances[min(last + 1, len(self.distances) - 1)]

    def knots(self) -> tuple[float, ...]:
        return self.distances

    def _profile(self, r: np.ndarray) -> np.ndarray:
        return np.interp(r, self.distances, np.divide(self.densities, max(self.densities)))

    def _integral(self, power: int) -> float:
        """Of r^power times the profile, by Simpson's rule, which is exact up to power 2."""
        ends = np.array([0, *self.distances])
        r = np.array([ends[:-1], (ends[:-1] + ends[1:]) / 2, ends[1:]])
        left, middle, right = r**power * self._profile(r)
        return float(np.sum(np.diff(ends) * (left + 4 * middle + right)) / 6)


@dataclass(frozen=True)
class Ellipse:
    """A kernel whose distances are `aspect` times as long at `angle` degrees from x towards y."""

    kernel: Radial
    aspect: float
    angle: float

    def width(self) -> float:
        return self.kernel.width() * min(self.aspect, 1)

    def moment_limit(self) -> float:
        return self.kernel.moment_limit() / self._along_x()

    def moment(self, s: float, dimensions: int) -> float:
        return self.kernel.moment(s * self._along_x(), dimensions)

    def _along_x(self) -> float:
        angle = math.radians(self.angle)
        return math.hypot(self.aspect * math.cos(angle), math.sin(angle))


@dataclass(frozen=True)
class Shifted:
    """A kernel carried by wind or current. `shift` is (x,) or (x, y)."""

    kernel: Kernel
    shift: tuple[float, ...]

    def width(self) -> float:
        return self.kernel.width()

    def moment_limit(self) -> float:
        return self.kernel.moment_limit()

    def moment(self, s: float, dimensions: int) -> float:
        centred = self.kernel.moment(s, dimensions)
        with np.errstate(over="ignore", divide="ignore"):
            return float(np.exp(s * self.shift[0] + np.log(centred)))


@dataclass(frozen=True)
class Mixture:
    """Each propagule follows one of the kernels. `parts` pairs them with weights that sum to 1."""

    parts: tuple[tuple[float, Kernel], ...]

    def width(self) -> float:
        return min(kernel.width() for weight, kernel in self.parts if weight)

    def moment_limit(self) -> float:
        return min(kernel.moment_limit() for weight, kernel in self.parts if weight)

    def moment(self, s: float, dimensions: int) -> float:
        return sum(weight * kernel.moment(s, dimensions) for weight, kernel in self.parts if weight)


Kernel = Radial | Ellipse | Shifted | Mixture


def log_ball(radius: float, dimensions: int) -> float:
    """The logarithm of the length or area within `radius` of a point."""
    return math.log(2 if dimensions == 1 else math.pi) + dimensions * math.log(radius)

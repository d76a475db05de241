"""How an observation is spread around the model's state, and how a prior spreads an unknown.

Each takes the arguments that the draw of its name does. With impossible ones, `log_density` is NaN
or minus infinity.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from popsim.equations.tree import Node, walk
from popsim.errors import InputError

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
LARGEST_COUNT = 1e18  # NumPy draws counts as 64-bit integers
CENTRAL_95 = (0.025, 0.975)  # the quantiles that bound an interval or a band
Factors = list[tuple[Any, ...]]


class Distribution:
    counts = False  # whether it gives whole numbers from 0
    positive = False

    def log_density(self, value: Any, *arguments: Any) -> Any:
        raise NotImplementedError

    def information(self, *arguments: Any) -> Factors:
        """Rows of a matrix R, with a column for each argument. R'R is Fisher's information."""
        raise NotImplementedError

    def centre(self, *arguments: Any) -> Any:
        """The fitted value: the mean, or for a lognormal the median."""
        raise NotImplementedError

    def variance(self, *arguments: Any) -> Any:
        raise NotImplementedError

    def tails(self, value: Any, *arguments: Any) -> tuple[Any, Any]:
        """The chance of less than the value, and of more."""
        raise NotImplementedError

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        """The arguments are (draw, observation)."""
        raise NotImplementedError

    def residual(self, value: Any, *arguments: Any, share: Any = 0.5) -> Any:
        """Dunn and Smyth's quantile residual: standard normal if the model is right.

        For a count that needs a uniform draw as its `share` of the step at its value.
        """
        own = np.exp(self.log_density(value, *arguments)) if self.counts else 0
        below, above = self.tails(value, *arguments)
        below, above = np.clip([below + share * own, above + (1 - share) * own], 1e-300, 1)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))


class NormalValues(Distribution):
    def log_density(self, value: Any, *arguments: Any) -> Any:
        mean, sd = arguments
        return -0.5 * ((value - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_TWO_PI

    def information(self, *arguments: Any) -> Factors:
        _, sd = arguments
        return [(1 / sd, 0), (0, math.sqrt(2) / sd)]

    def centre(self, *arguments: Any) -> Any:
        return arguments[0]

    def variance(self, *arguments: Any) -> Any:
        return arguments[1] ** 2

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        """All observations share their numbers, which makes a band smooth."""
        mean, sd = arguments
        return mean + sd * generator.standard_normal((len(mean), 1))

    def residual(self, value: Any, *arguments: Any, share: Any = 0.5) -> Any:
        mean, sd = arguments
        return (value - mean) / sd


class LognormalValues(NormalValues):
    positive = True

    def log_density(self, value: Any, *arguments: Any) -> Any:
        return super().log_density(np.log(value), *arguments) - np.log(value)

    def centre(self, *arguments: Any) -> Any:
        return np.exp(arguments[0])

    def variance(self, *arguments: Any) -> Any:
        meanlog, sdlog = arguments
        return np.expm1(sdlog**2) * np.exp(2 * meanlog + sdlog**2)

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        return np.exp(super().sample(generator, *arguments))

    def residual(self, value: Any, *arguments: Any, share: Any = 0.5) -> Any:
        return super().residual(np.log(value), *arguments)


class GammaValues(Distribution):
    positive = True

    def log_density(self, value: Any, *arguments: Any) -> Any:
        shape, scale = arguments
        density = special.xlogy(shape - 1, value / scale) - value / scale - np.log(scale)
        return np.where(shape > 0, density - special.gammaln(shape), np.nan)

    def information(self, *arguments: Any) -> Factors:
        shape, scale = arguments
        rest = np.maximum(special.polygamma(1, shape) - 1 / shape, 0.5 / shape**2)
        return [(shape**-0.5, shape**0.5 / scale), (np.sqrt(rest), 0)]

    def centre(self, *arguments: Any) -> Any:
        shape, scale = arguments
        return shape * scale

    def variance(self, *arguments: Any) -> Any:
        shape, scale = arguments
        return shape * scale**2

    def tails(self, value: Any, *arguments: Any) -> tuple[Any, Any]:
        shape, scale = arguments
        return special.gammainc(shape, value / scale), special.gammaincc(shape, value / scale)

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        return generator.gamma(*arguments)


class PoissonCounts(Distribution):
    counts = True

    def log_density(self, value: Any, *arguments: Any) -> Any:
        [mean] = arguments
        density = special.xlogy(value, mean) - mean - special.gammaln(value + 1)
        return np.where(mean >= 0, density, np.nan)

    def information(self, *arguments: Any) -> Factors:
        return [(arguments[0] ** -0.5,)]

    def centre(self, *arguments: Any) -> Any:
        return arguments[0]

    variance = centre

    def tails(self, value: Any, *arguments: Any) -> tuple[Any, Any]:
        below = np.where(value > 0, special.pdtr(value - 1, *arguments), 0)
        return below, special.pdtrc(value, *arguments)

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        return generator.poisson(np.minimum(arguments[0], LARGEST_COUNT))


class NegativeBinomialCounts(PoissonCounts):
    def log_density(self, value: Any, *arguments: Any) -> Any:
        """By the beta function, which keeps its digits where the size is huge."""
        mean, size = arguments
        ways = -special.betaln(value + 1, size) - np.log(value + size)
        density = ways - size * np.log1p(mean / size) + special.xlogy(value, mean / (mean + size))
        return np.where((mean >= 0) & (size > 0), density, np.nan)

    def information(self, *arguments: Any) -> Factors:
        """That on the size has no closed form, and is taken from its effect on the variance."""
        mean, size = arguments
        on_size = mean / (size * (size + mean)) / math.sqrt(2)
        return [(self.variance(mean, size) ** -0.5, 0), (0, on_size)]

    def variance(self, *arguments: Any) -> Any:
        mean, size = arguments
        return mean + mean**2 / size

    def tails(self, value: Any, *arguments: Any) -> tuple[Any, Any]:
        mean, size = arguments
        odds = mean / (mean + size)
        below = np.where(value > 0, special.betaincc(value, size, odds), 0)
        return below, special.betainc(value + 1, size, odds)

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        mean, size = arguments
        return super().sample(generator, generator.gamma(size, mean / size))


class BinomialCounts(Distribution):
    """The number of trials need not be whole, since it may be the model's state."""

    counts = True

    def log_density(self, value: Any, *arguments: Any) -> Any:
        n, p = arguments
        ways = -special.betaln(value + 1, n - value + 1) - np.log1p(n)
        density = ways + special.xlogy(value, p) + special.xlog1py(n - value, -p)
        return np.where((value <= n) & (p >= 0) & (p <= 1), density, np.nan)

    def information(self, *arguments: Any) -> Factors:
        n, p = arguments
        sd = np.sqrt(self.variance(n, p))
        return [(p / sd, n / sd), (1 / (n * math.sqrt(2)), 0)]

    def centre(self, *arguments: Any) -> Any:
        n, p = arguments
        return n * p

    def variance(self, *arguments: Any) -> Any:
        n, p = arguments
        return n * p * (1 - p)

    def tails(self, value: Any, *arguments: Any) -> tuple[Any, Any]:
        n, p = arguments
        below = np.where(value > 0, special.betaincc(value, n - value + 1, p), 0)
        return below, np.where(value < n, special.betainc(value + 1, n - value, p), 0)

    def sample(self, generator: np.random.Generator, *arguments: Any) -> Any:
        n, p = arguments
        return generator.binomial(np.rint(np.minimum(n, LARGEST_COUNT)).astype(np.int64), p)


class UniformValues(Distribution):
    def log_density(self, value: Any, *arguments: Any) -> Any:
        low, high = arguments
        return np.where((low <= value) & (value <= high), -np.log(high - low), -np.inf)


_CONTINUOUS = {"normal": NormalValues(), "lognormal": LognormalValues(), "gamma": GammaValues()}
OBSERVED: dict[str, Distribution] = {
    **_CONTINUOUS,
    "poisson": PoissonCounts(),
    "negative_binomial": NegativeBinomialCounts(),
    "binomial": BinomialCounts(),
}
PRIORS: dict[str, Distribution] = {**_CONTINUOUS, "uniform": UniformValues()}
NAMES = (*OBSERVED, "uniform")


def distribution_of(tree: Node, choices: dict[str, Distribution], example: str) -> Distribution:
    """The tree must be one call of one of them."""
    if tree.kind != "distribution" or tree.label not in choices:
        cause = f"must be one distribution, such as {example}, with any arithmetic inside it."
        raise InputError(f"{cause} Choose from {', '.join(choices)}.")
    if any(node.kind == "distribution" for node in walk(tree.operands)):
        raise InputError("has one distribution inside another. Keep one.")
    return choices[tree.label]

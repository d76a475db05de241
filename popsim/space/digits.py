"""Dispersal to any absolute accuracy, by FFTs of the numbers' digits.

One FFT is good to about 1e-15 of the peak. But a convolution of small whole numbers is whole, so
rounding it gives it exactly. The source and the weights are therefore cut into digits, and
multiplied as in long multiplication: the error-free splitting of Ozaki, Ogita, Oishi and Rump. Each
digit costs one more FFT and reaches five or six orders of magnitude further down, whatever the
field looks like. Only the window in which the result is large enough to matter is transformed.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsim.native.alignment import aligned_zeros
from popsim.native.loader import load, source_of
from popsim.native.routine import Routine
from popsim.space.fourier import COST, ROUTINES, Layout, Span, Spectrum, convolve, whole_spans
from popsim.space.stencil import Stencil
from popsim.space.tiles import TOLERANCE

# An FFT gives whole numbers of this many bits to within about 0.1. A greater miss is not trusted.
WHOLE_BITS, FARTHEST_MISS = 47, 0.3
WIDEST_DIGIT, MOST_DIGITS = 20, 14  # the first is in bits
DEEPEST = 2.0 ** -(WHOLE_BITS + WIDEST_DIGIT * (MOST_DIGITS - 1))
# Of the source's peak: an error that is never exceeded, so that a fading population stays right.
COARSEST = 1e-19
# Of the error that is allowed: a result that is taken as 0, and a source or a wrap that is ignored.
CUT, IGNORED = 1 / 3, 1 / 32
SCALABLE = 1e-200, 1e200  # the peaks whose digits are all within the range of a float
OVERHEAD = 4 * 10**6  # of a call, in terms of a direct sum


@dataclass
class Allowance:
    """The absolute error that one kernel's result may have. The stepper sets it for each step."""

    error: float = 0.0
    threads: int = 1
    is_read: bool = False  # whether the kernel's method has any use for it


class Precision(NamedTuple):
    digits: int
    bits: int  # of each
    stencil: Stencil  # cut where the weights stop mattering at this precision

    @property
    def resolution(self) -> float:
        """Half a unit of the result's last digit, as a share of the source's peak."""
        return 2.0 ** -(WHOLE_BITS + 1 + self.bits * (self.digits - 1))


class Digits:
    """`cut(spare)` gives the stencil without that share. `exact` serves where it is cheaper."""

    def __init__(
        self,
        cut: Callable[[float], Stencil],
        allowance: Allowance,
        exact: Callable[[], Callable[[np.ndarray, np.ndarray], None]],
        exact_cost: float,
    ) -> None:
        load(source_of(ROUTINES), "convolve")  # so that any CannotCompile comes now
        self.precision = functools.cache(functools.partial(_precision, cut))
        self.allowance, self.exact, self.exact_cost = allowance, functools.cache(exact), exact_cost
        allowance.is_read = True
        stencil = self.precision(MOST_DIGITS // 4).stencil
        reaches_all = all(np.greater_equal(stencil.weights.shape, stencil.target_shape))
        self.least_weight = stencil.weights.min() * reaches_all
        rows, columns = stencil.source_shape
        self.profiles, self.overall = (np.zeros(rows), np.zeros(columns)), np.zeros(2)
        self.find_profiles = Routine(
            source_of("popsim.space.routines.profiles"),
            "find_profiles",
            rows=rows,
            columns=columns,
            down=self.profiles[0],
            across=self.profiles[1],
            overall=self.overall,
        )
        self.spectrum: Spectrum | None = None
        self.scratch = np.empty(0)

    def __call__(self, source: np.ndarray, target: np.ndarray) -> None:
        self.find_profiles(source)
        (lowest, total), peak = self.overall.tolist(), float(self.profiles[0].max())
        if math.isfinite(total) and SCALABLE[0] < peak < SCALABLE[1]:
            allowed = min(self.allowance.error, COARSEST * peak)
            # In a full habitat, or under a fat tail, no result is so small that it need be lost.
            least = max(lowest / 8, total * self.least_weight) if lowest >= 0 else 0
            while (error := TOLERANCE * least) > allowed:
                if not self._within(error, source, target, everywhere=True):
                    break
                if (found := float(target.min())) >= least:
                    return
                least = found / 2
            if self._within(allowed, source, target):
                return
        if peak or total:
            self.exact()(source, target)
        else:
            target[...] = 0

    def _within(
        self, error: float, source: np.ndarray, target: np.ndarray, everywhere: bool = False
    ) -> bool:
        """Whether it has filled the target to within `error`."""
        profiles, signed = self.profiles, bool(self.overall[0] < 0)
        ceiling = 2.0 ** math.frexp(profiles[0].max())[1]
        if not (precision := self._enough(error / ceiling)):
            return False
        digits, bits, stencil = precision
        windows = (_span(stencil, axis, profiles[axis], error) for axis in (0, 1))
        down, across = whole_spans(stencil) if everywhere else windows
        if not (down.targets and across.targets):  # all is blown over an edge
            return False
        layout = Layout.fitting(down, across)
        if COST * layout.length * digits * (1 + digits / 16) + OVERHEAD > self.exact_cost:
            return False
        spectrum = self._spectrum(precision, layout)
        scratch = self.scratch[: spectrum.values.size].reshape(spectrum.values.shape)
        record = spectrum.record(stencil, down, across, scratch, 2.0**bits / ceiling)
        record |= {"cut": CUT * error, "signed": signed}
        return convolve(record, self.allowance.threads, source, target) <= FARTHEST_MISS

    def _enough(self, share: float) -> Precision | None:
        if share <= 0:
            return None
        fewest = 1 + math.ceil((-math.log2(share) - WHOLE_BITS - 1) / WIDEST_DIGIT)
        each = map(self.precision, range(max(fewest, 1), MOST_DIGITS + 1))
        return next((precision for precision in each if precision.resolution <= share), None)

    def _spectrum(self, precision: Precision, layout: Layout) -> Spectrum:
        digits, bits, stencil = precision
        if not self.spectrum or (self.spectrum.digits, self.spectrum.layout) != (digits, layout):
            self.spectrum = None  # its memory first
            scale = 2.0 ** (WHOLE_BITS - bits)
            self.spectrum = Spectrum(
                stencil.weights, layout, digits, 2.0**bits, scale, self.allowance.threads
            )
            if self.scratch.size < self.spectrum.values.size:
                self.scratch = aligned_zeros(self.spectrum.values.size)
        return self.spectrum


def _precision(cut: Callable[[float], Stencil], digits: int) -> Precision:
    stencil = cut(2.0 ** -(WHOLE_BITS + WIDEST_DIGIT * (digits - 1) + 7))
    return Precision(digits, _widest_digit(stencil, digits), stencil)


@functools.lru_cache(maxsize=8)
def _widest_digit(stencil: Stencil, digits: int) -> int:
    """The most bits at which a digit of the source times one of the weights sums to a safe size.

    The later digits of the weights have random signs, and come in eights. But the weights that
    are just too small to have an earlier digit are all positive, and equal ones round alike.
    """
    weights = stencil.weights[stencil.weights > 0]
    depths = np.maximum(-np.frexp(weights)[1], 0)
    below = np.bincount(depths, weights, 1100)[::-1].cumsum()[::-1]  # each power of a half
    alike = np.count_nonzero(weights > weights.max(initial=0) * (1 - 1e-9)) / 2
    for bits in range(WIDEST_DIGIT, 8, -1):
        places = WHOLE_BITS - bits + bits * np.arange(digits - 1)
        positive = np.ldexp(below[places + 1], places).max(initial=0)
        if 4.0**bits * (positive + alike + math.sqrt(weights.size)) <= 2.0**WHOLE_BITS:
            break
    return bits


def _span(stencil: Stencil, axis: int, profile: np.ndarray, error: float) -> Span:
    """From the greatest source in each row or column, where the result may be large enough."""
    shares, cells = stencil.marginals[axis], stencil.target_shape[axis]
    padded = np.concatenate([profile, [0]])[(stencil.rows, stencil.columns)[axis]]
    taps, sources = len(shares), _between(padded > IGNORED * error, 0)
    if not sources:
        return Span(taps, sources, sources, sources)
    most = np.convolve(padded[sources.start : sources.stop], shares[::-1])
    first = sources.start + 1 - taps
    reached, kept = (_between(most > share * error, first) for share in (IGNORED, CUT))
    targets = range(max(kept.start, 0), min(kept.stop, cells))
    sources = range(max(sources.start, targets.start), min(sources.stop, targets.stop + taps - 1))
    return Span(taps, sources, targets, reached)


def _between(flags: np.ndarray, first: int) -> range:
    marks = flags.tobytes()
    return range(first + max(marks.find(1), 0), first + marks.rfind(1) + 1)

"""Convolution by FFT. Its round-off is relative to the peak, unless `digits` takes it further.

The rows of a window on the field are laid end to end, as a real polynomial modulo X^2n + 1. That is
a complex one modulo X^n - i, whose real and imaginary parts are the two halves. Each step of the
FFT splits a remainder modulo X^2m - c into those modulo X^m - sqrt(c) and X^m + sqrt(c). Nothing is
ever reordered, so every loop runs in SIMD lanes, and the time loop need not return to Python.
"""

import functools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from popsim.native.alignment import LINE, aligned_zeros
from popsim.native.loader import source_of
from popsim.native.routine import Callback, Routine
from popsim.space.stencil import OUTSIDE, Stencil, occupied

ROUTINES = "popsim.space.routines.fourier"
COST = 100  # for each float, in terms of a direct sum
LANES = 8
PAIR_BITS = 4  # the smallest node that the routine splits is two blocks of eight numbers
GROUP_BITS = 10  # so many numbers are taken all the way down and up again while in the cache
GAP = 9 * LINE  # between digits, so that they do not compete for the same cache sets
FLOATS_PER_THREAD = 2**18  # below this, waiting for each other costs threads their gain


class Span(NamedTuple):
    """Along one axis of a stencil: the sources that are read, and the targets that are wanted."""

    taps: int
    sources: range
    targets: range
    reached: range  # the targets, beyond the domain too, that get enough to matter if it wraps

    @property
    def period(self) -> int:
        """The least that leaves the targets clear of what wraps round."""
        clear = self.reached.stop - self.targets.start, self.targets.stop - self.reached.start
        return max(*clear, self.taps, len(self.targets), len(self.sources) + self.lead)

    @property
    def offset(self) -> int:
        """Where the first target is, in the product of the sources with the weights."""
        return self.targets.start + self.taps - 1 - self.sources.start

    @property
    def lead(self) -> int:
        """The zeros in front of the sources that make the first target the first of its lanes."""
        return -self.offset % LANES


class Layout(NamedTuple):
    bits: int  # there are 2^bits complex numbers
    stride: int  # from one row to the next

    @classmethod
    def fitting(cls, down: Span, across: Span) -> "Layout":
        """The shortest that both periods fit into."""
        height, least = down.period, math.ceil(across.period / LANES) * LANES
        bits = max((height * least - 1).bit_length() - 1, PAIR_BITS)
        # Both axes get room to grow, so that a growing window seldom needs another spectrum.
        aspect = 2 ** (round(2 * math.log2(least / height)) / 2)
        stride = min(math.sqrt((2 << bits) * aspect), (2 << bits) // height)
        return cls(bits, max(int(stride) // LANES * LANES, least))

    @property
    def length(self) -> int:
        """The number of floats that are transformed."""
        return 2 << self.bits


class Spectrum:
    """Weights, transformed for one layout: times `scale`, in so many digits of this base."""

    def __init__(
        self,
        weights: np.ndarray,
        layout: Layout,
        digits: int = 1,
        base: float = 1,
        scale: float = 1,
        threads: int = 1,
    ) -> None:
        self.layout, self.digits, self.base, self.scale = layout, digits, base, scale
        self.values = aligned_zeros(digits, layout.length + GAP)
        rows, columns = (np.arange(taps)[::-1] for taps in weights.shape)
        record = self._record(rows, columns, weights.shape, (0, 0), self.values)
        record |= {"scale": scale, "multiplies": False, "kernel": self.values[:0]}
        convolve(record, threads, weights, np.empty((0, 0)))

    def record(
        self, stencil: Stencil, down: Span, across: Span, scratch: np.ndarray, scale: float = 1
    ) -> dict[str, Any]:
        """For the routine that applies them to a source times `scale`, on one thread."""
        rows = stencil.rows[down.sources.start : down.sources.stop]
        columns = stencil.columns[across.sources.start : across.sources.stop]
        columns = np.concatenate([np.full(across.lead, OUTSIDE), columns])
        return self._record(rows, columns, stencil.source_shape, stencil.target_shape, scratch) | {
            "top": down.targets.start,
            "bottom": down.targets.stop,
            "left": across.targets.start,
            "right": across.targets.stop,
            "offset": down.offset * self.layout.stride + across.offset + across.lead,
            "scale": scale,
            "unit": 1 / scale / self.scale,
        }

    def _record(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        source_shape: tuple[int, ...],
        target_shape: tuple[int, ...],
        scratch: np.ndarray,
    ) -> dict[str, Any]:
        columns = np.concatenate([columns, np.full(-len(columns) % LANES, OUTSIDE)])
        cosines, sines = _roots(self.layout.bits)
        return {
            **dict(zip(("source_height", "source_width"), source_shape, strict=True)),
            **dict(zip(("height", "width"), target_shape, strict=True)),
            **dict.fromkeys(("top", "bottom", "left", "right", "offset", "unit", "cut"), 0),
            **self.layout._asdict(),
            "window_height": len(rows),
            "rows": rows.copy(),
            "window_width": len(columns),
            "columns": columns,
            "cosines": cosines,
            "sines": sines,
            "digits": self.digits,
            "base": self.base,
            "signed": False,
            "scratch": scratch,
            "multiplies": True,
            "kernel": self.values,
            "lanes": np.zeros(LANES),
            "miss": np.zeros(1),
            "thread": 0,
            "threads": 1,
            "shared_passes": 0,
            "barrier": None,
        }


class Fourier(Routine):
    """One plain FFT of the whole domain."""

    def __init__(self, stencil: Stencil) -> None:
        spectrum = _plain_spectrum(stencil)
        down, across = whole_spans(stencil)
        record = spectrum.record(stencil, down, across, aligned_zeros(*spectrum.values.shape))
        super().__init__(source_of(ROUTINES), "convolve", **record)


def convolve(record: dict[str, Any], threads: int, *fields: np.ndarray) -> float:
    """Returns the farthest that a digit was from a whole number. Threads change no bit."""

    def part(own: dict[str, Any]) -> float:
        Routine(source_of(ROUTINES), "convolve", **own)(*fields)
        return float(own["miss"][0])

    if (threads := min(threads, record["scratch"].size // FLOATS_PER_THREAD)) <= 1:
        return part(record)
    barrier = Callback(threading.Barrier(threads).wait, 0, np.zeros(1, np.int64))
    # Four nodes are enough for two or four threads to share evenly; others need more.
    passes = 1 if threads in (2, 4) else math.ceil(math.log(threads, 4)) + 1
    shared = record | {"threads": threads, "shared_passes": passes, "barrier": barrier}
    each = [
        shared | {"thread": thread, "lanes": np.zeros(LANES), "miss": np.zeros(1)}
        for thread in range(threads)
    ]
    with ThreadPoolExecutor(threads) as pool:
        return max(pool.map(part, each))


def length(stencil: Stencil) -> int:
    """The number of floats that a plain FFT transforms."""
    return Layout.fitting(*whole_spans(stencil)).length


@functools.lru_cache(maxsize=2)
def whole_spans(stencil: Stencil) -> tuple[Span, ...]:
    lives = map(occupied, (stencil.rows, stencil.columns))
    return tuple(
        Span(
            taps,
            range(live.start, live.stop),
            range(cells),
            range(live.start + 1 - taps, live.stop),
        )
        for taps, live, cells in zip(
            stencil.weights.shape, lives, stencil.target_shape, strict=True
        )
    )


@functools.lru_cache(maxsize=2)
def _plain_spectrum(stencil: Stencil) -> Spectrum:
    return Spectrum(stencil.weights, Layout.fitting(*whole_spans(stencil)))


@functools.cache
def _roots(bits: int) -> np.ndarray:
    """The cosine and sine of each node's sqrt(c). Node k splits into 2k and 2k + 1."""
    # In quarter turns, each below 2.
    angles = [np.zeros(1), np.full(1, 0.5)]
    for _ in range(bits - 1):
        angles.append(np.add.outer(angles[-1] / 2, [0, 1]).ravel())
    turns = np.concatenate(angles)
    # Each is the sine of at most a quarter turn, where the rounding of pi does no harm.
    roots = aligned_zeros(2, len(turns))
    return np.sin(np.pi / 2 * np.array([1 - turns, 1 - np.abs(1 - turns)]), out=roots)

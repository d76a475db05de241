"""What a front's positions say of its long-run speed. Speeds here are distances a sample."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

STEADY = 0.1  # the relative change in speed that still counts as none
WOBBLE = 1.25  # cells: a front that is sharper than a cell lies up to one cell from a smooth path
# A pulled front lags by a multiple of ln t. Its mean speed over the last half of a run then falls
# short by three times the gain from one quarter to the next. This allows a little more.
SHORTFALL = 3.5
EXCESS = 2  # the same for a front that is slowing, as a pushed one does: it settles sooner
BENT_SHORTFALL = 10  # the same from the bend over three thirds, for a speed that has just turned
# Irregular motion alone changes that estimate by up to this many times its own size over the path.
IRREGULAR_SHORTFALL = 12
LONGEST_LOCK = 4  # samples in which a locked front repeats
LOCKED = 0.05  # cells: how closely it does so


@dataclass(frozen=True)
class FrontPath:
    positions: np.ndarray  # evenly spaced in time, and rising as the front advances
    dx: float
    erratic: bool  # whether chance or an event moves it, so that its surges say nothing

    @cached_property
    def advances(self) -> np.ndarray:
        return np.diff(self.positions)

    @property
    def distance(self) -> float:
        return float(self.positions[-1] - self.positions[0])

    @cached_property
    def pulsates(self) -> bool:
        """Whether it surges and pauses, by more than the grid can account for."""
        changes = np.diff(self.advances)
        reversal = min(changes[changes > 0].sum(), -changes[changes < 0].sum())
        uneven = reversal > STEADY * abs(self.advances.mean())
        return bool(not self.erratic and uneven and self._swing > WOBBLE * self.dx)

    def speed(self) -> tuple[float, float]:
        """The mean advance, and an estimate of how far it is from that of an endless run."""
        count = len(self.advances)
        mean = self.distance / count
        # Where it stopped within a surge moves the mean by at most this. For a random walk, it is
        # a little over one standard error.
        scatter = np.ptp(self.positions - mean * np.arange(count + 1)) / count
        plain = mean, math.hypot(scatter, self._drift())
        if not self.pulsates:
            return plain
        # A taper all but removes what regular surges leave in a mean. These windows' middles are
        # half as far apart as those of the two halves.
        length = 3 * count // 4
        starts = np.linspace(0, count - length, 9).round().astype(int)
        spread = np.ptp([_tapered(self.advances[start : start + length]) for start in starts])
        tapered = _tapered(self.advances), float(2 * SHORTFALL * spread)
        return tapered if tapered[1] < plain[1] / 2 else plain

    def change(self) -> tuple[float, float] | None:
        """The mean advance in the first and in the second half, if they really differ.

        They must differ by STEADY, by half a cell in all, by three standard errors, and by more
        than a pulsating front's surges.
        """
        advances, half = self.advances, len(self.advances) // 2
        early, late = float(advances[:half].mean()), float(advances[-half:].mean())
        time = np.arange(len(advances)) - (len(advances) - 1) / 2
        scatter = np.std(advances - time * (time * advances).sum() / (time * time).sum())
        least = max(
            STEADY * min(abs(early), abs(late)),
            self.dx / 2 / half,
            3 * scatter * math.sqrt(2 / half),
            3 * self._swing / half * self.pulsates,
        )
        return (early, late) if abs(late - early) > least else None

    def locking_period(self) -> int | None:
        """The fewest samples in which it moves a whole number of cells, time after time."""
        cells = self.positions[len(self.positions) // 2 :] / self.dx
        for period in range(1, min(LONGEST_LOCK, (len(cells) - 1) // 2) + 1):
            repeats = cells[::-period]
            whole = round(repeats[1] - repeats[0]) * np.arange(len(repeats))
            if np.ptp(repeats - whole) < LOCKED:
                return period
        return None

    def stutter(self) -> float:
        """By how much its late advances depart from their trend, up to half a cell."""
        late = self.advances[len(self.advances) // 2 :]
        return min(float(np.ptp(late - np.linspace(late[0], late[-1], len(late)))), self.dx) / 2

    def turning(self) -> float:
        """What a pulled front may yet gain if its speed, having fallen, is about to rise."""
        count = len(self.advances)
        third = count // 3
        starts = 0, (count - third) // 2, count - third
        early, middle, late = (_tapered(self.advances[start : start + third]) for start in starts)
        return BENT_SHORTFALL * (early - 2 * middle + late) - 8 * self._noise

    def _drift(self) -> float:
        """How far the mean has still to go, from the change in speed."""
        half = len(self.advances) // 2
        gain = _tapered(self.advances[-half:]) - _tapered(self.advances[:half])
        excess = EXCESS / SHORTFALL if gain < 0 else 1
        return excess * max(SHORTFALL * abs(gain) - self._noise, 0)

    @cached_property
    def _noise(self) -> float:
        """What irregular motion alone adds to the drift."""
        count = len(self.advances)
        noise = IRREGULAR_SHORTFALL * self._swing / count
        if self.erratic or self.pulsates:
            return noise
        # It wobbles only as it passes cells. The faster that is, the better a taper hides it.
        cells = self.distance / count / self.dx
        return noise / max(abs(cells - round(cells)) * count / 6, 1) ** 2

    @cached_property
    def _swing(self) -> float:
        """The range of its distances from a smooth path: the parabola that fits best."""
        rest = self.positions - self.positions.mean()
        time = np.arange(len(rest)) - (len(rest) - 1) / 2
        for shape in (time, time**2 - np.mean(time**2)):  # orthogonal to 1, and to each other
            rest = rest - shape * (shape * rest).sum() / (shape * shape).sum()
        return float(np.ptp(rest))


def _tapered(advances: np.ndarray) -> float:
    """The mean under a Hann window."""
    weights = np.hanning(len(advances) + 2)[1:-1]
    return float((advances * weights).sum() / weights.sum())

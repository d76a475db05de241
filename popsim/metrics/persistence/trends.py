"""Where a total is heading, from its last steps. A tail has the axes (step, anything else)."""

import numpy as np

NOTABLE_FALL = 0.1  # relative, in another run as long
# Of the present size, an extrapolated limit that counts as zero: surely, and perhaps. A decline as
# 1 / t, which is what happens at a critical value, extrapolates to about two thirds.
SURELY_ZERO, PERHAPS_ZERO = 0.25, 0.7
VANISHED = 1e-9  # of its peak: a declining variable below this no longer counts
COLLAPSE = 0.01  # of all that came just before


def heads_for_zero(tail: np.ndarray, steps: int, zero: float = SURELY_ZERO) -> np.ndarray:
    """Whether it falls with no sign of levelling off, by Aitken's extrapolation of its peaks."""
    third = len(tail) // 3
    if not third:
        return np.zeros(tail.shape[1:], bool)
    first, second, last = tail[-3 * third :].reshape(3, third, *tail.shape[1:]).max(axis=1)
    earlier, later = first - second, second - last
    falling = (earlier > 0) & (later * steps / third > NOTABLE_FALL * second)
    limit = np.where(later < earlier, last - later * (later / (earlier - later)), 0)
    return falling & (limit <= zero * last)


def collapses(tail: np.ndarray) -> np.ndarray:
    """Whether it has just fallen far below anything in the tail's first half, and goes on down."""
    before = tail[: max(len(tail) // 2, 1)].min(axis=0)
    return (tail[-1] <= COLLAPSE * before) & (tail[-1] <= 0.99 * tail[-2:][0])


def falls_throughout(tail: np.ndarray) -> np.ndarray:
    return np.diff(tail, axis=0).max(axis=0, initial=0) <= 0


def is_between_peaks(tail: np.ndarray, steps: int) -> np.ndarray:
    """Whether it oscillates, and has lately come back from a trough about as deep as this one."""
    recent = tail[-max(len(tail) // 3, 1) :].max(axis=0)
    rim = np.minimum(np.maximum.accumulate(tail), np.maximum.accumulate(tail[::-1])[::-1])
    troughs = (tail < rim) & (tail <= 2 * tail[-1]) & (rim >= recent / 2)
    return troughs.any(axis=0) & (recent > 0) & ~heads_for_zero(tail, steps)

"""A slope by finite differences, which is given only if two lengths of step agree on it."""

import math
from collections.abc import Callable

STEPS = 1e-2, 1e-3, 1e-4, 1e-5  # relative. Long ones ride over noise, and short ones follow a bend
AGREEMENT = 1e-3  # between a step and its half. After Richardson's extrapolation far less is left
NEGLIGIBLE = 1e-7  # an elasticity, or for a metric near 0 the like, that need not be resolved

# The metric at a value of the parameter: NaN if it is null, and None if the value is not allowed.
Metric = Callable[[float], float | None]


class NoSlopeError(Exception):
    """Its text completes "the metric ..."."""


def slope(metric: Metric, value: float, result: float) -> float:
    """At the `value` that gave `result`. On a bound, from the side that is allowed."""
    reason, has_changed = "cannot be found at any other value", False
    scale = abs(value) or 1.0
    for step in (scale * share for share in STEPS):
        found = {share: metric(value + share * step) for share in (-1, -0.5, 0.5, 1)}
        changes = {share: each - result for share, each in found.items() if each is not None}
        if len(changes) < len(found):
            side = 1 if 1 in changes else -1
            if side not in changes or (nearest := metric(value + side * step / 4)) is None:
                continue
            changes[side / 4] = nearest - result
        if any(map(math.isnan, changes.values())):
            reason = "is null at values close by"
            continue
        if has_changed and not any(changes.values()):
            raise NoSlopeError("moves in steps, or is noisy")
        has_changed = any(changes.values())
        best, error, corner = _estimate(changes)
        allowed = AGREEMENT * abs(best) + NEGLIGIBLE * abs(result) * step / scale
        if error <= allowed and corner <= 10 * allowed:
            return best / step
        reason = "has a corner or a jump there" if error <= allowed else "is not smooth there"
    raise NoSlopeError(reason)


def _estimate(changes: dict[float, float]) -> tuple[float, float, float]:
    """For a whole step: the change, its error, and the gap between its two sides at a corner."""
    if -1 in changes and 1 in changes:
        rough, fine = (changes[1] - changes[-1]) / 2, changes[0.5] - changes[-0.5]
        # A second difference falls with the square of the step, unless there is a corner.
        corner = 4 * (changes[0.5] + changes[-0.5]) - (changes[1] + changes[-1])
        return (4 * fine - rough) / 3, abs(fine - rough), abs(corner)
    side = 1 if 1 in changes else -1
    whole, half, quarter = (side * changes[side * share] for share in (1, 0.5, 0.25))
    rough, fine = 4 * half - whole, 8 * quarter - 2 * half
    return (4 * fine - rough) / 3, abs(fine - rough), 0.0

"""Which points, variables and moments of the results a figure shows."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.formats.names import match_name
from popsim.plot.axes import SweptAxis
from popsim.plot.request import Request, pick, read_numbers
from popsim.plot.results import Selection

MOST_LINES = 12
MOST_FRAMES = 120  # of an animation
MOST_TIMES = 12


def at_points(results: Sequence[Selection], choices: Sequence[str]) -> list[Selection]:
    """Each choice is KEY=VALUES, and narrows the sweeps that have that key."""
    narrowed = list(results)
    for choice in choices:
        where = f"--at {choice}"
        key, equals, values = choice.partition("=")
        known = {k: n for r in results for axis in r.axes for k, n in axis.spellings.items()}
        if not equals or not known:
            cause = "picks points of a sweep, as in --at r=3."
            raise InputError(cause if known else f"{cause} These are single runs.", where=where)
        name = known[pick(key, known, where)]
        narrowed = [
            r.narrowed(*(_matching(a, name, values, where) for a in r.axes if name in a.columns))
            for r in narrowed
        ]
    return narrowed


def _matching(axis: SweptAxis, name: str, text: str, where: str) -> SweptAxis:
    swept = axis.by(name).values
    wanted: list[Any] = []
    if swept.dtype == object:
        words = list(swept)
        wanted = [
            pick(part, words, where) for part in ([text] if text in words else text.split(","))
        ]
    for value in () if wanted else read_numbers(text.split(","), where):
        wanted.append(swept[np.argmin(np.abs(swept - value))])
        # As close as six printed figures are.
        if not math.isclose(wanted[-1], value, rel_tol=1e-5, abs_tol=1e-14):
            cause = f"was not swept at {value:g}. The nearest value is {wanted[-1]:g}."
            raise InputError(cause, where=where)
    chosen = axis.part(np.concatenate([np.flatnonzero(swept == v) for v in dict.fromkeys(wanted)]))
    # In a list of points, a key that still changes must stand for the axis.
    return chosen.by(chosen.keys[chosen.changing[0]]) if chosen.changing else chosen


def with_picks(results: Sequence[Selection], request: Request) -> list[Selection]:
    """Each class that `--variable` names, as in N[adult], becomes a variable of its own."""
    picks = [written for written in request.variables if written.endswith("]")]
    for written in picks:
        known = [name for result in results for name in result.class_names]
        pick(written, known or [v for result in results for v in result.variables], "--variable")
    return [
        replace(
            result, picks=tuple(filter(None, (match_name(p, result.class_names) for p in picks)))
        )
        for result in results
    ]


def against(results: Sequence[Selection], x: str) -> list[Selection]:
    """In a list of points, lets the key `x` stand for the axis."""
    known = {k: n for r in results for axis in r.free for k, n in axis.spellings.items()}
    name = known[pick(x, known, "--x")]
    return [r.narrowed(*(a.by(name) for a in r.axes if name in a.columns)) for r in results]


def lines(
    results: Sequence[Selection], kept: Sequence[str] = (), most: int = MOST_LINES
) -> list[Selection]:
    """A result for each combination of the swept keys that are not `kept`."""
    spare = [[axis for axis in result.free if axis.name not in kept] for result in results]
    count = sum(math.prod(map(len, axes)) for axes in spare)
    if count > most:
        axis = max((axis for axes in spare for axis in axes), key=len, default=None)
        fix = "Name fewer files."
        if axis:
            value = f"{axis.values[0]:g}" if axis.numeric else axis.values[0]
            fix = f"Pick some, as in --at {axis.name}={value}."
        raise results[0].refusal(f"This figure has room for {most} results, not {count}. {fix}")
    return [part for r, axes in zip(results, spare, strict=True) for part in r.split(axes)]


def horizontal(result: Selection, request: Request) -> SweptAxis:
    """The swept key to plot against: the one asked for, or else the longest run of numbers."""
    if not result.free:
        raise result.refusal("has no key with several values. Make it with `popsim sweep`.")
    if request.x is None:
        return max(result.free, key=lambda axis: (axis.numeric, len(axis)))
    known = {k: a for a in result.free for k, name in a.spellings.items() if name == a.name}
    return known[pick(request.x, known, "--x")]


def horizontals(results: Sequence[Selection], request: Request) -> list[SweptAxis]:
    """The same key in each of several sweeps."""
    first = horizontal(results[0], request)
    for result in results:
        if not any((a.name, a.numeric) == (first.name, first.numeric) for a in result.free):
            raise result.refusal(f"does not sweep {first.name}, as {results[0].where} does.")
    return [result.axis(first.name) for result in results]


def variables(results: Sequence[Selection], request: Request) -> list[str]:
    if request.variables:
        known = [variable for result in results for variable in result.variables]
        return list(dict.fromkeys(pick(v, known, "--variable") for v in request.variables))
    found = list(dict.fromkeys(v for result in results for v in result.populations))
    if len(found) > MOST_LINES:
        raise results[0].refusal(
            f"has {len(found)} variables, and this figure has room for {MOST_LINES}. "
            f"Pick some, as in --variable {found[0]}."
        )
    return found


def window(result: Selection, request: Request, axis: str) -> range:
    """The indices of `step` or `time` that `--between` keeps."""
    first = result.first_step if axis == "step" else 0
    everything = range(max(-first, 0), result.file.shape(axis)[0])
    if request.between is None:
        return everything
    start, stop = request.between

    def time(index: int) -> float:
        exact = (first + index) * result.dt if axis == "step" else result.coordinate(axis, index)
        return round(float(exact), 9)

    kept = everything[
        bisect.bisect_left(everything, start, key=time) : bisect.bisect(everything, stop, key=time)
    ]
    if not kept:
        held = f"{time(everything[0]):g} to {time(everything[-1]):g}"
        cause = f"leaves nothing: {result.where} holds {held}."
        fix = " Raise `record.tail` to keep more." * (first > 0)
        raise InputError(cause + fix, where="--between")
    return kept


def shared_frames(runs: Sequence[Selection], request: Request, count: int) -> list[list[int]]:
    """As `matching_frames`, of fields on a grid."""
    for run in runs:
        if not run.dimensions:
            raise missing_fields(run)
    return matching_frames(runs, request, count)


def matching_frames(runs: Sequence[Selection], request: Request, count: int) -> list[list[int]]:
    """Each run's frames at the same times: `--times`, or about `count` of the shortest run's."""
    leader = min(runs, key=lambda run: (run.coordinate("time", -1), run.file.shape("time")[0]))
    chosen = _frames(leader, request, count)
    times = [float(leader.coordinate("time", frame)) for frame in chosen]
    return [
        chosen if run.file == leader.file else [frame_at(run, time) for time in times]
        for run in runs
    ]


def _frames(result: Selection, request: Request, count: int) -> list[int]:
    if len(request.times) > (most := MOST_FRAMES if request.animated else MOST_TIMES):
        raise InputError(f"takes at most {most} values. Give fewer.", where="--times")
    if request.times:
        return [frame_at(result, time) for time in request.times]
    kept = window(result, request, "time")
    if request.animated:
        return sorted({*kept[:: stride(len(kept), MOST_FRAMES)], kept[-1]})
    gap = max((len(kept) - 1) / (count - 1), 1)
    even = [g for g in range(math.ceil(gap), int(1.7 * gap) + 1) if (len(kept) - 1) % g == 0]
    if even:
        return list(kept[:: even[0]])
    return sorted({kept[round(place)] for place in np.linspace(0, len(kept) - 1, count)})


def frame_at(result: Selection, time: float, option: str = "--times") -> int:
    everything = range(result.file.shape("time")[0])
    after = bisect.bisect(everything, time, key=lambda i: float(result.coordinate("time", i)))
    near = {i: float(result.coordinate("time", i)) for i in everything[max(after - 1, 0) :][:2]}
    for index, recorded in near.items():
        if math.isclose(recorded, time, rel_tol=1e-9):
            return index
    nearest = " and ".join(f"{recorded:g}" for recorded in near.values())
    raise result.refusal(
        f"has no frame at {result.clock} {time:g} (nearest: {nearest}). "
        f"Choose other {option}, or change `record.every` or `steps` and run it again."
    )


def missing_fields(result: Selection) -> InputError:
    if not result.spatial:
        return result.refusal("has `space: none`, so there is no field. Try --kind series.")
    return result.refusal("holds no fields. Set `record: {fields: true}` and run it again.")


def stride(length: int, most: int) -> int:
    """Keeps at most `most` items. It shares no factor with 6, or short cycles would look steady."""
    least = -(-length // most) or 1
    return next(step for step in range(least, least + 6) if math.gcd(step, 6) == 1)

"""What the user chose about a figure. Anything left out is decided from the results."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from popsim.errors import InputError, placed
from popsim.formats.names import match_name, suggestion
from popsim.validation import to_number


@dataclass(frozen=True)
class Request:
    kind: str | None = None
    variables: tuple[str, ...] = ()
    metrics: tuple[str, ...] = ()
    x: str | None = None  # the swept key on the horizontal axis
    times: tuple[float, ...] = ()
    between: tuple[float, float] | None = None  # a window of time
    tangent: float | None = None  # the density at which to touch the growth curve
    log: bool = False
    title: str | None = None
    animated: bool = False


def pick(written: str, known: Collection[str], option: str) -> str:
    """The known name that an option's value spells."""
    with placed(where=option):
        found = match_name(written, known)
    if found is None:
        raise InputError(f"cannot be {written}. {suggestion(written, known)}", where=option)
    return found


def read_numbers(parts: Iterable[str], option: str) -> list[float]:
    with placed(where=option):
        return [float(to_number(part)) for part in parts]


def read_interval(written: str, option: str) -> tuple[float, float]:
    ends = written.split(":")
    if len(ends) != 2:
        raise InputError("must be FROM:TO, as in 0:50.", where=option)
    start, stop = read_numbers(ends, option)
    if not start < stop:
        raise InputError(
            f"must run from low to high, not from {start:g} to {stop:g}.", where=option
        )
    return start, stop

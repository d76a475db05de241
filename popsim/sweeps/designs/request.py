"""The `sweep` section of a spec, and `--vary`: checked for form, with no value worked out yet."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from popsim.errors import InputError, KeyPath, dotted, placed
from popsim.formats.names import fold
from popsim.spec.experiment import Experiment
from popsim.spec.source import Override
from popsim.spec.vary import find_key
from popsim.sweeps.designs.values import MOST_RUNS, Interval, Range, is_range, parse_values
from popsim.validation import Section, Whole, choice, shown, validate

POINTS, SAMPLE = "points", "sample"
DRAWS = "draws of the fit"  # in the spec that a forecast holds. No parameter can be called so
NOT_SWEPT = ("sweep", "cluster", "replicates")


class Sample(Section):
    method: Annotated[str, choice("sobol", "latin_hypercube")] = "sobol"
    """How to spread the points. The spec's `seed` decides them."""
    num: Whole = Field(ge=1, le=MOST_RUNS)
    """How many points."""
    ranges: dict[str, Interval] = Field(min_length=1, max_length=100)
    """For each key `{from, to, log}`."""


@dataclass(frozen=True)
class Stored:
    """Values too many for a spec, which are kept beside it under their SHA-256."""

    digest: str


@dataclass(frozen=True)
class PointFile:
    path: str  # or - for standard input


@dataclass(frozen=True)
class Entry:
    """One axis, as it was asked for. A list of points, a sample or the draws have no `path`."""

    path: KeyPath | None
    values: Range | Sample | Stored | PointFile | list[Any] | np.ndarray | Mapping[str, Any]
    at: KeyPath  # how messages name it
    where: str
    folder: str  # what paths among the values are relative to

    @property
    def is_draws(self) -> bool:
        return self.at[-1] == DRAWS

    @property
    def subject(self) -> KeyPath | bool:
        """Of which a sweep has no more than one axis."""
        return self.path or self.is_draws


def parse_vary(text: str) -> Override:
    key, equals, values = text.partition("=")
    where = f"--vary {text}"
    if not equals or not key.strip():
        raise InputError("is not of the form KEY=VALUES. Write, say, --vary r=2,3,4.", where=where)
    with placed(where=where):
        return Override(key.strip(), parse_values(values), where)


def read_request(experiment: Experiment, extra: tuple[Override, ...] = ()) -> list[Entry]:
    """The spec's axes, in order. Each of `extra` replaces that of its key, or else comes last."""
    source = experiment.source
    written = []
    for at, value in _flattened(experiment.settings.sweep, ("sweep",)):
        where = source.locate(InputError("", at)).where
        overridden = any(where == override.where for override in source.overrides)
        given = Override(dotted(at[1:]), value, where, "" if overridden else source.folder)
        written.append(_entry(experiment, given, at))
    added = [_entry(experiment, given, (given.key,)) for given in extra]
    for entries in (written, added):
        for index, entry in enumerate(entries):
            if any(entry.subject == other.subject for other in entries[:index]):
                what = f"sweeps {dotted(entry.path)}" if entry.path else "gives points"
                raise InputError(f"{what} a second time. Keep one.", entry.at, entry.where)
    return list({entry.subject: entry for entry in (*written, *added)}.values())


def swept_key(experiment: Experiment, key: str) -> KeyPath:
    path = find_key(experiment, key)
    if path[0] in NOT_SWEPT:
        raise InputError("cannot be swept: it describes the sweep as a whole.", path[:1])
    return path


def _has_several_keys(key: str) -> bool:
    return fold(key) in (POINTS, SAMPLE) or key == DRAWS


def _flattened(section: Mapping[str, Any], at: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    """`params: {r: [2, 3]}` means the same as `params.r: [2, 3]`."""
    for key, value in section.items():
        special = len(at) == 1 and _has_several_keys(key)
        if (
            isinstance(value, dict)
            and value.keys() - {"stored"}
            and not (special or is_range(value))
        ):
            yield from _flattened(value, (*at, key))
        else:
            yield (*at, key), value


def _entry(experiment: Experiment, given: Override, at: KeyPath) -> Entry:
    key, value, where, folder = given.key, given.value, given.where, given.folder
    with placed(where=where):
        path = None if _has_several_keys(key) else swept_key(experiment, key)
    with placed(*at, where=where):
        if isinstance(value, dict) and list(value) == ["stored"]:
            if not re.fullmatch("[0-9a-f]{64}", str(value["stored"])):
                raise InputError("is not one that popsim wrote. List the values.", ("stored",))
            value = Stored(value["stored"])
        elif path:
            value = _values(value)
        elif fold(key) == SAMPLE:
            value = validate(Sample, value)
        else:
            value = _points(value, folder)
    for ranged in value.ranges if isinstance(value, Sample) else ():
        with placed(where=where):
            swept_key(experiment, ranged)
    return Entry(path, value, at, where, folder)


def _values(value: Any) -> Any:
    if isinstance(value, str) and ":" in value:
        value = parse_values(value)
    if is_range(value):
        return validate(Range, value)
    if not isinstance(value, list | np.ndarray) or not len(value):
        forms = "a list such as [2, 3] or a range such as {from: 2, to: 3, num: 11}"
        raise InputError(f"must be {forms}, not {shown(value)}.")
    return value


def _points(value: Any, folder: str) -> Any:
    """A file; a list of mappings, one a point; or a mapping of lists, one a key."""
    if isinstance(value, dict) and list(map(fold, value)) == ["file"]:
        (value,) = value.values()
    if isinstance(value, str) and value and "\0" not in value:
        path = os.path.abspath(os.path.join(folder, os.path.expanduser(value)))
        return PointFile(value if value == "-" else path)
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        for index, row in enumerate(value):
            if row.keys() != value[0].keys():
                cause = f"must have the keys of the first point: {', '.join(value[0])}."
                raise InputError(cause, (index,))
        value = {key: [row[key] for row in value] for key in value[0]}
    columns = value.values() if isinstance(value, dict) else ()
    if not columns or not all(isinstance(c, list | np.ndarray) and len(c) for c in columns):
        raise InputError("must name a CSV file, or list points such as [{r: 2, mu: 0.3}, ...].")
    if len(set(map(len, columns))) > 1:
        raise InputError("has lists of different lengths. Give each key a value for each point.")
    return value

"""The entries of a list or a matrix, from a spec and from any table that it names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popsim.errors import InputError, KeyPath, Notice, dotted, placed
from popsim.formats.tables.labelled import Columns, only_count
from popsim.formats.tables.square import Square, link_ends
from popsim.formats.text import excerpt
from popsim.models.schema import TABLE_KEYS
from popsim.operators.entries import NO_NUMBERS, Numbers
from popsim.space.classes import ClassSet, Over
from popsim.spec.inputs import Inputs
from popsim.spec.starts import keyed


@dataclass
class GivenEntries:
    """Places are as `Numbers` has them. What is `written` overrides what was `read`."""

    read: Numbers = NO_NUMBERS
    written: dict[int, tuple[KeyPath, float | str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def given_entries(value: Any, over: Over, at: KeyPath, inputs: Inputs) -> GivenEntries:
    assert over.classes is not None
    table = GivenEntries()
    if isinstance(value, dict) and "file" in value:
        with placed(*at):
            table.read = _from_file(value, over, inputs, table.notices, dotted(at))
    elif isinstance(value, dict) and "column" in value:
        raise InputError("names a column, but no file. Add `file`.", at)
    for row, place, item in by_class(value, over.classes, at):
        if not over.origin:
            if isinstance(item, list | dict):
                raise InputError(f"is a list, but {at[-1]} is {over}. Give it one number.", place)
            table.written[row] = place, item
        elif not isinstance(item, list | dict):
            cause = f"must be a row, with an entry for each {over.origin.name} of origin."
            raise InputError(f"{cause} Write it as a list.", place)
        else:
            for column, inner, entry in by_class(item, over.origin, place):
                table.written[column * over.classes.count + row] = inner, entry
    return table


def by_class(value: Any, classes: ClassSet, at: KeyPath) -> Iterator[tuple[int, KeyPath, Any]]:
    """The items of a list or a mapping, each with its class's position and its own key."""
    if isinstance(value, list) and len(value) != classes.count:
        cause = f"has {len(value)} item(s), but {classes.name} has {classes.count:,} classes."
        raise InputError(f"{cause} Give one for each.", at)
    seen = set()
    for key, item in keyed(value):
        if key in TABLE_KEYS:
            continue
        with placed(*at, key):
            index = key if isinstance(key, int) else classes.position(key)
            if index in seen:
                raise InputError(f"gives {classes.label(index)} a second time. Keep one.")
        seen.add(index)
        yield index, (*at, key), item


def _from_file(
    value: dict[str, Any], over: Over, inputs: Inputs, notices: list[Notice], key: str
) -> Numbers:
    (classes, origin), path, column = over, value["file"], value.get("column")
    assert classes is not None

    def positions(labels: Sequence[str], count: int, wanted: ClassSet, what: str) -> np.ndarray:
        found = _positions(labels, count, wanted, what, path)
        if (np.diff(found) < 0).any():
            message = (
                f"{key}: the {what}s of {path} are in another order than the classes of "
                f"{wanted.name}. Their labels were followed. Check that those are right."
            )
            notices.append(Notice("labels_reordered", message))
        return found

    if not origin:
        table = inputs.columns(path)
        heading = table.label_heading(classes.name, classes.names)
        labels = () if heading is None else table.labels(heading)
        values = table.values(table.value_heading(column, [heading]))
        return Numbers(positions(labels, len(values), classes, "row"), values)
    square: Square | None = inputs.square(path, (classes.count, origin.count))
    if square is None:
        return _links(inputs.columns(path), column, classes, origin)
    if column:
        raise InputError("names a column, but its file is a square table. Remove `column`.")
    # A side without labels is in the order of the other.
    row_labels, column_labels, (rows, columns) = *_labels(square, over), square.values.shape
    to = positions(row_labels, rows, classes, "row")
    places = positions(column_labels, columns, origin, "column") * classes.count + to[:, None]
    return Numbers(places[square.values != 0], square.values[square.values != 0])


def _labels(square: Square, over: Over) -> tuple[Sequence[str], Sequence[str]]:
    """Those of one side stand for both, if the other has none, or merely counts."""
    rows, columns = (
        [] if _only_count(labels, wanted) else labels
        for labels, wanted in zip((square.row_labels, square.column_labels), over, strict=True)
    )
    is_square = over.classes == over.origin and len(set(square.values.shape)) == 1
    return (rows or columns, columns or rows) if is_square else (rows, columns)


def _only_count(labels: Sequence[str], classes: ClassSet | None) -> bool:
    return only_count(labels) and not (classes and set(labels) == set(classes.names))


def _positions(
    labels: Sequence[str], count: int, classes: ClassSet, what: str, path: str
) -> np.ndarray:
    if count != classes.count:
        cause = (
            f"has {count:,} {what}(s) of numbers, but {classes.name} has {classes.count:,} classes."
        )
        raise InputError(f"{cause} Give one for each.", where=path)
    if not labels or _only_count(labels, classes):
        return np.arange(count)
    if not classes.names:
        is_shuffled = sorted(labels) == sorted(map(str, range(count)))
        return np.array(labels, int) if is_shuffled else np.arange(count)
    with placed(f"a {what}", where=path):
        found = np.array([classes.position(label) for label in labels])
    if len(set(found)) < count:
        twice = classes.label(int(np.bincount(found).argmax()))
        raise InputError(f"has two {what}s for {excerpt(twice)}. Keep one.", where=path)
    return found


def _links(table: Columns, column: str | None, classes: ClassSet, origin: ClassSet) -> Numbers:
    if not (ends := link_ends(table.texts)):
        cause = "has from and to, but not in its header. Name its columns in one first row."
        raise InputError(cause, where=table.path)
    values, places = table.values(table.value_heading(column, ends)), dict[int, int]()
    for line, source, target in zip(table.lines, *(table.texts[end] for end in ends), strict=True):
        with placed("this row", where=f"{table.path}:{line}"):
            place = origin.position(source) * classes.count + classes.position(target)
            if place in places:
                raise InputError(f"repeats the link of line {places[place]}. Keep one.")
        places[place] = line
    return Numbers(np.array(list(places), int), values)

"""A declaration's sets of classes, and what its variables and parameters are over."""

from collections.abc import Callable, Mapping
from typing import Any

from popsim.errors import InputError, placed
from popsim.formats.names import fold
from popsim.formats.tables.labelled import TOTALS, Columns, identifier
from popsim.models import schema
from popsim.space.classes import NO_CLASSES, ClassSet, Over
from popsim.validation import to_choice

ReadColumns = Callable[[str], Columns]


def class_set(name: str, written: Any, read: ReadColumns) -> ClassSet:
    if isinstance(written, int):
        return ClassSet(name, written)
    if isinstance(written, list):
        return ClassSet(name, len(written), tuple(written))
    if isinstance(written, schema.Trait):
        return ClassSet(name, written.cells, ends=(written.low, written.high))
    table = read(written.file)
    heading = table.label_heading(name)
    names = () if heading is None else tuple(table.labels(heading))
    if names and fold(names[-1]) in TOTALS:
        cause = f"the row {names[-1]} would become a class. Remove it, or name it otherwise."
        raise InputError(cause, where=f"{table.path}:{table.lines[-1]}")
    columns = {identifier(key): column for key, column in table.numbers.items()}
    flaws = {identifier(key): str(flaw) for key, flaw in table.flaws.items()}
    return ClassSet(name, len(table.lines), names, None, columns, flaws)


def declared_overs(declared: schema.Declaration, sets: Mapping[str, ClassSet]) -> dict[str, Over]:
    """Of the names that have classes. With one set, a parameter that is a list needs no `over`."""
    overs = {}
    for key, variable in declared.state.items():
        with placed("state", key, "over"):
            overs[key] = _over([variable.over] if variable.over else [], sets)
    for key, parameter in declared.params.items():
        written = [parameter.over] if isinstance(parameter.over, str) else parameter.over or []
        is_file = (
            isinstance(parameter.default, dict) and {"file", "files"} & parameter.default.keys()
        )
        if not written and not is_file and isinstance(parameter.default, list | dict):
            if not isinstance(parameter.default, list) or len(sets) != 1:
                cause = "is a list or a table, so it needs `over`: its set of classes, or two."
                raise InputError(cause, ("params", key))
            written = [*sets] * (1 + any(isinstance(row, list) for row in parameter.default))
        with placed("params", key, "over"):
            overs[key] = _over(written, sets)
    for each in sets.values():
        names = (each.name, *(f"{each.name}.{column}" for column in (*each.columns, *each.flaws)))
        overs |= dict.fromkeys(names, Over(each))
    return {key: over for key, over in overs.items() if over}


def _over(written: list[str], sets: Mapping[str, ClassSet]) -> Over:
    if written and not sets:
        raise InputError("names a set of classes, but there is none. Declare it under `classes`.")
    return Over(*(sets[to_choice(name, sets)] for name in written)) if written else NO_CLASSES

"""Named, typed records: the one way in which Python hands memory to machine code.

A routine's first parameter is a record, which is a NamedTuple beside it. Each field of the record,
and each further parameter, is an int, a float, or an array with its shape:

    class Job(NamedTuple):
        cells: int
        weights: Annotated[Floats, "2 * cells - 1"]

    def run(job: Job, source: Annotated[Floats, "cells"]) -> None: ...

The compiler derives from this the code that reads the record, and keeps the list of its fields with
the machine code. Python fills the record by that same list, after checking every array against it.
"""

import ctypes
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np


class Floats(np.ndarray):
    """In a routine, a C pointer to float64. A negative index looks backwards."""


class Integers(np.ndarray):
    """In a routine, a C pointer to int64."""


class Bytes(np.ndarray):
    """In a routine, a C pointer to uint8."""


class Addresses(Integers):
    """A list of arrays of floats, all of one shape. In a routine, the address of each."""


class Callee(int):
    """Another routine with its record, or None. In a routine, its address or 0."""


DTYPES = {"Floats": (np.float64,), "Integers": (np.int64,), "Bytes": (np.uint8, np.int8, np.bool)}


class Field(NamedTuple):
    name: str
    kind: str  # int, float, or the name of one of the classes above
    shape: str = ""  # in terms of the whole numbers in the record and among the parameters


def pack(code: int, fields: Sequence[Field], values: Mapping[str, Any]) -> np.ndarray:
    """Words of 64 bits: the address of the routine's code, its fields, then any `Addresses`."""
    if odd := values.keys() ^ {field.name for field in fields}:
        raise TypeError(f"the record and its values differ in {', '.join(sorted(odd))}")
    lists = [values[field.name] for field in fields if field.kind == "Addresses"]
    words = np.empty((free := 1 + len(fields)) + sum(map(len, lists)), np.int64)
    words[0] = code
    for index, field in enumerate(fields, 1):
        value = values[field.name]
        shape: Any = eval(_formula(field.shape), {}, values) if field.shape else ()
        if field.kind == "Addresses":
            count, *shape = shape
            if len(value) != count:
                raise TypeError(f"{field.name} must list {count} arrays, not {len(value)}")
            words[free : free + count] = [_address(field.name, a, "Floats", shape) for a in value]
            words[index], free = words[free:].ctypes.data, free + count
        elif field.shape:
            words[index] = _address(field.name, value, field.kind, shape)
        elif field.kind == "Callee":
            words[index] = value.address if value else 0
        elif field.kind == "float":
            words.view(float)[index] = value
        else:
            words[index] = operator.index(value)
    return words


def allocate(record: type, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Zeros for each array of a record that is not among these values."""
    arrays = {}
    for name, hint in record.__annotations__.items():
        if name not in values and (described := get_args(hint)):
            kind, shape = described
            arrays[name] = np.zeros(eval(_formula(shape), {}, values), DTYPES[kind.__name__][0])
    return arrays


def checker(parameters: Sequence[Field], record: Mapping[str, Any]) -> Callable[..., list[Any]]:
    """From a routine's arguments, up to its last array at least, to what machine code gets."""
    arrays = [(index, field) for index, field in enumerate(parameters) if field.shape]
    names, sizes = [field.name for field in parameters], dict(record)

    def check(*arguments: Any) -> list[Any]:
        words, given = list(arguments), dict(zip(names, arguments, strict=False))
        for index, (name, kind, shape) in arrays:
            words[index] = _address(name, words[index], kind, eval(_formula(shape), sizes, given))
        return words

    return check


@functools.cache
def _formula(shape: str) -> Any:
    return compile(f"({shape},)", "shape", "eval")  # popsim's own text, and never a user's


def _address(name: str, array: np.ndarray, kind: str, shape: Sequence[int]) -> int:
    """Axes of length 1 make no difference to the layout, and are not compared."""
    if array.dtype not in DTYPES[kind]:
        raise TypeError(f"{name} must hold {kind}, not {array.dtype}")
    if array.shape != shape and array.squeeze().shape != tuple(n for n in shape if n != 1):
        raise TypeError(f"{name} must have the shape {tuple(shape)}, not {array.shape}")
    if not array.flags.carray:
        raise TypeError(f"{name} must be C-contiguous, aligned and writable")
    # Several times as quick as `array.ctypes.data`.
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0

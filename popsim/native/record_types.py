"""Numba's types for the fields of a record, and for a record that stays at its address.

By default a routine reads its whole record first, as a tuple. One of a hundred fields, which is
handed from function to function, is better read a field at a time.
"""

import functools
import typing
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from popsim.native import primitives
from popsim.native.primitives import STORED, WORD
from popsim.native.records import Field

# For each kind of value: its type, and how it is got from a 64-bit word.
KINDS = {
    "int": (primitives.INT, "{}"),
    "Callee": (primitives.INT, "{}"),
    "float": (primitives.REAL, "primitives.from_bits({})"),
    "Floats": (primitives.FLOATS, "primitives.floats_at({})"),
    "Integers": (primitives.INTEGERS, "primitives.integers_at({})"),
    "Addresses": (primitives.INTEGERS, "primitives.integers_at({})"),
    "Bytes": (primitives.BYTES, "primitives.bytes_at({})"),
}


def field_of(name: str, hint: Any) -> Field:
    kind, shape = typing.get_args(hint) or (hint, "")
    return Field(name, kind.__name__, shape)


@functools.cache
def address_type(record: type) -> Any:
    fields = (field_of(*pair) for pair in record.__annotations__.items())
    return RecordAddress(record.__name__, {field.name: KINDS[field.kind][0] for field in fields})


class RecordAddress(types.Type):
    """`fields` gives the type of each word after the first."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields, self.places = fields, {key: place for place, key in enumerate(fields, 1)}
        super().__init__(f"{name}At{id(self)}")


@register_model(RecordAddress)
class RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordAddress) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class RecordAttributes(AttributeTemplate):
    key = RecordAddress

    def generic_resolve(self, record: RecordAddress, name: str) -> Any:
        return record.fields.get(name)


@lower_getattr_generic(RecordAddress)
def _read(context: Any, builder: ir.IRBuilder, record: RecordAddress, words: Any, name: str) -> Any:
    word = builder.gep(words, [WORD(record.places[name])])
    value = builder.load(builder.bitcast(word, STORED[record.fields[name]].as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it is read but once
    return value

"""Compile a Python function into free-standing machine code, with Numba.

A routine takes a record and further numbers and arrays, as `records` describes, and returns an int
or nothing; or, to C code alone, a float. It may not allocate or raise: the code then needs nothing
but the C maths library, and later runs load it without Numba, whose import takes longer than most
runs do.
"""

import ast
import contextlib
import functools
import typing
from collections.abc import Iterator
from pathlib import Path
from types import BuiltinFunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from popsim.native import primitives
from popsim.native.linker import C_FUNCTIONS, ENTRY, target_machine
from popsim.native.programs import link_callees
from popsim.native.record_types import KINDS, address_type, field_of
from popsim.native.records import Field

RESULTS = {None: types.void, int: primitives.INT, float: primitives.REAL}
# Modules whose functions are such long chains that one vector at a time leaves the processor idle.
LONG_CHAINS = "logarithm", "trigonometry"


def compile_routine(source: str, path: Path, function: str) -> tuple[list[list[Field]], bytes]:
    """The fields of the record and the further parameters; and object code that exports ENTRY.

    `source` is popsim's own, shipped or generated: no text from a spec reaches it.
    """
    namespace: dict[str, Any] = {"__name__": "popsim_compiled", "primitives": primitives}
    module = ast.parse(source)
    exec(compile(module, path, "exec", dont_inherit=True), namespace)
    hints = dict(namespace[function].__annotations__)
    result = RESULTS[hints.pop("return")]
    first, *parameters = (field_of(*pair) for pair in hints.items())
    declared, *by_address = typing.get_args(hints[first.name]) or [hints[first.name]]
    record = [field_of(*pair) for pair in declared.__annotations__.items()]
    if by_address:
        address = address_type(declared)
    else:  # the routine begins by reading its record into the named tuple
        words = (KINDS[f.kind][1].format(f"{first.name}[{i}]") for i, f in enumerate(record, 1))
        module.body = [node for node in module.body if getattr(node, "name", "") == function]
        [definition] = typing.cast(list[ast.FunctionDef], module.body)
        [reading] = ast.parse(f"{first.name} = {first.kind}({', '.join(words)})").body
        definition.body.insert(0, ast.increment_lineno(reading, definition.lineno))
        exec(compile(module, path, "exec", dont_inherit=True), namespace)
        address = primitives.INTEGERS

    signature = result(address, *(KINDS[field.kind][0] for field in parameters))
    with _interleaving(2 * any(name in namespace for name in LONG_CHAINS)), _remembering_types():
        compiled = numba.cfunc(signature, **primitives.OPTIONS)(namespace[function])
    code = llvm.parse_assembly(compiled.inspect_llvm())
    inlines = link_callees(code)
    _keep_only(code, compiled.native_name)
    if inlines:
        _inline(code)
    code.get_function(compiled.native_name).name = ENTRY
    _check_free_standing(code, function)
    return [record, parameters], target_machine().emit_object(code)


@contextlib.contextmanager
def _interleaving(vectors: int) -> Iterator[None]:
    """So many vectors go through each loop side by side. With 0, LLVM chooses."""
    llvm.set_option("", f"-force-vector-interleave={vectors}")
    try:
        yield
    finally:
        llvm.set_option("", "-force-vector-interleave=0")


@contextlib.contextmanager
def _remembering_types() -> Iterator[None]:
    """Numba would search all its templates for each `a * b`: a third of a long model's time."""
    context = cpu_target.typing_context
    resolve = context.resolve_function_type
    remembered = functools.cache(lambda function, arguments: resolve(function, arguments, {}))

    def quickly(function: Any, arguments: Any, keywords: Any) -> Any:
        if not keywords and isinstance(function, types.Function | BuiltinFunctionType):
            return remembered(function, tuple(arguments))
        return resolve(function, arguments, keywords)

    with global_compiler_lock:
        context.resolve_function_type = quickly
        try:
            yield
        finally:
            del context.resolve_function_type


def _keep_only(module: llvm.ModuleRef, name: str) -> None:
    """Drop Numba's path for Python exceptions, which no routine takes."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    machine = llvm.Target.from_triple(module.triple).create_target_machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


def _inline(module: llvm.ModuleRef) -> None:
    """Small functions into their callers. Their loops are vectorised already, where that pays."""
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_vectorization = options.loop_unrolling = options.slp_vectorization = False
    builder = llvm.create_pass_builder(target_machine(), options)
    builder.getModulePassManager().run(module, builder)


def _check_free_standing(module: llvm.ModuleRef, function: str) -> None:
    """A missing symbol would crash a later process, which has not loaded Numba's own library."""
    needed = [value.name for value in module.functions if value.is_declaration]
    if missing := [n for n in needed if not n.startswith("llvm.") and n not in C_FUNCTIONS]:
        raise RuntimeError(f"{function} needs {missing}: it allocates, raises, or calls more of C")

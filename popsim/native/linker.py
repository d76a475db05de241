"""LLVM's part: object code for this processor, and its place in memory."""

import ctypes
import functools

import llvmlite.binding as llvm

from popsim.system.machine import c_library

ENTRY = "popsim_entry"
# All that machine code may need of the C library. Routines call the first two. LLVM calls the
# others where the processor has no instruction for the job, and to fill or copy memory.
C_FUNCTIONS = ("erfc", "log", "ceil", "floor", "fma", "sqrt", "memcpy", "memmove", "memset")


def processor() -> tuple[str, str, str]:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # as on Apple's processors, whose name says what they can do
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 3, reloc, "jitdefault", jit=True)


def link(code: bytes) -> tuple[int, llvm.ExecutionEngine]:
    """The address of ENTRY, and the owner of the memory that it lies in."""
    _bind_c_functions()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(ENTRY)):
        raise RuntimeError("the machine code could not be linked")
    return address, engine


@functools.cache
def _bind_c_functions() -> None:
    """Or LLVM takes each from whichever loaded library has the name, and Windows has several."""
    library = c_library()
    for name in C_FUNCTIONS:
        llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)

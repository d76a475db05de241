import ctypes

import llvmlite.binding as llvm

import popsim
from popsim.native import linker
from popsim.system.machine import c_library


def test_the_c_functions_of_machine_code_are_those_of_the_c_library():
    popsim.run({"model": "cml_allee", "steps": 1})
    for name in linker.C_FUNCTIONS:
        assert llvm.address_of_symbol(name) == ctypes.cast(c_library()[name], ctypes.c_void_p).value


def test_a_processor_that_does_not_list_its_features_gets_machine_code(monkeypatch):
    def refuse():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(llvm, "get_host_cpu_features", refuse)
    code = llvm.parse_assembly(f"define i64 @{linker.ENTRY}() {{ ret i64 42 }}")
    address, _owner = linker.link(linker.target_machine().emit_object(code))
    assert ctypes.CFUNCTYPE(ctypes.c_int64)(address)() == 42

import ctypes

import llvmlite.binding as llvm

from popsim.native import linker
from popsim.system.machine import c_library


def result_of(body, declarations=""):
    code = llvm.parse_assembly(f"{declarations}\ndefine i64 @{linker.ENTRY}() {{ ret i64 {body} }}")
    address, _owner = linker.link(linker.target_machine().emit_object(code))
    return ctypes.CFUNCTYPE(ctypes.c_int64)(address)()


def test_machine_code_gets_the_c_librarys_function_though_another_has_its_name():
    llvm.add_symbol("erfc", ctypes.cast(c_library().exp, ctypes.c_void_p).value)
    linker._bind_c_functions.cache_clear()
    found = result_of("ptrtoint (ptr @erfc to i64)", "declare double @erfc(double)")
    assert found == ctypes.cast(c_library().erfc, ctypes.c_void_p).value


def test_a_processor_that_does_not_list_its_features_gets_machine_code(monkeypatch):
    def refuse():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(llvm, "get_host_cpu_features", refuse)
    assert result_of(42) == 42

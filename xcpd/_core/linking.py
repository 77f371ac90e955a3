"""Optimising a kernel once, as a whole, so that LLVM takes less time.

Numba optimises every function that a kernel calls and turns it into machine code, and then does
both again in each caller, up to the kernel. That machine code is never run, since each kernel has a
copy of its own. So here such a function only keeps its LLVM code, for the kernels to link.

Numba has no option for this, so it overrides private methods. A release that lacks any of them gets
Numba's usual pipeline, which is slower to compile and computes the same.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for function in self._for_callers.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr  # several callers may bring a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally  # LLVM emits no code for it

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class _LinkingCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_NEEDED = (
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
    "_ensure_finalized",
)
PIPELINE = _LinkingCompiler if all(hasattr(JITCodeLibrary, name) for name in _NEEDED) else Compiler
"""Numba's ``pipeline_class`` for a function that only kernels call."""

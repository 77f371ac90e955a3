"""A Numba pipeline that shortens compilation, by optimising each kernel only once, as a whole.

Numba normally optimises every function that a kernel calls and generates machine code for it, and
then does both again in each caller, up to the kernel. The callee's own machine code is never run,
because each kernel links its own copy. With this pipeline a callee skips both steps, and only keeps
its LLVM code for the kernels to link.

Numba has no option for this, so this module overrides private methods. If a Numba release lacks any
of them, its usual pipeline is used, which compiles more slowly and gives the same results.
"""

from collections.abc import Callable

from llvmlite.binding import Linkage, ModuleRef
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """A library that is linked into its callers, and never optimised or run by itself."""

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for function in self._for_callers.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr  # several callers may bring a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally  # LLVM emits no code for it

    def _get_module_for_linking(self) -> ModuleRef:
        self._ensure_finalized()
        return self._for_callers


class _LinkingCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_REQUIRED_METHODS = (
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
    "_ensure_finalized",
)
PIPELINE = (
    _LinkingCompiler
    if all(hasattr(JITCodeLibrary, name) for name in _REQUIRED_METHODS)
    else Compiler
)
"""Numba's ``pipeline_class`` for a function that only kernels call."""

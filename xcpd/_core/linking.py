"""Numba pipelines that shorten compilation, without changing what the compiled code does.

- Numba normally optimises every function that a kernel calls and generates machine code for it, and
  then does both again in each caller, up to the kernel. The callee's own machine code is never run,
  because each kernel links its own copy. Here a callee skips both steps, and only keeps its LLVM
  code for the kernels to link.
- Numba normally compiles a callee again for each combination of options among its callers. Here it
  is compiled once for each signature.
- Python's collector of reference cycles is paused while a function is compiled.

Numba has no options for these, so this module overrides private methods. If a Numba release lacks
any of them, its usual pipeline is used, which compiles more slowly and gives the same results.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator

from llvmlite.binding import Linkage, ModuleRef
from numba.core.codegen import Codegen, CodeLibrary, JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, Flags


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """A library that is linked into kernels, and never optimised or run by itself.

    It is joined with the code of its own callees only if a kernel calls it directly. Otherwise that
    code would be copied at each level of calls.
    """

    def __init__(self, codegen: Codegen, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: list[CodeLibrary] = []
        self.own_code: ModuleRef | None = None
        self._with_callees: ModuleRef | None = None

    def add_linking_library(self, library: CodeLibrary) -> None:
        self.callees.append(library)

    def _verify_declare_only_symbols(self) -> None:
        """Its callees are only declared here. The kernel's library checks that they are linked."""

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        self.own_code = self._final_module.clone()
        for function in self.own_code.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr  # several callers may bring a copy
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally  # LLVM emits no code for it

    def _get_module_for_linking(self) -> ModuleRef:
        if self._with_callees is None:
            # LLVM links a function only if it is already called, so its callers must come first.
            own, *others = map(_code_of, reversed(_callees_first(self, {})))
            self._with_callees = own.clone()
            for module in others:
                self._with_callees.link_in(module, preserve=True)
        return self._with_callees


def _callees_first(library: CodeLibrary, found: dict[CodeLibrary, None]) -> dict[CodeLibrary, None]:
    """Add a library to an ordered set, after all that it calls directly or indirectly."""
    if library not in found:
        for callee in library.callees if isinstance(library, _LinkedOnly) else ():
            _callees_first(callee, found)
        found[library] = None
    return found


def _code_of(library: CodeLibrary) -> ModuleRef:
    """A library's LLVM code. That of Numba's own libraries includes their callees."""
    library._ensure_finalized()  # noqa: SLF001
    if isinstance(library, _LinkedOnly):
        return library.own_code
    return library._get_module_for_linking()  # noqa: SLF001


class _SharedFlags(Flags):  # type: ignore[misc]
    """The options of one of our functions, which compare equal to those of all the others.

    Numba looks up a callee, and even an operator, by its argument types and by the caller's
    options, which it compares one by one. Those that a callee depends on are the same throughout
    `xcpd._core.jit`: the others only concern inlining, and calls from Python.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SharedFlags)

    def __hash__(self) -> int:
        return 0


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes so many lasting objects that scanning them takes a tenth of its time.

    Numba's global lock is held meanwhile, so two threads never pause the collector at once.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        self.state.flags = _SharedFlags(self.state.flags)
        with _collector_paused():
            return super().compile_extra(function)


class _CalleeCompiler(_KernelCompiler):
    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_REQUIRED_METHODS = (
    "add_linking_library",
    "_verify_declare_only_symbols",
    "_optimize_functions",
    "_optimize_final_module",
    "_get_module_for_linking",
    "_ensure_finalized",
)
_IS_SUPPORTED = all(hasattr(JITCodeLibrary, name) for name in _REQUIRED_METHODS)
KERNEL_PIPELINE = _KernelCompiler if _IS_SUPPORTED else Compiler
"""Numba's ``pipeline_class`` for a function that Python calls."""
CALLEE_PIPELINE = _CalleeCompiler if _IS_SUPPORTED else Compiler
"""The same for a function that only kernels call."""
